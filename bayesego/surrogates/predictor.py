"""The protocol of a posterior: predict, covariance, sample functions, and take some draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.errors import check_count
from bayesego.surrogates import joint
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive

Ability = TypeVar("Ability")

# Draws times points in one block of prediction: 8 MB an array.
BLOCK_CELLS = 2**20


class Predictor(ABC):
    """A predictive distribution for each kept draw and point, and the summaries that follow."""

    def __init__(self, data: Data, seed: int = 0) -> None:
        self.data = data
        self.seed = seed

    # What a surrogate implements. U holds points scaled to the unit cube.

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """The number of kept draws, of all chains, one chain after another."""

    @abstractmethod
    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        """Each draw's distribution of the surface at U or, with `noise`, of a new run there."""

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        """Each draw's noise-free scale matrix between U and V: (n_draws, len(U), len(V)).

        It is on the scale of `Predictive.loc`, so with U = V its diagonal is `scale**2`.
        None says that the points are independent given the draw, as point masses are.
        """
        return None

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        """One joint noise-free path at U for each draw in `index`: (len(index), len(U))."""
        return joint.joint_paths(self, U, index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        """One whole noise-free function for each draw in `index`, in the units of y.

        The result maps U to (len(index), len(U)). It uses `rng` only while it is made, so a
        point's value depends neither on the other points nor on earlier calls.
        """
        return joint.anchored_functions(self, index, rng)

    def restricted(self, index: Array) -> "Predictor":
        """What predicts from the draws in `index` alone. Override it to skip the others' work."""
        return _Restricted(self, index)

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        """What has the method of a protocol in `abilities`, or None if this fit cannot do that.

        Args:
            kind: The protocol, such as `Splits`.
        """
        return cast(Ability, self) if issubclass(type(self), cast(type, kind)) else None

    # What follows from those.

    def blocks(self, n_points: int) -> Iterator[slice]:
        """Slices of points small enough to predict on every draw at once."""
        size = min(max(BLOCK_CELLS // self.n_draws, 1), 8192)
        return (slice(start, start + size) for start in range(0, max(n_points, 1), size))

    def reduce(
        self, X: ArrayLike, summary: Callable[[Predictive], Array], *, noise: bool = False
    ) -> Array:
        """Summarise the draws block by block, in bounded memory.

        Args:
            X: The points, one a row.
            summary: Maps a `Predictive` to an array with the points on its last axis.
            noise: Describe a new run instead of the surface.
        """
        U = self.data.to_unit(X)
        with blas_threads_for(len(self.data.y)):
            parts = [summary(self.predict_unit(U[rows], noise)) for rows in self.blocks(len(U))]
        return np.concatenate(parts, axis=-1)

    def predictive(self, X: ArrayLike, *, noise: bool = False) -> Predictive:
        """Each draw's distribution. It holds draws times points numbers; see `reduce`.

        Args:
            X: The points, one a row.
            noise: Describe a new run instead of the surface.
        """
        with blas_threads_for(len(self.data.y)):
            return self.predict_unit(self.data.to_unit(X), noise)

    def draws(self, X: ArrayLike, n: int | None = None, *, rng: Seed = None) -> Array:
        """Joint noise-free sample paths.

        Args:
            X: The points.
            n: The number of paths; by default one per kept draw.
            rng: A seed or generator. Without one, the same call gives the same paths.

        Returns:
            An array (n, n_points).
        """
        with blas_threads_for(len(self.data.y)):
            return self.paths_unit(self.data.to_unit(X), *self._choose_draws(n, rng))

    def functions(self, n: int | None = None, *, rng: Seed = None) -> Callable[[ArrayLike], Array]:
        """Whole noise-free functions from the posterior, which can be evaluated again anywhere.

        Args:
            n: The number of functions; by default one per kept draw.
            rng: A seed or generator. Without one, the same call gives the same functions.

        Returns:
            `f`, where `f(X)` is (n, n_points), and a point has the same value in every call.
        """
        with blas_threads_for(len(self.data.y)):
            functions = self.functions_unit(*self._choose_draws(n, rng))

        def evaluate(X: ArrayLike) -> Array:
            with blas_threads_for(len(self.data.y)):
                return functions(self.data.to_unit(X))

        return evaluate

    def _choose_draws(self, n: int | None, rng: Seed) -> tuple[Array, np.random.Generator]:
        n = self.n_draws if n is None else check_count("n", n)
        generator = np.random.default_rng(self.seed if rng is None else rng)
        return np.arange(n) * self.n_draws // n, generator

    def mean(self, X: ArrayLike) -> Array:
        """The posterior mean of the surface.

        Args:
            X: The points, one a row.
        """
        return self.reduce(X, Predictive.mean)

    def sd(self, X: ArrayLike, *, noise: bool = False) -> Array:
        """The posterior standard deviation of the surface.

        Args:
            X: The points, one a row.
            noise: Describe a new run instead, with its noise.
        """
        return self.reduce(X, Predictive.sd, noise=noise)

    def interval(
        self, X: ArrayLike, level: float = 0.9, *, noise: bool = False
    ) -> tuple[Array, Array]:
        """The low and high ends of the central interval that holds the surface.

        Args:
            X: The points, one a row.
            level: The interval's probability.
            noise: Describe a new run instead, with its noise.
        """
        low, high = self.reduce(X, lambda each: each.interval(level), noise=noise)
        return low, high


class _Restricted(Predictor):
    """Some rows of another predictor's answers."""

    def __init__(self, whole: Predictor, index: Array) -> None:
        super().__init__(whole.data, whole.seed)
        self._whole, self._index = whole, index

    @property
    def n_draws(self) -> int:
        return len(self._index)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._whole.predict_unit(U, noise).take(self._index)

    def blocks(self, n_points: int) -> Iterator[slice]:
        return self._whole.blocks(n_points)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        matrices = self._whole.covariance_unit(U, V)
        return None if matrices is None else matrices[self._index]

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._whole.paths_unit(U, self._index[index], rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        return self._whole.functions_unit(self._index[index], rng)
