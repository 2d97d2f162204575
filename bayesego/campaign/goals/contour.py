"""The goal of learning where the response crosses a level."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego._settings import Finite, Fraction, check_fields
from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.acquisition.contour import contour_improvement
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, no_result
from bayesego.campaign.goals.environment import discretise, factors_within, weights_by_input
from bayesego.campaign.streams import REPORT
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence
    from bayesego.campaign.plan import Plan
    from bayesego.campaign.step import Step

_TARGETS = 150  # doubtful points, about which a run should teach
_POINTS = 20_000  # over which a probability is averaged
_JOINT_POINTS = 1_500  # of the doubtful ones, at which joint paths are drawn
_PATHS = 100
_VALUES = 400  # that stand for a continuous distribution


@dataclasses.dataclass(frozen=True)
class Contour(Goal):
    """Find where the response exceeds a level, and how likely that is.

    Args:
        level: The threshold, in the units of the response.
        quantile: In place of a level, this quantile of the response.
        distributions: How inputs vary, by name. The others are uniform over their ranges.
    """

    level: Finite | None = None
    _: dataclasses.KW_ONLY
    quantile: Fraction | None = None
    distributions: Any = None

    def __post_init__(self) -> None:
        if (self.level is None) == (self.quantile is None):
            raise InputError("A contour needs a level or a quantile, and only one of them.")
        check_fields(self)
        object.__setattr__(self, "_given", self.distributions)
        object.__setattr__(self, "distributions", discretise(self.distributions, {}, _VALUES))

    def bind(self, space: Space) -> "Contour":
        given = vars(self)["_given"]
        return dataclasses.replace(self, distributions=discretise(given, space.inputs, _VALUES))

    def marginals(self) -> dict[str, dict[Any, float]]:
        return weights_by_input(self.distributions)

    def sets_aside(
        self, plan: "Plan", output: str, side: int, least: float, y: Array
    ) -> bool | None:
        """Unless the contour is their very edge."""
        return None if self.level is None else bool(side * self.level <= y[y < least].max())

    def check(self, plan: "Plan") -> None:
        super().check(plan)
        factors_within(self.distributions, plan.space)

    def choose(self, step: "Step") -> tuple[Array, None]:
        """Of the candidates with a high contour improvement, the one that most settles the others.

        That improvement alone grows with the variance, so it sends most runs to the edges of the
        space, where they teach the least.
        """
        evidence, rng = step.evidence, step.rng
        posterior, level = evidence.posterior(step.plan.responses[0]), self.current_level(evidence)
        points = self._sample(evidence, 5000, rng)
        below = posterior.reduce(points, lambda predictive: predictive.cdf(level))
        # The root widens the band of doubt, in case the model is too sure.
        doubt = np.sqrt(np.maximum(np.minimum(below, 1 - below), 0.0)) + 1e-12
        targets = points[rng.choice(len(points), _TARGETS, p=doubt / doubt.sum())]
        U = _candidates(targets, step)
        if len(U):
            improvement = posterior.reduce(U, partial(contour_improvement, level=level))
            U = U[improvement >= np.median(improvement)]
            variance = posterior.sd(targets) ** 2
            weights = 1 / np.maximum(variance / (variance.max() or 1.0), 1e-12)
            lessons = log_variance_reduction(posterior, targets, weights, step.pending)(U)
            values = np.where(np.isnan(lessons), -np.inf, lessons) + step.log_weight(U)
            if values.max() > -np.inf:
                return U[values.argmax()], None
        return step.fill_space(), None

    def current_level(self, evidence: "Evidence") -> float:
        """The level, or today's estimate of the quantile."""
        if self.level is not None:
            return float(self.level)
        rng = evidence.plan.rng(REPORT)
        posterior = evidence.posterior(evidence.plan.responses[0])
        values = posterior.reduce(self._sample(evidence, 4000, rng), lambda p: p.sample(rng))
        return float(np.quantile(values, self.quantile))  # type: ignore[arg-type]

    def summarise(self, evidence: "Evidence") -> Summary:
        if len(evidence.done) < 2:
            return no_result(evidence)
        (response,) = evidence.plan.responses
        posterior, rng = evidence.posterior(response), evidence.plan.rng(REPORT)
        level, U = self.current_level(evidence), self._sample(evidence, _POINTS, rng)
        above = 1 - posterior.reduce(U, lambda predictive: predictive.cdf(level))
        doubtful = np.flatnonzero(np.minimum(above, 1 - above) > 1e-4)
        counts = np.full(_PATHS, above.sum())
        if len(doubtful):  # the other points fall on the same side in every path
            paths = posterior.draws(U[rng.permutation(doubtful)[:_JOINT_POINTS]], _PATHS, rng=rng)
            shares = (paths > level).mean(axis=1)
            counts += len(doubtful) * (shares - shares.mean())
        # The beta adds the error of averaging over finitely many points.
        counts = np.clip(counts, 0, len(U)).repeat(20)
        low, high = _central(rng.beta(counts + 0.5, len(U) - counts + 0.5))
        probability = float(above.mean())
        values: dict[str, Any] = {
            "level": level,
            "probability": probability,
            "interval": (min(low, probability), max(high, probability)),
            "misclassified": float(np.minimum(above, 1 - above).mean()),
        }
        text = (
            "{0} exceeds {level:.6g} with probability {probability:.3g} ({1:.0%} interval "
            "{interval[0]:.3g} to {interval[1]:.3g}). The model expects to put {misclassified:.2%} "
            "of the input space on the wrong side."
        ).format(response, LEVEL, **values)
        if self.quantile is not None:
            text = f"The {self.quantile:g} quantile of {response} is about {level:.6g}. {text}"
        return Summary(text, _extent(evidence, U[above > 0.5]), values)

    def _sample(self, evidence: "Evidence", n: int, rng: np.random.Generator) -> Array:
        pool = evidence.plan.pool_rows
        U = evidence.space.sample(n, rng) if pool is None else np.resize(pool, (n, pool.shape[1]))
        for factor in factors_within(self.distributions, evidence.space):
            factor.place(U, evidence.space, factor.rank((rng.permutation(n) + 0.5) / n))
        return U


def _candidates(targets: Array, step: "Step") -> Array:
    """New points at and about the doubtful ones, and a few anywhere."""
    region, rng = step.region, step.rng
    if region.pool is not None:
        left = region.fresh(region.pool)
        return left[np.argsort(distance_to(targets, left), kind="stable")[: 2 * len(targets)]]
    about = targets + 0.05 * rng.standard_normal(targets.shape)
    return np.vstack([region.admit(np.vstack([targets, about])), region.sample(50, rng)])


def _central(samples: Array) -> list[float]:
    return np.quantile(samples, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()


def _extent(evidence: "Evidence", region: Array) -> list[dict[str, Any]]:
    """What each input spans within the region above the level."""
    rows: list[dict[str, Any]] = []
    for name, input_ in evidence.space.inputs.items() if len(region) else ():
        values = input_.decode(region[:, evidence.space.columns[name]])
        if isinstance(input_, Choice):
            rows.append({"input": name, "values": ", ".join(map(str, dict.fromkeys(values)))})
        else:
            rows.append({"input": name, "from": float(values.min()), "to": float(values.max())})
    return rows
