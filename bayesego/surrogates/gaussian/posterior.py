"""A posterior whose draws are Gaussian processes."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.surrogates.gaussian.conditional import Conditional, Interpolants
from bayesego.surrogates.gaussian.kernel import Functions
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transforms import Warp


class GaussianPosterior(Posterior):
    """Each draw is a `Conditional` or, under a tree, an independent one in each leaf.

    Leaves are numbered through all the draws. y = warp.inverse(centre + spread * z).
    """

    # Factors are kept until they fill this much, and the rest are redone at each use. Draws are
    # visited in turn, so evicting old ones for new would keep none that is needed next.
    cache_bytes: ClassVar[int] = 2**30
    _cached_bytes = 0

    @abstractmethod
    def _condition(self, leaf: int) -> Conditional:
        """Do the cubic work for a leaf."""

    @property
    def _units(self) -> tuple[float, float]:
        """The centre and the spread."""
        return 0.0, 1.0

    def _warp_of(self, draws: Array | slice) -> Warp | None:
        """The warp, with a row for each of these draws if they differ."""
        return None

    def _is_warped(self, draw: int) -> bool:
        return self._warp_of(slice(None)) is not None

    def _leaves_of(self, draw: int) -> range:
        return range(draw, draw + 1)

    def _inside(self, leaf: int, U: Array) -> Array:
        """The rows of U that fall in a leaf."""
        return np.arange(len(U))

    # What follows from those.

    @cached_property
    def _cache(self) -> dict[int, Conditional]:
        return {}

    @cached_property
    def _means(self) -> dict[int, Interpolants]:
        return {}

    def conditional(self, leaf: int) -> Conditional:
        """A leaf's process, given the runs."""
        if leaf in self._cache:
            return self._cache[leaf]
        fit = self._condition(leaf)
        if self._cached_bytes + fit.solution.factor.nbytes <= self.cache_bytes:
            self._cached_bytes += fit.solution.factor.nbytes
            self._cache[leaf] = fit
        return fit

    def _visit(self, draw: int, U: Array) -> Iterator[tuple[int, Array]]:
        """The leaves of a draw that hold any of U, each with those rows."""
        for leaf in self._leaves_of(draw):
            rows = self._inside(leaf, U)
            if len(rows):
                yield leaf, rows

    def _predictive(self, U: Array, write: Callable[..., None], lost_df: int = 0) -> Predictive:
        """Gather what `write(conditional, rows, loc, scale)` gives for each leaf."""
        loc, scale = np.empty((2, self.n_draws, len(U)))
        by_point = lost_df or self._leaves_of(self.n_draws - 1).stop > self.n_draws
        df, student = np.full((self.n_draws, len(U) if by_point else 1), 3.0), False
        for draw in range(self.n_draws):
            for leaf, rows in self._visit(draw, U):
                fit = self.conditional(leaf)
                write(fit, rows, loc[draw], scale[draw])
                if fit.df is not None:
                    df[draw, rows if by_point else 0], student = fit.df - lost_df, True
        return self._in_units(loc, scale, df if student else None)

    def _in_units(self, loc: Array, scale: Array, df: Array | None) -> Predictive:
        centre, spread = self._units
        if (centre, spread) != (0.0, 1.0):
            loc *= spread
            loc += centre
            scale *= spread
        return Predictive(loc, scale, df, self._warp_of(slice(None)))

    def _to_response(self, z: Array, draws: Array) -> Array:
        (centre, spread), warp = self._units, self._warp_of(draws)
        return centre + spread * z if warp is None else warp.inverse(centre + spread * z)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        U = _compilable(U)
        return self._predictive(U, lambda fit, rows, *out: fit.predict(U, rows, noise, *out))

    def leave_one_out(self) -> Predictive:
        """Each run given the others, with the kernels as they were fitted to all the runs."""

        def write(fit: Conditional, rows: Array, loc: Array, scale: Array) -> None:
            loc[rows], scale[rows] = fit.leave_one_out()

        return self._predictive(self.data.U, write, lost_df=1)

    def mean(self, X: ArrayLike) -> Array:
        U = _compilable(self.data.to_unit(X))
        return np.concatenate([self._mean_unit(U[rows]) for rows in self.blocks(len(U))])

    def _mean_unit(self, U: Array) -> Array:
        """Only under a warp does the mean of y depend on the variance, which costs far more."""
        loc, scale = np.zeros((2, self.n_draws, len(U)))
        for draw in range(self.n_draws):
            for leaf, rows in self._visit(draw, U):
                if self._is_warped(draw):
                    self.conditional(leaf).predict(U, rows, False, loc[draw], scale[draw])
                    continue
                if leaf not in self._means:
                    self._means[leaf] = self.conditional(leaf).mean()
                loc[draw, rows] = self._means[leaf](_take(U, rows))[0]
        return self._in_units(loc, scale, None).mean()

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        same, U, V = V is U, _compilable(U), _compilable(V)
        matrices = np.zeros((self.n_draws, len(U), len(V)))
        for draw, matrix in enumerate(matrices):
            for leaf, rows in self._visit(draw, U):
                columns, left = self._inside(leaf, V), _take(U, rows)
                right = left if same else _take(V, columns)
                block = self.conditional(leaf).covariance(left, right)
                matrix[... if block.shape == matrix.shape else np.ix_(rows, columns)] = block
        matrices *= self._units[1] ** 2
        return matrices

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        def paths_in(leaf: int, count: int, V: Array) -> Array:
            return self.conditional(leaf).paths(V, count, rng)

        return self._assemble(paths_in, index, U)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Functions:
        pieces = {
            leaf: self.conditional(leaf).functions(int(count), rng)
            for draw, count in zip(*np.unique(index, return_counts=True), strict=True)
            for leaf in self._leaves_of(int(draw))
        }
        return lambda U: self._assemble(lambda leaf, _, V: pieces[leaf](V), index, U)

    def _assemble(self, paths_in: Callable[..., Array], index: Array, U: Array) -> Array:
        """Paths in the units of y, from `paths_in(leaf, count, points)`."""
        U, paths = _compilable(U), np.empty((len(index), len(U)))
        for draw in np.unique(index):
            wanted = np.flatnonzero(index == draw)
            z = np.empty((len(wanted), len(U)))
            for leaf, rows in self._visit(int(draw), U):
                z[:, rows] = paths_in(leaf, len(wanted), _take(U, rows))
            paths[wanted] = self._to_response(z, index[wanted])
        return paths


def _compilable(U: Array) -> Array:
    """Each other kind of array would be compiled for anew."""
    return np.require(U, float, ["C", "W"])


def _take(U: Array, rows: Array) -> Array:
    return U if len(rows) == len(U) else U.take(rows, axis=0)
