"""A fitted kriging model: a posterior with one normal draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesego._numerics.correlation import FAMILIES, Family
from bayesego._types import Array
from bayesego.surrogates.abilities import Encloses
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.posterior import GaussianPosterior
from bayesego.surrogates.gaussian.solution import Solution
from bayesego.surrogates.gaussian.stationary import Stationary
from bayesego.surrogates.kriging import bounds
from bayesego.surrogates.kriging.likelihood import JITTER_PER_RUN, centred_trend, profile
from bayesego.surrogates.predictive import Enclosure
from bayesego.surrogates.predictor import Ability
from bayesego.surrogates.replicates import SQUARES
from bayesego.surrogates.transforms import standardise


@dataclass(frozen=True, kw_only=True)
class KrigingSettings(Surrogate):
    """Those settings of `Kriging` that prediction depends on."""

    correlation: Family = "gaussian"
    method: Literal["ml", "reml"] = "ml"


class KrigingPosterior(GaussianPosterior):
    """`samples` holds theta, power and nugget, and the regression terms."""

    surrogate: KrigingSettings
    transform = None

    @property
    def n_draws(self) -> int:
        return 1

    @property
    def jitter(self) -> float:
        """The jitter added to the correlation matrix's diagonal so that it can be factorised."""
        return self.conditional(0).jitter

    @property
    def log_likelihood(self) -> float:
        """The maximum of -(n/2) log sigma2 - (1/2) log|R|, or of its REML form."""
        solution = self.conditional(0).solution
        n = len(self.data.y) - (self.surrogate.method == "reml") * len(solution.triangle)
        pooling = np.log(self.noise.sites.share).sum() + np.log(self.noise.weight).sum()
        return self._profile(solution)[1] + pooling / 2 - n * np.log(self._units[1])

    def _latent(self, draw: int) -> Array:
        return standardise(self.data.y)[0]

    @cached_property
    def _pooled(self) -> tuple[Array, Array]:
        return self.noise.sites.pool(self._latent(0), self._units[1])

    def _profile(self, solution: Solution) -> tuple[float, float]:
        restricted, nugget = self.surrogate.method == "reml", float(self.samples["nugget"])
        return profile(solution, restricted, self._pooled[1], nugget)

    @cached_property
    def _units(self) -> tuple[float, float]:
        return standardise(self.data.y)[1:]

    @property
    def _inverse_scales(self) -> Array:
        return np.maximum(self.samples["theta"], 1e-100) ** (1 / self.samples["power"])

    def _condition(self, leaf: int) -> Conditional:
        samples, (z, scatter) = self.samples, self._pooled
        family = FAMILIES.index(self.surrogate.correlation)
        kernel = Stationary(
            family, samples["power"], self._inverse_scales, float(samples["nugget"])
        )
        trend, jitter = centred_trend(samples["terms"]), JITTER_PER_RUN * len(z)
        fit = Conditional(kernel, self._sites, z, trend, scatter=scatter, jitter=jitter)
        if z.any() or scatter[SQUARES].any():
            fit.sigma2 = self._profile(fit.solution)[0]
        return fit

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        return None if kind is Encloses and not self.surrogate.encloses else super().ability(kind)

    def enclose(self, centres: Array, radii: Array) -> Enclosure:
        centre, spread = self._units
        found = bounds.enclose(self.conditional(0), self._inverse_scales, centres, radii)
        found = Enclosure(*(spread * part for part in found))
        return found._replace(loc=centre + found.loc, least_loc=centre + found.least_loc)

    def parameters(self) -> dict[str, Array]:
        """`lengthscale` is in the units of X, and `sigma` and `noise_sd` in those of y."""
        sigma = self._units[1] * np.sqrt(self.conditional(0).sigma2)
        found = {name: self.samples[name] for name in ("theta", "power", "nugget")} | {
            "sigma": sigma,
            "lengthscale": np.ptp(self.data.bounds, axis=1) / self._inverse_scales,
            "noise_sd": sigma * np.sqrt(self.samples["nugget"] * self.noise.typical),
        }
        return {name: np.array([[value]]) for name, value in found.items()}

    def state(self) -> dict[str, Array]:
        return {name: self.samples[name] for name in ("theta", "power", "nugget")}

    def describe(self) -> str:
        nugget = float(self.samples["nugget"])
        found = [f"theta = {_listed(self.samples['theta'])}"]
        if (self.samples["power"] != 2).any():
            found.append(f"power = {_listed(self.samples['power'])}")
        found.append(f"nugget {nugget:.2g}" if nugget else f"jitter {self.jitter:.0e}")
        method = self.surrogate.method.upper()
        return f"Kriging on {len(self.data.y)} runs by {method}: {', '.join(found)}."


def _listed(values: Array) -> str:
    return "(" + ", ".join(f"{value:.3g}" for value in values) + ")"
