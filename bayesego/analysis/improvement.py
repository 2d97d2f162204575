"""The expected improvement at points that a user gives."""

import math
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.improvement import MAX_POWER, log_improvement
from bayesego.emulator.emulator import Emulator
from bayesego.errors import InputError, check_count
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.predictive import Predictive


def expected_improvement(
    posterior: Posterior | Emulator,
    X: Any,
    best: float | None = None,
    *,
    g: int = 1,
    log: bool = False,
    maximize: bool | None = None,
) -> Array:
    """Compute the expected improvement E[max(best - f(x), 0)^g] at each point.

    When maximising, the improvement is f(x) - best instead. Jones, Schonlau and Welch (1998), J.
    Global Optim. 13, 455-492; Schonlau (1997).

    Args:
        posterior: Any surrogate's posterior, or an emulator of one output.
        X: The points, in any form that its `mean` method accepts.
        best: The value to improve on. The default is the best observed response.
        g: The power of the improvement. 0 gives the probability of improvement.
        log: If true, return the logarithm, which still ranks points where the value underflows.
        maximize: Whether larger values are better. The default is the emulator's own direction, or
            else false.

    Returns:
        An array with one value for each point, in the units of the response to the power `g`.
    """
    check_count("g", g, 0, MAX_POWER)
    if not isinstance(posterior, Posterior | Emulator):
        raise InputError(
            f"Expected an emulator or a posterior, not {type(posterior).__name__}. "
            "For a campaign, pass campaign.emulator()."
        )
    fit = posterior if isinstance(posterior, Posterior) else posterior.posterior
    if maximize is None:
        maximize = isinstance(posterior, Emulator) and bool(posterior.maximize)
    if best is not None and not math.isfinite(best):
        raise InputError(f"best must be a finite number, not {best!r}.")
    sign = -1.0 if maximize else 1.0
    threshold = float((sign * fit.data.y).min() if best is None else sign * best)

    def score(predictive: Predictive) -> Array:
        if maximize:
            predictive = (predictive.tapered() if g else predictive).negated()
        return log_improvement(predictive, threshold, g)

    logs = posterior.reduce(X, score)
    return logs if log else np.exp(logs)
