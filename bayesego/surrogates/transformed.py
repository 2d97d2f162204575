"""Any surrogate, fitted to a transform of the response and answering in the units of y."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array, Seed
from bayesego.errors import InputError, unknown
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.data import Data, prepare
from bayesego.surrogates.outer import Outer
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import TRANSFORMS, ChainedWarp, Warp, warp_for
from bayesego.surrogates.wrapper import Wrapper


class TransformedPosterior(Outer):
    """Quantiles, draws and densities are exact; expectations are by `Predictive.tapered`.

    `inner` is the posterior of the transformed response. Of `parameters()`, only `noise_sd`
    is brought back from its scale.
    """

    surrogate: "Transformed"

    def _make_inner(self) -> Posterior:
        model, data = self.surrogate.surrogate, self.surrogate.transformed(self.data)
        return model._posterior_of(data, self.samples, self.seed)

    @cached_property
    def _warp(self) -> Warp:
        return self.surrogate.warp(self.data.y)

    def _in_units_of_y(self, predictive: Predictive) -> Predictive:
        return dataclasses.replace(predictive, warp=ChainedWarp(self._warp, predictive.warp))

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._in_units_of_y(self.inner.predict_unit(U, noise))

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._warp.inverse(self.inner.paths_unit(U, index, rng))

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        functions = self.inner.functions_unit(index, rng)
        return lambda U: self._warp.inverse(functions(U))

    def leave_one_out(self) -> Predictive | None:
        predictive = self.inner.leave_one_out()
        return None if predictive is None else self._in_units_of_y(predictive)

    def predict_runs(self) -> Predictive:
        return self._in_units_of_y(self.inner.predict_runs())

    def pointwise_log_likelihood(self, each_run: Predictive) -> Array:
        assert isinstance(each_run.warp, ChainedWarp)
        inner = dataclasses.replace(each_run, warp=each_run.warp.own)
        return self.inner.pointwise_log_likelihood(inner) + self._warp.log_slope(self.data.y)

    def parameters(self) -> dict[str, Array]:
        parameters = dict(self.inner.parameters())
        if "noise_sd" in parameters:  # it varies with y, so give it at the median run
            slope = np.exp(self._warp.log_slope(np.median(self.data.y)))
            parameters["transformed_noise_sd"] = parameters["noise_sd"]
            parameters["noise_sd"] = parameters["noise_sd"] / slope
        return parameters

    def describe(self) -> str:
        formula = TRANSFORMS[self.surrogate.transform].format("y")
        return f"On the scale of {formula}: {self.inner.describe()}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Transformed(Wrapper):
    """A surrogate of ln y, -ln(-y) or -1/y. Its settings are read and replaced as the inner one's.

    Args:
        surrogate: The model of the transformed response.
        transform: "log", "neglog" or "reciprocal".
    """

    transform: str

    posterior_class: ClassVar[type[Posterior]] = TransformedPosterior

    def __post_init__(self) -> None:
        if self.transform not in list(TRANSFORMS)[1:]:
            raise unknown("transform", self.transform, TRANSFORMS)
        super().__post_init__()

    @property
    def takes_gradients(self) -> bool:  # type: ignore[override]
        return self.surrogate.takes_gradients

    @property
    def encloses(self) -> bool:
        return self.surrogate.encloses

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bounds: ArrayLike | None = None,
        error: ArrayLike | None = None,
        rng: Seed = None,
        warm_start: Posterior | Mapping[str, Array] | None = None,
    ) -> Posterior:
        data = prepare(X, y, bounds, error)
        if isinstance(warm_start, TransformedPosterior):
            warm_start = warm_start.inner
        scaled, options = self.transformed(data), {"rng": rng, "warm_start": warm_start}
        inner = fit_with(self.surrogate, X, scaled.y, scaled.error, None, bounds=bounds, **options)
        fitted = dataclasses.replace(self, surrogate=inner.surrogate)  # errors make it noisy
        posterior = TransformedPosterior(fitted, data, inner.samples, inner.seed)
        posterior.inner, posterior.metadata = inner, inner.metadata
        return posterior

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        return self.surrogate.sample(self.transformed(data), rng, state)

    def warp(self, y: Array) -> Warp:
        """The transform, for runs with these responses."""
        warp = warp_for(self.transform, y)
        assert warp is not None
        return warp

    def transformed(self, data: Data) -> Data:
        """The runs as the inner surrogate sees them."""
        return data.warped(self.warp(data.y))


def split_transform(surrogate: Surrogate) -> tuple[Surrogate, str | None]:
    """The surrogate without its named transform, and that transform. Undoes `with_transform`."""
    if isinstance(surrogate, Transformed):
        return surrogate.surrogate, surrogate.transform
    if (own := getattr(surrogate, "transform", None)) in list(TRANSFORMS)[1:]:
        return surrogate.replace(transform=None), own
    return surrogate, None


def with_transform(surrogate: Surrogate, transform: str | None) -> Surrogate:
    """The surrogate on the scale that `transform` names; unchanged for None or "none"."""
    own = getattr(surrogate, "transform", None)
    if transform in (None, "none", own):
        return surrogate
    if own in ("auto", *list(TRANSFORMS)[1:]):
        raise InputError(
            f"The surrogate already has transform={own!r}, so it cannot take {transform!r} too. "
            "Give only one."
        )
    return Transformed(surrogate=surrogate, transform=str(transform))
