"""The posterior of one face of a box, with the box's height integrated out.

Let P be the precision matrix of the runs under the Gaussian process, and r their residuals after
the other boxes. A box that contains the runs with indicator vector e, and whose height has the
prior N(0, tau^2), multiplies the likelihood by

    exp(s^2 / 2 (q + 1 / tau^2)) / sqrt(1 + tau^2 q),    s = e'P r,  q = e'P e.

Sliding a face past the runs adds them to e one at a time, so one pass scores all its positions.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._types import Array
from bayesego.surrogates.boxes.shapes import ABSENT

HEIGHT_SD = 0.3  # as a fraction of the response's range
FIRST_ODDS, FURTHER_ODDS = 0.02, 0.1  # prior odds of a box's first face, and of each further one
SLANTED = 0.3  # the prior probability that a face is not axis-aligned
LEAST_RUNS = 2  # the fewest runs inside a box, and outside it

Proposal = Callable[[Array], Array]  # maps a normal to a new one, or to itself for no move


@compiled
def _log_gain(overlap: float, size: float) -> float:
    """The log of the factor above, from s and q."""
    ratio = 1 + HEIGHT_SD**2 * max(size, 0.0)
    return 0.5 * ((HEIGHT_SD * overlap) ** 2 / ratio - math.log(ratio))


@compiled(fastmath={"reassoc"})
def _sums_over_earlier(precision: Array, ranked: Array) -> Array:
    """Each ranked run's row of P, summed over the runs that are ranked before it.

    One triangle of P is read in memory order, which is several times faster than rank order.
    """
    n = len(precision)
    rank, sums = np.full(n, n), np.zeros(n)
    for k in range(len(ranked)):
        rank[ranked[k]] = k
    for i in range(n):
        row, own, total = precision[i], rank[i], 0.0
        for j in range(i if own < n else 0):
            entry = row[j]
            earlier = entry if rank[j] < own else 0.0
            total += earlier
            sums[j] += entry - earlier
        sums[i] = total
    return sums


@compiled
def _log_weights(
    precision: Array, pull: Array, variance: float, ranked: Array, chances: Array
) -> Array:
    """Entry k is for a face with the first k + 1 runs above it, and the last is for no face."""
    n, m, sums = len(pull), len(ranked), _sums_over_earlier(precision, ranked)
    logs, overlap, size = np.full(m + 1, -np.inf), 0.0, 0.0
    for k in range(m):
        run = ranked[k]
        overlap += pull[run] / variance
        size += (2 * sums[run] + precision[run, run]) / variance
        if LEAST_RUNS <= k + 1 <= n - LEAST_RUNS and chances[k] > 0:
            logs[k] = _log_gain(overlap, size) + math.log(chances[k])
    if LEAST_RUNS <= m <= n - LEAST_RUNS:
        logs[m] = _log_gain(overlap, size)
    return logs


@compiled
def _places(
    precision: Array,
    pull: Array,
    variance: float,
    ranked: Array,
    heights: Array,
    normal: Array,
    odds: float,
    alone: bool,
) -> tuple[float, Array, Array]:
    """Score every gap between the runs. The offset's prior is uniform over the cube's extent."""
    m, reach = len(ranked), 0.0
    for part in normal:
        reach += 0.5 * abs(part)
    bounds, chances = np.full(m + 1, -reach), np.empty(m)
    for k in range(m - 1, -1, -1):
        bounds[k] = max(min(heights[k], reach), -reach)
        chances[k] = odds / (2 * reach) * (bounds[k] - bounds[k + 1])
    logs = _log_weights(precision, pull, variance, ranked, chances)
    if alone:
        logs[m] = 0.0
    top, total, running = -1e300, 0.0, np.empty(m + 1)
    for log in logs:
        top = max(top, log)
    for k in range(m + 1):
        total += math.exp(logs[k] - top)
        running[k] = total
    return top + math.log(total if total else 1.0), bounds, running


class Evidence(NamedTuple):
    """The runs' inputs, with P (`precision`) and P r (`pull`), both multiplied by `variance`."""

    X: Array
    precision: Array
    pull: Array
    variance: float

    def inside(self, normals: Array, offsets: Array) -> Array:
        """The rows that lie above all these faces."""
        return np.flatnonzero((normals @ self.X.T > offsets[:, None]).all(axis=0))

    def log_gain(self, rows: Array) -> float:
        """The log likelihood gained by a box that contains these runs."""
        return _log_weights(*self[1:], rows, np.zeros(len(rows)))[-1]


class Slot:
    """One face of a box, given the others. An update changes the box's arrays in place."""

    def __init__(self, evidence: Evidence, normals: Array, offsets: Array, slot: int) -> None:
        self.evidence, self.normals, self.offsets, self.slot = evidence, normals, offsets, slot
        others = offsets > ABSENT
        others[slot] = False
        self.alone = not others.any()
        self.rows = evidence.inside(normals[others], offsets[others])
        self.X = evidence.X[self.rows]

    def places(self, normal: Array) -> tuple[float, Array, Array]:
        """Return a normal's log total weight, its gaps' edges, and their cumulative weights."""
        heights = self.X @ normal
        order = (-heights).argsort()  # NumPy's sort is far quicker than Numba's
        odds, ranked = FIRST_ODDS if self.alone else FURTHER_ODDS, self.rows[order]
        return _places(*self.evidence[1:], ranked, heights[order], normal, odds, self.alone)

    def update(self, proposals: Iterable[Proposal], rng: np.random.Generator) -> None:
        """Update the normal with the offset and presence integrated out, and then draw those.

        The update is exact if each proposal is reversible with respect to the prior.
        """
        is_on = self.offsets[self.slot] > ABSENT
        normal = self.normals[self.slot] if is_on else random_normal(self.X.shape[1], rng)
        total, bounds, running = self.places(normal)
        for propose in proposals:
            if (other := propose(normal)) is not normal:
                trial = self.places(other)
                if math.log(rng.random()) < trial[0] - total:
                    normal, (total, bounds, running) = other, trial
        gap = np.searchsorted(running, rng.random() * running[-1], side="right")
        if gap >= len(self.rows):
            self.normals[self.slot], self.offsets[self.slot] = 0.0, ABSENT
        else:
            self.normals[self.slot] = normal
            self.offsets[self.slot] = rng.uniform(bounds[gap + 1], bounds[gap])


def random_normal(dim: int, rng: np.random.Generator) -> Array:
    """Draw a normal from the prior."""
    if rng.random() < SLANTED:
        return unit(rng.standard_normal(dim))
    return np.eye(1, dim, int(rng.integers(dim)))[0] * (1.0 if rng.random() < 0.5 else -1.0)


def turned(normal: Array, rng: np.random.Generator) -> Array:
    """Rotate an oblique normal by a random angle. An axis-aligned normal is unchanged."""
    if np.count_nonzero(normal) < 2:
        return normal
    return unit(normal + 0.002 * 200 ** rng.random() * rng.standard_normal(len(normal)))


def unit(vector: Array) -> Array:
    return vector / math.sqrt(vector @ vector)
