"""The prediction interface of a posterior: moments, covariance and sample paths."""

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

# The most draws times points in one block of predictions, which is 8 MB per array.
BLOCK_CELLS = 2**20


class Predictor(ABC):
    """A predictive distribution for each kept draw and point, and the summaries that follow."""

    def __init__(self, data: Data, seed: int = 0) -> None:
        self.data = data
        self.seed = seed

    # The methods that a surrogate's posterior implements. U holds points scaled to the unit cube.

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """The total number of draws, over all chains."""

    @abstractmethod
    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        """Each draw's distribution at U: of the noise-free response, or with `noise` of a run."""

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        """Each draw's noise-free scale matrix between U and V: (n_draws, len(U), len(V)).

        It is on the scale of `Predictive.loc`, so with U = V its diagonal is `scale**2`. None means
        that the points are independent given the draw, as point masses are.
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
        """A predictor that uses only the draws in `index`.

        Override it to skip the other draws' work.
        """
        return _Restricted(self, index)

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        """Look up an optional capability of this fit.

        Args:
            kind: A protocol from `bayesego.surrogates.abilities`, such as `Splits`.

        Returns:
            An object with that protocol's method, or None if the fit lacks the ability.
        """
        return cast(Ability, self) if issubclass(type(self), cast(type, kind)) else None

    # Methods that are derived from those above.

    def blocks(self, n_points: int) -> Iterator[slice]:
        """Slices of the points, each small enough to predict with all the draws at once."""
        size = min(max(BLOCK_CELLS // self.n_draws, 1), 8192)
        return (slice(start, start + size) for start in range(0, max(n_points, 1), size))

    def reduce(
        self, X: ArrayLike, summary: Callable[[Predictive], Array], *, noise: bool = False
    ) -> Array:
        """Summarise the predictive distribution block by block, so that memory stays bounded.

        Args:
            X: The points, one per row.
            summary: A function from a `Predictive` to an array with the points on its last axis.
            noise: Whether to describe a new run, with its noise, instead of the noise-free
                response.

        Returns:
            The blocks' summaries, joined along the last axis.
        """
        U = self.data.to_unit(X)
        with blas_threads_for(len(self.data.y)):
            parts = [summary(self.predict_unit(U[rows], noise)) for rows in self.blocks(len(U))]
        return np.concatenate(parts, axis=-1)

    def predictive(self, X: ArrayLike, *, noise: bool = False) -> Predictive:
        """Each draw's predictive distribution. For many points, `reduce` needs less memory.

        Args:
            X: The points, one per row.
            noise: Whether to describe a new run, with its noise, instead of the noise-free
                response.

        Returns:
            A `Predictive`, whose arrays have the shape (n_draws, n_points).
        """
        with blas_threads_for(len(self.data.y)):
            return self.predict_unit(self.data.to_unit(X), noise)

    def draws(self, X: ArrayLike, n: int | None = None, *, rng: Seed = None) -> Array:
        """Draw joint sample paths of the noise-free response.

        Args:
            X: The points, one per row.
            n: The number of paths. The default is one for each draw.
            rng: A seed or a NumPy generator. Without one, the same call gives the same paths.

        Returns:
            An array of shape (n, n_points).
        """
        with blas_threads_for(len(self.data.y)):
            return self.paths_unit(self.data.to_unit(X), *self._choose_draws(n, rng))

    def functions(self, n: int | None = None, *, rng: Seed = None) -> Callable[[ArrayLike], Array]:
        """Draw whole noise-free functions from the posterior, which can be evaluated anywhere.

        Args:
            n: The number of functions. The default is one for each draw.
            rng: A seed or a NumPy generator. Without one, the same call gives the same functions.

        Returns:
            A function `f`, where `f(X)` has the shape (n, n_points). A point has the same values in
            every call.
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
        """The posterior mean of the noise-free response.

        Args:
            X: The points, one per row.

        Returns:
            An array with one value for each point.
        """
        return self.reduce(X, Predictive.mean)

    def sd(self, X: ArrayLike, *, noise: bool = False) -> Array:
        """The posterior standard deviation of the noise-free response.

        Args:
            X: The points, one per row.
            noise: Whether to describe a new run instead, with its noise.

        Returns:
            An array with one value for each point.
        """
        return self.reduce(X, Predictive.sd, noise=noise)

    def interval(
        self, X: ArrayLike, level: float = 0.9, *, noise: bool = False
    ) -> tuple[Array, Array]:
        """The central credible interval of the noise-free response.

        Args:
            X: The points, one per row.
            level: The probability that the interval contains the response.
            noise: Whether to give a prediction interval for a new run instead, with its noise.

        Returns:
            The arrays `low` and `high`, each with one value for each point.
        """
        low, high = self.reduce(X, lambda each: each.interval(level), noise=noise)
        return low, high


class _Restricted(Predictor):
    """A predictor that selects some draws from another predictor's results."""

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
