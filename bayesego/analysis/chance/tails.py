"""An importance sample of the failures of one limit at one design, and the margin that it gives.

A *margin* is the reliability index less the required one, so it is in standard deviations, and is
at least 0 where the risk is met. It is found from the quantile of the limit's slack, which has a
slope far from the limit, where a sampled probability has none (Moustapha, Sudret, Bourinet and
Guillaume 2016, arXiv:1605.08978). The same sample serves nearby designs and all sample paths.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.analysis.averaging import Average
from bayesego.analysis.chance.limits import Limit
from bayesego.analysis.reliability.sampling import failure_mixture, weighted_points
from bayesego.analysis.reliability.system import System
from bayesego.sampling.mixtures import Mixture, pooled
from bayesego.surrogates.data import InCube

# From coded points to a limit's slack on each path there.
Slack = Callable[[Array], Array]

FAR = 3.0  # a margin beyond which a limit has no say, and a few points are enough
_FEWEST_POINTS, _PROBES, _PARTICLES = 16, 256, 400
_LEAST_SLOPE, _LIST_UNIT = 1e-3, 1e-2  # as shares of the output's sd over the runs
_BAND = 0.6  # to each side of the required index, in sds, over which the slack's slope is taken
_JUMP = 0.5  # the share of the slack's rise over that band which, between two points, is a cliff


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
            return slack.min(axis=-1) / (_LIST_UNIT * _unit(limit))
        order = slack.argsort(axis=-1)
        ranked, weights = np.take_along_axis(slack, order, -1), self.weights[order]
        total = weights.cumsum(axis=-1)
        if self.Z is None:
            rank = (total[..., :-1] <= limit.risk * (1 + 1e-9)).sum(axis=-1)
            return _at(ranked, rank) / (_LIST_UNIT * _unit(limit))
        indices = -special.ndtri(total.clip(1e-300, 1 - 1e-9)) - limit.beta
        # A mean of neighbouring quantiles has a slope that does not depend on single points.
        width = min(2 / np.sqrt(len(self.weights)), _BAND / 2)
        low, quantile, high = (_mean_near(k * _BAND, width, indices, ranked) for k in (1, 0, -1))
        margins = quantile / np.maximum((high - low) / (2 * _BAND), _LEAST_SLOPE * _unit(limit))
        # At a cliff the quantile jumps, and only the probability says how near the limit is.
        n_failing = (slack < 0).sum(axis=-1)
        inner = n_failing.clip(1, len(self.weights) - 1)
        gap = _at(ranked, inner) - _at(ranked, inner - 1)
        jumps = (n_failing == inner) & (gap > _JUMP * (high - low))
        return np.where(jumps, _at(indices, inner - 1), margins)


def _unit(limit: Limit) -> float:
    y = limit.posterior.data.y
    return float(y.std() or abs(y[0]) or 1.0)


def _at(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], -1)[..., 0]


def _mean_near(centre: float, width: float, ends: Array, values: Array) -> Array:
    """The mean about `centre` of a step function, whose steps end at the falling `ends`."""
    inner = ends[..., :-1].clip(centre - width, centre + width)
    lengths = -np.diff(inner, prepend=centre + width, append=centre - width)
    return np.einsum("...k,...k->...", lengths, values) / (2 * width)


def first_order(
    average: Average, limit: Limit, slack: Slack, designs: Array, rounds: int = 1
) -> tuple[Array, Array]:
    """Margins by the inverse first-order method, (side, path, design); and their design points.

    A design point is the worst of the scores at the distance of the required index, as the
    posterior mean sees it. Each round steps to it along the gradient (the advanced mean value).
    """
    axes = np.vstack([np.eye(average.dim), -np.eye(average.dim)])
    step, n = max(limit.beta, 1.0), len(designs)

    def gradients(U: Array, step: float) -> Array:
        ahead, behind = limit.posterior.mean(InCube(U)).reshape(-1, 2, average.dim).swapaxes(0, 1)
        return (ahead - behind) / (2 * step)

    sides = [sign for sign, end in ((-1, limit.low), (1, limit.high)) if end is not None]
    rises = np.multiply.outer(sides, gradients(average.at(designs, step * axes), step))
    Z, designs = (
        _scaled(rises, limit.beta).reshape(-1, average.dim),
        np.tile(designs, (len(sides), 1)),
    )
    for _ in range(rounds - 1):
        around = average.coded((Z[:, None] + axes).reshape(-1, average.dim))
        local = gradients(average.built(designs.repeat(len(axes), axis=0), around), 1.0)
        local *= np.repeat(sides, n)[:, None]
        Z = _scaled(Z + 2 * _scaled(local, limit.beta), limit.beta)
    slopes = np.maximum(np.linalg.norm(rises, axis=-1), _LEAST_SLOPE * _unit(limit))
    slacks = slack(average.built(designs, average.coded(Z))).reshape(-1, len(sides), n)
    return (slacks / slopes).swapaxes(0, 1), Z.reshape(len(sides), n, -1)


def _scaled(vectors: Array, length: float) -> Array:
    return length * vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def sample_tail(
    average: Average, limit: Limit, slack: Slack, design: Array, n: int, thorough: bool, seed: int
) -> Tail:
    """Up to `n` points about the design points, and about any other region of failure.

    The estimator of rare failures looks for those if a wide sample shows a sign of one, and with
    `thorough` whenever the limit is near.
    """
    if average.listed is not None:
        return _worst_listed(average, limit, slack, design, n)
    rng, dim, designs = np.random.default_rng(seed), average.dim, design[None]
    margins, centres = first_order(average, limit, slack, designs, rounds=2)
    margins, centres = np.quantile(margins[..., 0], 0.1, axis=1), centres[:, 0]
    probes = max(0.7 * limit.beta, 1.0) * rng.standard_normal((_PROBES, dim))
    is_explained = (probes @ centres.T > 0.5 * limit.beta**2).any(axis=1)
    is_hidden = ((slack(average.at(designs, probes)) < 0).mean(axis=0) > 0.05) & ~is_explained
    is_near, kept = margins.min() < FAR, margins < margins.min() + FAR
    means = np.vstack([centres[kept], np.zeros(dim)])
    shares = np.append(np.full(kept.sum(), 0.9375 / kept.sum()), 0.0625)
    mixture = Mixture(shares, means, np.broadcast_to(np.eye(dim), (len(means), dim, dim)))
    system = System([limit.state], partial(average.at, designs), dim, spread=average.scatter)
    if is_hidden.any() or (thorough and is_near):
        mixture = pooled([mixture, failure_mixture(system, _PARTICLES, False, rng)], [0.5, 0.5])
        n = max(n, _PROBES)
    elif not is_near:
        n = max(n // 16, _FEWEST_POINTS)
    Z, weights, _ = weighted_points(system, mixture, n, np.random.default_rng(seed), aligned=True)
    return Tail(Z, weights, average.coded(Z))


def _worst_listed(average: Average, limit: Limit, slack: Slack, design: Array, n: int) -> Tail:
    """At least `n` points of a finite list, and enough to hold the risk several times over."""
    assert average.listed is not None
    points, weights = average.listed
    if len(points) <= n:
        return Tail(None, weights, points)
    blocks = np.array_split(average.cross(design[None], points), len(points) // 4096 + 1)
    order = np.concatenate([slack(U).min(axis=0) for U in blocks]).argsort()
    worst = order[: max(n, np.searchsorted(weights[order].cumsum(), 3 * limit.risk) + 2)]
    return Tail(None, weights[worst], points[worst])
