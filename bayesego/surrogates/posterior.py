"""What every fit gives: a predictive distribution per kept draw and point."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.errors import check_count
from bayesego.surrogates import archive, inference_data, joint
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Enclosure, Predictive

if TYPE_CHECKING:
    from bayesego.surrogates.base import Surrogate

# Draws times points in one block of prediction: 8 MB an array.
BLOCK_CELLS = 2**20


class Posterior(ABC):
    """A fitted surrogate. Methods take points in the units of the fit, and answer in those of y.

    A subclass gives `n_draws` and `predict_unit`, and `covariance_unit` unless each draw is
    a plain function. It keeps nothing that `samples` and `data` cannot rebuild, so saving and
    pickling need no code of its own.
    """

    def __init__(
        self, surrogate: "Surrogate", data: Data, samples: dict[str, Array], seed: int = 0
    ) -> None:
        self.surrogate = surrogate
        self.data = data
        self.samples = samples
        self.seed = seed
        self.metadata: dict[str, Any] = {}  # JSON values that are saved with the fit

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

    def enclose(self, centres: Array, radii: Array) -> Enclosure | None:
        """Bounds over boxes of one size, if the surrogate `encloses`."""
        return None

    def state(self) -> dict[str, Array]:
        """Where the chains ended, for a warm start. Empty if the surrogate has none."""
        return {}

    def parameters(self) -> dict[str, Array]:
        """Draws of the quantities to diagnose: (chain, draw), or (chain, draw, input)."""
        return {}

    def sample_stats(self) -> dict[str, Array]:
        """The sampler's own statistics, each (chain, draw)."""
        return {}

    def predict_runs(self) -> Predictive:
        """Each draw's distribution of the runs themselves, whose known errors a new run lacks."""
        return self.predict_unit(self.data.U, True)

    def leave_one_out(self) -> Predictive | None:
        """Each run given the others, noise included, where that has a closed form."""
        return None

    def pointwise_log_likelihood(self, each_run: Predictive) -> Array:
        """The log density of each run given a draw and the other runs: (n_draws, n_runs).

        `each_run` is that distribution, for a model whose noise `Predictive` can describe.
        """
        return each_run.draw_logpdf(self.data.y)

    def splits(self) -> tuple[Array, Array] | None:
        """The input and the position, in the unit cube, of every split in every kept draw."""
        return None

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        """Points near U that a search would miss by chance, such as those on a cliff's edge."""
        return U[:0]

    def with_data(self, data: Data) -> "Posterior":
        """The same draws under other labels. `data.U` must stay as it is."""
        copy = type(self)(self.surrogate, data, self.samples, seed=self.seed)
        copy.metadata = dict(self.metadata)
        return copy

    def thinned(self, n_draws: int) -> "Posterior":
        """The same fit with about this many draws, to predict from, if fewer would be quicker."""
        return self

    def linked(self) -> "Posterior":
        """The fit that leans on any rougher level, which sees further than a level's own runs."""
        return self

    def describe(self) -> str:
        """Say in a sentence what the fit found."""
        n, dim = self.data.X.shape
        return f"{type(self.surrogate).__name__} fitted to {n} runs of {dim} input(s)."

    # What follows from those.

    @property
    def n_chains(self) -> int:
        """The number of chains among which the draws are divided."""
        return next((len(values) for values in self.parameters().values()), 1)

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

    def to_arviz(self) -> Any:
        """The fit as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x).

        `posterior` holds the parameters, and `surface`, the noise-free response at the runs.
        `log_likelihood` and `posterior_predictive` describe each run given a draw and the other
        runs, in the units of y. A single estimate, such as kriging's, is repeated as 400 draws.
        """
        with blas_threads_for(len(self.data.y)):
            return inference_data.to_arviz(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `bayesego.load` reads.

        Args:
            path: The file, by custom `.npz`. An older one there survives a failure.
        """
        header = {"surrogate": self.surrogate.to_record(), "seed": self.seed}
        archive.write(path, self.data, self.samples, **header, metadata=self.metadata)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("surrogate", "data", "samples", "seed", "metadata")
        return {name: self.__dict__[name] for name in kept}

    def __repr__(self) -> str:
        n, dim = self.data.X.shape
        name = type(self.surrogate).__name__
        return f"<{name} posterior: {self.n_draws} draws, {n} runs, {dim} inputs>"
