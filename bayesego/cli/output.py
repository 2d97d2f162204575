"""Output of the commands: results go to standard output, and all else to standard error."""

import json
import math
import os
import shutil
import stat
import sys
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesego._files import check_place
from bayesego._progress import printable, say
from bayesego.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWN_ROWS = 2000  # Rich lays out a longer table too slowly


def warn(message: str) -> None:
    """Print a warning on standard error."""
    say(f"Warning: {message}")


def show_text(text: str) -> None:
    """Print a result in words."""
    print(printable(text))


def show_findings(findings: "pd.DataFrame") -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    for row in findings.itertuples():
        text = f"{row.topic}{' (!)' * row.warning}: {row.text}"
        wrap = sys.stdout.isatty()
        show_text(textwrap.fill(text, width, subsequent_indent="  ") if wrap else text)


def show_json(value: object) -> None:
    """Print strict JSON: a data frame becomes a list of rows, and NaN or infinity null."""
    print(json.dumps(_json_value(value), indent=2, allow_nan=False))


def show_rows(frame: "pd.DataFrame", as_json: bool = False, *, digits: int = 6) -> None:
    """Print a table for a terminal, exact CSV for a script, or a JSON list of rows."""
    from bayesego.tables.write import holds_formulas, write_exact

    if as_json:
        show_json(frame)
    elif sys.stdout.isatty():
        show_table(frame, digits=digits)
    else:
        write_exact(frame, sys.stdout)
        if _is_redirected_to_file() and holds_formulas(frame):
            warn(
                "A spreadsheet would run some of this text as a formula. To write a file that is "
                "safe to open in one, use -o."
            )


def show_table(frame: "pd.DataFrame", *, digits: int = 6) -> None:
    """Print a table in aligned columns, even to a pipe. No cell is truncated."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = frame.astype(object).map(lambda value: _cell(value, digits))
    if len(frame) > _MOST_DRAWN_ROWS:
        print(cells.rename(columns=printable).to_string(index=False))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in frame.dtypes.items():
        table.add_column(Text(printable(name)), justify="right" if dtype.kind in "iuf" else "left")
    for row in cells.itertuples(index=False):
        table.add_row(*map(Text, row))
    Console(file=sys.stdout, width=100_000).print(table)


def deliver_rows(
    frame: "pd.DataFrame", path: Path | None, as_json: bool = False, *, digits: int = 6
) -> None:
    """Write a table to the file given by `-o` or, if there is none, to standard output."""
    from bayesego.tables import write_table

    if path is not None:
        write_table(frame, path)
        say(f"Wrote {len(frame):,} row(s) to {path}.")
    if path is None or as_json:
        show_rows(frame, as_json, digits=digits)


def check_output(path: Path | None, *sources: str | os.PathLike[str] | None) -> None:
    """Before any work, refuse an output that cannot be written or is one of the files read."""
    from bayesego.tables.workbook import split_sheet

    if path is None:
        return
    check_place(path)
    files = (split_sheet(source)[0] for source in sources if source is not None)
    if path.is_file() and any(file.is_file() and path.samefile(file) for file in files):
        raise InputError(
            f"{path} is read by this command, and would be lost if it were overwritten. Name "
            "another file."
        )


def check_page(path: Path | None, *sources: str | os.PathLike[str] | None) -> None:
    check_output(path, *sources)
    if path is not None and path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path} exists and is not an HTML file. Choose a name such as report.html."
        )


def check_no_results(path: Path | None, columns: Sequence[str]) -> None:
    """Refuse to replace proposed runs to which the user has since added results."""
    from bayesego.tables.table import open_table

    if path is None or not path.is_file():
        return
    try:
        table = open_table(path)
        table, _ = table.without_signs(table.names)
    except InputError:
        return
    added = [name for name in table.names if name not in columns and table.is_numeric(name)]
    if added and set(columns) <= set(table.names):
        raise InputError(
            f"{path} has numbers in {', '.join(map(repr, added))}, which would be lost if it were "
            "overwritten. Name another file, or delete that one."
        )


def _is_redirected_to_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


def _cell(value: object, digits: int) -> str:
    value = _json_value(value)
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "" if value is None else " ".join(printable(value).splitlines())


def _json_value(value: Any) -> Any:
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float) and hasattr(value, "side"):  # a censored result keeps its sign
        return str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    return value if isinstance(value, int | str) else str(value)
