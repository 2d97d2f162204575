"""An iteration of `search="exact"`: the best point, and an upper bound on expected improvement."""

import math
import warnings

import numpy as np

from bayesego.acquisition.criteria import build_score
from bayesego.acquisition.exact import GAP, branch_and_bound
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.strategies.improvement import maximise_acquisition
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.errors import InputError

_NOTEBOOK = "the bound on improvement"
_TOO_MANY = "with this many inputs, branch and bound would need more boxes than it keeps"
_NOT_A_BOX = "branch and bound ignores constraints, discrete inputs, failures and pending runs"


def check_exact(plan: Plan, seeks_extremum: bool) -> None:
    """Refuse any setting for which branch and bound cannot bound the expected improvement."""
    surrogate = plan.surrogate
    if not surrogate.encloses:
        raise InputError(
            f"search='exact' has no bounds for this {type(surrogate).__name__}. Use the surrogate "
            "kriging with its Gaussian correlation, or another search."
        )
    if plan.settings.shapes:
        raise InputError("search='exact' has no bounds for a known shape. Use another search.")
    plain = seeks_extremum and not plan.space.fidelity
    if not plain or plan.settings.criterion not in ("ei", "ei1"):
        raise InputError(
            "search='exact' maximises the expected improvement of a minimum or maximum, at one "
            "fidelity. Use another search."
        )


def with_certificate(iteration: Iteration) -> Choice:
    """Improve on the local search's point, and bound the expected improvement at all others."""
    start = maximise_acquisition(iteration)
    u, gain, best, posterior = start.point, start.gain, start.best, start.fantasies.posterior
    score = build_score("ei", start.fantasies, best, iteration.rng)
    if iteration.region.pool is not None:  # every design was scored
        return u, gain
    space = iteration.region.space
    low, high = np.zeros(space.dim), np.ones(space.dim)
    for name in space.held:
        low[space.columns[name]] = high[space.columns[name]] = u[space.columns[name]]
    found = branch_and_bound(posterior, best, u, low, high)
    is_box = not len(iteration.pending) and not iteration.log_weight(found.point[None]).any()
    allowed = space.admit(found.point[None])
    is_box = is_box and len(allowed) == 1 and np.allclose(allowed[0], found.point, 0, 1e-12)
    # Rounding leaves some EI at the best run, and eventually that is the largest.
    if len(allowed := iteration.region.fresh(allowed)):
        own = math.exp(min((score(allowed) + iteration.log_weight(allowed))[0], 700.0))
        if is_box or own > gain:
            u, gain = allowed[0], own
    # The bound holds whatever is forbidden, but may then be too loose ever to stop by.
    is_tight = is_box or found.bound <= gain * (1 + 10 * GAP)
    proven = found.proven and is_tight
    iteration.evidence.notebooks[_NOTEBOOK] = {"proven": np.array(proven)}
    if not proven:
        why = _TOO_MANY if is_tight else _NOT_A_BOX
        warnings.warn(f"The bound on expected improvement is unproven: {why}.", stacklevel=1)
    return u, max(float(found.bound), gain) if is_tight else gain


def is_unproven(evidence: Evidence) -> bool:
    """Whether the last iteration sought a bound, and could not prove it."""
    return not evidence.recall(_NOTEBOOK).get("proven", True)
