"""A wrapper that fits a transform of the response, and predicts in the units of y."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.surrogates.abilities import PredictsRuns, RunLikelihood
from bayesego.surrogates.base import Posterior, Surrogate, components, name_of, provided
from bayesego.surrogates.compose.stacked import Members
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import TRANSFORMS, ChainedWarp, Warp, applicable, warp_for

_NAMES = list(TRANSFORMS)
_CHOSEN = "transform"  # with "auto", the key of the chosen transform's index in `samples`
# The gain in leave-one-out log density that a transform must show to be chosen.
_MARGIN = 2.0
_Prediction = TypeVar("_Prediction", Predictive, Components)


class WarpedPosterior(WrappedPosterior):
    """`inner` is the posterior of the response on the scale of `_warp`.

    Quantiles, draws and densities are exact. Expectations may use `Predictive.tapered`. Among the
    `parameters()`, only `noise_sd` is converted back to the units of y.
    """

    @property
    @abstractmethod
    def _warp(self) -> Warp: ...

    def _in_units_of_y(self, predictive: _Prediction) -> _Prediction:
        return dataclasses.replace(predictive, warp=ChainedWarp(self._warp, predictive.warp))

    def _of_runs(self, predictive: Predictive) -> Predictive:
        """Like `_in_units_of_y`, for noisy runs rather than the noise-free response."""
        return self._in_units_of_y(predictive)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        found = self.inner.predict_unit(U, noise)
        return self._of_runs(found) if noise else self._in_units_of_y(found)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._warp.inverse(self.inner.paths_unit(U, index, rng))

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        functions = self.inner.functions_unit(index, rng)
        return lambda U: self._warp.inverse(functions(U))

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        return [self._in_units_of_y(own) for own in components(self.inner, u, index, weights)]

    def leave_one_out(self) -> Predictive | None:
        return (each_run := self.inner.leave_one_out()) and self._of_runs(each_run)

    def predict_runs(self) -> Predictive:
        return self._of_runs(provided(self.inner, PredictsRuns).predict_runs())

    def pointwise_log_likelihood(self) -> Array:
        logs = provided(self.inner, RunLikelihood).pointwise_log_likelihood()
        return logs + self._warp.log_slope(self.data.y)

    def parameters(self) -> dict[str, Array]:
        parameters = dict(self.inner.parameters())
        if "noise_sd" in parameters:  # it varies with y, so give it at the median run
            slope = np.exp(self._warp.log_slope(np.median(self.data.y)))
            parameters["transformed_noise_sd"] = parameters["noise_sd"]
            parameters["noise_sd"] = parameters["noise_sd"] / slope
        return parameters


class TransformedPosterior(WarpedPosterior):
    """The posterior of a transformed response, in the units of y."""

    surrogate: "Transformed"

    @property
    def transform(self) -> str | None:
        """The transform in use. With `transform="auto"`, this is the one that was chosen."""
        if self.surrogate.transform != "auto":
            return self.surrogate.transform
        return _NAMES[number] if (number := int(self.samples[_CHOSEN])) else None

    @cached_property
    def _warp(self) -> Warp:
        return _warp_of(self.transform, self.data)

    @cached_property
    def inner(self) -> Posterior:
        data = self.data.warped(self._warp)
        return self.surrogate.surrogate.posterior_of(data, self.samples, self.seed)

    def _in_units_of_y(self, predictive: _Prediction) -> _Prediction:
        if self.transform is None:
            return predictive
        exact = not self.surrogate.tapered and predictive.warp is None and predictive.df is None
        warp = self._warp if exact else ChainedWarp(self._warp, predictive.warp)
        return dataclasses.replace(predictive, warp=warp)

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        if (self.transform or "none") not in applicable(data.y):
            return None
        return self._extended_within(data.warped(_warp_of(self.transform, data)), rng)

    def state(self) -> dict[str, Array]:
        chosen = {_CHOSEN: self.samples[_CHOSEN]} if self.surrogate.transform == "auto" else {}
        return self.inner.state() | chosen

    def describe(self) -> str:
        formula = TRANSFORMS[self.transform or "none"].format("y")
        return f"On the scale of {formula}: {self.inner.describe()}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Transformed(Wrapper, kind="transformed"):
    """Fit a surrogate to ln y, -ln(-y) or -1/y, and predict in the units of y.

    The inner surrogate's settings can be read and replaced through this wrapper.

    Args:
        surrogate: The model of the transformed response.
        transform: "log", "neglog" or "reciprocal", or "auto" to choose one of them, or none, by the
            leave-one-out predictive density.
        tapered: If False, a normal draw gets its exact lognormal moments. Other draws always have
            their far tail tapered; see `Logarithm.tapered`.
    """

    transform: str
    tapered: bool = True

    posterior_class: ClassVar[type[Posterior]] = TransformedPosterior

    def __post_init__(self) -> None:
        if self.transform not in (*_NAMES[1:], "auto"):
            raise unknown("transform", self.transform, TRANSFORMS)
        super().__post_init__()

    def settings(self) -> dict[str, Any]:
        # A study identifies its stored results by this record, so the default is omitted.
        return {key: v for key, v in super().settings().items() if key != "tapered" or not v}

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if self.transform != "auto":
            return self.surrogate.sample(data.warped(_warp_of(self.transform, data)), rng, state)
        fits, state = [], dict(state or {})
        last = state.pop(_CHOSEN, None)
        for name in applicable(data.y):
            number, runs = np.array(_NAMES.index(name)), data.warped(_warp_of(name, data))
            samples = self.surrogate.sample(runs, rng, state if last == number else None)
            fits.append(samples | {_CHOSEN: number})
        if len(fits) == 1:
            return fits[0]
        scores = np.array([self._score(data, samples) for samples in fits])
        scores[0] += _MARGIN
        return fits[int(np.argmax(scores))]

    def _score(self, data: Data, samples: dict[str, Array]) -> float:
        if (each_run := self.posterior_of(data, samples, 0).leave_one_out()) is None:
            raise InputError(
                f"{name_of(self)} has no leave_one_out(), which transform='auto' needs. "
                "Name a transform instead."
            )
        return float(each_run.logpdf(data.y).sum())


class _Identity(Warp):
    def forward(self, y: Array) -> Array:
        return y

    def inverse(self, z: Array) -> Array:
        return z

    def log_slope(self, y: Array) -> Array:
        return np.zeros_like(y)


def _warp_of(transform: str | None, data: Data) -> Warp:
    return warp_for(transform, data.y) or _Identity()


def transform_of(surrogate: Surrogate) -> str | None:
    """The transform that a surrogate is set to, under any wrappers. It may be "auto"."""
    return getattr(surrogate, "transform", None)


def transforms_in(surrogate: Surrogate) -> set[str]:
    """Its transform, and those of the members of any stack in it."""
    members = core.members if isinstance(core := surrogate.layers()[-1], Members) else ()
    return set(filter(None, [transform_of(surrogate)])).union(*map(transforms_in, members))


def split_transform(
    surrogate: Surrogate, *, past_hurdles: bool = False
) -> tuple[Surrogate, str | None]:
    """Return the surrogate without its named transform, and that transform.

    Undoes `with_transform`.

    A transform inside a hurdle model applies only to the runs off its floor, so by default it is
    left in place.
    """
    if (named := transform_of(surrogate)) not in _NAMES[1:]:
        return surrogate, None
    if isinstance(surrogate, Transformed):
        return surrogate.surrogate, named
    if isinstance(surrogate, Wrapper):
        if surrogate.withholds_runs and not past_hurdles:
            return surrogate, None
        inner, named = split_transform(surrogate.surrogate, past_hurdles=past_hurdles)
        return surrogate.replace(surrogate=inner), named
    return surrogate.replace(transform=None), named


def with_transform(surrogate: Surrogate, transform: str | None) -> Surrogate:
    """The surrogate on the scale that `transform` names; unchanged for None or "none"."""
    own = transform_of(surrogate)
    if transform in (None, "none", own):
        return surrogate
    if own in ("auto", *_NAMES[1:]):
        raise InputError(
            f"The surrogate already has transform={own!r}, so it cannot take {transform!r} too. "
            "Give only one."
        )
    if transform not in _NAMES:
        raise unknown("transform", transform, TRANSFORMS)
    if any(isinstance(layer, Wrapper) and layer.in_units_of_y for layer in surrogate.layers()):
        return surrogate.replace(surrogate=with_transform(surrogate.layers()[1], transform))
    if "transform" in surrogate.__dataclass_fields__:  # it has a setting for this wrapper
        return surrogate.replace(transform=transform)
    return Transformed(surrogate=surrogate, transform=str(transform))
