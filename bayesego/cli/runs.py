"""From the shared options to a table's runs, saying how the table was read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayesego.cli import output

if TYPE_CHECKING:
    from bayesego.tables import Runs


def load_runs(
    path: Path,
    response: str | None,
    inputs: Sequence[str] | None = None,
    bounds: Sequence[str] | None = None,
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
