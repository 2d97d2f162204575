"""A posterior that is built round another, and by default answers as that one does."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Enclosure, Predictive


class Outer(Posterior):
    @abstractmethod
    def _make_inner(self) -> Posterior:
        """From `samples`, which are the inner posterior's."""

    @cached_property
    def inner(self) -> Posterior:
        return self._make_inner()

    @property
    def n_draws(self) -> int:
        return self.inner.n_draws

    @property
    def n_chains(self) -> int:
        return self.inner.n_chains

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self.inner.predict_unit(U, noise)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        return self.inner.covariance_unit(U, V)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self.inner.paths_unit(U, index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        return self.inner.functions_unit(index, rng)

    def enclose(self, centres: Array, radii: Array) -> Enclosure | None:
        return self.inner.enclose(centres, radii)

    def state(self) -> dict[str, Array]:
        return self.inner.state()

    def parameters(self) -> dict[str, Array]:
        return self.inner.parameters()

    def sample_stats(self) -> dict[str, Array]:
        return self.inner.sample_stats()

    def splits(self) -> tuple[Array, Array] | None:
        return self.inner.splits()

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        return self.inner.landmarks(U, rng)

    def thinned(self, n_draws: int) -> Posterior:
        return self._around(self.inner.thinned(n_draws))

    def linked(self) -> Posterior:
        return self if (inner := self.inner.linked()) is self.inner else self._around(inner)

    def _around(self, inner: Posterior) -> Posterior:
        other = copy.copy(self)
        other.inner = inner
        return other
