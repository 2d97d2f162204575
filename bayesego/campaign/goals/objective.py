"""The unobserved objective of a robust goal, as the posterior sees it."""

import math
from collections.abc import Callable

import numpy as np

from bayesego._types import Array
from bayesego.acquisition.candidates import Region, is_among
from bayesego.acquisition.improvement import log_improvement
from bayesego.acquisition.search import Search
from bayesego.campaign.goals.crash_runs import crash_model
from bayesego.campaign.goals.environment import Environment
from bayesego.campaign.models.evidence import Evidence
from bayesego.campaign.strategies.step import Step
from bayesego.surrogates.predictive import Predictive

_PATHS = 256
_INCUMBENTS = 3
# The sizes of the samples of the environment on which controls are recommended, and then assessed.
_SEARCHED, _ASSESSED = 256, 4096
# The objective's sd as a share of the response's: 1 if the errors in all environments agree.
_COHERENCES = (1.0, 0.5, 0.2, 0.05)


class Objective:
    """A robust goal's statistic as a function of the controls, signed so as to be minimised."""

    def __init__(self, evidence: Evidence, quantile: float | None, k: float) -> None:
        ((response, self.sign),) = evidence.plan.signs.items()
        self.evidence, self.quantile, self.k = evidence, quantile, k
        self.posterior = evidence.models.posterior(response)
        self.environment = Environment(evidence.plan, evidence.observations.space)
        self._search = Search(evidence.plan.search.kind, evidence.plan.search.n_candidates or 200)

    def of(self, values: Array, environment: Environment | None = None) -> Array:
        """The statistic over the last axis, which runs through the environments."""
        weights = (environment or self.environment).weights
        if self.quantile is not None:
            order = np.argsort(self.sign * values, axis=-1)
            rank = (weights[order].cumsum(axis=-1) < self.quantile - 1e-12).sum(axis=-1)
            return np.take_along_axis(values, np.take_along_axis(order, rank[..., None], -1), -1)[
                ..., 0
            ]
        mean = values @ weights
        return mean + self.k * np.sqrt((values - mean[..., None]) ** 2 @ weights)

    def sketch(self, C: Array) -> tuple[Array, Array]:
        """The statistic of the posterior mean, and the response's mean sd. Neither needs paths."""
        environment = self.environment
        both = self.posterior.reduce(environment.cross(C), lambda p: np.stack([p.mean(), p.sd()]))
        mean, sd = environment.by_control(both)
        return self.of(mean), sd @ environment.weights

    def _over_whole(self, n_points: int) -> Callable[[Array], Array]:
        """The statistic of the posterior mean over the whole distribution, tails included."""
        if self.environment.is_exact:
            return lambda C: self.sketch(C)[0]
        whole = Environment(self.evidence.plan, self.evidence.observations.space, n_points)
        posterior = self.posterior.condensed(4) if n_points == _SEARCHED else self.posterior
        return lambda C: self.of(whole.by_control(posterior.mean(whole.cross(C))), whole)

    def draws(self, C: Array, rng: np.random.Generator) -> Array:
        """The objective in the user's sign: (draw, control).

        Paths at the few points that stand for the environment give its uncertainty. What those
        points miss of the whole distribution is added from the posterior mean.
        """
        U = self.environment.cross(C)
        values = self.of(self.environment.by_control(self.paths(U, U[:0], rng)))
        return self.sign * (values + self._over_whole(_ASSESSED)(C) - self.sketch(C)[0])

    def log_feasible(self, C: Array) -> Array:
        """Limits on other outputs must hold in every environment."""
        logs = self.evidence.models.log_feasible(self.environment.cross(C))
        return self.environment.by_control(logs).min(axis=-1)

    def paths(self, U: Array, pending: Array, rng: np.random.Generator) -> Array:
        """Joint paths, regressed on the pending runs as if the first path had come true."""
        posterior = self.posterior
        # Each draw of a GP costs a factorisation, and can give any number of paths.
        few = posterior.covariance_unit(U[:1], U[:1]) is not None
        n_draws = min(posterior.n_draws, 16 if few else _PATHS)
        index = (np.arange(_PATHS) * n_draws // _PATHS) * posterior.n_draws // n_draws
        paths, known = np.split(
            posterior.paths_unit(np.vstack([U, pending]), index, rng), [len(U)], 1
        )
        if len(pending):
            slopes = np.linalg.lstsq(known - known.mean(axis=0), paths - paths.mean(axis=0))[0]
            paths = paths - (known - known[0]) @ slopes
        return paths

    def lessons(self, U: Array, responses: Array, values: Array) -> Array:
        """How far a run at each row would lower the objective's variance: cov^2 / var."""
        noise = self.posterior.sd(U, noise=True) ** 2 - self.posterior.sd(U) ** 2
        covariance = (values - values.mean()) @ (responses - responses.mean(axis=0)) / len(values)
        return covariance**2 / (responses.var(axis=0) + np.maximum(noise, 0) + 1e-300)

    def tried(self) -> tuple[Array, Array]:
        """The allowed controls among the runs with their estimates, best and feasible first."""
        controls, U = self.environment.controls, self.evidence.observations.U
        C = np.unique(controls.admit(U[:, self.environment.columns]), axis=0)
        C = C if len(C) else controls.sample(1, 0)
        estimates = self.sketch(C)[0]
        order = np.lexsort([estimates, self.log_feasible(C) < math.log(0.5)])
        return C[order], estimates[order]

    def _region(self, without: Array) -> Region:
        controls = self.environment.controls
        return Region(
            controls, without, controls.encode(controls.grid()) if controls.size < 500 else None
        )

    def optimum(self, rng: np.random.Generator) -> Array | None:
        """The best controls, among those likelier than not to be feasible and to give an answer."""
        environment, edge = self.environment, crash_model(self.evidence, rng).edge

        def score(C: Array) -> Array:
            gain = np.arcsinh((start - statistic(C)) / unit)  # the search wants logs
            barred = self.log_feasible(C) < math.log(0.5)
            if edge is not None:
                crashing = environment.by_control(edge.chances(environment.cross(C)).mean(axis=0))
                barred |= crashing @ environment.weights > 0.5
            return np.where(barred, -np.inf, gain)

        anchors, statistic = self.tried()[0], self._over_whole(_SEARCHED)
        start = statistic(anchors[:1])[0]
        unit = 1e-9 * np.ptp(self.posterior.data.y) or 1.0
        found, _ = self._search.maximise(score, self._region(anchors[:0]), anchors, rng)
        C = np.vstack([found, anchors[0]])
        values = score(C)
        return C[[values.argmax()]] if values.max() > -np.inf else None

    def shortlist(self, step: Step) -> tuple[Array, Array, Array]:
        """A few controls worth joint paths, their log weights, and the likely best so far.

        Joint paths at every candidate would cost too much. The search ranks them by a normal EI
        from `sketch`, and the winner under each guess at the objective's sd goes forward.
        """
        environment = self.environment
        anchors, estimates = self.tried()
        seen: list[Array] = []

        def rough(mean: Array, sd: Array) -> Array:
            return log_improvement(Predictive(mean[None], sd[None]), estimates[0])

        def score(C: Array) -> Array:
            success = environment.by_control(np.exp(step.log_success(environment.cross(C))))
            weight = self.log_feasible(C) + np.log(success @ environment.weights + 1e-300)
            mean, sd = self.sketch(C)
            seen.append(np.column_stack([C, mean, sd, weight]))
            return rough(mean, 0.5 * sd) + weight

        started = np.unique(step.region.taken[:, environment.columns], axis=0)
        spent = environment.by_control(is_among(environment.cross(started), step.region.taken))
        region = self._region(started[spent.all(axis=1)])
        self._search.maximise(score, region, anchors, step.rng, refine=False)
        table = np.vstack(seen)
        mean, sd, weight = table[:, -3:].T
        winners = [np.argmax(rough(mean, share * sd) + weight) for share in _COHERENCES]
        chosen = list(dict.fromkeys(winners))
        incumbents = np.vstack([anchors[:_INCUMBENTS], step.pending[-4:, environment.columns]])
        return table[chosen, :-3], weight[chosen], incumbents
