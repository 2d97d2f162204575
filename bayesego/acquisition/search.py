"""Finding the candidate with the highest score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.boundary import SurrogateProblem
from bayesego.acquisition.candidates import (
    Region,
    along_axes,
    along_differences,
    around,
    distance_to,
)
from bayesego.acquisition.criteria import Score
from bayesego.acquisition.weighting import WeightedScore
from bayesego.errors import MAX_CANDIDATES, Exhausted, check_count, unknown

_ANCHORS = 3  # the best runs, around which candidates gather
_LEADERS = 4  # the best candidates, which are refined
_ELITE = 200
_ROUNDS = 6
_RESOLUTION = 2.0**-20  # of log scores


@dataclass(frozen=True)
class Search:
    """`lhd` scores one random Latin hypercube, as Chipman, Ranjan and Wang (2012) do.

    `local` adds candidates near the best runs and along their axes, and refines the best few.
    It also tries the `landmarks` near them: where discontinuities or ridges meet, a peak of the
    score is too small to be hit by chance. `exact` starts as `local`, and the iteration then
    continues with branch and bound.
    """

    kind: str = "local"
    n_candidates: int | None = None
    landmarks: Callable[[Array, np.random.Generator], Array] | None = field(
        default=None, repr=False
    )

    def __post_init__(self) -> None:
        if self.kind not in (kinds := ("local", "lhd", "exact")):
            raise unknown("search", self.kind, kinds)
        if self.n_candidates is not None:
            check_count("n_candidates", self.n_candidates, 1, MAX_CANDIDATES)

    def maximise(
        self,
        score: Score,
        region: Region,
        anchors: Array,
        rng: np.random.Generator,
        *,
        log_weights: Sequence[Score] = (),
        refine: bool = True,
        problem: SurrogateProblem | None = None,
    ) -> tuple[Array, float]:
        """The new point with the highest sum of `score` and `log_weights`, and that sum.

        `anchors` are the runs to search around, best first. Among equal scores, and where all are
        -inf, the point farthest from every run wins, its distance scaled by its weight. With
        `refine=False`, `score` is called only once. A `problem` adds its own solutions.
        """
        local, total = self.kind != "lhd" and region.pool is None, WeightedScore(score, log_weights)
        U = self._first_candidates(region, anchors if local else anchors[:0], rng)
        values = total(U)
        origin = values.max() if np.isfinite(values.max()) else 0.0
        values = _coarse(values - origin)
        for round_ in range(_ROUNDS if local and refine and values.max() > -np.inf else 0):
            near = _offspring(U, values, region.taken, round_, rng)
            if problem is not None and round_ == 1:
                # The best candidate may be a long shot, far from the best run and its constraints.
                start = anchors[0] if len(anchors) and rng.random() < 0.5 else U[values.argmax()]
                near = np.vstack([near, problem.candidates(start, rng)])
            if len(near := region.admit(near)):
                U = np.vstack([U, near])
                values = np.concatenate([values, _coarse(total(near) - origin)])
        top = values.max()
        return farthest(U[values == top], region.taken, total.log_weight), float(origin + top)

    def _first_candidates(self, region: Region, anchors: Array, rng: np.random.Generator) -> Array:
        dim = region.space.dim
        default = min(400 + 150 * dim, 4000) if self.kind != "lhd" else min(5000 * dim, 50_000)
        U = region.sample(self.n_candidates or default, rng)
        if len(anchors):
            axes = along_axes(anchors[:1], min(60 * dim, 1500), rng)
            near = around(anchors[:_ANCHORS], np.array([1e-5, 0.3]), 200 + 20 * dim, rng)
            beyond = along_differences(anchors[0], anchors[: 2 * dim + 4], 100 + 10 * dim, rng)
            # The best few runs share one basin, and another may hold a narrow peak of its own.
            wider = around(anchors[:50], np.array([2e-3, 0.1]), 200, rng)
            parts = [axes, near, beyond, wider]
            if self.landmarks is not None:
                parts.append(self.landmarks(np.vstack([near[:100], beyond[:60], U[:40]]), rng))
            U = np.vstack([U, region.admit(np.vstack(parts))])
        if not len(U) and not len(U := region.sample(100_000, rng)):
            raise Exhausted("Every allowed design has been run.")
        return U


def _coarse(logs: Array) -> Array:
    """Rounding errors, which vary with y's origin and unit, must not rank a peak's near-equals."""
    with np.errstate(over="ignore"):
        return np.rint(logs / _RESOLUTION) * _RESOLUTION


def _offspring(
    U: Array, values: Array, taken: Array, round_: int, rng: np.random.Generator
) -> Array:
    """New candidates about the leaders of separate peaks, which grow fewer round by round."""
    dim = U.shape[1]
    elite = U[np.argsort(-values, kind="stable")[:_ELITE]]
    # A peak of the score is about as wide as its distance from the nearest run.
    reach = distance_to(taken, elite)
    n_leaders = max(_LEADERS - round_, 1)
    free = np.ones(len(elite), dtype=bool)
    parts: list[Array] = []
    while free.any() and len(parts) < 2 * n_leaders:
        leader = np.argmax(free)
        distances = np.linalg.norm(elite - elite[leader], axis=1)
        peak = free & (distances <= reach[leader])
        free &= ~peak
        n = (48 + 8 * dim) // n_leaders
        radii = reach[leader] * 0.5**round_ * np.array([0.03, 1.0])
        mates = elite[peak][: dim + 6] if peak.sum() > 3 else elite[np.argsort(distances)[:6]]
        parts += [around(elite[[leader]], radii, n, rng)]
        parts += [along_differences(elite[leader], mates, n, rng)]
    return np.vstack(parts)


def farthest(U: Array, taken: Array, log_weight: Score | None = None) -> Array:
    """The first row of U with the largest weighted distance from the points taken."""
    if len(U) == 1:
        return U[0]
    merit = np.log(distance_to(taken, U))
    weighted = merit if log_weight is None else merit + log_weight(U)
    return U[np.argmax(weighted if weighted.max() > -np.inf else merit)]
