"""Obtaining an emulator from a posterior, a saved fit or a campaign.

This is the only module below `campaign` that knows a campaign's interface.
"""

import os
from typing import Any

from bayesego.emulator import storage
from bayesego.emulator.emulator import Emulator
from bayesego.emulator.features import lone_posterior
from bayesego.surrogates.base import Posterior


def load(path: str | os.PathLike[str]) -> Posterior | Emulator:
    """Load a saved fit. Use `Emulator.load` instead to always get an emulator.

    Args:
        path: The `.npz` file. It contains no code, so if the surrogate is your own, its class must
            be defined before you load it.

    Returns:
        A posterior if the fit has one output, or an emulator if it has several.
    """
    stored = storage.read(path)
    return Emulator.restored(stored) if stored.data.y.ndim > 1 else lone_posterior(stored)


def emulator_of(source: Any, output: Any = None) -> Emulator:
    """The emulator of a campaign, a posterior or a saved fit.

    `output` names the wanted output. For a campaign, it may list several.
    """
    if _is_campaign(source):
        return source.emulator(output)
    if isinstance(source, str | os.PathLike):
        source = Emulator.load(source)
    emulator = source if isinstance(source, Emulator) else Emulator(source)
    return emulator if output in (None, emulator.output) else emulator[output]


def is_fitted(source: object) -> bool:
    """Whether this is an emulator, a posterior or a campaign, and not a table of runs."""
    return isinstance(source, Emulator | Posterior) or _is_campaign(source)


def results_of(source: Any) -> dict[str, Any] | None:
    """An example value of each of a campaign's outputs, or None if `source` is no campaign."""
    if not _is_campaign(source):
        return None
    return {n: v for run in source.runs for n, v in run.outputs.items() if v is not None}


def calibration_goal(source: Any) -> Any:
    """The goal `Calibrate` of a campaign or of its emulator; None if there is no such goal."""
    campaign = source.campaign if isinstance(source, Emulator) else source
    goal = campaign.goal if _is_campaign(campaign) else None
    return goal if goal is not None and goal.calibrates else None


def _is_campaign(source: object) -> bool:
    # Test the type, because a table may have such a column.
    return hasattr(type(source), "emulator")
