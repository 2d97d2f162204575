"""Whether the runs rule out the continuous explanations of a boundary that the search has found."""

from dataclasses import replace

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.fronts import search
from bayesego.surrogates.fronts.front import Front
from bayesego.surrogates.fronts.model import Model, hinge, ridge, sigmoid
from bayesego.surrogates.fronts.search import LEAST_RUNS, distances

# The log likelihood ratios that a front must reach.
OVER_NO_JUMP, _OVER_CONTINUOUS, _OVER_ONE_REGIME = 6.0, 4.0, 20.0
_LEAST_Z, _LEAST_HEIGHT = 4.0, 0.15  # a jump's least z-score, and its least height in response sds
_RISE = 2 * np.log(9)  # a logistic curve goes from 10% to 90% over this many of its scales
# The logistic scales for such a rise over 3%, 9% and 20% of an input's range.
_ABRUPT, _SMOOTH, _BROAD = np.array([0.03, 0.09, 0.2]) / _RISE


def confirmed_fronts(model: Model, X: Array) -> list[Front]:
    """Return the boundaries that pass the tests. X is all the runs; the model may have a subset."""
    found = [front for k in range(len(model.boundaries)) if (front := _front(model, k, X))]
    if found or len(model.boundaries) < 2:
        return found
    # Later boundaries that only patch the first one's misfit can hide the evidence for it.
    fewer = model.without(len(model.boundaries) - 1)
    return confirmed_fronts(fewer.restarted().fitted().fitted(), X)


def _front(model: Model, k: int, X: Array) -> Front | None:
    """Boundary k as a discontinuity or a narrow transition, if it is either."""
    boundary = model.boundaries[k]
    t = distances(boundary, model.X)
    upper, lower = np.unique(t[t > 0].round(6)), np.unique(-t[t <= 0].round(6))
    if min(len(upper), len(lower)) < LEAST_RUNS:  # on a grid, these count distinct levels
        return None
    if not _is_high(model, k, (upper[0], -lower[0])):
        return None
    # Where runs are crowded, as in a campaign, they can resolve a narrower transition.
    zoom = float(np.clip(np.median(np.abs(distances(boundary, X))) / 0.1, 1e-3, 1.0))
    least = zoom * _SMOOTH
    steep = model.smoothed(k, sigmoid, min(max(upper[0] + lower[0], least) / 4, least)).fitted()
    smooth = [
        model.smoothed(k, sigmoid, 1.5 * least).fitted(least),
        model.smoothed(k, sigmoid, 4 * least).restarted().fitted(least),
    ]
    other = max(
        model.smoothed(k, ridge, 0.1 * zoom).restarted().fitted(0.03 * zoom, turning=True).score,
        model.smoothed(k, hinge, 0.01).restarted().fitted().score,
    )
    plain = model.without(k).fitted().score + search.cost(boundary)
    sharp = max(model.score, steep.sharpened().fitted().score)
    blend = max([steep, *smooth], key=lambda fit: fit.score)
    # Runs on the same level of a grid repeat any misfit along the input, so they count for less.
    margin = _OVER_CONTINUOUS * np.sqrt(len(t) / (len(upper) + len(lower)))
    bar = max(plain + OVER_NO_JUMP, other + margin, *(fit.score + margin for fit in smooth))

    if blend.score <= sharp + _OVER_CONTINUOUS:
        return _measured(model, k, 0.0) if sharp >= bar and not _is_noise(model, k) else None
    # Some runs lie within the transition. It is a front if it is abrupt or joins two different
    # surfaces.
    # Start with a separate surface on each side.
    own = np.r_[blend.parameters.switched[:-2], -2.0, 0.0]
    starts = blend, blend.restarted(switched=own), smooth[0].restarted(switched=own)
    blend = max((start.fitted().fitted() for start in starts), key=lambda fit: fit.score)
    scale = float(np.exp(blend.parameters.transition[0]))
    front = _measured(blend, len(blend.boundaries) - 1, float(_RISE * scale))
    is_abrupt = scale <= zoom * _ABRUPT and blend.score >= bar
    is_clear = blend.score >= max(plain + _OVER_ONE_REGIME, other + margin)
    is_switch = scale <= zoom * _BROAD and is_clear and _joins_unlike_surfaces(front, blend)
    return front if (is_abrupt or is_switch) and not _is_noise(model, k) else None


def _points_near_runs(boundary: Array, X: Array) -> Array:
    nearest = np.argsort(np.abs(distances(boundary, X)))[: max(len(X) // 5, 2)]
    points = search.project(boundary, X[nearest])
    is_inside = np.abs(points).max(axis=1) <= 0.5 + 1e-9
    return points[is_inside] if is_inside.any() else points


def _measured(model: Model, k: int, width: float) -> Front:
    boundary = model.moved_boundary() if model.profile else model.boundaries[k]
    points = _points_near_runs(boundary, model.X)
    below, above, z_scores = model.across(k, points)
    # A jump may fade out along its boundary, whose position is unknown there.
    kept = np.abs(z_scores) >= min(_LEAST_Z, np.median(np.abs(z_scores)))
    return Front.of(boundary, points[kept], below[kept], above[kept], width)


def _is_high(model: Model, k: int, gap: tuple[float, float]) -> bool:
    """Whether the jump is large and significant, wherever it is in the gap between the runs.

    This excludes a kink, at which the surfaces of the two sides cross within that gap.
    """
    points = _points_near_runs(model.boundaries[k], model.X)
    below, above, z_scores = model.across(k, points)
    slopes = search.gradients(model.boundaries[k], points)
    normals = slopes / np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-9)
    ends = [model.across(k, points + reach * normals)[2] for reach in gap]
    height = np.median(np.abs(above - below)) / model.y.std()
    if (np.sign(np.r_[model.y, below, above]) * np.sign(model.y[0]) > 0).all():
        logs = np.log(np.abs(model.y))
        height = max(height, np.median(np.abs(np.log(above / below))) / logs.std())
    is_certain = np.median((np.sign(z_scores) * ends).min(axis=0)) >= _LEAST_Z
    return bool(is_certain and height >= _LEAST_HEIGHT)


def _joins_unlike_surfaces(front: Front, model: Model) -> bool:
    """Whether a transition is more than a sigmoid that shifts or scales a single surface."""
    ends = model.warp.forward(np.array([front.below, front.above]))
    if not np.isfinite(ends).all() or np.ptp(ends, axis=1).min() < np.median(np.ptp(ends, axis=0)):
        return False
    even = np.r_[model.parameters.switched[:-2], 0.0, -np.inf]  # a constant height
    starts = (
        replace(model, parameters=model.parameters._replace(switched=even)),
        model.restarted(switched=even),
    )
    return model.score > max(start.fitted().fitted().score for start in starts) + OVER_NO_JUMP


def _is_noise(model: Model, k: int) -> bool:
    """Whether one outlier plus heteroscedastic noise explains the runs better than jump k."""
    z, precision = model.without(k).restarted().whitening()
    kept = np.arange(len(z)) != np.argmax((precision @ z) ** 2 / precision.diagonal())
    rest = replace(model, X=model.X[kept], y=model.y[kept], is_heteroscedastic=True)
    if not np.ptp(rest.y):
        return True
    alternatives = [rest.without(k)] + [replace(rest, boundaries=())] * (len(model.boundaries) > 1)
    return rest.fitted().net_score < max(
        each.restarted().fitted().net_score for each in alternatives
    )
