"""What stands for an emulator: a posterior, a saved fit or a campaign.

Only this module, of those below `campaign`, knows what a campaign looks like.
"""

import os
from typing import Any

from bayesego.emulator import storage
from bayesego.emulator.emulator import Emulator
from bayesego.emulator.features import lone_posterior
from bayesego.surrogates.base import Posterior


def load(path: str | os.PathLike[str]) -> Posterior | Emulator:
    """Open any saved fit: as a posterior, or as an emulator if it has several outputs.

    `Emulator.load` opens the same files, and always gives an emulator.

    Args:
        path: The `.npz` file. It holds no code; a surrogate of your own must be defined first.
    """
    stored = storage.read(path)
    return Emulator.restored(stored) if stored.data.y.ndim > 1 else lone_posterior(stored)


def emulator_of(source: Any, output: Any = None) -> Emulator:
    """The emulator of a campaign, a posterior or a saved fit.

    `output` names the one that is wanted or, of a campaign, may list several.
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
    """A value of each output that a campaign can emulate. None for anything that is fitted."""
    if not _is_campaign(source):
        return None
    return {n: v for run in source.runs for n, v in run.outputs.items() if v is not None}


def calibration_goal(source: Any) -> Any:
    """The goal `Calibrate` of a campaign or of its emulator; None if there is no such goal."""
    campaign = source.campaign if isinstance(source, Emulator) else source
    goal = campaign.goal if _is_campaign(campaign) else None
    return goal if goal is not None and goal.calibrates else None


def _is_campaign(source: object) -> bool:
    return hasattr(type(source), "emulator")  # of the type, since a table may have such a column
