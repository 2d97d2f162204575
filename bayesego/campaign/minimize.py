"""`minimize`: Bayesian optimisation of a Python function in one call."""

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
    """Minimise an expensive function by Bayesian optimisation.

    Args:
        f: The function to minimise. It takes a 1-D array if `bounds` is a list, and a dict if
            `bounds` is a dict. It returns a number, or any other result that `Campaign.tell`
            accepts. If it raises an exception, the run is recorded as failed.
        bounds: A list of (low, high) pairs, or a dict that maps each input's name to such a pair or
            to an input object such as `Integer` or `Choice`.
        budget: The total number of runs, including the initial design. It is required unless you
            give another stopping rule, such as `max_cost`.
        **options: Any argument of `Campaign`, such as `constraints`, `limits`, `noise` or `rng`, or
            of `Campaign.run`, such as `workers` or `target`.

    Returns:
        A SciPy `OptimizeResult`. `x` is the best design, in the form that `f` takes, and `fun` is
        its value. With noise, `fun` is a posterior mean and `interval` is its 90% credible
        interval. `X` and `y` hold all `nfev` runs, with NaN in `y` where a run failed. `message`
        says why the campaign stopped, and `campaign` is the `Campaign` itself.

        If the simulator or the cluster stops working part of the way through, a warning is issued
        and `success` is false. Call `result.campaign.run(f, budget)` to continue.

    Examples:
        >>> import bayesego as be
        >>> result = be.minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], budget=12, rng=0)
        >>> round(float(result.x[0]), 2)
        0.3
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
    """Run a campaign. Return it, its reason for stopping, and False if that was an outage."""
    for_campaign = [name for name in Options.__struct_fields__ if name != "inputs"]
    for_run = RunOptions.__struct_fields__
    for name in options.keys() - {*for_campaign, *for_run}:
        raise unknown("option", name, [*for_campaign, *for_run])
    campaign = Campaign(bounds, **{k: v for k, v in options.items() if k in for_campaign})
    finished = True
    try:
        message = campaign.run(f, budget, **{k: v for k, v in options.items() if k in for_run})
    except (Outage, ClusterLost) as error:  # raising would lose a campaign that has no file
        finished, message = False, str(error)
        warnings.warn(message, stacklevel=3)
    return campaign, message, finished
