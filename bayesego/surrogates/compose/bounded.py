"""A wrapper for a response that is known to stay within a range.

A response usually approaches a bound asymptotically, so the inner surrogate models the logarithm of
its distance from the bound or, between two bounds, its log odds. If a run reaches a bound, or that
scale predicts the runs less well, the surrogate models the response itself and its predictions are
clipped.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.abilities import Encloses
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.shape import Shape
from bayesego.surrogates.compose.stack import is_recent
from bayesego.surrogates.compose.transformed import WarpedPosterior, transforms_in, with_transform
from bayesego.surrogates.compose.wrapper import Wrapper
from bayesego.surrogates.crps import crps
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import ChainedWarp, Warp

_LINKED, _N_COMPARED = "range.linked", "range.n_compared"  # keys of `samples` and of a state
_SCORED_DRAWS, _JUDGED_RUNS = 32, 150


@dataclasses.dataclass(frozen=True, eq=False)
class Clipped(Warp):
    """y is z clipped to the range. If `closed`, a y exactly on a bound has a finite density."""

    low: float
    high: float
    closed: bool = False

    def forward(self, y: Array) -> Array:
        beyond = np.less if self.closed else np.less_equal
        return np.where(beyond(y, self.low), -np.inf, np.where(beyond(self.high, y), np.inf, y))

    def inverse(self, z: Array) -> Array:
        return np.clip(z, self.low, self.high)

    def log_slope(self, y: Array) -> Array:
        return np.zeros(np.shape(y))


@dataclasses.dataclass(frozen=True, eq=False)
class Odds(Warp):
    """z = (y - low) / (high - y). With only one bound, z is y minus that bound."""

    low: float
    high: float

    @property
    def _only_bound(self) -> float | None:
        return self.low if self.high == math.inf else self.high if self.low == -math.inf else None

    def forward(self, y: Array) -> Array:
        if self._only_bound is not None:
            return y - self._only_bound
        y = np.clip(y, self.low, self.high)
        with np.errstate(divide="ignore"):
            return (y - self.low) / (self.high - y)

    def inverse(self, z: Array) -> Array:
        if self._only_bound is not None:
            return z + self._only_bound
        z = np.minimum(z, 1e300)
        return np.minimum(self.low + (self.high - self.low) * (z / (1 + z)), self.high)

    def log_slope(self, y: Array) -> Array:
        if self._only_bound is not None:
            return np.zeros(np.shape(y))
        gap = np.where(y < self.high, self.high - y, np.inf)
        return np.log(self.high - self.low) - 2 * np.log(gap)


class BoundedPosterior(WarpedPosterior):
    """`inner` is the posterior of the `Odds` if `is_linked`, and otherwise of the response."""

    surrogate: "Bounded"

    lacks = (Encloses,)

    @property
    def is_linked(self) -> bool:
        return bool(self.samples[_LINKED])

    @cached_property
    def _warp(self) -> Warp:
        return (Odds if self.is_linked else Clipped)(*self.surrogate.limits)

    @cached_property
    def inner(self) -> Posterior:
        model, data = self.surrogate.on_scale(self.data, self.is_linked)
        return model.posterior_of(data, self.samples, self.seed)

    @cached_property
    def _run_warp(self) -> Warp:
        """The warp for noisy runs. A bound that some run has crossed is not applied to new runs."""
        (low, high), y = self.surrogate.limits, self.data.y
        low, high = -math.inf if y.min() < low else low, math.inf if y.max() > high else high
        return self._warp if self.is_linked else Clipped(low, high, closed=True)

    def _of_runs(self, predictive: Predictive) -> Predictive:
        return dataclasses.replace(predictive, warp=ChainedWarp(self._run_warp, predictive.warp))

    def mean(self, X: ArrayLike) -> Array:
        """The mean, clipped because rounding can push an average of values on a bound beyond it."""
        return super().mean(X).clip(*self.surrogate.limits)

    def state(self) -> dict[str, Array]:
        return self.inner.state() | {key: self.samples[key] for key in (_LINKED, _N_COMPARED)}

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        if self.is_linked and not self.surrogate.can_link(data):
            return None
        return self._extended_within(self.surrogate.on_scale(data, self.is_linked)[1], rng)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bounded(Wrapper, kind="bounded"):
    """Restrict a surrogate's predictions to a range.

    The inner surrogate's settings can be read and replaced through this wrapper.

    Args:
        surrogate: The model of the response. If it has a transform, it is only clipped.
        low: The lower bound of the response, or None.
        high: The upper bound of the response, or None.
    """

    low: float | None = None
    high: float | None = None

    posterior_class: ClassVar[type[Posterior]] = BoundedPosterior
    in_units_of_y: ClassVar[bool] = True

    def __post_init__(self) -> None:
        low, high = self.limits
        if not low < high or (low, high) == (-math.inf, math.inf):
            raise InputError(
                f"Give at least one bound, with low below high, not {self.low} and {self.high}."
            )
        super().__post_init__()

    @property
    def limits(self) -> tuple[float, float]:
        return Shape({}, self.low, self.high).limits

    @property
    def encloses(self) -> bool:
        return False

    def can_link(self, data: Data) -> bool:
        """Whether the log scale is usable: each run, within two errors, is inside the range."""
        (low, high), reach = self.limits, 0.0 if data.error is None else 2 * data.error
        is_inside = ((low < data.y - reach) & (data.y + reach < high)).all()
        return bool(is_inside and np.ptp(data.y) and not transforms_in(self.surrogate))

    def on_scale(self, data: Data, linked: bool) -> tuple[Surrogate, Data]:
        """The inner surrogate and its runs."""
        if not linked:
            return self.surrogate, data
        transform = "neglog" if self.low is None else "log"
        return with_transform(self.surrogate, transform), data.warped(Odds(*self.limits))

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        state, n = dict(state or {}), len(data.y)
        last, n_compared = state.pop(_LINKED, None), state.pop(_N_COMPARED, 0)

        def fit(linked: bool, n_compared: Any) -> dict[str, Array]:
            model, runs = self.on_scale(data, linked)
            samples = model.sample(runs, rng, state if last == linked else None)
            return samples | {_LINKED: np.array(linked), _N_COMPARED: np.array(n_compared)}

        if not self.can_link(data):
            return fit(False, 0)
        if is_recent(n_compared, n):
            return fit(bool(last), n_compared)
        if (score := self._score(data, linked := fit(True, n))) is None:
            return linked if self._links_for_gp(data, rng) else fit(False, n)
        plain = fit(False, n)
        return plain if (self._score(data, plain) or 0.0) < score else linked

    def _links_for_gp(self, data: Data, rng: np.random.Generator) -> bool:
        """Choose the scale with a quick GP, if the surrogate has no leave-one-out predictions."""
        from bayesego.surrogates.adaptive.surrogate import AdaptiveGP  # it loads Numba

        reference = self.replace(
            surrogate=AdaptiveGP(noise=self.noise, effort="quick", without=("warp",))
        )
        some = data.subset(thinned(np.arange(len(data.y)), _JUDGED_RUNS))
        return bool(reference.sample(some, rng, None)[_LINKED])

    def _score(self, data: Data, samples: dict[str, Array]) -> float | None:
        """The mean leave-one-out CRPS, or None if that has no closed form."""
        each_run = self.posterior_of(data, samples, 0).thinned(_SCORED_DRAWS).leave_one_out()
        return None if each_run is None else float(crps(each_run, data.y).mean())
