"""An importance sample of one limit's failures at one design, and the resulting margin.

A *margin* is the reliability index minus the required index. It is in standard deviations, and is
at least 0 where the risk is met. It is computed from a quantile of the limit's slack, which still
has a slope far from the limit, where a sampled probability is flat (Moustapha, Sudret, Bourinet and
Guillaume 2016, arXiv:1605.08978). One sample is reused for nearby designs and all sample paths.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.averaging import Average
from bayesego.analysis.chance.limits import CONFIDENCE, Limit
from bayesego.analysis.reliability.sampling import failure_mixture, weighted_points
from bayesego.analysis.reliability.system import System
from bayesego.sampling.mixtures import Mixture, pooled
from bayesego.surrogates.data import InCube

# From coded points to a limit's slack on each path there.
Slack = Callable[[Array], Array]

FAR = 3.0  # above this margin a limit is irrelevant, and a few points are enough
_FEWEST_POINTS, _PROBES, _PARTICLES = 16, 256, 400
_LEAST_SLOPE, _LIST_UNIT = 1e-3, 1e-2  # as shares of the output's sd over the runs
_BAND = 0.6  # to each side of the required index, in sds, over which the slack's slope is taken
_DISTINCT = 1.0  # the least distance between design points, in sds
_RELEVANT = 2.0  # the most by which a design point's margin may exceed the least


class Tail(NamedTuple):
    """Sums over coded `points` of the scatter, with these weights, estimate probabilities.

    `Z` holds their normal scores. It is None if the points come from a finite list.
    """

    Z: Array | None
    weights: Array
    points: Array

    def thinned(self, n: int) -> "Tail":
        """The first `n` points of a sample, which are well spread by themselves."""
        if self.Z is None or len(self.Z) <= n:
            return self
        return Tail(self.Z[:n], self.weights[:n] * len(self.Z) / n, self.points[:n])

    def margins(self, limit: Limit, slack: Array) -> Array:
        """The margins, from the slack at the points, which run along the last axis."""
        if self.Z is None and not limit.risk:
            return slack.min(axis=-1) / (_LIST_UNIT * limit.scale)
        order = slack.argsort(axis=-1)
        ranked, weights = np.take_along_axis(slack, order, -1), self.weights[order]
        total = weights.cumsum(axis=-1)
        if self.Z is None:
            rank = (total[..., :-1] <= limit.risk * (1 + 1e-9)).sum(axis=-1)
            return _at(ranked, rank) / (_LIST_UNIT * limit.scale)
        indices = -special.ndtri(total.clip(1e-300, 1 - 1e-9)) - limit.beta
        # A mean of neighbouring quantiles has a slope that does not depend on single points.
        width = min(2 / np.sqrt(len(self.weights)), _BAND / 2)
        low, quantile, high = (_mean_near(k * _BAND, width, indices, ranked) for k in (1, 0, -1))
        slope = (high - low) / (2 * _BAND)
        margins = quantile / np.maximum(slope, _LEAST_SLOPE * limit.scale)
        # At a discontinuity the quantile jumps, so only the probability measures the margin.
        n_failing = (slack < 0).sum(axis=-1)
        inner = n_failing.clip(1, len(self.weights) - 1)
        gap = _at(ranked, inner) - _at(ranked, inner - 1)
        jumps = (n_failing == inner) & (gap > 2 * width * slope)
        return np.where(jumps, _at(indices, inner - 1), margins)


def _at(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], -1)[..., 0]


def _mean_near(centre: float, width: float, ends: Array, values: Array) -> Array:
    """The mean about `centre` of a step function, whose steps end at the falling `ends`."""
    inner = ends[..., :-1].clip(centre - width, centre + width)
    lengths = -np.diff(inner, prepend=centre + width, append=centre - width)
    return np.einsum("...k,...k->...", lengths, values) / (2 * width)


def first_order(average: Average, limit: Limit, slack: Slack, designs: Array) -> Array:
    """Margins by one step of the inverse first-order method: (path, design).

    The step goes down the slack of the posterior mean, as far as the required index.
    """
    step = max(limit.beta, 1.0)
    around = _around(average, limit, designs, np.zeros((1, average.dim)), step)
    rises = (around[:, 0] - around[:, 1]) / (2 * step)
    sides = [sign for sign, end in ((-1, limit.low), (1, limit.high)) if end is not None]
    Z = _scaled(np.multiply.outer(sides, rises), limit.beta).reshape(-1, average.dim)
    slacks = slack(average.built(np.tile(designs, (len(sides), 1)), average.coded(Z)))
    least = slacks.reshape(-1, len(sides), len(designs)).min(axis=1)
    # An output that is symmetric about the nominal design has no slope there.
    return np.asarray(
        np.minimum(least, limit.slack(around).min(axis=(1, 2))) / _slopes(limit, rises)
    )


def _around(average: Average, limit: Limit, designs: Array, Z: Array, step: float) -> Array:
    """The posterior mean at +/- `step` from some scores: (design and row, 2, dim)."""
    steps = step * np.vstack([np.eye(average.dim), -np.eye(average.dim)])
    U = average.at(designs, (Z[:, None] + steps).reshape(-1, average.dim))
    return limit.posterior.mean(InCube(U)).reshape(-1, 2, average.dim)


def _slopes(limit: Limit, rises: Array) -> Array:
    return np.maximum(np.linalg.norm(rises, axis=-1), _LEAST_SLOPE * limit.scale)


def _scaled(vectors: Array, length: float) -> Array:
    return length * vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def _design_points(
    average: Average, limit: Limit, slack: Slack, designs: Array, starts: Array
) -> tuple[Array, Array]:
    """The distinct worst scores at the required index, with their margins, the worst first.

    From each start, two steps of the advanced mean value method lead to one.
    """
    Z = _scaled(starts, limit.beta)
    for inertia in (1e-3, 0.5):
        around = limit.slack(_around(average, limit, designs, Z, 1.0))
        falls = (around[:, 1] - around[:, 0]) / 2
        Z = _scaled(inertia * Z + _scaled(falls, limit.beta), limit.beta)
    slacks = np.quantile(slack(average.at(designs, Z)), 1 - CONFIDENCE, axis=0)
    margins, kept = slacks / _slopes(limit, falls), list[int]()
    for row in margins.argsort():
        is_new = (np.linalg.norm(Z[kept] - Z[row], axis=1) > _DISTINCT).all()
        if is_new and margins[row] <= margins.min() + _RELEVANT:
            kept.append(row)
    return Z[kept], margins[kept]


def sample_tail(
    average: Average, limit: Limit, slack: Slack, design: Array, n: int, thorough: bool, seed: int
) -> Tail:
    """Sample about `n` points around the design points, and in any other failure region.

    The estimator of rare failures searches for other regions if a wide sample suggests one or, with
    `thorough`, whenever the limit is nearly active.
    """
    if average.listed is not None:
        return _worst_listed(average, limit, slack, design, n)
    rng, dim, designs = np.random.default_rng(seed), average.dim, design[None]
    probes = max(0.7 * limit.beta, 1.0) * rng.standard_normal((_PROBES * (1 + thorough), dim))
    slacks = np.quantile(slack(average.at(designs, probes)), 1 - CONFIDENCE, axis=0)
    starts = probes[slacks.argsort()[: len(probes) // (6 if thorough else 10)]]
    centres, margins = _design_points(average, limit, slack, designs, starts)
    is_explained = (probes @ centres.T > 0.5 * limit.beta**2).any(axis=1)
    is_hidden, is_near = ((slacks < 0) & ~is_explained).any(), margins[0] < FAR
    shares = special.softmax(-0.5 * max(limit.beta, 1.0) * margins)
    means, shares = np.vstack([centres, np.zeros(dim)]), np.append(15 / 16 * shares, 1 / 16)
    mixture = Mixture(shares, means, np.broadcast_to(np.eye(dim), (len(means), dim, dim)))
    system = System([limit.state], partial(average.at, designs), dim, spread=average.scatter)
    if is_hidden or (thorough and is_near):
        mixture = pooled([mixture, failure_mixture(system, _PARTICLES, False, rng)], [0.5, 0.5])
        n = max(n, _PROBES)
    elif not is_near:
        n = max(n // 16, _FEWEST_POINTS)
    if thorough and is_near and len(centres) > 2:  # each region needs points of its own
        n *= 4
    Z, weights, _ = weighted_points(system, mixture, n, np.random.default_rng(seed), aligned=True)
    return Tail(Z, weights, average.coded(Z))


def _worst_listed(average: Average, limit: Limit, slack: Slack, design: Array, n: int) -> Tail:
    """The worst points of a finite list: at least `n`, with several times the risk in weight."""
    assert average.listed is not None
    points, weights = average.listed
    if len(points) <= n:
        return Tail(None, weights, points)
    blocks = np.array_split(average.cross(design[None], points), len(points) // 4096 + 1)
    order = np.concatenate([slack(U).min(axis=0) for U in blocks]).argsort()
    worst = order[: max(n, np.searchsorted(weights[order].cumsum(), 3 * limit.risk) + 2)]
    return Tail(None, weights[worst], points[worst])
