"""Accounting for runs that have started but not finished."""

import dataclasses

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.joint import whitener
from bayesego.surrogates.predictive import Predictive

# With fewer fantasies than this, one unlucky value would steer the batch.
_FANTASIES = 16


class Fantasies:
    """A posterior in which each draw has seen its own sampled result at each pending point.

    Near a pending point a draw then has nothing left to learn or to gain, so the next point
    goes elsewhere. A fit with few draws samples several sets of results for each. Only the pending
    points that are marked `feasible`, by default all, can improve on the best value.
    """

    def __init__(
        self,
        posterior: Posterior,
        pending: Array,
        rng: np.random.Generator,
        feasible: Array | None = None,
    ) -> None:
        self.posterior, self.pending = posterior, pending
        self.feasible = np.ones(len(pending), dtype=bool) if feasible is None else feasible
        self.values = [np.empty((posterior.n_draws, 0))]  # per set: (n_draws, n_pending)
        self._whiten: Array | None = None
        # Set where a result would teach nothing about its neighbours: uncertain, yet independent.
        self.is_local = False
        if not len(pending):
            return
        sets = range(-(-_FANTASIES // posterior.n_draws))
        surface = posterior.predict_unit(pending, False)
        covariance = posterior.covariance_unit(pending, pending)
        if covariance is None:
            self.values = [surface.sample(rng) for _ in sets]
            self.is_local = surface.scale is not None
            return
        self._whiten = whitener(covariance + noise_variance(posterior, pending))
        self._shocks = [rng.standard_normal(surface.loc.shape) for _ in sets]
        self.values = [p.to_response(p.loc) for p in self._condition(surface, pending)]

    def predict(self, U: Array) -> list[Predictive]:
        """The noise-free prediction under each set of results."""
        surface = self.posterior.predict_unit(U, False)
        if self._whiten is None:
            return [surface] * len(self.values)
        return self._condition(surface, U)

    def thresholds(self, best: float) -> list[Array | float]:
        """The best value that each draw would know of under each set of results."""
        if not len(self.pending):
            return [best]
        return [v[:, self.feasible].min(axis=1, keepdims=True, initial=best) for v in self.values]

    def _condition(self, surface: Predictive, U: Array) -> list[Predictive]:
        assert surface.scale is not None
        gain = self._whiten @ self.posterior.covariance_unit(self.pending, U)  # type: ignore[operator]
        scale = np.sqrt(np.maximum(surface.scale**2 - (gain**2).sum(axis=1), 0.0))
        shifts = (np.einsum("qk,qkm->qm", shock, gain) for shock in self._shocks)
        return [dataclasses.replace(surface, loc=surface.loc + s, scale=scale) for s in shifts]


def noise_variance(posterior: Posterior, U: Array) -> Array:
    """Each draw's noise at U as diagonal matrices, on the scale of its covariance."""
    noisy, surface = posterior.predict_unit(U, True), posterior.predict_unit(U, False)
    squares = [0.0 if p.scale is None else p.scale**2 for p in (noisy, surface)]
    extra = np.broadcast_to(np.maximum(squares[0] - squares[1], 0.0), surface.loc.shape)
    return extra[:, :, None] * np.eye(len(U))
