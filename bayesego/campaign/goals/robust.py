"""The goal of the best nominal design under tolerances and an uncertain environment."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from bayesego._settings import Finite, Fraction, check_fields
from bayesego._types import Array, Seed
from bayesego.analysis.averaging import Average
from bayesego.analysis.chance.limits import DEFAULT_RISK, Problem, check_risk, limits_for
from bayesego.analysis.chance.recommendation import Recommendation, recommend
from bayesego.analysis.reliability.crashes import CrashModel
from bayesego.analysis.scores import TAILS
from bayesego.campaign.goals.base import Goal, Summary, no_result
from bayesego.campaign.goals.crash_runs import crash_model
from bayesego.campaign.goals.environment import (
    check_within,
    implied_inputs,
    spread_of,
    value_outside,
)
from bayesego.campaign.goals.pictures import Profiles
from bayesego.campaign.goals.robust_result import profiles, summarise
from bayesego.campaign.goals.robust_runs import last_designs, next_run
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.run import Run
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import DESIGN, REPORT
from bayesego.campaign.strategies.iteration import Choice, Iteration
from bayesego.designs.augmenting import represent
from bayesego.designs.hypercubes import maximin_lhd
from bayesego.errors import InputError
from bayesego.space import Real, Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.distributions import InputDistribution, names_in
from bayesego.space.tolerances import read_tolerances, tolerances_record

# Three normal scores: the extent of the initial design; how far runs may go beyond the score of the
# smallest risk; and the minimum that an environmental input's bounds must cover.
_LIKELY, _BEYOND, _HELD = 2.33, 0.5, 1.2
_MEAN_POINTS, _QUANTILE_POINTS = 64, 256  # points used for the objective in a search
_SAMPLES, _SAMPLE_POINTS, _SAMPLE_PATHS = 6, 2048, 36  # for the recommended design's objective
_TOO_FEW = "Too few runs have returned every output to give a result."

# A recommendation takes a search of its own, and both `best` and the summary need it.
_RESULTS: WeakKeyDictionary[Evidence, tuple[Recommendation, Run | None]] = WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Robust(Goal):
    """The goal of robust and reliability-based design.

    It finds the nominal design with the best mean response, subject to violating each output
    constraint with a probability of at most `risk`.

    Args:
        environment: The distributions of the inputs that you cannot control, by name. Each may be a
            SciPy distribution or `(values, weights)`, for example. All other inputs are design
            variables. It may be empty.
        tolerances: How design variables scatter about their nominal values, by name. Give the
            standard deviation of a normal error, as a number or a percentage such as "2%", or the
            distribution of an additive error.
        risk: The acceptable probability of violating each output constraint, from 1e-6 to 0.1. Give
            one number, or a dict by output. The default is 0.001. If everything that varies is a
            finite list of values, the default is that the constraints hold for all of them.
        quantile: Optimise this quantile of the response instead of its mean.
        k: Optimise the mean plus `k` standard deviations, or minus `k` when maximising.

    Examples:
        >>> from scipy import stats
        >>> goal = be.Robust({"load": stats.gumbel_r(20, 2)}, risk=1e-4)
        >>> campaign = be.Campaign(
        ...     {"diameter": (8, 20)}, goal=goal, response="mass", limits={"stress": (None, 250)}
        ... )
    """

    environment: Any = None
    _: dataclasses.KW_ONLY
    tolerances: Any = None
    risk: Any = None
    quantile: Fraction | None = None
    k: Finite = 0.0

    has_best = seeks_feasibility = True
    distributions_argument = "environment"

    def __post_init__(self) -> None:
        check_fields(self)
        if self.k and self.quantile is not None:
            raise InputError("Give a quantile or k, not both.")
        object.__setattr__(self, "_given", self.environment)
        object.__setattr__(self, "environment", distributions_record(self.environment, {}))
        object.__setattr__(self, "tolerances", tolerances_record(self.tolerances))
        object.__setattr__(self, "risk", check_risk(self.risk))
        if not self.environment and not self.tolerances:
            raise InputError(
                "The environment is empty, and there are no tolerances. Give at least one input's "
                "distribution or tolerance."
            )

    # The inputs.

    @property
    def _reach(self) -> float:
        """The normal score out to which runs may go."""
        named = isinstance(self.risk, Mapping)
        risks = [*self.risk.values(), DEFAULT_RISK] if named else [self.risk or DEFAULT_RISK]
        return max(_BEYOND - float(special.ndtri(min(risks))), _LIKELY)

    def bind(self, space: Space) -> "Robust":
        given = vars(self)["_given"]
        return dataclasses.replace(self, environment=distributions_record(given, space.inputs))

    def complete(self, space: Space) -> Space:
        implied = implied_inputs(self.environment, self._reach)
        missing = {name: input_ for name, input_ in implied.items() if name not in space.inputs}
        if space.is_vector or not missing:
            return space
        return Space(space.inputs | missing, space.constraints)

    def input_distributions(self) -> dict[str, Any]:
        return dict(self.environment)

    def reliability_options(self) -> dict[str, Any]:
        return {"tolerances": dict(self.tolerances), "risk": self.risk}

    def as_built(self, space: Space) -> dict[str, Real]:
        built = {}
        for name, tolerance in read_tolerances(self.tolerances, space).items():
            nominal: Any = space.inputs[name]
            low, high = tolerance.reach(nominal, self._reach)
            ends = min(low, nominal.low), max(high, nominal.high)
            built[name] = Real(*ends, nominal.log, when=nominal.when)
        return built

    def check(self, plan: Plan) -> None:
        super().check(plan)
        if plan.settings.candidates is not None:
            raise InputError(
                "The goal Robust must be able to run any design in any environment, so it cannot "
                "be combined with candidates. Remove them."
            )
        check_risk(self.risk, plan.limits)
        check_within(self.environment, plan.open_space, _HELD)
        self._average(plan, plan.open_space, _MEAN_POINTS)
        cut_off = value_outside(self.environment, plan.open_space, self._reach - _BEYOND)
        if plan.limits and cut_off:
            warnings.warn(
                f"The risk depends on {cut_off[0]!r} as far out as {cut_off[1]:.4g}, but no run "
                "can go beyond that input's bounds, so the surrogate must extrapolate. Widen the "
                "bounds, or truncate the distribution.",
                stacklevel=2,
            )
        if note := _note_on_bounds(plan):
            warnings.warn(note, stacklevel=2)

    def initial_size(self, space: Space, has_limits: bool) -> int | None:
        """Use few runs, since a space-filling design says little about a constraint's tail."""
        return space.dim + 4 if has_limits and not space.fidelity else None

    def initial_points(self, plan: Plan, n: int) -> Array | None:
        """Keep the initial design to each distribution's probable values, well within bounds."""
        space, rng = plan.open_space, plan.rng(DESIGN)
        laws = {name: each for name, each in spread_of(plan).marginals.items() if each.law}
        if not laws or plan.pool is not None:
            return None
        if space.constraints:
            U = represent(space.sample(max(20 * n, 500), rng), n, np.empty((0, space.dim)))
        else:
            U = maximin_lhd(n, space.dim, rng=rng, corners=plan.settings.corners)
        for name in laws.keys() - space.constrained_names:
            ends = laws[name].at_scores(np.array([-_LIKELY, _LIKELY]))
            low, high = space.inputs[name].encode(ends).clip(0, 1)
            U[:, space.columns[name]] = low + (high - low) * U[:, space.columns[name]]
        return U

    # The optimisation problem, given the runs so far.

    def _average(self, plan: Plan, space: Space, n_points: int, rng: Seed = 0) -> Average:
        """Build the average over the scatter. The environment varies even if `space` fixes it."""
        names = names_in(self.environment, space)
        if len(names) == len(space.names):
            raise InputError(
                "Every input is environmental. Leave at least one as a design variable."
            )
        given = {name: value for name, value in space.held.items() if name not in names}
        held = plan.open_space.holding(given)
        spread = InputDistribution(held, self.environment, tolerances=self.tolerances)
        return Average(spread, names, np.random.default_rng(rng), n_points)

    def _problem(self, evidence: Evidence, crashes: CrashModel, careful: bool) -> Problem:
        """Pose the chance-constrained problem, with the objective signed so as to be minimised.

        A `careful` problem uses the full fits of the constrained outputs. An iteration's quick
        chains can be overconfident, for example about where a discontinuity is, so they cannot
        certify a design.
        """
        plan, seen, models = evidence.plan, evidence.observations, evidence.models
        ((response, sign),) = plan.signs.items()
        average = self._average(
            plan, seen.space, _QUANTILE_POINTS if self.quantile else _MEAN_POINTS
        )
        names = filter(seen.can_fit, plan.limits)
        if careful:
            fits = {name: models.emulator([name], True, several=False).posterior for name in names}
        else:
            fits = {name: models.posterior(name) for name in names}
        bounds = (
            plan.limits if careful else {name: seen.signed_limits(name) for name in plan.limits}
        )
        limits = limits_for(fits, bounds, self.risk, average, crashes.edge)
        statistic = partial(self._statistic, average, sign) if self.quantile or self.k else None
        return Problem(average, models.posterior(response), 1, limits, statistic)

    def _statistic(self, average: Average, sign: int, values: Array) -> Array:
        """The objective over the last axis, whose values are the response times `sign`."""
        if self.quantile is not None:
            return sign * np.quantile(
                sign * values, self.quantile, -1, method="inverted_cdf", weights=average.shares
            )
        mean = values @ average.weights
        variance = (values - mean[..., None]) ** 2 @ average.weights
        return mean + self.k * np.sqrt(np.maximum(variance, 0))

    def choose(self, iteration: Iteration) -> Choice:
        crashes = crash_model(iteration.evidence, iteration.rng)
        return next_run(iteration, self._problem(iteration.evidence, crashes, False), crashes)

    # The result.

    def _result(self, evidence: Evidence) -> tuple[Recommendation | None, Run | None]:
        """Return the recommendation (None with too few runs) and the best design, if safe."""
        if not all(map(evidence.observations.can_fit, evidence.plan.outputs)):
            return None, None
        if evidence not in _RESULTS:
            rng = evidence.plan.rng(REPORT)
            problem = self._problem(evidence, crash_model(evidence, rng), True)
            found, best = recommend(problem, rng, last_designs(evidence)), None
            if found.x is not None:
                values = self._objective_draws(evidence, found.found.design, rng)
                low, high = np.quantile(values, TAILS).tolist()
                y = float(values.mean())
                best = Run(0, found.x, y, "done", interval=(low, high), origin="model")
            _RESULTS[evidence] = found, best
        return _RESULTS[evidence]

    def _objective_draws(
        self, evidence: Evidence, design: Array, rng: np.random.Generator
    ) -> Array:
        """Draw the objective in the user's sign. Several samples include the Monte Carlo error."""
        plan, draws = evidence.plan, []
        ((response, sign),) = plan.signs.items()
        for _ in range(_SAMPLES):
            average = self._average(plan, plan.open_space, _SAMPLE_POINTS, rng)
            functions = evidence.models.posterior(response).functions(_SAMPLE_PATHS, rng=rng)
            draws.append(self._statistic(average, sign, functions(average.cross(design[None]))))
        return sign * np.concatenate(draws)

    def best(self, evidence: Evidence) -> Run | None:
        """Return the nominal design and its estimated objective. It is not a run, so has id 0."""
        return self._result(evidence)[1]

    def picture(self, evidence: Evidence) -> Profiles | None:
        if (best := self.best(evidence)) is None:
            return None
        rng = evidence.plan.rng(REPORT)
        problem = self._problem(evidence, crash_model(evidence, rng), True)
        (sign,) = evidence.plan.signs.values()
        return profiles(problem, self._describe(evidence), sign, best, rng)

    def _describe(self, evidence: Evidence) -> str:
        """The objective in words."""
        ((response, sign),) = evidence.plan.signs.items()
        if self.quantile is not None:
            return f"{self.quantile:g} quantile of {response}"
        penalty = f" {'+' if sign * self.k > 0 else '-'} {abs(self.k):g} sd" if self.k else ""
        return f"mean{penalty} of {response}"

    def summarise(self, evidence: Evidence) -> Summary:
        found, best = self._result(evidence)
        if found is None:
            why = _TOO_FEW if evidence.observations.done else no_result(evidence)
            return Summary(f"{why} {_note_on_bounds(evidence.plan)}".strip())
        varied = {"the tolerances": self.tolerances, "the environment": self.environment}
        over = " and ".join(words for words, given in varied.items() if given)
        stated = self.risk or {}
        defaults = [n for n in evidence.plan.limits if isinstance(stated, dict) and n not in stated]
        return summarise(found, best, self._describe(evidence), over, defaults)


def _note_on_bounds(plan: Plan) -> str:
    spans = [f"{name} from {each.low:.4g} to {each.high:.4g}" for name, each in plan.built.items()]
    return (
        "Bounds and constraints apply to the nominal design. Runs are made with the values as "
        f"built, so they may have {', '.join(spans)}."
    ) * bool(spans)
