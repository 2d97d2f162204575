"""The points among which the search chooses."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayesego._types import Array
from bayesego.space import Space

# Points this close on every axis of the unit cube are the same point.
SAME = 1e-9


@dataclass(frozen=True)
class Region:
    """Where the next run may go: a space, or a finite `pool` in it, less the points `taken`."""

    space: Space
    taken: Array
    pool: Array | None = None

    def admit(self, U: Array) -> Array:
        """Rows moved to allowed values, without those that are forbidden or already run."""
        return self.fresh(self.space.admit(U))

    def fresh(self, U: Array) -> Array:
        return U[~is_among(U, self.taken)]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """All that is left of the pool, or else a random Latin hypercube."""
        return self.fresh(self.space.sample(n, rng) if self.pool is None else self.pool)


def is_among(U: Array, points: Array) -> Array:
    """Which rows of U are the same as some row of `points`."""
    found = np.zeros(len(U), dtype=bool)
    if len(points):
        # Equal points have equal first coordinates, which clears nearly all others at once.
        keys = np.sort(points[:, 0])
        above = np.minimum(np.searchsorted(keys, U[:, 0] - SAME), len(keys) - 1)
        suspects = np.flatnonzero(np.abs(keys[above] - U[:, 0]) <= SAME)
        if len(suspects):
            gaps, _ = KDTree(points).query(U[suspects], p=np.inf, distance_upper_bound=SAME)
            found[suspects] = np.isfinite(gaps)
    return found


def distance_to(points: Array, U: Array) -> Array:
    """From each row of U to the nearest of `points`; 1 if there are none."""
    return KDTree(points).query(U)[0] if len(points) else np.ones(len(U))


def along_axes(centres: Array, n: int, rng: np.random.Generator) -> Array:
    """Copies of the centres with one coordinate drawn afresh, now and then at a bound."""
    U = centres[rng.integers(len(centres), size=n)]
    U[np.arange(n), np.arange(n) % U.shape[1]] = rng.uniform(-0.02, 1.02, n)
    return U


def around(centres: Array, radii: Array, n: int, rng: np.random.Generator) -> Array:
    """Normal steps from the centres, log-uniform in size between each one's two `radii`.

    Half of the steps move only some coordinates, which keeps a good point on its ridge.
    """
    which = np.arange(n) % len(centres)
    low, high = np.log(np.broadcast_to(radii, (len(centres), 2)))[which].T
    steps = np.exp(rng.uniform(low, high))[:, None] * rng.standard_normal((n, centres.shape[1]))
    draws = rng.random(steps.shape)
    moves = draws <= np.maximum(2 * rng.random((n, 1)), draws.min(axis=1, keepdims=True))
    return centres[which] + steps * moves


def along_differences(centre: Array, others: Array, n: int, rng: np.random.Generator) -> Array:
    """Steps from the centre by differences between good points, as in differential evolution.

    Good points line up along a valley or a cliff's edge, whatever its direction.
    """
    pairs = others[rng.integers(len(others), size=(4, n))]
    weights = rng.standard_normal((2, n, 1)) * np.exp(rng.uniform(-2.0, 0.3, (n, 1)))
    return centre + (weights * (pairs[:2] - pairs[2:])).sum(axis=0)
