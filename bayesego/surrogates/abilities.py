"""Optional capabilities of a posterior, each defined as a protocol.

`posterior.ability(Splits)` returns an object with that protocol's method, or None. A posterior has
an ability if it defines the method. All points are in the unit cube.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.predictive import Enclosure, Predictive

_Fit_co = TypeVar("_Fit_co", covariant=True)


@runtime_checkable
class Encloses(Protocol):
    def enclose(self, centres: Array, radii: Array) -> Enclosure:
        """Bound the prediction over boxes of equal size, for a branch-and-bound search."""


@runtime_checkable
class Splits(Protocol):
    def splits(self) -> tuple[Array, Array]:
        """The input and the position of every split in every kept draw."""


@runtime_checkable
class Landmarks(Protocol):
    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Points near U that a random search would miss, such as those on a discontinuity."""


@runtime_checkable
class SamplerStats(Protocol):
    def sample_stats(self) -> dict[str, Array]:
        """The sampler's own statistics, each (chain, draw)."""


@runtime_checkable
class Grouped(Protocol):
    def groups(self) -> Array:
        """Label each draw with the independent chain, or group of chains, that it came from."""


@runtime_checkable
class SharesFits(Protocol):
    def with_shared(self, change: Callable[[Any], Any]) -> Any:
        """Return the posterior with `change` applied to each inner fit that all its draws share.

        The Monte Carlo error of such fits does not show in the differences between draws, so
        diagnostics perturb them through this method.
        """


@runtime_checkable
class PredictsRuns(Protocol):
    def predict_runs(self) -> Predictive:
        """Each draw's distribution of the fitted runs, including their known errors."""


@runtime_checkable
class RunLikelihood(Protocol):
    def pointwise_log_likelihood(self) -> Array:
        """The log density of each run given a draw and the other runs: (n_draws, n_runs).

        A model needs this only if `Predictive` cannot describe its likelihood.
        """


@runtime_checkable
class Linked(Protocol[_Fit_co]):
    def linked(self) -> _Fit_co:
        """The fit that uses the low-fidelity runs, even if the top fidelity has its own fit."""


@runtime_checkable
class Described(Protocol):
    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        """The response at u, as a formula for the weighted mixture of the draws `index`."""


@runtime_checkable
class Unconstrained(Protocol[_Fit_co]):
    def unconstrained(self) -> _Fit_co:
        """The fit that was sampled, before it was made monotone. It is on the scale of `loc`."""


@runtime_checkable
class Extends(Protocol):
    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        """Condition the same draws on `data`, which holds the fit's runs followed by new ones.

        Return the new `samples`, or None if the new runs need a new fit.
        """


# Each protocol, keyed by the name of its method.
ABILITIES: dict[str, type] = {
    "enclose": Encloses,
    "splits": Splits,
    "landmarks": Landmarks,
    "sample_stats": SamplerStats,
    "groups": Grouped,
    "with_shared": SharesFits,
    "predict_runs": PredictsRuns,
    "pointwise_log_likelihood": RunLikelihood,
    "linked": Linked,
    "extended": Extends,
    "unconstrained": Unconstrained,
    "formula": Described,
}
