"""From the shared options to a table's runs, saying how the table was read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayesego.cli import output

if TYPE_CHECKING:
    from bayesego.emulator.dataset import Dataset
    from bayesego.tables import Runs
    from bayesego.tables.bounds import Bounds
    from bayesego.tables.penalties import Screening


def load_runs(
    path: Path,
    response: str | None,
    inputs: Sequence[str] | None = None,
    bounds: "Bounds" = None,
    *,
    outputs: Sequence[str] = (),
    candidates: Path | None = None,
    error: str | None = None,
    keep_penalties: bool = False,
    for_search: bool = False,
) -> "Runs":
    """Read the runs, and report the columns, bounds and rows that were used.

    `for_search` leaves the doubtful penalties to a campaign, which knows which results are poor.
    """
    from bayesego.tables.runs import runs_in
    from bayesego.tables.table import open_table

    table = open_table(path, expected=response, all_inputs=not inputs and candidates is None)
    screening: Screening = "none" if keep_penalties else "codes" if for_search else "all"
    runs = runs_in(table, response, inputs, bounds, outputs, candidates, error, screening=screening)
    output.say(runs.describe())
    return runs


def load_outputs(
    path: Path,
    response: str | list[str] | None,
    inputs: Sequence[str] | None = None,
    bounds: Sequence[str] | None = None,
    error: str | None = None,
    keep_penalties: bool = False,
) -> "Dataset":
    """`load_runs`, where the response may be several columns or a pattern."""
    from bayesego.emulator.reading import read

    lone = response[0] if isinstance(response, list) and len(response) == 1 else response
    runs = read(path, lone or None, inputs, bounds, error, keep_penalties=keep_penalties)
    output.say(runs.description)
    return runs


def stored_kind(path: Path) -> str | None:
    """Whether the file is a "campaign" or a "fit"; None for a table."""
    from bayesego.tables.own_files import kind_of

    if kind := kind_of(path):
        return kind if kind in ("campaign", "fit") else None
    return {".db": "campaign", ".npz": "fit"}.get(path.suffix.lower())
