"""Test whether the runs show a discontinuity, and locate it.

A fitted surrogate is poor evidence of one: trees jump everywhere, and any model may jump between
distant runs. A front is therefore reported only if a Gaussian process with a jump there explains
the runs far better than two alternatives: the same process without the jump, and one with a steep
but smooth transition.
"""

import hashlib
from dataclasses import replace
from functools import reduce
from operator import attrgetter

import numpy as np
from scipy import spatial

from bayesego._types import Array, Seed
from bayesego.surrogates.abilities import Landmarks
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.fronts import search
from bayesego.surrogates.fronts.evidence import OVER_NO_JUMP, confirmed_fronts
from bayesego.surrogates.fronts.front import Front, Stretch
from bayesego.surrogates.fronts.model import Model, Parameters, sigmoid
from bayesego.surrogates.fronts.search import LEAST_RUNS, distances

_MOST_FRONTS, _MOST_SITES, _MOST_INPUTS = 3, 160, 8
# Extra initial weights for the search: a purely additive kernel, and a purely Gaussian one.
_OTHER_WEIGHTS = np.array([[-8.0, 0, -8, -3, -3], [0, -8, -8, -8, -3]])
_net = attrgetter("net_score")
# A report asks for the fronts of one fit twice, to describe it and to draw it.
_latest: dict[bytes, list[Front]] = {}


def fronts_of(posterior: Posterior, rows: Array | slice = slice(None)) -> list[Front]:
    """Detect the fronts in a fit's runs, or in some rows. The fit only suggests where to look."""
    U, y, rng = posterior.data.U[rows], posterior.data.y[rows], np.random.default_rng(0)
    if not len(y):
        return []
    # A separate stream, so that the search does not depend on the fit's draws.
    (own,) = rng.spawn(1)
    able = posterior.ability(Landmarks)
    hints = able.landmarks(U[own.integers(len(U), size=400)], own) if able else U[:0]
    key = hashlib.sha256(U.tobytes() + y.tobytes() + hints.tobytes()).digest()
    if (found := _latest.get(key)) is None:
        found = detect_fronts(U, y, rng, hints)
        _latest.clear()
        _latest[key] = found
    return list(found)


def detect_fronts(U: Array, y: Array, rng: Seed = 0, hints: Array | None = None) -> list[Front]:
    """The fronts that the runs show. `hints` are points that may lie on one."""
    rng = np.random.default_rng(rng)
    if len(y) < 2 * LEAST_RUNS:
        return []
    sites, site = np.unique(U, axis=0, return_inverse=True)
    unit = np.abs(y).max(initial=0.0) or 1.0
    y = np.bincount(site, y / unit) / np.bincount(site)
    stretch, order = Stretch.of(sites), rng.permutation(len(y))
    columns = np.flatnonzero(np.ptp(sites, axis=0))

    def centred(points: Array) -> Array:
        return ((stretch.forward(points) - stretch.low) / stretch.span)[:, columns] - 0.5

    X, y = centred(sites[order]), y[order]
    if len(y) >= 2 * LEAST_RUNS:
        kept = ~_clipped(X, y)
        X, y = X[kept], y[kept]
    if len(y) < 2 * LEAST_RUNS or np.ptp(y[:_MOST_SITES]) <= 1e-10 * np.abs(y).max():
        return []
    model = _without_jumps(X, y)
    if len(columns) > _MOST_INPUTS:
        kept = np.sort(np.argsort(model.parameters.lengthscales)[:_MOST_INPUTS])
        X, columns = X[:, kept], columns[kept]
        model = _without_jumps(X, y)
    crossable = np.array([len(np.unique(x)) >= 2 * LEAST_RUNS for x in model.X.T])
    hints = X[:0] if hints is None else centred(hints)
    hints = hints[np.abs(hints).max(axis=1) <= 0.5]
    for _ in range((_MOST_FRONTS + 1) * int(crossable.any())):
        if len(model.boundaries) == _MOST_FRONTS:
            break
        if (better := _with_best_jump(model, crossable, hints, rng)) is None:
            break
        model = better
    if len(y) > _MOST_SITES and model.boundaries:
        for _ in range(2):
            model = _on_nearest_runs(model, X, y, crossable, rng)
    model = _without_isolated_runs(_in_sheets(model))
    return [front.rescaled(columns, stretch, unit) for front in confirmed_fronts(model, X)]


def _without_jumps(X: Array, y: Array) -> Model:
    model = Model(X[:_MOST_SITES], y[:_MOST_SITES], Parameters.initial(X.shape[1])).fitted()
    if abs(model.parameters.warp[0]) > 1:  # the first fit began on the wrong scale
        return max(model, model.restarted().fitted(), key=_net)
    return model


def _with_best_jump(
    model: Model, crossable: Array, hints: Array, rng: np.random.Generator
) -> Model | None:
    """Return the model with one more discontinuity, or None if no new one improves it."""
    last, tried = len(model.boundaries), list[Model]()

    def attempt(start: Model, guess: Array | None = None) -> None:
        boundary = search.best_boundary(model.X, *start.whitening(), crossable, rng, guess)
        if boundary is not None and not any(_is_same(fit, boundary) for fit in tried):
            tried.append(start.with_jump(boundary).fitted())

    # A fit without the jump may have absorbed it, so also search from the initial hyperparameters.
    attempt(model)
    attempt(model.restarted())
    if abs(model.parameters.warp[0]) > 1:
        attempt(model.restarted(warp=np.zeros(1)))
    if not last and model.X.shape[1] > 2:  # here the search can miss a slanted boundary
        if len(hints) > 10 * model.X.shape[1]:
            guess = search.through_points(hints, crossable)
            attempt(model.restarted().with_jump(guess).fitted().without(0), guess)
        for weights in _OTHER_WEIGHTS:
            attempt(model.restarted(weights=weights))
    if not tried:
        return None
    # A wide transition is sensitive to runs that a sharp boundary leaves on the wrong side.
    for fit in list(tried):
        wide = fit.smoothed(last, sigmoid, 0.05).restarted().fitted(0.01, turning=True)
        attempt(wide.sharpened().without(last), fit.boundaries[-1])
    best = model
    while best is not (leader := max(tried, key=_net)):
        best = leader
        attempt(best.without(last), best.boundaries[-1])
    if _net(best) < _net(model) + OVER_NO_JUMP:
        return None
    # The new boundary may be a better version of an earlier one.
    fewer = [best.without(k).fitted() for k in range(len(model.boundaries))]
    return max(
        [best.fitted(), *fewer], key=lambda fit: _net(fit) - OVER_NO_JUMP * len(fit.boundaries)
    )


def _is_same(model: Model, boundary: Array) -> bool:
    """Whether it has the terms and the sides of the model's last boundary."""
    own = model.boundaries[-1]
    agree = (distances(own, model.X) > 0) == (distances(boundary, model.X) > 0)
    return bool(agree.all() or not agree.any()) and np.array_equal(own != 0, boundary != 0)


def _on_nearest_runs(
    model: Model, X: Array, y: Array, crossable: Array, rng: np.random.Generator
) -> Model:
    """Refit to a subset of many runs, half of which are those nearest to the boundaries."""
    nearest = np.argsort(np.abs([distances(b, X) for b in model.boundaries]).min(axis=0))
    rows = np.union1d(nearest[: _MOST_SITES // 2], np.arange(_MOST_SITES // 2))
    if not np.ptp(y[rows]):
        return model
    model = replace(model, X=X[rows], y=y[rows])
    for _ in model.boundaries:  # each boundary in turn is refitted and moved to the end
        old, rest = model.boundaries[0], model.without(0)
        new = search.best_boundary(rest.X, *rest.restarted().whitening(), crossable, rng, old)
        model = rest.with_jump(old if new is None else new)
    return max(model.fitted().fitted(), model.restarted().fitted().fitted(), key=_net)


def _in_sheets(model: Model) -> Model:
    """Replace each curved boundary in a single input by the planes that it represents."""
    for k in reversed(range(len(model.boundaries))):
        found = search.sheets(model.boundaries[k], model.X)
        if not any(sheet is model.boundaries[k] for sheet in found):
            model = reduce(Model.with_jump, found, model.without(k)).fitted()
    return model


def _without_isolated_runs(model: Model) -> Model:
    """Drop runs that the boundaries isolate, as an enclosed outlier is no evidence of a jump."""
    if len(model.boundaries) < 2:
        return model
    sides = [distances(boundary, model.X) > 0 for boundary in model.boundaries]
    _, region, sizes = np.unique(sides, axis=1, return_inverse=True, return_counts=True)
    kept = sizes[region] >= LEAST_RUNS
    if kept.all():
        return model
    if not kept.any() or not np.ptp(model.y[kept]):
        return replace(model, boundaries=())
    return replace(model, X=model.X[kept], y=model.y[kept]).fitted()


def _clipped(X: Array, y: Array) -> Array:
    """Mark the runs on a floor or ceiling that the rest of the response meets continuously."""
    clipped = np.zeros(len(y), dtype=bool)
    tied = {s: on for s in (1, -1) if (on := s * y == (s * y).min()).sum() >= LEAST_RUNS}
    rest = ~np.any([clipped, *tied.values()], axis=0)
    if tied and len(np.unique(y[rest][:_MOST_SITES])) > LEAST_RUNS:
        model = _without_jumps(X[rest], y[rest])
        for sign, on in tied.items():
            nearest = np.argsort(spatial.KDTree(model.X).query(X[on])[0])
            points = X[on][nearest[: min(len(nearest) // 3, _MOST_SITES)]]
            clipped |= on & (np.median(sign * model.z_scores(points, y[on][0])) < 2)
    return clipped
