"""Loading the runs or the emulator that a command's arguments name."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayesego.cli import output
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.emulator import Emulator
    from bayesego.emulator.dataset import Dataset


def load_outputs(
    path: Path,
    response: str | list[str] | None,
    inputs: Sequence[str] | None = None,
    bounds: Sequence[str] | None = None,
    error: str | None = None,
    keep_penalties: bool = False,
) -> "Dataset":
    """Read the runs, and report the columns, bounds and rows that were used."""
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


def stored_emulator(path: Path, kind: str, response: list[str] | None) -> "Emulator":
    """The emulator of a campaign or a saved fit, for the outputs that `--response` names."""
    from bayesego.campaign.campaign import Campaign
    from bayesego.emulator.sources import emulator_of

    if response and response[1:]:
        if kind != "campaign":
            raise InputError("For a saved fit, give one --response, or none for all its outputs.")
        return Campaign.open(path).emulator(response)
    source = Campaign.open(path) if kind == "campaign" else path
    return emulator_of(source, response[0] if response else None)
