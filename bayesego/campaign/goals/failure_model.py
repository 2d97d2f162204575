"""A campaign's runs as a system of limit states."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.analysis.reliability.cliffs import beyond_cliffs, distance_from_edge
from bayesego.analysis.reliability.crashes import EDGE_SURROGATE, Diagnosis, diagnose
from bayesego.analysis.reliability.distractions import tolerances
from bayesego.analysis.reliability.system import LimitState, System, fails
from bayesego.campaign.goals.crash_runs import at_held_values
from bayesego.campaign.goals.scores import scores_of
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.settings.streams import REPORT
from bayesego.errors import InputError
from bayesego.space.outputs import filled
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.transformed import transform_of

_FAR = 10.0  # times the lower quartile of the first runs' distances from the threshold


class Crashes(NamedTuple):
    """The diagnosis of the runs `U`, which are at `places` among those not discarded."""

    U: Array
    places: Array
    diagnosis: Diagnosis


class FailureModel:
    """The surrogates and run classifications behind a failure probability.

    `limits` holds the thresholds (below, above) by output. Every run is used to fit the outputs.
    Only runs at the fixed values and the highest fidelity count as failures, or are used to locate
    crashes and discontinuities.
    """

    def __init__(
        self,
        evidence: Evidence,
        limits: dict[str, tuple[float | None, float | None]],
        parallel: bool,
    ) -> None:
        self.evidence, self.limits, self.parallel = evidence, limits, parallel
        self.scores = scores_of(evidence.plan)
        seen = evidence.observations
        self._status = np.array([seen.status(run) for run in seen.live])
        self._counts = at_held_values(seen.taken, self.scores.space)
        self._rng = evidence.plan.rng(REPORT, len(seen.runs))

    @cached_property
    def crashes(self) -> Crashes:
        index = np.flatnonzero(self._counts & np.isin(self._status, ["done", "failed"]))
        U, crashed = self.evidence.observations.taken[index], self._status[index] == "failed"
        return Crashes(U, index, diagnose(self.scores.positions(U), crashed))

    def outcomes(self, crash_fails: bool) -> tuple[Array, Array]:
        """Return masks of the runs that failed, by a threshold or a crash region, and are safe."""
        seen = self.evidence.observations
        passed = [fails(seen.observed(name), *ends) for name, ends in self.limits.items()]
        done, failed = self._status == "done", np.zeros(len(self._status), dtype=bool)
        failed[done] = (np.all if self.parallel else np.any)(passed, axis=0)
        failed[self.crashes.places[self.crashes.diagnosis.regional]] = crash_fails
        return failed & self._counts, done & ~failed & self._counts

    def system(self, careful: bool, with_crashes: bool) -> System:
        evidence, scores, surrogate = self.evidence, self.scores, self.evidence.plan.surrogate
        seen = evidence.observations
        counts, X = self._counts[self._status == "done"], scores.positions(seen.U)
        states, inside = [], np.zeros(len(X), dtype=bool)
        for name, (below, above) in self.limits.items():
            y, kept = seen.observed(name), np.ones(len(X), dtype=bool)
            if scores.has_heavy_tail and not (seen.noisy or transform_of(surrogate)):
                y, below, above = _compressed(y, below, above, evidence.plan.n_init)
            margins = np.minimum(
                np.inf if below is None else y - below, np.inf if above is None else above - y
            )
            if not self.parallel or len(self.limits) == 1:
                kept[counts] = ~beyond_cliffs(X[counts], margins[counts])
                inside |= ~kept
            runs = name, surrogate, careful, seen.U[kept], y[kept]
            if seen.noisy:
                stated = seen.errors_of(name, seen.done)
                posterior = self._fit(*runs, filled(stated[kept]))
            else:
                errors = tolerances(X[kept], margins[kept], evidence.plan.n_init)
                posterior = self._fit(*runs, errors, own_errors=True)
            states.append(LimitState(posterior, below, above))

        found, edge = self.crashes.diagnosis, None
        crashed = self.crashes.U[found.regional & with_crashes]
        U = np.vstack([seen.U[counts], crashed])
        inside = np.append(inside[counts], np.ones(len(crashed), dtype=bool))
        if inside.any() and not inside.all():
            edge = LimitState(self._fit_edge(U, inside, bool(len(crashed)), careful), 0.0, None)
        scatter = found.scatter if with_crashes else None
        dim = len(scores.space.names)
        return System(states, scores.coded, dim, self.parallel, edge, scatter, scores.spread)

    def _fit_edge(self, U: Array, inside: Array, has_crashes: bool, careful: bool) -> Posterior:
        runs = careful, U, *distance_from_edge(self.scores.positions(U), inside)
        if has_crashes:
            return self._fit("the edge of crashes", EDGE_SURROGATE, *runs)
        with suppress(InputError):  # as under a transform that needs positive values
            return self._fit("the edge", self.evidence.plan.surrogate, *runs, own_errors=True)
        return self._fit("the edge of cliffs", EDGE_SURROGATE, *runs)

    def _fit(
        self,
        name: str,
        surrogate: Surrogate,
        careful: bool,
        U: Array,
        y: Array,
        error: Array | None,
        own_errors: bool = False,
    ) -> Posterior:
        """Fit a surrogate. Errors that we added ourselves are dropped if it refuses them."""
        if own_errors:
            with suppress(InputError):
                return self._fit(name, surrogate, careful, U, y, error)
            error = None
        V, rng = self.scores.coded_runs(U), self._rng if careful else None
        models = self.evidence.models
        shape = models.shapes.get(name)
        if shape and self.scores.has_heavy_tail:  # y may have been compressed, but keeps its order
            shape = shape._replace(low=None, high=None)
        return models.surface(f"{name}, in scores", surrogate, V, y, error, rng, shape)


def _compressed(
    y: Array, below: float | None, above: float | None, n_first: int
) -> tuple[Array, float | None, float | None]:
    """Compress a response and its thresholds, if some values are orders of magnitude away.

    A fit to such values would have errors larger than the margin near the threshold. The
    compression is monotone, so the same runs fail.
    """
    centre = np.mean([limit for limit in (below, above) if limit is not None])
    distances = np.abs(y[: max(n_first, 5)] - centre)
    scale = np.quantile(distances, 0.25)
    if not 0 < _FAR * scale < np.abs(y - centre).max():
        return y, below, above
    low, high = (
        None if limit is None else float(np.arcsinh((limit - centre) / scale))
        for limit in (below, above)
    )
    return np.arcsinh((y - centre) / scale), low, high
