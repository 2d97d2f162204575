"""The goal of learning where the response crosses a level."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from bayesego._settings import Finite, Fraction, check_fields
from bayesego._types import Array
from bayesego.acquisition.candidates import distance_to
from bayesego.acquisition.contour import contour_improvement
from bayesego.acquisition.variance import log_variance_reduction
from bayesego.campaign.goals.base import LEVEL, Goal, Summary, no_result
from bayesego.campaign.goals.crash_runs import crash_model, retry_in_cube
from bayesego.campaign.goals.environment import check_within, spread_of
from bayesego.campaign.goals.pictures import Field
from bayesego.campaign.goals.probabilities import Probability, both_figures
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import REPORT
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.inputs import Choice
from bayesego.surrogates.base import Posterior

_TARGETS = 150  # uncertain points, at which a run should reduce the variance
_POINTS = 20_000  # over which a probability is averaged
_JOINT_POINTS = 1_500  # uncertain points at which joint sample paths are drawn
_PATHS = 100
_HELD = 3.0  # the normal score out to which a distribution must lie within its input's bounds


@dataclasses.dataclass(frozen=True)
class Contour(Goal):
    """The goal of finding where the response exceeds a level, and the probability that it does.

    Args:
        level: The threshold, in the units of the response.
        quantile: Use this quantile of the response as the threshold, instead of `level`.
        distributions: The distributions of the inputs, by name. Any other input is uniform over its
            range.
        crash_fails: Whether points at which the simulator crashes count as exceeding the level. If
            False, the response there is inferred from the other runs. Once a run has crashed, the
            summary gives the probability both ways.

    Examples:
        >>> campaign = be.Campaign({"x": (0, 2)}, goal=be.Contour(1.0), rng=0)
        >>> reason = campaign.run(lambda point: point["x"] ** 2, budget=6)
        >>> probability = campaign.summary().values["probability"]
    """

    level: Finite | None = None
    _: dataclasses.KW_ONLY
    quantile: Fraction | None = None
    distributions: Any = None
    crash_fails: bool = True

    def __post_init__(self) -> None:
        if (self.level is None) == (self.quantile is None):
            raise InputError("A contour needs a level or a quantile, and only one of them.")
        check_fields(self)
        object.__setattr__(self, "_given", self.distributions)
        object.__setattr__(self, "distributions", distributions_record(self.distributions, {}))

    def bind(self, space: Space) -> "Contour":
        given = vars(self)["_given"]
        return dataclasses.replace(self, distributions=distributions_record(given, space.inputs))

    def input_distributions(self) -> dict[str, Any]:
        return dict(self.distributions)

    @property
    def counts_crashes(self) -> bool:
        return self.crash_fails

    def sets_aside(self, plan: Plan, output: str, side: int, least: float, y: Array) -> bool | None:
        """Treat outliers as penalties, unless the level is in the gap that separates them."""
        return None if self.level is None else bool(side * self.level <= y[y < least].max())

    def check(self, plan: Plan) -> None:
        super().check(plan)
        check_within(self.distributions, plan.open_space, _HELD)
        spread_of(plan).sample(1, 0)  # raises if no draw satisfies the constraints

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        """Among candidates with a high contour improvement, choose the most informative one.

        The contour improvement grows with the variance. Used alone, it would send most runs to the
        edges of the space, where they say least about other points.
        """
        posterior, rng = iteration.models.posterior(iteration.plan.responses[0]), iteration.rng
        level = self._current_level(iteration.evidence)
        points = spread_of(iteration.plan).sample(5000, rng)
        below = posterior.reduce(points, lambda predictive: predictive.cdf(level))
        may_study_crashes = self.crash_fails and len(iteration.region.taken) % 2
        if may_study_crashes and (u := _study_crashes(iteration, points, below)) is not None:
            return u, None
        targets = _targets(points, np.minimum(below, 1 - below), rng)
        U = _candidates(targets, iteration)
        if len(U):
            improvement = posterior.reduce(U, partial(contour_improvement, level=level))
            U = U[improvement >= np.median(improvement)]
            values = _log_gains(posterior, targets, U, iteration) + iteration.log_weight(U)
            if values.max() > -np.inf:
                return U[values.argmax()], None
        return iteration.fill_space(), None

    def _current_level(self, evidence: Evidence) -> float:
        """Return the level, or the current estimate of the quantile."""
        if self.level is not None:
            return float(self.level)
        rng = evidence.plan.rng(REPORT)
        posterior = evidence.models.posterior(evidence.plan.responses[0])
        values = posterior.reduce(
            spread_of(evidence.plan).sample(4000, rng), lambda p: p.sample(rng)
        )
        return float(np.quantile(values, self.quantile))  # type: ignore[arg-type]

    def picture(self, evidence: Evidence) -> Field:
        (response,), level = evidence.plan.responses, self._current_level(evidence)
        posterior, label = evidence.models.posterior(response), f"P({response} > {level:.4g})"
        return Field(label, lambda U: 1 - posterior.reduce(U, lambda p: p.cdf(level)))

    def summarise(self, evidence: Evidence) -> Summary:
        if len(evidence.observations.done) < 2:
            return no_result(evidence)
        (response,) = evidence.plan.responses
        posterior, rng = evidence.models.posterior(response), evidence.plan.rng(REPORT)
        level, U = self._current_level(evidence), spread_of(evidence.plan).sample(_POINTS, rng)
        above = 1 - posterior.reduce(U, lambda predictive: predictive.cdf(level))
        uncertain = np.flatnonzero(np.minimum(above, 1 - above) > 1e-4)
        some = rng.permutation(uncertain)[:_JOINT_POINTS]
        # The other points fall on the same side in every path.
        exceeds = (
            posterior.draws(U[some], _PATHS, rng=rng) > level
            if len(some)
            else np.zeros((_PATHS, 0))
        )
        surprises = (exceeds - exceeds.mean(axis=0)) * len(uncertain) / max(len(some), 1)
        counted = ignored = _probability(above.sum() + surprises.sum(axis=1), len(U), rng)
        crashes = crash_model(evidence, rng)
        if crashes.edge or crashes.scatter:
            chances = crashes.draws(U, _PATHS, rng)
            counts = (
                above.sum()
                + chances @ (1 - above)
                + (surprises * (1 - chances[:, some])).sum(axis=1)
            )
            counted = _probability(counts, len(U), rng)
        main, other = (counted, ignored) if self.crash_fails else (ignored, counted)
        on_crashes, values = both_figures(main, other, self.crash_fails, crashes.diagnosis)
        values |= {"level": level, "misclassified": float(np.minimum(above, 1 - above).mean())}
        either = ", or the run crashes," * bool(values["crashes"] and self.crash_fails)
        sentences = [
            f"{response} exceeds {level:.6g}{either} with probability {main}.",
            *on_crashes,
            f"The surrogate is expected to put {values['misclassified']:.2%} of the input space "
            "on the wrong side of the level.",
        ]
        if self.quantile is not None:
            sentences.insert(
                0, f"The {self.quantile:g} quantile of {response} is about {level:.6g}."
            )
        return Summary(" ".join(sentences), _extent(evidence, U[above > 0.5]), values)


def _targets(points: Array, misclassified: Array, rng: np.random.Generator) -> Array:
    # The square root widens the band of uncertainty, in case the surrogate is overconfident.
    weights = np.sqrt(np.maximum(misclassified, 0.0)) + 1e-12
    return points[rng.choice(len(points), _TARGETS, p=weights / weights.sum())]


def _log_gains(posterior: Posterior, targets: Array, U: Array, iteration: Iteration) -> Array:
    """The log reduction in the targets' relative variances from a run at each row of U."""
    variance = posterior.sd(targets) ** 2
    weights = 1 / np.maximum(variance / (variance.max() or 1.0), 1e-12)
    gains = log_variance_reduction(posterior, targets, weights, iteration.pending)(U)
    return np.where(np.isnan(gains), -np.inf, gains)


def _study_crashes(iteration: Iteration, points: Array, below: Array) -> Array | None:
    """Choose a run that locates the crash boundary, if it is more uncertain than the contour."""
    crashes, rng = crash_model(iteration.evidence, iteration.rng), iteration.rng
    if iteration.plan.settings.candidates is None:
        retry = retry_in_cube(iteration, crashes, points.mean(axis=0))
        if retry is not None:
            return retry
    if crashes.edge is None:
        return None
    inside = crashes.edge.chances(points).mean(axis=0)
    misclassified = np.minimum(inside, 1 - inside) * below
    if misclassified.sum() <= np.minimum(below, 1 - below) @ (1 - inside):
        return None
    targets = _targets(points, misclassified, rng)
    if not len(U := _candidates(targets, iteration)):
        return None
    inside = crashes.edge.chances(U).mean(axis=0)
    gains = _log_gains(crashes.edge.posterior, targets, U, iteration)
    return U[np.argmax(gains + np.log(inside * (1 - inside) + 1e-300))]


def _candidates(targets: Array, iteration: Iteration) -> Array:
    """Return new candidates at and near the uncertain points, and a few from the whole space."""
    region, rng = iteration.region, iteration.rng
    if region.pool is not None:
        left = region.fresh(region.pool)
        return left[np.argsort(distance_to(targets, left), kind="stable")[: 2 * len(targets)]]
    about = targets + 0.05 * rng.standard_normal(targets.shape)
    return np.vstack([region.admit(np.vstack([targets, about])), region.sample(50, rng)])


def _probability(counts: Array, n: int, rng: np.random.Generator) -> Probability:
    """Estimate a probability from each path's count. The beta draw adds the Monte Carlo error."""
    estimate, counts = float(np.clip(counts.mean() / n, 0, 1)), np.clip(counts, 0, n).repeat(20)
    shares = rng.beta(counts + 0.5, n - counts + 0.5)
    low, high = np.quantile(shares, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return Probability(estimate, (min(low, estimate), max(high, estimate)))


def _extent(evidence: Evidence, region: Array) -> list[dict[str, Any]]:
    """Return the range of each input within the region above the level."""
    rows: list[dict[str, Any]] = []
    for name, input_ in evidence.plan.space.inputs.items() if len(region) else ():
        values = input_.decode(region[:, evidence.plan.space.columns[name]])
        if isinstance(input_, Choice):
            rows.append({"input": name, "values": ", ".join(map(str, dict.fromkeys(values)))})
        else:
            rows.append({"input": name, "from": float(values.min()), "to": float(values.max())})
    return rows
