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
_PATIENCE = 4  # runs after the first design, before a predicted failure is checked
_CONFIRMED = 2.0  # times the precision, for a careful fit's interval


@dataclasses.dataclass(frozen=True)
class Failure(Goal):
    """Find how likely the response is to pass a limit, however rare that is.

    Args:
        distributions: How the inputs vary: by name, in a list, or as a `Joint`. An input that the
            campaign lacks is added, with no need for bounds.
        below: A response at or under this fails. For several limit states, a dict by output, or a
            list for outputs y1, y2, ...
        above: A response over this fails; in the same forms.
        system: In "series" any limit state fails the system, and in "parallel" only all together.
        crash_fails: Whether inputs that give no answer count as failures. If not, the response
            there is inferred from the other runs. Once a run has crashed, both figures are given.
        precision: Stop once the 90% interval is within this share of the probability, or of its
            complement if that is smaller. 0 never does.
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
        if self.crash_fails is None:  # as files store it when the user has not said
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
            raise InputError("Say what fails: give a threshold, as below=0 or above=....")
        for below, above in self.limits("y").values():
            check_thresholds(above, below)

    def limits(self, response: str) -> dict[str, tuple[float | None, float | None]]:
        """(below, above) by output."""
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
        """Unless they pass the limit: then they are failures, as told."""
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
                "A failure's runs go wherever its inputs may. Drop candidates and limits."
            )
        scores_of(plan).check()

    def first_points(self, plan: Plan, n: int) -> Array:
        """Out to about 5 sds, since a design of likely inputs would never see a failure."""
        dim = len(plan.space.names)
        reach = min(5.0, np.sqrt(3 + 90 / dim))
        cube = maximin_lhd(n, dim, rng=plan.rng(DESIGN))
        scores = scores_of(plan)
        # Scores would put a bounded input at its very ends.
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
        """The run that most settles which side the doubtful points are on; now and then a probe."""
        evidence, rng, scores = iteration.evidence, iteration.rng, scores_of(iteration.plan)
        model = self.model(evidence)
        if self.crash_fails:
            runs, _, found = model.crashes
            nudged = partial(scores.nudged, distance=NUDGE, rng=rng)
            if (retry := retry_crash(iteration, runs, found, scores.positions, nudged)) is not None:
                return retry, None
        # If a careful fit has just refused to stop, the quick chains go on from its draws.
        refused = self._looks_settled(evidence) and not iteration.only_looking
        system = model.system(refused, self.crash_fails).thinned(12)
        if refused:
            evidence.models.fits |= evidence.models.careful_fits
        failed, safe = model.outcomes(self.crash_fails)
        # Where most inputs fail, the limit is found by looking for the rare safe ones.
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
            # A model that is sure of its failures would never run one, and so never see one.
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

    def _looks_settled(self, evidence: Evidence) -> bool:
        notes = evidence.recall(_NOTEBOOK)
        n_runs = len(evidence.observations.runs)
        return bool(self.precision and notes.get("streak", 0) >= 2 and notes["runs"] >= n_runs)

    def why_stop(self, evidence: Evidence, summary: Callable[[], Summary]) -> str | None:
        if not self._looks_settled(evidence):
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
