"""A fitted PyMC model."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.abilities import RunLikelihood
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Ability
from bayesego.surrogates.prefixes import with_prefix
from bayesego.surrogates.transforms import standardise

if TYPE_CHECKING:
    from bayesego.surrogates.pymc_bridge.program import Program
    from bayesego.surrogates.pymc_bridge.surfaces import Surface


class ProgramSurrogate(Surrogate):
    """The interface that a PyMC posterior needs from its surrogate."""

    @abstractmethod
    def program(self, data: Data) -> "Program":
        """Build the PyMC model for these runs."""


class PyMCPosterior(Posterior):
    """The draws are plain arrays; the model's function is run again to predict from them."""

    surrogate: ProgramSurrogate

    @property
    def n_draws(self) -> int:
        n_chains, n_draws = next(iter(self._group("draw.").values())).shape[:2]
        return n_chains * n_draws

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._predictive(*self._surface.predict(self.samples, U, noise))

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        covariance = self._surface.covariance(self.samples, U, V)
        return None if covariance is None else covariance * self._scaling[1] ** 2

    def leave_one_out(self) -> Predictive | None:
        moments = self._surface.leave_one_out(self.samples)
        return None if moments is None else self._predictive(*moments)

    def parameters(self) -> dict[str, Array]:
        """The model's own variables, on its scales, and `noise_sd` in the units of y."""
        noise = {name: self._scaling[1] * sd for name, sd in self._group("scaled.").items()}
        own = self._group("draw.")
        return own | {name: sd for name, sd in noise.items() if name not in own}

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        lacking = kind is RunLikelihood and self._log_likelihood is None
        return None if lacking else super().ability(kind)

    @cached_property
    def _log_likelihood(self) -> Array | None:
        return self._surface.log_likelihood(self.samples)

    def pointwise_log_likelihood(self) -> Array:
        assert self._log_likelihood is not None
        return self._log_likelihood - np.log(self._scaling[1])

    def sample_stats(self) -> dict[str, Array]:
        return self._group("stat.")

    def state(self) -> dict[str, Array]:
        return self._group("state.")

    def describe(self) -> str:
        return (
            f"A PyMC model fitted to {len(self.data.y)} runs, with {self.n_draws} draws of "
            f"{', '.join(self._group('draw.'))}."
        )

    @cached_property
    def _scaling(self) -> tuple[float, float]:
        return standardise(self.data.y)[1:]

    @cached_property
    def _surface(self) -> "Surface":
        from bayesego.surrogates.pymc_bridge.surfaces import surface_of

        surface = surface_of(self.surrogate.program(self.data))
        try:
            same = np.allclose(surface.probe(self.samples), self.samples["probe"], 1e-4, 1e-6)
        except (KeyError, TypeError, ValueError):  # its variables have other names or shapes
            same = False
        if not same:
            raise InputError(
                f"The PyMC model {self.surrogate.settings()['model']} is not the one that this "
                "fit was made with. Restore the function, or fit again."
            )
        return surface

    def _group(self, prefix: str) -> dict[str, Array]:
        return with_prefix(self.samples, prefix)

    def _predictive(self, mean: Array, variance: Array | None) -> Predictive:
        centre, spread = self._scaling
        scale = None if variance is None else spread * np.sqrt(variance)
        return Predictive(centre + spread * mean, scale)
