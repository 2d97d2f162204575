"""Writing tables in which every number reads back exactly and no text is a formula."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from bayesego._files import replacing
from bayesego.errors import MAX_FILE_BYTES, MAX_ROWS, InputError
from bayesego.space.inputs import plain_value
from bayesego.tables.layout import MAX_CELLS, MAX_COLUMNS
from bayesego.tables.workbook import LAST_ROW, escape

_SHEET_COLUMNS = 2**14

# Text that already starts with apostrophes gains one more, so that `unguard` is exact.
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_SIGNED_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
# A spreadsheet that splits on semicolons or tabs would start a new cell there, quoted or not.
_INNER_FORMULA = re.compile(r"(?<=[;\t\n\r])(?='*[ \"]*[=+\-@])")
_INNER_GUARD = re.compile(r"(?<=[;\t\n\r])'(?='*[ \"]*[=+\-@])")


def write_csv(
    frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO, *, delimiter: str = ","
) -> None:
    """Write a DataFrame as CSV that is safe to open in a spreadsheet.

    Text that would run as a formula gets a leading apostrophe, which `read_table` removes again. If
    writing fails, any existing file is left intact.

    Args:
        frame: The table. Its index is not written.
        target: A path, or an open text stream.
        delimiter: The character that separates cells.
    """
    rows = ([guard(c) if isinstance(c, str) else c for c in row] for row in _rows(frame))
    text = "".join(_lines(rows, delimiter))
    if not isinstance(target, str | os.PathLike):
        target.write(text)
        return
    with replacing(target) as stream:
        # Without a byte-order mark, Excel reads UTF-8 in the local code page.
        stream.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def write_exact(frame: pd.DataFrame, stream: TextIO) -> None:
    """Write CSV for a program, with every text just as it is."""
    stream.writelines(_lines(_rows(frame), ","))


def holds_formulas(frame: pd.DataFrame) -> bool:
    """Whether a spreadsheet would run some of a frame's text."""
    return any(isinstance(c, str) and guard(c) != c for row in _rows(frame) for c in row)


def can_be_read_back(frame: pd.DataFrame, path: Path | None) -> bool:
    """Whether a frame, and the file that it was written to, are within the reader's limits."""
    size = path.stat().st_size if path is not None and path.is_file() else 0
    fits = len(frame) <= MAX_ROWS and frame.shape[1] <= MAX_COLUMNS and frame.size <= MAX_CELLS
    return fits and size <= MAX_FILE_BYTES


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table that is safe to open in a spreadsheet, and that `read_table` reads back.

    Args:
        frame: The table. Its index is not written.
        path: The file. The suffix .xlsx or .tsv selects that format, and any other gives CSV.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        _write_workbook(frame, path)
    else:
        write_csv(frame, path, delimiter="\t" if suffix == ".tsv" else ",")


def guard(text: str) -> str:
    """Add apostrophes so that a spreadsheet does not evaluate the text as a formula."""
    text = _INNER_FORMULA.sub("'", text.replace("\r\n", "\n").replace("\r", "\n"))
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    text = _INNER_GUARD.sub("", text)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _lines(rows: Iterable[list[Any]], delimiter: str) -> Iterator[str]:
    line = io.StringIO()
    writer = csv.writer(line, delimiter=delimiter)  # its own line end makes it quote a "\r" too
    for row in rows:
        line.truncate(line.seek(0))
        writer.writerow(row)
        yield line.getvalue()[:-2] + "\n"


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    yield [str(name) for name in frame.columns]
    for row in frame.itertuples(index=False, name=None):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> str | float | None:
    value = plain_value(value)
    if isinstance(value, int | float | None):
        return None if value != value else value
    return str(value)


def _write_workbook(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    if frame.shape[1] > _SHEET_COLUMNS or len(frame) >= LAST_ROW:
        raise InputError(
            f"A sheet holds {_SHEET_COLUMNS:,} columns and {LAST_ROW:,} rows, and this table has "
            f"{frame.shape[1]:,} and {len(frame):,}. Write it as .csv."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: str | float | None) -> Any:
        if isinstance(value, float) and np.isfinite(value):
            text, kind = repr(value), "n"  # openpyxl would keep only 16 digits
        elif value is None or (isinstance(value, int) and abs(value) < 10**15):
            return value
        else:  # also an integer with more digits than a spreadsheet keeps
            text = str(value)
            text, kind = escape(text if unguard(text) == text else guard(text)), "s"
        made = WriteOnlyCell(sheet, text)
        made.data_type = kind  # text that starts with "=" would otherwise be a formula
        return made

    for row in _rows(frame):
        sheet.append([cell(value) for value in row])
    with replacing(path) as stream:
        book.save(stream)
