"""What only some posteriors can do. Ask with `posterior.ability(Splits)`, which may give None.

A posterior has an ability by defining its method. Points are in the unit cube.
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
        """Bounds on the prediction over boxes of one size, for an exact search."""


@runtime_checkable
class Splits(Protocol):
    def splits(self) -> tuple[Array, Array]:
        """The input and the position of every split in every kept draw."""


@runtime_checkable
class Landmarks(Protocol):
    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Points near U that a search would miss by chance, such as those on a discontinuity."""


@runtime_checkable
class SamplerStats(Protocol):
    def sample_stats(self) -> dict[str, Array]:
        """The sampler's own statistics, each (chain, draw)."""


@runtime_checkable
class Grouped(Protocol):
    def groups(self) -> Array:
        """For each draw, the integer label of the independent group of starts that it came from."""


@runtime_checkable
class SharesFits(Protocol):
    def with_shared(self, change: Callable[[Any], Any]) -> Any:
        """The posterior with each fit changed that all its draws rely on alike.

        The Monte Carlo error of those fits does not show in how the draws differ.
        """


@runtime_checkable
class PredictsRuns(Protocol):
    def predict_runs(self) -> Predictive:
        """Each draw's distribution of the runs themselves, whose known errors a new run lacks."""


@runtime_checkable
class RunLikelihood(Protocol):
    def pointwise_log_likelihood(self) -> Array:
        """The log density of each run given a draw and the other runs: (n_draws, n_runs).

        It is for a model whose likelihood `Predictive` cannot describe.
        """


@runtime_checkable
class Linked(Protocol[_Fit_co]):
    def linked(self) -> _Fit_co:
        """The fit that draws on the lower fidelities, even where the top one has its own."""


@runtime_checkable
class Described(Protocol):
    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        """The surface at the point u, as the mixture of the draws in `index` with these weights."""


@runtime_checkable
class Unconstrained(Protocol[_Fit_co]):
    def unconstrained(self) -> _Fit_co:
        """The fit that was sampled, before it was made monotone. It is on the scale of `loc`."""


@runtime_checkable
class Extends(Protocol):
    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        """The `samples` of the same draws, conditioned on `data`: the fit's runs and then others.

        None says that those runs need a new fit.
        """


# Each by the name of its method.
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
