"""The goal of learning a small probability of failure."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

from bayesego._settings import Finite, NonNegative, check, check_fields
from bayesego._types import Array
from bayesego.acquisition.excursion import lessons
from bayesego.analysis.reliability.cliffs import beyond_cliffs, distance_from_edge
from bayesego.analysis.reliability.distractions import tolerances
from bayesego.analysis.reliability.sampling import DOUBT, failure_mixture, weighted_points
from bayesego.analysis.reliability.system import LimitState, System, passes
from bayesego.analysis.risk import check_thresholds
from bayesego.campaign.goals.base import Goal, Summary
from bayesego.campaign.goals.environment import discretise, weights_by_input
from bayesego.campaign.goals.probing import follow_up, probe_outside
from bayesego.campaign.goals.scores import holding_inputs, scores_of
from bayesego.campaign.standard_errors import filled, stated_errors
from bayesego.campaign.streams import DESIGN, REPORT
from bayesego.designs.hypercubes import maximin_lhd
from bayesego.errors import InputError
from bayesego.sampling.particles import resample
from bayesego.space import Joint, Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.inputs import Input

if TYPE_CHECKING:
    from bayesego.campaign.evidence import Evidence
    from bayesego.campaign.plan import Plan
    from bayesego.campaign.step import Step

_NOTEBOOK = "the interval's width"
_PARTICLES, _POINTS, _TARGETS = 500, 2048, 120
_PROBE_EVERY = 4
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
        crash_fails: Whether a run that gives no answer is a failure. If not, the response there is
            inferred from the other runs. None does the same, with a warning.
        precision: Stop once the 90% interval is within this share of the probability. 0 never does.
    """

    distributions: Any = None
    _: dataclasses.KW_ONLY
    below: Any = None
    above: Any = None
    system: Literal["series", "parallel"] = "series"
    crash_fails: bool | None = None
    precision: NonNegative = 0.05

    def __post_init__(self) -> None:
        check_fields(self)
        given = self.distributions
        if isinstance(given, list | tuple) and not all(isinstance(each, str) for each in given):
            object.__setattr__(self, "distributions", Joint(given))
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

    def signs(self, response: str, maximize: bool) -> dict[str, int]:
        return dict.fromkeys(self.limits(response), 1)

    def sets_aside(self, plan: "Plan", output: str, side: int, least: float, y: Array) -> bool:
        """Unless they pass the limit: then they are failures, as told."""
        beyond = self.limits(plan.record["response"])[output][side > 0]
        return beyond is None or side * beyond >= least

    @property
    def learns_from_crashes(self) -> bool:
        return bool(self.crash_fails)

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

    def marginals(self) -> dict[str, dict[Any, float]]:
        return weights_by_input(discretise(self.distributions, {}, 400))

    def check(self, plan: "Plan") -> None:
        super().check(plan)
        if plan.record["candidates"] is not None or plan.limits:
            raise InputError(
                "A failure's runs go wherever its inputs may. Drop candidates and limits."
            )
        scores_of(plan).check()

    def first_points(self, plan: "Plan") -> Array:
        """Out to about 5 sds, since a design of likely inputs would never see a failure."""
        dim = len(plan.space.names)
        reach = min(5.0, np.sqrt(3 + 90 / dim))
        cube = maximin_lhd(plan.n_init, dim, rng=plan.rng(DESIGN))
        scores = scores_of(plan)
        Z = reach * (2 * cube - 1)
        # Scores would put a bounded input at its very ends.
        Z[:, ~scores.is_open] = special.ndtri(cube.clip(1e-6, 1 - 1e-6))[:, ~scores.is_open]
        return scores.unit(Z)

    def fill(self, step: "Step") -> Array:
        probe = probe_outside(step, None, 4.0, always=True)
        return step.fill_space() if probe is None else probe

    def system_of(self, evidence: "Evidence", careful: bool) -> System:
        plan, scores = evidence.plan, scores_of(evidence.plan)
        rng = plan.rng(REPORT, len(evidence.runs))

        def fit(name: str, U: Array, y: Array, error: Array | None) -> Any:
            key, V = f"{name}, in scores", scores.coded_runs(U)
            if not careful:
                return evidence.step_fit(key, plan.surrogate, V, y, error)
            if key not in evidence.careful_fits:
                evidence.careful_fits[key] = evidence.fit_at(plan.surrogate, V, y, error, rng)
            return evidence.careful_fits[key]

        def fit_loosely(name: str, U: Array, y: Array, error: Array | None) -> Any:
            """The errors are ours, so a surrogate that refuses them goes without."""
            with suppress(InputError):
                return fit(name, U, y, error)
            return fit(name, U, y, None)

        states, edge, limits = [], None, self.limits(plan.record["response"])
        crashed = evidence.rows("failed")[: None if self.crash_fails else 0]
        U = np.vstack([evidence.U, crashed])
        Z, inside = scores.of_runs(U), np.arange(len(U)) >= (n := len(evidence.U))
        for name, (below, above) in limits.items():
            y, kept = evidence.observed(name), np.ones(n, dtype=bool)
            margins = np.minimum(
                np.inf if below is None else y - below, np.inf if above is None else above - y
            )
            if self.system == "series" or len(limits) == 1:
                kept = ~beyond_cliffs(Z[:n], margins)
                inside[:n] |= ~kept
            runs = name, evidence.U[kept], y[kept]
            if evidence.noisy:
                stated = stated_errors(evidence.done, name, plan.errors.get(name))
                posterior = fit(*runs, filled(stated[kept]))
            else:
                posterior = fit_loosely(*runs, tolerances(Z[:n][kept], margins[kept], plan.n_init))
            states.append(LimitState(posterior, below, above))
        if inside.any() and not inside.all():
            edge = LimitState(fit_loosely("the edge", U, *distance_from_edge(Z, inside)), 0.0, None)
        return System(states, scores.coded, len(plan.space.names), self.system == "parallel", edge)

    def failed(self, evidence: "Evidence") -> Array:
        """Which of `evidence.taken` are failures."""
        limits = self.limits(evidence.plan.record["response"])
        passed = [passes(evidence.observed(name), *ends) for name, ends in limits.items()]
        status = np.array([evidence.status(run) for run in evidence.live])
        found = (status == "failed") & bool(self.crash_fails)
        found[status == "done"] = (np.all if self.system == "parallel" else np.any)(passed, axis=0)
        return found

    def choose(self, step: "Step") -> tuple[Array, None]:
        """The run that most settles which side the doubtful points are on; now and then a probe."""
        evidence, rng, scores = step.evidence, step.rng, scores_of(step.plan)
        # If a careful fit has just refused to stop, the quick chains go on from its draws.
        refused = self._looks_settled(evidence) and not step.only_looking
        system = self.system_of(evidence, refused).thinned(12)
        if refused:
            evidence.fits |= evidence.careful_fits
        Z, weights, _ = weighted_points(
            failure_mixture(system, _PARTICLES, False, rng), _POINTS, rng
        )
        V = system.coded(Z)
        chances = np.array([np.exp(part.log_chance(V, DOUBT)) for part in system.parts])
        chance = system.combine(list(chances))
        probability, spread = weights @ chance, np.sqrt((chance * (1 - chance)).clip(1e-300))
        rows, counts = np.unique(resample(weights * spread, _TARGETS, rng), return_counts=True)
        shares = counts / _TARGETS * (weights @ spread) / spread[rows]
        gains, variance, pending = np.zeros(len(rows)), 0.0, scores.coded_runs(step.pending)
        for k, part in enumerate(system.parts):
            own, others = chances[k, rows], list(chances[:, rows])
            sides = [
                system.combine([*others[:k], side + 0 * own, *others[k + 1 :]]) for side in (0, 1)
            ]
            falls, correlation = lessons(part.posterior, V[rows], own, pending)
            gains += (shares * (sides[1] - sides[0]) ** 2) @ falls
            sds = shares * (sides[1] - sides[0]) * np.sqrt(own * (1 - own).clip(0))
            variance += sds @ np.arcsin(correlation) @ sds * 2 / np.pi
        width = 1.645 * np.sqrt(max(variance, 0.0)) / probability
        failed = np.pad(self.failed(evidence), (0, len(step.chosen)))
        known = Z[resample(weights * chance, 50, rng)]
        lead = follow_up(step, system, failed, known, float(probability))
        is_narrow = lead is None and width <= self.precision and failed.any()
        probe = probe_outside(step, system, float(-special.ndtri(np.clip(probability, 1e-9, 0.5))))
        streak = evidence.recall(_NOTEBOOK).get("streak", 0) * (not refused) + (
            not len(step.chosen)
        )
        notes = {
            "streak": streak * (is_narrow and probe is None),
            "runs": len(evidence.runs) + len(step.chosen) + 1,
        }
        evidence.notebooks[_NOTEBOOK] = {name: np.array(value) for name, value in notes.items()}
        if lead is not None:
            return lead, None
        if probe is not None and (is_narrow or len(step.region.taken) % _PROBE_EVERY == 0):
            return probe, None
        for i in np.argsort(-gains):
            u = step.region.admit(scores.unit(Z[rows[[i]]]))
            if len(u) and (self.crash_fails or step.log_success(u)[0] > -np.inf):
                return u[0], None
        return self.fill(step), None

    def _looks_settled(self, evidence: "Evidence") -> bool:
        notes = evidence.recall(_NOTEBOOK)
        return bool(
            self.precision and notes.get("streak", 0) >= 2 and notes["runs"] >= len(evidence.runs)
        )

    def why_stop(self, evidence: "Evidence") -> str | None:
        if not self._looks_settled(evidence):
            return None
        values = evidence.summary.values
        if np.ptp(values["interval"]) / 2 > _CONFIRMED * self.precision * values["probability"]:
            return None
        return "The interval is narrow enough."

    def summarise(self, evidence: "Evidence") -> Summary:
        from bayesego.campaign.goals.failure_summary import summarise

        return summarise(self, evidence, scores_of(evidence.plan))
