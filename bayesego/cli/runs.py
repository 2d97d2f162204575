"""From the shared options to a table's runs, saying how the table was read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayesego.cli import output

if TYPE_CHECKING:
    from bayesego.emulator.vector_fitting import VectorRuns
    from bayesego.tables import Runs
    from bayesego.tables.bounds import Bounds

_SQLITE = b"SQLite format 3\0"


def load_runs(
    path: Path,
    response: str | None,
    inputs: Sequence[str] | None = None,
    bounds: "Bounds" = None,
    *,
    outputs: Sequence[str] = (),
    candidates: Path | None = None,
    error: str | None = None,
) -> "Runs":
    """Read the runs, and report the columns, bounds and rows that were used."""
    from bayesego.tables import read_runs

    runs = read_runs(
        path, response, inputs, bounds=bounds, outputs=outputs, candidates=candidates, error=error
    )
    output.say(runs.describe())
    return runs


def load_outputs(
    path: Path,
    response: str | list[str] | None,
    inputs: Sequence[str] | None = None,
    bounds: Sequence[str] | None = None,
    error: str | None = None,
) -> "Runs | VectorRuns":
    """`load_runs`, where the response may be several columns or a pattern."""
    from bayesego.emulator.fitting import read

    lone = response[0] if isinstance(response, list) and len(response) == 1 else response
    runs = read(path, lone, inputs, bounds, error)
    output.say(runs.describe())
    return runs


def stored_kind(path: Path) -> str | None:
    """Whether the file is a "campaign" or a "fit"; None for a table."""
    if path.is_file():  # reading a pipe's first bytes would lose them
        with path.open("rb") as stream:
            if stream.read(len(_SQLITE)) == _SQLITE:
                return "campaign"
    return {".db": "campaign", ".npz": "fit"}.get(path.suffix.lower())
