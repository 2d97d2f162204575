"""A wrapper that fits a surrogate to the logarithms of some inputs."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, cast

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.abilities import ABILITIES, Landmarks
from bayesego.surrogates.base import Posterior, provided
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive


def _rises(ratios: Array | tuple[float, ...]) -> Array:
    """A rise this small makes the map exactly linear in floating point."""
    return np.maximum(np.subtract(ratios, 1), 2.0**-200)


def on_log_scale(U: Array, ratios: Array | tuple[float, ...]) -> Array:
    """Points of the unit cube, recoded so that each column is linear in its input's logarithm.

    `ratios` holds each input's upper bound over its lower bound, or 1 to leave it as it is. Below
    the lower bound, where the logarithm may not exist, the map follows its tangent.
    """
    rises = _rises(ratios)
    return (np.log1p(rises * np.maximum(U, 0)) + rises * np.minimum(U, 0)) / np.log1p(rises)


class LogInputsPosterior(WrappedPosterior):
    # The others would describe the inner scale.
    lacks = tuple(kind for kind in ABILITIES.values() if kind is not Landmarks)

    @property
    def _ratios(self) -> tuple[float, ...]:
        return cast(LogInputs, self.surrogate).ratios

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self.inner.predict_unit(on_log_scale(U, self._ratios), noise)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        return self.inner.covariance_unit(*(on_log_scale(each, self._ratios) for each in (U, V)))

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self.inner.paths_unit(on_log_scale(U, self._ratios), index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        functions = self.inner.functions_unit(index, rng)
        return lambda U: functions(on_log_scale(U, self._ratios))

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        V = provided(self.inner, Landmarks).landmarks(on_log_scale(U, self._ratios), rng)
        rises = _rises(self._ratios)
        return np.expm1(np.clip(V, 0, 1) * np.log1p(rises)) / rises


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogInputs(Wrapper):
    """Its posterior takes points as usual. It is only for a campaign's iterations."""

    ratios: tuple[float, ...]  # as for `on_log_scale`

    posterior_class: ClassVar[type[Posterior]] = LogInputsPosterior

    def inner_data(self, data: Data) -> Data:
        low, high = data.bounds.T
        return dataclasses.replace(data, X=low + on_log_scale(data.U, self.ratios) * (high - low))
