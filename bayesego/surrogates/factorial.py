"""Priors for a few runs of mostly categorical inputs, as in a laboratory screen.

A `Choice` is coded as an indicator column for each value. The adaptive GP's usual priors let each
column be inactive, or have its own discontinuity, and a few runs then rule out values by chance.
These priors treat all the columns nearly alike, which gives a random effect for each value (the
additive part) plus interactions that fade with the number of inputs that differ (the rough part).
"""

from typing import Any

from bayesego.space import Choice, Space
from bayesego.surrogates.adaptive.settings import AdaptiveSettings
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.effort import _throughout

_RUNS_PER_COLUMN = 4  # from which the runs can choose among the usual parts
_LEFT_OUT = (
    *("smooth", "trend", "steps", "ridges", "patches", "slants"),
    *("stretch", "selection", "additive_only"),
)


def is_mostly_categorical(space: Space) -> bool:
    """Whether choices take up more than half of the columns of a space without fidelities."""
    choices = [each for each in space.inputs.values() if isinstance(each, Choice)]
    columns = sum(each.width for each in choices if each.n_values > 1)
    return 2 * columns > space.dim and space.fidelity is None


def with_factorial_priors(
    surrogate: Surrogate, space: Space, n_runs: int, noisy: bool
) -> Surrogate:
    """The surrogate with these priors, if they suit the runs and the user has chosen no others."""
    if not is_mostly_categorical(space) or n_runs >= _RUNS_PER_COLUMN * space.dim:
        return surrogate
    priors = {
        "rough": {"weight": ["lognormal", 1.0, 0.5], "length": ["lognormal", 2.2, 0.35]},
        # The additive part is a mean over the columns, so its weight grows with their number.
        "additive": {
            "chance": 1.0,
            "weight": ["lognormal", 0.4 * space.dim, 1.0],
            "length": ["lognormal", 0.7, 0.4],
        },
        "anisotropy": {"spread": ["lognormal", 0.35, 0.3]},
    }
    # Without some nugget, one run's quirk would be credited to its categories.
    nugget = {"nugget": {"chance": 1.0, "weight": ["lognormal", 0.01, 1.5]}}

    def change(own: Any) -> Any:
        if not isinstance(own, AdaptiveSettings) or own.priors or own.without:
            return own
        return own.replace(
            without=_LEFT_OUT, priors=priors | ({} if noisy or own.noise else nugget)
        )

    return _throughout(surrogate, change)
