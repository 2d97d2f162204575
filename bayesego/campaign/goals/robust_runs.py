"""A robust campaign's next run: first a nominal design, then its deviations and environment.

The two stages are those of Williams, Santner and Notz (2000), Statistica Sinica 10, 1133-1152, and
of El Amri, Le Riche, Helbert, Blanchet-Scalliet and Da Veiga (2023), arXiv:2103.05706.
"""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.acquisition.search import farthest
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.analysis.chance.limits import CONFIDENCE, Problem
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.search import Found, Search
from bayesego.analysis.reliability.crashes import CrashModel
from bayesego.campaign.goals.crash_runs import retry_in_cube
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.surrogates.base import Posterior

_NOTEBOOK = "the last designs"
_PATHS, _DRAWS, _SCREENED, _SAFE_STEPS = 16, 4, 128, 4
_OPTIMISM = 0.1  # a design is worth a run if it is safe on this fraction of the paths
_TARGETS, _BAND = 32, 0.3  # the band is centred on the required reliability index
_NEAR, _SETTLED = 1.0, 0.1  # a margin, and its posterior sd; both are in sds of the scatter
_KNOWN = 0.002  # the width of the objective's interval, as a share of the response's sd
_PROBES, _PROBE_BEYOND = 256, 0.5


def last_designs(evidence: Evidence) -> Array | None:
    """The last iteration's safe design and its optimistic one, from which a search can start."""
    designs = evidence.recall(_NOTEBOOK).get("designs", np.empty(0))
    return designs if designs.shape[1:] == (evidence.plan.space.dim,) else None


def next_run(iteration: Iteration, problem: Problem, crashes: CrashModel) -> Choice:
    """Choose a run around the optimistic design, which is best if the uncertainty is favourable.

    The improvement is the expected reduction in the objective, from the best design that is known
    to be safe to the optimistic one.
    """
    rng, last = iteration.rng, last_designs(iteration.evidence)
    paths = Paths(problem, _PATHS, rng, _DRAWS)
    # Pending runs are not in the posterior, so each run of a batch uses its own sample path.
    own = Paths(problem, 1, rng) if len(iteration.pending) else paths
    optimistic = Search(own, rng, _OPTIMISM).optima(
        None if last is None else last[1:], _SCREENED, 1
    )
    safe = _safe_design(paths, optimistic[0].design, last, rng)
    designs = np.array([safe.design, optimistic[0].design])
    if not iteration.only_looking:
        iteration.evidence.notebooks[_NOTEBOOK] = {"designs": designs}
    savings = np.subtract(*paths.cost(designs).T)
    improvement = float(np.maximum(savings, 0).mean()) if safe.is_safe else None
    price = max(savings.mean(), 0.0) if safe.is_safe else np.inf
    # Retry crashes, since a single random crash would otherwise exclude its neighbourhood forever.
    is_barred = crashes.edge and min(safe.margins[-1], optimistic[0].margins[-1]) < _NEAR
    centre = problem.average.cross(designs).mean(axis=0)
    if is_barred and (u := retry_in_cube(iteration, crashes, centre)) is not None:
        return u, improvement
    for found in optimistic:
        if (u := _run_around(found, price, paths, iteration)) is not None:
            return u, improvement
    return _explore(paths, np.inf, iteration), improvement


def _safe_design(
    paths: Paths, optimistic: Array, last: Array | None, rng: np.random.Generator
) -> Found:
    """Take a few steps towards the best design known to be safe. The next iteration continues."""
    search = Search(paths, rng, CONFIDENCE, n_steps=_SAFE_STEPS)
    starts = [optimistic] if last is None else [optimistic, *search.space.admit(last[:1])]
    start = min(map(search.assess, starts), key=lambda each: each.rank)
    return search.local(start.design, 0.05, start.tails)


def _run_around(found: Found, price: float, paths: Paths, iteration: Iteration) -> Array | None:
    """Choose the run that most reduces the uncertainty in a design's objective and margins.

    Each is weighted by what its uncertainty costs. For the margins together, that cost is `price`:
    the amount by which the design that is known to be safe is worse. Once little uncertainty is
    left, some runs are used to test the posterior instead.
    """
    problem, average, design = paths.problem, paths.average, found.design[None]
    margins = paths.margins(design, found.tails)[..., 0]
    near = np.flatnonzero(margins.min(axis=1) < _NEAR)
    sds, turn = margins[near].std(axis=1), len(iteration.region.taken) % 3
    width = float(np.ptp(np.quantile(paths.cost(design), [_OPTIMISM, CONFIDENCE])))
    if sds.max(initial=0.0) < _SETTLED:
        if turn == 0 and paths.limits and len(U := _probes(found, paths, iteration)):
            return _least_tried(U, iteration)
        if turn == 1 and width <= _KNOWN * problem.posterior.data.y.std():
            return _explore(paths, found.cost, iteration)
    # Each aim is a posterior, the points at which it matters, and their weights.
    aims = [(problem.posterior, *_heaviest(average.cross(design), average.shares, 2 * _TARGETS))]
    fits = [limit.posterior for limit in problem.limits.values()]
    aims += [(fits[k], *_deciding_points(paths, k, found)) for k in near.tolist()]
    if not len(U := _fresh(np.vstack([targets for _, targets, _ in aims]), iteration)):
        return None
    share = width / (width + price + 1e-300) if len(near) else 1.0
    weights = np.r_[share, (1 - share) * sds / (sds.sum() or 1.0)]
    gains = weights[:, None] * [_explained(*aim, U, iteration.pending) + 1e-12 for aim in aims]
    # A run that crashes says nothing about an output, but helps to locate the crash boundary.
    is_output = np.r_[True, np.isin(list(problem.limits), iteration.plan.outputs)[near]]
    gains[is_output] *= np.exp(iteration.log_success(U)) + 1e-3
    return U[gains.sum(axis=0).argmax()]


def _deciding_points(paths: Paths, k: int, found: Found) -> tuple[Array, Array]:
    """The points at which the slack of limit `k` is near its quantile at the risk, with weights."""
    tail, limit = found.tails[k], paths.limits[k]
    U = paths.average.cross(found.design[None], tail.points)
    order = paths.slack(k, U).argsort(axis=1)
    low, high = (
        special.ndtr([-limit.beta - _BAND, _BAND - limit.beta]) if limit.risk else (0, 1e-99)
    )
    shares = np.diff(tail.weights[order].cumsum(axis=1).clip(low, high), prepend=low)
    return _heaviest(U, np.bincount(order.ravel(), shares.ravel()) + 1e-300, _TARGETS)


def _heaviest(U: Array, weights: Array, n: int) -> tuple[Array, Array]:
    kept = np.argsort(-weights, kind="stable")[:n]
    kept = kept[weights[kept] >= 1e-4 * weights.max()]
    return U[kept], weights[kept] / weights[kept].sum()


def _explained(
    posterior: Posterior, targets: Array, weights: Array, U: Array, pending: Array
) -> Array:
    """The share of the variance at the targets that a run at each row of U would remove."""
    posterior = posterior.condensed(_DRAWS)
    variance = weights @ posterior.predict_unit(targets, False).sd() ** 2
    falls = np.exp(log_variance_reduction(posterior, targets, weights, pending)(U))
    return np.nan_to_num(falls / (variance + 1e-300)).clip(0, 1)


def _probes(found: Found, paths: Paths, iteration: Iteration) -> Array:
    """Return runs in all directions from a design, just beyond the required reliability index.

    The surrogate cannot anticipate a discontinuity, so it may be sure of a design right beside one.
    """
    average = paths.average
    assert average.scatter is not None
    Z = iteration.rng.standard_normal((_PROBES, average.dim))
    radius = max(limit.beta for limit in paths.limits) + _PROBE_BEYOND
    Z *= radius / np.linalg.norm(Z, axis=1, keepdims=True)
    return _fresh(average.at(found.design[None], Z[average.scatter.allows(Z)]), iteration)


def _least_tried(U: Array, iteration: Iteration) -> Array:
    """The row that is farthest from every run, with each input in units of its spread in U."""
    scale = np.where(np.ptp(U, axis=0) > 1e-9, U.std(axis=0), 0.1)
    return U[distance_to(iteration.region.taken / scale, U / scale).argmax()]


def _explore(paths: Paths, cost: float, iteration: Iteration) -> Array:
    """A run far from all others; if possible, of a design that may cost less than this."""
    designs = paths.average.controls.space.sample(_SCREENED, iteration.rng)
    cheaper = paths.cost(designs).min(axis=0) < cost
    U = paths.average.cross(designs[cheaper] if cheaper.any() else designs)
    U = _fresh(iteration.rng.permutation(U)[:_PROBES], iteration)
    return (
        farthest(U, iteration.region.taken, iteration.log_success)
        if len(U)
        else iteration.fill_space()
    )


def _fresh(U: Array, iteration: Iteration) -> Array:
    """Round the rows to the values that would be run, and drop those that have been run."""
    plan, space = iteration.plan, iteration.region.space
    U = U.copy()
    for name, value in plan.exactly_held(space).items():
        U[:, space.columns[name]] = space.inputs[name].encode([value])
    for name, columns in space.columns.items():
        ends = space.inputs[name].encode(plan.built[name].bounds) if name in plan.built else (0, 1)
        U[:, columns] = U[:, columns].clip(*ends)
    return iteration.region.fresh(space.settled(U))
