"""The largest expected improvement by branch and bound (Jones, Schonlau and Welch 1998).

Under a transform, the improvement is that of the transformed response, as in the paper.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.improvement import log_improvement
from bayesego.surrogates.abilities import Encloses
from bayesego.surrogates.base import Posterior, provided
from bayesego.surrogates.predictive import Enclosure, Predictive

GAP = 1e-3  # the share by which the bound may exceed the largest improvement found
_NEGLIGIBLE = 1e-7  # an improvement, as a share of the runs' range
_FEW_INPUTS, _MOST_BOXES = 4, 40_000
_WORK, _BEAM = 2e8, 200  # with more inputs: multiplications in a round, and the most boxes
_HALVINGS = 30  # of each input


class Maximum(NamedTuple):
    """No point's EI is over `bound`, if it is `proven`. The `point` comes within `GAP` of it."""

    point: Array
    bound: float
    proven: bool


def branch_and_bound(
    posterior: Posterior, best: float, start: Array, low: Array, high: Array
) -> Maximum:
    """Over a box of the unit cube, from a good `start`. All boxes are halved in each round."""
    warp, y = posterior.predict_unit(start[None], False).warp, posterior.data.y
    level, units, spread = best, 1.0, np.ptp(y)
    if warp is not None:
        level, spread = warp.forward(np.array([best])).item(), np.ptp(warp.forward(y))
        units = math.exp(-warp.log_slope(np.array([best])).item())

    enclose = provided(posterior, Encloses).enclose
    at_start = enclose(start[None], 0 * start)
    point, top = start, _improvement(at_start.loc, at_start.scale, level)[0]
    centres, radii = (low + high)[None] / 2, (high - low) / 2
    most, bound, proven = _most_boxes(radii, len(y)), 0.0, True
    for _ in range(_HALVINGS * len(radii)):
        boxes = enclose(centres, radii)
        values, bounds = _improvement(boxes.loc, boxes.scale, level), upper_bounds(boxes, level)
        if values.max() > top:
            point, top = centres[values.argmax()], values.max()
        closed = bounds <= max(top * (1 + GAP), _NEGLIGIBLE * spread)
        bound, live = max(bound, bounds[closed].max(initial=0.0)), np.flatnonzero(~closed)
        if not len(live):
            return Maximum(point, units * max(bound, top), proven)
        if len(live) > most:
            live, proven = live[np.argsort(-bounds[live], kind="stable")[:most]], False
            most = min(most, _BEAM)  # more would prove nothing now
        half = np.eye(len(radii))[boxes.play[live].mean(axis=0).argmax()] * radii / 2
        centres, radii = np.vstack([centres[live] - half, centres[live] + half]), radii - half
    return Maximum(point, units * max(bound, top), False)


def upper_bounds(boxes: Enclosure, level: float) -> Array:
    """For each box. EI is convex in the mean and the sd, so it is largest at a corner.

    Only d + 1 corners can be the one: from that of the least mean, turn over each input that would
    add to the sd, those first that cost the least mean for it.
    """
    costs = np.abs(boxes.loc_slopes)
    gains = np.where(boxes.loc_slopes < 0, -1, 1) * boxes.scale_slopes
    order = np.argsort(np.arctan2(costs, np.maximum(gains, 0.0) + 1e-300), axis=1)

    def along_the_corners(changes: Array) -> Array:
        turned = np.take_along_axis(changes * (gains > 0), order, axis=1).cumsum(axis=1)
        return 2 * np.pad(turned, ((0, 0), (1, 0))) - changes.sum(axis=1, keepdims=True)

    locs = boxes.least_loc[:, None] + along_the_corners(costs)
    scales = np.maximum(boxes.most_scale[:, None] + along_the_corners(gains), 1e-300)
    return _improvement(locs.ravel(), scales.ravel(), level).reshape(locs.shape).max(axis=1)


def _improvement(loc: Array, scale: Array, level: float) -> Array:
    return np.exp(log_improvement(Predictive(loc[None], scale[None]), level))


def _most_boxes(radii: Array, n_runs: int) -> int:
    if np.count_nonzero(radii) <= _FEW_INPUTS:
        return _MOST_BOXES
    return int(np.clip(_WORK / (len(radii) ** 2 * n_runs * (n_runs + 100)), 1, _BEAM))
