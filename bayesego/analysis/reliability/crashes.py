"""Classifying crashes as regional, scattered among successful runs, or transient.

A region is bounded by a limit state. Scattered crashes have only a rate, because a region around
each would imply that its neighbours crash too. A crash is transient if the same inputs have also
succeeded. It then gives no information about those inputs, and is not counted.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayesego._types import Array
from bayesego.analysis.reliability.cliffs import distance_from_edge
from bayesego.analysis.reliability.system import LimitState, Scatter
from bayesego.surrogates.kriging import Kriging

# The distance from an edge is about linear, and has kinks that a smoother kernel would not follow.
EDGE_SURROGATE = Kriging(correlation="matern32", trend="linear", n_starts=2)

# Distances are in standard deviations of the inputs.
NUDGE = 1e-3  # from a crash to a run that tests whether its surroundings crash too
_SAME = 1e-7
UNIT_CUBE = np.sqrt(12)  # the range of a uniform input
_MOST_RUNS = 600
_CENTRES, _DIRECTIONS, _REACHES = 4000, 24, (0.3, 1.0, 3.0, 100.0)
_PERMUTATIONS, _SIGNIFICANCE = 100, 0.03
_REPEATS = 3  # exact repeats that must all crash, to show that scattered crashes are not transient
_JOINT_POINTS = 400
_SHARED = 1.0  # the error shared along a whole edge, as a multiple of the error of its fit


class Diagnosis(NamedTuple):
    """Masks over the runs. Each crash is `regional`, `scattered` or `transient`.

    `untested` marks the crashes whose kind is only presumed, and which a further run would settle:
    an exact repeat if `repeat_exactly`, and otherwise one that is moved by `NUDGE`.
    """

    regional: Array
    scattered: Array
    transient: Array
    untested: Array
    repeat_exactly: bool
    scatter: Scatter | None


def diagnose(X: Array, crashed: Array) -> Diagnosis:
    """Classify the crashes. Without evidence that they are scattered, all are regional."""
    none = np.zeros(len(X), dtype=bool)
    if not crashed.any():
        return Diagnosis(none, none, none, none, False, None)
    if crashed.all():
        return Diagnosis(none, crashed, none, none, False, Scatter(len(X), len(X)))
    gaps = cdist(X, X)
    same, close = gaps < _SAME, gaps < 2 * NUDGE
    is_first = same.argmax(axis=1) == np.arange(len(X))
    transient = crashed & same[:, ~crashed].any(axis=1)
    beside_success = crashed & close[:, ~crashed].any(axis=1)
    tries = np.where(crashed & ~beside_success, close.sum(axis=1), 0)
    balls, clustered = _scan(X, crashed)

    def regions(least_tries: int) -> Array:
        """The crashes that cluster, or share a ball with one that crashed this many times."""
        sure = tries >= least_tries
        return (clustered | sure | balls[balls[:, sure].any(axis=1)].any(axis=0)) & ~transient

    regional = regions(2)
    if (beside_success & ~regional).any():
        # Chance alone can make a run crash several times in a row.
        rest = crashed & ~regional
        rate = rest.sum() / (~regional).sum()
        regional = regions(
            int(np.clip(1 + np.ceil(np.log(0.02 / rest.sum()) / np.log(rate)), 3, 6))
        )
    elif tries.max() > 1 or not _are_enclosed(X[crashed & ~regional], X[~crashed]):
        return Diagnosis(crashed, none, none, crashed & ~regional, False, None)
    rest = crashed & ~regional
    untested = rest & ~beside_success
    if transient.any():
        # One recovery does not show that the crashes which were not repeated are transient.
        presumed = untested & (len(np.unique(same.argmax(axis=1)[transient])) < 2)
        return Diagnosis(regional | presumed, none, rest & ~presumed, untested, True, None)
    scatter = Scatter(int((rest & is_first).sum()), int((~regional & is_first).sum()))
    repeated = rest & (same.sum(axis=1) > 1)
    unrepeated = rest & beside_success & ~repeated
    if unrepeated.any() and (repeated & ~is_first).sum() < _REPEATS:
        return Diagnosis(regional, rest, none, unrepeated, True, scatter)
    return Diagnosis(regional, rest, none, untested, False, scatter)


def _scan(X: Array, crashed: Array) -> tuple[Array, Array]:
    """Masks of the balls that hold only crashes, and of the crashes in significant clusters.

    This is a scan statistic with a permutation test (Kulldorff 1997). A ball about a distant centre
    is nearly a half-space.
    """
    rng, (n, dim) = np.random.default_rng(0), X.shape
    directions = np.vstack([np.eye(dim), -np.eye(dim), rng.standard_normal((_DIRECTIONS, dim))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steps = np.vstack([np.zeros(dim), *(reach * directions for reach in _REACHES)])
    # The centres do not depend on which runs crashed, or else the permutations would be unfair.
    pairs = rng.permutation(n * len(steps))[:_CENTRES]
    centres = np.vstack([X, X[pairs % n] + steps[pairs // n]])
    distances = cdist(centres, X)
    order = np.argsort(distances, axis=1)
    balls = distances < distances[:, ~crashed].min(axis=1, keepdims=True) * (1 - 1e-12)
    clustered = np.zeros(n, dtype=bool)
    while (left := crashed & ~clustered).any():
        sizes, others = balls[:, left].sum(axis=1), np.flatnonzero(~clustered)
        nearest = order[~clustered[order]].reshape(len(order), -1)[:, : sizes.max() + 1]
        by_chance = []
        for _ in range(_PERMUTATIONS):
            shuffled = np.zeros(n, dtype=bool)
            shuffled[rng.choice(others, left.sum(), replace=False)] = True
            by_chance.append(_longest_lead(shuffled, nearest))
        if not (full := sizes > np.quantile(by_chance, 1 - _SIGNIFICANCE)).any():
            break
        clustered |= balls[full].any(axis=0)
    # A crash at the rim of a region has only small balls, but they reach into the cluster.
    return balls, balls[balls[:, clustered].sum(axis=1) > 1].any(axis=0) | clustered


def _longest_lead(marked: Array, orders: Array) -> int:
    """The most marked runs with which any row of `orders` begins."""
    rows = np.arange(len(orders))
    for length, column in enumerate(orders.T):
        if not len(rows := rows[marked[column[rows]]]):
            return length
    return orders.shape[1]


def _are_enclosed(crashes: Array, successes: Array) -> bool:
    """Whether three crashes or more, and a third of them all, lie within the successes' hull."""
    corners = np.vstack([successes.T, np.ones(len(successes))])
    inside = [optimize.nnls(corners, np.append(x, 1.0))[1] < _SAME for x in crashes]
    return sum(inside) >= max(3, len(crashes) / 3)


class CrashModel(NamedTuple):
    """The limit state `edge` fails within the regions of crashes, and `scatter` applies outside.

    `diagnosis` classifies the runs `U`.
    """

    edge: LimitState | None
    U: Array
    diagnosis: Diagnosis

    @property
    def scatter(self) -> Scatter | None:
        return self.diagnosis.scatter

    def chance(self, U: Array) -> Array:
        """The probability that a run crashes, at each row."""
        inside = np.zeros(len(U)) if self.edge is None else self.edge.chances(U).mean(axis=0)
        return inside + (1 - inside) * (self.scatter.rate if self.scatter else 0.0)

    def draws(self, U: Array, n: int, rng: np.random.Generator) -> Array:
        """That probability under each of `n` draws from the posterior: (draw, point)."""
        inside = self._inside(U, n, rng)
        return inside + (1 - inside) * (self.scatter.draws(n, rng)[:, None] if self.scatter else 0)

    def bars(self, U: Array, n: int, rng: np.random.Generator) -> Array:
        """Which rows cannot be recommended, in each of `n` draws. A run keeps its known outcome."""
        gaps, nearest = KDTree(self.U).query(U, distance_upper_bound=_SAME)
        barred, is_run = self._inside(U, n, rng) > 0, np.isfinite(gaps)
        barred[:, is_run] = (self.diagnosis.regional | self.diagnosis.scattered)[nearest[is_run]]
        return barred

    def _inside(self, U: Array, n: int, rng: np.random.Generator) -> Array:
        inside = np.zeros((n, len(U)), dtype=np.float32)
        if self.edge is not None:
            posterior, chance = self.edge.posterior, self.edge.chances(U).mean(axis=0)
            inside[:] = chance > 0.5
            if len(unsure := np.flatnonzero(np.minimum(chance, 1 - chance) > 1e-4)):
                # Paths are drawn at some of the points. Each other borrows the nearest one's error.
                mean, sd = posterior.mean(U[unsure]), posterior.sd(U[unsure]) + 1e-300
                some = rng.permutation(len(unsure))[:_JOINT_POINTS]
                errors = (posterior.draws(U[unsure[some]], n, rng=rng) - mean[some]) / sd[some]
                # Neighbours measure their distance from the same crossing, so they err together.
                errors += _SHARED * rng.standard_normal((n, 1))
                nearest = KDTree(U[unsure[some]]).query(U[unsure])[1]
                inside[:, unsure] = errors[:, nearest] <= -mean / sd
        return inside


def fit_crashes(U: Array, crashed: Array, rng: np.random.Generator) -> CrashModel:
    """The model for runs in the unit cube, of which those marked gave no answer."""
    if len(U) > _MOST_RUNS and crashed.any():
        some = np.union1d(
            rng.permutation(len(U))[:_MOST_RUNS], [crashed.argmax(), crashed.argmin()]
        )
        U, crashed = U[some], crashed[some]
    found = diagnose(UNIT_CUBE * U, crashed)
    if not found.regional.any():
        return CrashModel(None, U, found)
    known = found.regional | ~crashed
    distances, errors = distance_from_edge(U[known], found.regional[known])
    posterior = EDGE_SURROGATE.fit(
        U[known], distances, error=errors, bounds=[(0, 1)] * U.shape[1], rng=rng
    )
    return CrashModel(LimitState(posterior, 0.0, None), U, found)
