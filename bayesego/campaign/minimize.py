"""`minimize`: a whole campaign in one call."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from bayesego.campaign.campaign import Campaign
from bayesego.campaign.running.loop import Outage
from bayesego.campaign.settings.options import Options, RunOptions
from bayesego.errors import unknown
from bayesego.parallel import ClusterLost
from bayesego.space.inputs import Choice


def minimize(
    f: Callable[[Any], Any], bounds: Any, *, budget: int | None = None, **options: Any
) -> OptimizeResult:
    """Minimise `f` in at most `budget` runs, the first design included.

    Args:
        f: Takes a 1-D array if `bounds` is a list, and a dict if it is a dict. Returns what
            `Campaign.tell` takes. An exception records a failed run.
        bounds: A list of (low, high), or a dict of inputs by name.
        budget: The number of runs in all. Give it, or another rule such as `max_cost`.
        **options: Those of `Campaign` and of `Campaign.run`.

    Returns:
        SciPy's result, with `x` in the form that `f` takes, `fun`, `nfev`, `X` and `y` (every
        run; NaN where it failed), `interval` (under noise, for the estimate `fun`), `message`,
        `success` and `campaign`. If the simulator or the cluster stops working half way, there
        is a warning and `success` is false; `result.campaign.run(f, budget)` goes on.
    """
    campaign, message, finished = run_campaign(f, bounds, budget, options)

    space, runs, best = campaign.space, campaign.runs, campaign.best
    choices = [i.values for i in space.inputs.values() if isinstance(i, Choice)]
    dtype = object if any(isinstance(v, str) for values in choices for v in values) else float
    if failures := sum(run.status == "failed" for run in runs):
        message += f" {failures} of {len(runs)} runs failed."
    if best is None or best.interval is not None:
        message += f" {campaign.summary().text}"
    else:
        message = " ".join([message, *campaign._look().models.notes.values()])
    x: Any = None if best is None else {n: best.x[n] for n in space.names if n in best.x}
    return OptimizeResult(
        x=np.array(list(x.values()), dtype) if space.is_vector and x else x,
        fun=np.nan if best is None else best.y,
        interval=None if best is None else best.interval,
        nfev=len(runs),
        X=np.array([[run.x[name] for name in space.names] for run in runs], dtype),
        y=np.array([run.y for run in runs], float),
        success=finished and (best is not None or not campaign.goal.has_best),
        message=message,
        campaign=campaign,
    )


def run_campaign(
    f: Callable[[Any], Any], bounds: Any, budget: int | None, options: dict[str, Any]
) -> tuple[Campaign, str, bool]:
    """The campaign, why it stopped, and whether that was by a rule and not an outage."""
    for_campaign = [name for name in Options.__struct_fields__ if name != "inputs"]
    for_run = RunOptions.__struct_fields__
    for name in options.keys() - {*for_campaign, *for_run}:
        raise unknown("option", name, [*for_campaign, *for_run])
    campaign = Campaign(bounds, **{k: v for k, v in options.items() if k in for_campaign})
    finished = True
    try:
        message = campaign.run(f, budget, **{k: v for k, v in options.items() if k in for_run})
    except (Outage, ClusterLost) as error:  # raising it would lose a campaign that has no file
        finished, message = False, str(error)
        warnings.warn(message, stacklevel=3)
    return campaign, message, finished
