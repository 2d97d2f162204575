"""The posterior of a probability of failure, and the most probable failure in each region."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.analysis.monte_carlo import BLOCKS
from bayesego.analysis.reliability.sampling import (
    SD_INFLATION,
    Weighted,
    failure_mixture,
    weighted_points,
)
from bayesego.analysis.reliability.system import System, fails
from bayesego.analysis.scores import TAILS
from bayesego.sampling.mixtures import pooled
from bayesego.sampling.particles import resample

_DRAWS, _PATHS = 32, 640
_POINTS, _JOINT_POINTS = 2**14, 300
_BOUNDARY_POINTS = 400
_LEAST_SHARE = 0.005


class Estimate(NamedTuple):
    """`probability` is the posterior's median. `points` are normal scores, with their `shares`.

    `boundary` holds equally weighted scores on the rarer side of the limit, most of them near it.
    `error` is the standard error of `probability` from the sampling alone.
    """

    probability: float
    interval: tuple[float, float]
    mean: float
    points: Array
    shares: Array
    boundary: Array
    error: float


def estimate(system: System, rng: np.random.Generator) -> Estimate:
    """Estimate the probability. Its interval includes the posterior and sampling uncertainty."""
    with blas_threads_for(len(system.states[0].posterior.data.y)):
        values, sample, typical, error = _draws(system, rng)
        regions = _regions(system.thinned(12), sample, typical, rng)
        if np.median(values) > 0.5:  # the sampling error is in proportion to what is sampled
            values, sample, typical, error = _draws(system.complemented(), rng)
            values = 1 - values
    if system.scatter is not None:
        values = values + (1 - values) * system.scatter.draws(_PATHS, rng)
    low, middle, high = np.quantile(values, [TAILS[0], 0.5, TAILS[1]]).tolist()
    boundary = sample.Z[resample(sample.weights * typical + 1e-300, _BOUNDARY_POINTS, rng)]
    return Estimate(middle, (low, high), float(values.mean()), *regions, boundary, error)


def _draws(system: System, rng: np.random.Generator) -> tuple[Array, Weighted, Array, float]:
    """Posterior draws of the probability of failure.

    It also returns the sample, the median probability at each of its points, and the error of the
    draws' median.
    """
    few, system = system.thinned(12), system.thinned(_DRAWS)
    # One outlying draw can dominate the mean probability, and leave few points for the others.
    mixtures = [failure_mixture(few, n, median, rng) for n, median in ((1200, True), (500, False))]
    sample = weighted_points(system, pooled(mixtures, [0.75, 0.25]), _POINTS, rng)
    V = system.coded(sample.Z)
    n = min(max(part.posterior.n_draws for part in system.parts), 200)
    own = [np.arange(n) * part.posterior.n_draws // n for part in system.parts]
    chances = system.combine([p.chances(V)[q] for p, q in zip(system.parts, own, strict=True)])
    draws = np.arange(_PATHS) % n
    values = (chances @ sample.weights)[draws]
    # Each draw's mean is known from all the points. Paths at a few show its scatter about that.
    sizes = np.maximum(values[:n], 0.1 * np.median(values) + 1e-300)[:, None]
    uncertainty = (np.sqrt((chances * (1 - chances)).clip(0)) / sizes).mean(axis=0)
    if (total := sample.weights @ uncertainty) > 0:
        chosen = resample(sample.weights * uncertainty, _JOINT_POINTS, rng)
        rows, counts = np.unique(chosen, return_counts=True)
        failed = [
            1.0 * fails(part.posterior.paths_unit(V[rows], q[draws], rng), *part[1:])
            for part, q in zip(system.parts, own, strict=True)
        ]
        surprise = system.combine(failed) - chances[:, rows][draws]
        values = values + surprise @ (counts * total / _JOINT_POINTS / uncertainty[rows])
    typical = np.median(chances, axis=0)
    blocks = (sample.weights * typical).reshape(BLOCKS, -1).sum(axis=1)
    error = blocks.std(ddof=1) / np.sqrt(BLOCKS) / blocks.mean() if blocks.any() else 0.0
    # The runs were placed where these posteriors were uncertain, so the remaining errors are larger
    # than they predict.
    ratios = np.maximum(values, 0) / (np.median(values) or 1.0)
    values = values * np.clip(ratios, 0.5, 2.0) ** (SD_INFLATION - 1)
    values = values * np.exp(error * rng.standard_t(BLOCKS - 1, _PATHS))
    values = np.clip(values, 0.0, 1.0)
    of_draws = np.ptp(np.quantile(values, 0.5 + np.array([-0.5, 0.5]) / np.sqrt(_DRAWS))) / 2
    return values, sample, typical, float(np.hypot(error * np.median(values), of_draws))


def _regions(
    system: System, sample: Weighted, chances: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Find the most probable failure near each mixture component, and merge duplicates."""
    is_failure = (chances > 0.5) & (sample.weights > 0)
    Z, mass = sample.Z[is_failure], (sample.weights * chances)[is_failure]
    if not len(Z):
        return Z, mass
    owner, radii = sample.mixture.log_parts(Z).argmax(axis=0), np.linalg.norm(Z, axis=1)
    points = np.array([Z[owner == k][radii[owner == k].argmin()] for k in np.unique(owner)])
    each = np.arange(len(points))
    for size in np.geomspace(0.6, 0.02, 12 + 2 * system.dim):
        steps = size * rng.standard_normal((len(points), 60, system.dim)) / np.sqrt(system.dim)
        trials = points[:, None] + steps
        lengths = np.linalg.norm(points, axis=1)[:, None] * (1 - 0.1 * size * rng.random((1, 60)))
        trials *= (lengths / np.linalg.norm(trials, axis=2))[..., None]
        failing = system.log_chance(trials.reshape(-1, system.dim), 1.0, True) > np.log(0.5)
        lengths = np.where(failing.reshape(len(points), -1), lengths, np.inf)
        best = lengths.argmin(axis=1)
        points = np.where(np.isfinite(lengths[each, best, None]), trials[each, best], points)

    def fail_between(point: Array, other: Array, bulge: float | None = None) -> bool:
        line = np.linspace(point, other, 8)
        if bulge:  # a chord leaves a limit state that curves about the origin, and an arc does not
            line *= bulge * np.linalg.norm(point) / (np.linalg.norm(line, axis=1)[:, None] + 1e-9)
        return bool((system.log_chance(line, 1.0, True) > np.log(0.5)).all())

    # The walk only approaches the median inputs. If they fail, they represent the whole region.
    points[[fail_between(point, 0 * point) for point in points]] = 0.0
    kept: list[Array] = []
    for point in points[np.argsort(np.linalg.norm(points, axis=1))]:
        if not any(
            np.linalg.norm(point - other) <= max(1.0, 0.4 * np.linalg.norm(other))
            or fail_between(point, other)
            or (point @ other > 0 and fail_between(point, other, 1.02))
            for other in kept
        ):
            kept.append(point)
    # The plane through each point, normal to its position, is the first-order limit state.
    points = np.array(kept)
    beyond = (Z @ points.T - (points**2).sum(axis=1)) / (np.linalg.norm(points, axis=1) + 1e-9)
    shares = np.bincount(beyond.argmax(axis=1), mass, len(points)) / mass.sum()
    order = np.argsort(-shares)[: (shares >= _LEAST_SHARE).sum()]
    return points[order], shares[order]


def unseen_bound(Z: Array, rng: np.random.Generator) -> float:
    """The largest probability of a half-space that contains none of these runs."""
    directions = rng.standard_normal((200, Z.shape[1]))
    for step in np.geomspace(0.1, 0.002, 60):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        reach = directions @ Z.T
        directions -= step * Z[reach.argmax(axis=1)]
    return float(special.ndtr(-reach.max(axis=1).min()))
