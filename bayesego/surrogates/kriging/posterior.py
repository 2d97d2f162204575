"""A fitted kriging model: a posterior with one normal draw."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.gp.paths import prior_path
from bayesego.surrogates.kriging import algebra
from bayesego.surrogates.kriging.likelihood import profile
from bayesego.surrogates.kriging.transforms import FORMULAS, TRANSFORMS, standardise, warp_for
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.warps import Warp

if TYPE_CHECKING:
    from bayesego.surrogates.kriging.model import Kriging

_EXACT_POINTS = 300


class KrigingPosterior(Posterior):
    """`samples` holds theta, power and nugget, the regression terms and the transform's number."""

    surrogate: "Kriging"

    @property
    def n_draws(self) -> int:
        return 1

    @property
    def transform(self) -> str | None:
        """The transform in use, which `transform="auto"` chose if that was asked for."""
        return TRANSFORMS[int(self.samples["transform"])]

    @property
    def jitter(self) -> float:
        """What was added to the diagonal of the correlation matrix so that it factorises."""
        return self._solution.jitter

    @property
    def log_likelihood(self) -> float:
        """The maximum of -(n/2) log sigma2 - (1/2) log|R|, or of its REML form."""
        restricted = self.surrogate.method == "reml"
        n = len(self.data.y) - restricted * len(self.samples["terms"])
        return profile(self._solution, restricted)[1] - n * np.log(self._standardised[2])

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        mean, explained, trend = self._project(U)
        share = 1 - np.einsum("ij,ij->j", explained, explained) + (trend**2).sum(axis=0)
        share = np.maximum(share, 0.0) + noise * (self.samples["nugget"] + self.jitter)
        return self._predictive(mean, share)

    def covariance_unit(self, U: Array, V: Array) -> Array:
        _, explained_u, trend_u = of_u = self._project(U)
        _, explained_v, trend_v = of_u if V is U else self._project(V)
        share = self._correlation(U, V) - explained_u.T @ explained_v + trend_u.T @ trend_v
        return self._sd**2 * share[None]

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        """At many points, each path is the mean plus the error made in kriging a prior path."""
        theta, power = np.maximum(self.samples["theta"], 1e-100), self.samples["power"]
        if len(U) <= _EXACT_POINTS or (power != power[0]).any():
            return super().paths_unit(U, index, rng)
        priors = [prior_path(self.surrogate.correlation, 1 / theta, rng, power[0]) for _ in index]
        solution, runs = self._solution, self.data.U
        at_runs = np.column_stack([prior(runs) for prior in priors])
        noise = np.sqrt(self.samples["nugget"] + self.jitter) * rng.standard_normal(at_runs.shape)
        white = algebra.whiten(solution.factor, at_runs + noise).T
        parts = []
        for rows in self.blocks(len(U)):
            mean, explained, trend = self._project(U[rows])
            kriged = white @ explained + (white @ solution.basis) @ trend
            error = np.array([prior(U[rows]) for prior in priors]) - kriged
            centre = self._predictive(mean, np.zeros(1))
            parts.append(centre.to_response(centre.loc + self._sd * error))
        return np.concatenate(parts, axis=1)

    def leave_one_out(self) -> Predictive:
        """Each run from the others, with beta estimated again and the rest held fixed."""
        # A run that alone decides a regression term has no precision at all.
        precision = np.maximum(self._solution.precision(restricted=True).diagonal(), 1e-12)
        mean = self._standardised[0] - self._solution.weights() / precision
        return self._predictive(mean, 1 / precision)

    def parameters(self) -> dict[str, Array]:
        found = {name: self.samples[name] for name in ("theta", "power", "nugget")}
        return {name: np.array([[value]]) for name, value in (found | {"sigma": self._sd}).items()}

    def state(self) -> dict[str, Array]:
        return {name: self.samples[name] for name in ("theta", "power", "nugget", "transform")}

    def describe(self) -> str:
        nugget = float(self.samples["nugget"])
        found = [f"theta = {_listed(self.samples['theta'])}"]
        if (self.samples["power"] != 2).any():
            found.append(f"power = {_listed(self.samples['power'])}")
        found.append(f"nugget {nugget:.2g}" if nugget else f"jitter {self.jitter:.0e}")
        return (
            f"Kriging of {FORMULAS[self.transform]} on {len(self.data.y)} runs by "
            f"{self.surrogate.method.upper()}: {', '.join(found)}."
        )

    @cached_property
    def _warp(self) -> Warp | None:
        return warp_for(self.transform, self.data.y)

    @cached_property
    def _standardised(self) -> tuple[Array, float, float]:
        return standardise(self.data.y, self._warp)

    @cached_property
    def _solution(self) -> algebra.Solution:
        U, nugget = self.data.U, float(self.samples["nugget"])
        F = algebra.regressors(U, self.samples["terms"])
        return algebra.solve(self._correlation(U, U), nugget, F, self._standardised[0])

    @cached_property
    def _sd(self) -> float:
        """sigma, on the scale of the transformed response."""
        z, _, spread = self._standardised
        variance = profile(self._solution, self.surrogate.method == "reml")[0] if z.any() else 1.0
        return spread * np.sqrt(variance)

    def _correlation(self, U: Array, V: Array) -> Array:
        theta, power = self.samples["theta"], self.samples["power"]
        return algebra.correlation_matrix(self.surrogate.correlation, U, V, theta, power)

    def _project(self, U: Array) -> tuple[Array, Array, Array]:
        """The mean, v = C^-1 r and t = root^-1 (f - F'R^-1 r); the variance is 1 - v'v + t't."""
        solution = self._solution
        F = algebra.regressors(U, self.samples["terms"])
        explained = algebra.whiten(solution.factor, self._correlation(U, self.data.U).T)
        trend = algebra.whiten(solution.root, F.T) - solution.basis.T @ explained
        return F @ solution.beta + solution.residual @ explained, explained, trend

    def _predictive(self, mean: Array, share: Array) -> Predictive:
        _, centre, spread = self._standardised
        loc, scale = centre + spread * mean, self._sd * np.sqrt(share)
        return Predictive(loc[None], scale[None], warp=self._warp)


def _listed(values: Array) -> str:
    return "(" + ", ".join(f"{value:.3g}" for value in values) + ")"
