"""The goal of learning a small probability of failure."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from bayesego._settings import Finite, NonNegative, check, check_fields
from bayesego._types import Array
from bayesego.acquisition.excursion import lessons
from bayesego.analysis.reliability.crashes import NUDGE
from bayesego.analysis.reliability.sampling import SD_INFLATION, failure_mixture, weighted_points
from bayesego.analysis.risk import check_thresholds
from bayesego.campaign.goals.base import Goal, Summary
from bayesego.campaign.goals.crash_runs import retry_crash
from bayesego.campaign.goals.failure_model import FailureModel
from bayesego.campaign.goals.failure_summary import summarise
from bayesego.campaign.goals.probing import follow_up, probe_anywhere, probe_outside
from bayesego.campaign.goals.scores import holding_inputs, scores_of
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.streams import DESIGN
from bayesego.campaign.strategies.iteration import Iteration
from bayesego.designs.hypercubes import maximin_lhd
from bayesego.errors import InputError
from bayesego.sampling.particles import resample
from bayesego.space import Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.inputs import Input
from bayesego.space.joint import Dependence

_NOTEBOOK = "the interval's width"
_PARTICLES, _POINTS, _TARGETS = 500, 2048, 120
_PROBE_EVERY = 4
_PATIENCE = 4  # runs after the initial design, before a predicted failure is checked
_CONFIRMED = 2.0  # the full fit's interval may be this many times `precision`


@dataclasses.dataclass(frozen=True)
class Failure(Goal):
    """The goal of estimating a failure probability, however small it is.

    `failure_probability` runs a campaign with this goal in one call.

    Args:
        distributions: The distributions of the inputs, as a dict by name, a list or a `Joint`. Any
            input that the campaign lacks is added to it, and needs no bounds.
        below: The system fails if the response is at or below this threshold. For several limit
            states, give a dict by output, or a list for the outputs y1, y2 and so on.
        above: The system fails if the response exceeds this threshold. It takes the same forms.
        system: A "series" system fails if any limit state fails, and a "parallel" system only if
            all of them do.
        crash_fails: Whether points at which the simulator crashes count as failures. If False, the
            response there is inferred from the other runs. Once a run has crashed, the summary
            gives the probability both ways.
        precision: Stop once the half-width of the 90% interval is within this fraction of the
            probability, or of its complement if that is smaller. 0 turns this rule off.

    Examples:
        >>> from scipy import stats
        >>> campaign = be.Campaign(goal=be.Failure({"load": stats.norm(10, 1)}, above=250))
    """

    distributions: Any = None
    _: dataclasses.KW_ONLY
    below: Any = None
    above: Any = None
    system: Literal["series", "parallel"] = "series"
    crash_fails: bool = True
    precision: NonNegative = 0.05

    takes_gradients = takes_censored = needs_inputs = False

    def __post_init__(self) -> None:
        if self.crash_fails is None:  # files store None for the default
            object.__setattr__(self, "crash_fails", True)
        check_fields(self)
        given = self.distributions
        if isinstance(given, list | tuple) and not all(isinstance(each, str) for each in given):
            object.__setattr__(self, "distributions", Dependence(given))
        for side in ("below", "above"):
            limit = getattr(self, side)
            if np.ndim(limit):
                limit = {f"y{k + 1}": value for k, value in enumerate(limit)}
            for value in limit.values() if isinstance(limit, Mapping) else [limit]:
                check(side, value, Finite | None)
            object.__setattr__(self, side, limit)
        if not self.limits("y"):
            raise InputError(
                "Say what counts as a failure: give a threshold, such as below=0 or above=250."
            )
        for below, above in self.limits("y").values():
            check_thresholds(above, below)

    def limits(self, response: str) -> dict[str, tuple[float | None, float | None]]:
        """Return the thresholds (below, above) for each output."""
        below, above = (
            limit if isinstance(limit, Mapping) else {} if limit is None else {response: limit}
            for limit in (self.below, self.above)
        )
        return {name: (below.get(name), above.get(name)) for name in {**below, **above}}

    @property
    def names_responses(self) -> bool:
        return isinstance(self.below, Mapping) or isinstance(self.above, Mapping)

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        return dict.fromkeys(self.limits(response), 1)

    def sets_aside(self, plan: Plan, output: str, side: int, least: float, y: Array) -> bool:
        """Treat outliers as penalties, unless they are beyond the threshold and so failures."""
        beyond = self.limits(plan.settings.response)[output][side > 0]
        return beyond is None or side * beyond >= least

    @property
    def learns_from_crashes(self) -> bool:
        return self.crash_fails

    @property
    def counts_crashes(self) -> bool:
        return self.crash_fails

    def own_inputs(self) -> dict[str, Input] | list[Input]:
        inputs = holding_inputs(self.distributions, {})
        return list(inputs.values()) if getattr(self.distributions, "is_vector", False) else inputs

    def bind(self, space: Space) -> "Failure":
        record = distributions_record(self.distributions, space.inputs)
        return dataclasses.replace(self, distributions=record)

    def complete(self, space: Space) -> Space:
        held = holding_inputs(self.distributions, space.inputs)
        missing = {name: input_ for name, input_ in held.items() if name not in space.inputs}
        return (
            space
            if space.is_vector or not missing
            else Space(space.inputs | missing, space.constraints)
        )

    def input_distributions(self) -> dict[str, Any]:
        return dict(self.distributions)

    def check(self, plan: Plan) -> None:
        super().check(plan)
        if plan.settings.candidates is not None or plan.limits:
            raise InputError(
                "The goal Failure chooses its runs from the inputs' distributions, so it cannot "
                "be combined with candidates or limits. Remove them."
            )
        scores_of(plan).check()

    def initial_points(self, plan: Plan, n: int) -> Array:
        """Spread the design out to about 5 sds, since probable inputs would never fail."""
        dim = len(plan.space.names)
        reach = min(5.0, np.sqrt(3 + 90 / dim))
        cube = maximin_lhd(n, dim, rng=plan.rng(DESIGN))
        scores = scores_of(plan)
        # Such large normal scores would put a bounded input at its very ends.
        Z = np.where(
            scores.has_tail, reach * (2 * cube - 1), special.ndtri(cube.clip(1e-6, 1 - 1e-6))
        )
        return scores.unit(scores.allowed(Z, plan.rng(DESIGN, 1)))

    def fill(self, iteration: Iteration) -> Array:
        probe = probe_outside(iteration, None, 4.0, always=True)
        return probe_anywhere(iteration) if probe is None else probe

    def model(self, evidence: Evidence) -> FailureModel:
        limits = self.limits(evidence.plan.settings.response)
        return FailureModel(evidence, limits, self.system == "parallel")

    def choose(self, iteration: Iteration) -> tuple[Array, None]:
        """Choose the run that best classifies the uncertain points, or occasionally a probe."""
        evidence, rng, scores = iteration.evidence, iteration.rng, scores_of(iteration.plan)
        model = self.model(evidence)
        if self.crash_fails:
            runs, _, found = model.crashes
            nudged = partial(scores.nudged, distance=NUDGE, rng=rng)
            if (retry := retry_crash(iteration, runs, found, scores.positions, nudged)) is not None:
                return retry, None
        # If the full fit has just rejected stopping, continue the quick chains from its draws.
        refused = self._seems_converged(evidence) and not iteration.only_looking
        system = model.system(refused, self.crash_fails).thinned(12)
        if refused:
            evidence.models.fits |= evidence.models.careful_fits
        failed, safe = model.outcomes(self.crash_fails)
        # If most points fail, find the limit state by looking for the rare safe points.
        if safe.any() and system.chance(scores.spread.sample_scores(256, 0)).mean() > 0.5:
            system, failed = system.complemented(), safe
        Z, weights, _ = weighted_points(
            system, failure_mixture(system, _PARTICLES, False, rng), _POINTS, rng
        )
        V = system.coded(Z)
        chances = np.array([np.exp(part.log_chance(V, SD_INFLATION)) for part in system.parts])
        chance = system.combine(list(chances))
        probability, spread = weights @ chance, np.sqrt((chance * (1 - chance)).clip(1e-300))
        rows, counts = np.unique(resample(weights * spread, _TARGETS, rng), return_counts=True)
        shares = counts / _TARGETS * (weights @ spread) / spread[rows]
        gains, variance, pending = np.zeros(len(rows)), 0.0, scores.coded_runs(iteration.pending)
        for k, part in enumerate(system.parts):
            own, others = chances[k, rows], list(chances[:, rows])
            sides = [
                system.combine([*others[:k], side + 0 * own, *others[k + 1 :]]) for side in (0, 1)
            ]
            falls, correlation = lessons(part.posterior, V[rows], own, pending)
            gains += (shares * (sides[1] - sides[0]) ** 2) @ falls
            sds = shares * (sides[1] - sides[0]) * np.sqrt(own * (1 - own).clip(0))
            variance += sds @ np.arcsin(correlation) @ sds * 2 / np.pi
        width = 1.645 * np.sqrt(max(variance, 0.0)) / (probability + 1e-300)
        failed = np.pad(failed, (0, len(iteration.chosen)))
        known = Z[resample(weights * chance, 50, rng)]
        unconditioned = float(probability) * scores.spread.share
        lead = follow_up(iteration, system, failed, known, unconditioned)
        is_narrow = lead is None and width <= self.precision and failed.any()
        is_narrow &= system.scatter is None  # that rate is learnt only slowly
        probe = probe_outside(iteration, system, -special.ndtri(np.clip(unconditioned, 1e-9, 0.5)))
        streak = evidence.recall(_NOTEBOOK).get("streak", 0) * (not refused) + (
            not len(iteration.chosen)
        )
        notes = {
            "streak": streak * (is_narrow and probe is None),
            "runs": len(evidence.observations.runs) + len(iteration.chosen) + 1,
        }
        evidence.notebooks[_NOTEBOOK] = {name: np.array(value) for name, value in notes.items()}
        if lead is not None:
            return lead, None
        if not failed.any() and len(failed) >= iteration.plan.n_init + _PATIENCE:
            # A surrogate that is certain where failures are would never test one, so force a test.
            sure = Z[resample(weights * chance * (chance > 0.99) + 1e-300, 20, rng)]
            sure = sure[system.chance(sure) > 0.99]
            if (
                len(sure)
                and len(u := iteration.region.admit(scores.unit(sure)))
                and not len(iteration.pending)
            ):
                return u[0], None
        if probe is not None and (is_narrow or len(iteration.region.taken) % _PROBE_EVERY == 0):
            return probe, None
        for i in np.argsort(-gains):
            u = iteration.region.admit(scores.unit(Z[rows[[i]]]))
            if len(u) and (self.crash_fails or iteration.log_success(u)[0] > -np.inf):
                return u[0], None
        return self.fill(iteration), None

    def _seems_converged(self, evidence: Evidence) -> bool:
        notes = evidence.recall(_NOTEBOOK)
        n_runs = len(evidence.observations.runs)
        return bool(self.precision and notes.get("streak", 0) >= 2 and notes["runs"] >= n_runs)

    def why_stop(self, evidence: Evidence, summary: Callable[[], Summary]) -> str | None:
        if not self._seems_converged(evidence):
            return None
        values = summary().values
        size = values["probability"]
        if self.model(evidence).outcomes(self.crash_fails)[1].any():
            size = min(size, 1 - size)
        if np.ptp(values["interval"]) / 2 > _CONFIRMED * self.precision * size:
            return None
        return "The interval is narrow enough."

    def summarise(self, evidence: Evidence) -> Summary:
        return summarise(self.model(evidence), self.crash_fails)
