"""A posterior whose draws are Gaussian processes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.parallel import spread_over_cores
from bayesego.surrogates.base import name_of
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.expression import Axis, constant, lift, together, variable
from bayesego.surrogates.formula.mixture import Components, Point, warp_along
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.extension import extended_noise, is_surprise
from bayesego.surrogates.gaussian.formula import Processes, check_size
from bayesego.surrogates.gaussian.kernel import Functions
from bayesego.surrogates.gaussian.leaves import Leaves
from bayesego.surrogates.gaussian.one_point import AtOnePoint
from bayesego.surrogates.gaussian.tiles import DENSE_SITES
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor
from bayesego.surrogates.transforms import Warp

_THREADED_POINTS = 1000  # from this many points, paths are drawn on all cores
# The most draws times sites squared for which `AtOnePoint` copies the factors.
_MOST_STACKED = 2**24


class GaussianPosterior(Leaves):
    """Predictions, paths and a formula, gathered from the leaves of each draw."""

    def restricted(self, index: Array) -> Predictor:
        return _Restricted(self, index)

    def _predictive(self, U: Array, write: Callable[..., None], lost_df: int = 0) -> Predictive:
        """Gather what `write(conditional, rows, loc, scale)` gives for each leaf."""
        loc, scale = np.empty((2, self.n_draws, len(U)))
        by_point = lost_df or self._leaves_of(self.n_draws - 1).stop > self.n_draws
        df, students = np.full((self.n_draws, len(U) if by_point else 1), 3.0), []

        def work(draw: int) -> None:
            for leaf, rows in self._visit(draw, U):
                fit = self.conditional(leaf)
                write(fit, rows, loc[draw], scale[draw])
                if fit.df is not None:
                    df[draw, rows if by_point else 0] = fit.df - lost_df
                    students.append(leaf)
            loc[draw] += self._offset(draw, U)

        self._for_draws(work, range(self.n_draws), len(U))
        return self._in_units(loc, scale, df if students else None)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        U = _compilable(U)
        if not (noise and self.noise.field):
            return self._predictive(U, lambda fit, rows, *out: fit.predict(U, rows, noise, *out))
        return self._of_new_runs(U, self.noise.field(U))

    def _of_new_runs(self, U: Array, factor: Array) -> Predictive:
        """Predict new runs whose noise variance is `factor` times that of a run of weight 1."""

        def write(fit: Conditional, rows: Array, loc: Array, scale: Array) -> None:
            fit.predict(U, rows, False, loc, scale)
            variance = fit.sigma2 * factor[rows] * fit.run_noise(U[rows])
            scale[rows] = np.sqrt(scale[rows] ** 2 + variance)

        return self._predictive(U, write)

    def leave_one_out(self) -> Predictive:
        """Each run given the others, with the kernels as they were fitted to all the runs."""

        def write(fit: Conditional, rows: Array, loc: Array, scale: Array) -> None:
            loc[rows], scale[rows] = fit.leave_one_out(same_sigma=pooled)

        sites = self.noise.sites
        pooled = len(sites.first) < len(sites.of_run)
        by_site = self._predictive(self._sites, write, lost_df=1)
        if not pooled:
            return by_site
        assert by_site.scale is not None
        (centre, spread), noise = self._units, np.empty(len(sites.first))
        loc, scale = np.empty((2, self.n_draws, len(sites.of_run)))
        for draw in range(self.n_draws):
            for leaf, rows in self._visit(draw, self._sites):
                fit = self.conditional(leaf)
                noise[rows] = spread**2 * fit.sigma2 * fit.run_noise(self._sites[rows])
            y = centre + spread * self._latent(draw)
            loc[draw], scale[draw] = sites.leave_one_out(
                y, by_site.loc[draw], by_site.scale[draw], noise
            )
        df = None if by_site.df is None else by_site.df[:, sites.of_run]
        return Predictive(loc, scale, df, by_site.warp)

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        n, noise = len(self.data.y), extended_noise(self.noise, data)
        if n == len(data.y):
            return self.samples
        if data.y_range != self.data.y_range and self._warp_of(slice(None)) is not None:
            return None  # a warp is defined on the range of the runs
        new = self._of_new_runs(_compilable(data.U[n:]), 1 / noise.weight[n:])
        few = _Restricted(self, np.array([0, self.n_draws - 1]))
        if not np.ptp(self.data.y) or is_surprise(
            new.standardise(data.y[n:]), lambda: few.leave_one_out().standardise(self.data.y)
        ):
            return None
        return self._carried(len(data.y)) | noise.to_samples()

    def _carried(self, n_runs: int) -> dict[str, Array]:
        """The samples that describe the same draws when there are `n_runs` runs."""
        return self.samples

    def mean(self, X: ArrayLike) -> Array:
        U = _compilable(self.data.to_unit(X))
        with blas_threads_for(len(self.data.y)):
            return np.concatenate([self._mean_unit(U[rows]) for rows in self.blocks(len(U))])

    def _mean_unit(self, U: Array) -> Array:
        """The mean. It needs the much more expensive variance only for draws that are warped."""
        if len(U) == 1 and self._at_one_point:
            loc, scale = self._at_one_point(U)
            return self._in_units(loc[:, None], scale[:, None], None).mean()
        loc, scale = np.zeros((2, self.n_draws, len(U)))

        def work(draw: int) -> None:
            for leaf, rows in self._visit(draw, U):
                if self._is_warped(draw):
                    self.conditional(leaf).predict(U, rows, False, loc[draw], scale[draw])
                    continue
                if leaf not in self._means:
                    self._means[leaf] = self.conditional(leaf).mean()
                loc[draw, rows] = self._means[leaf](_take(U, rows))[0]
            loc[draw] += self._offset(draw, U)

        self._for_draws(work, range(self.n_draws), len(U))
        return self._in_units(loc, scale, None).mean()

    @cached_property
    def _at_one_point(self) -> AtOnePoint | None:
        """The fast path of `_mean_unit` for a single point, or None if the fit is too large."""
        draws, sites = np.arange(self.n_draws), self._sites
        if self.is_tiled or not 1 < len(draws) <= _MOST_STACKED / len(sites) ** 2:
            return None
        leaves = [leaf for draw in draws.tolist() for leaf in self._leaves_of(draw)]
        fits = [self.conditional(leaf) for leaf in leaves]
        rows = [self._inside(leaf, sites) for leaf in leaves]
        is_warped = np.array([self._is_warped(draw) for draw in draws.tolist()])
        x = [variable(j) for j in range(sites.shape[1])]
        inside = lift(self._inside_formula(leaves, x, Axis(len(leaves))))
        offset = lift(self._offset_formula(draws, x, Axis(len(draws))))
        return AtOnePoint(fits, rows, sites, is_warped, inside, offset)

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

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        if self.is_tiled:
            raise InputError(
                f"A fit of {name_of(self.surrogate)} to {len(self._sites):,} distinct runs is too "
                f"large to compile or export. Fit at most {DENSE_SITES:,}, or use bart."
            )
        each = [self._leaves_of(int(draw)) for draw in index]
        rows = np.repeat(np.arange(len(index)), [len(own) for own in each])
        leaves, axis = [leaf for own in each for leaf in own], Axis(len(rows))
        check_size(len(index), len(self._sites))
        fits, (centre, spread) = [self.conditional(leaf) for leaf in leaves], self._units
        found, warp = Processes(fits, u, axis), self._warp_of(index[rows])
        loc, scale = together(found.loc, found.scale)
        loc = centre + spread * (loc + self._offset_formula(index[rows], u, axis))
        weight = constant(weights[rows], axis) * self._inside_formula(leaves, u, axis)
        df = None if fits[0].df is None else np.array([fit.df for fit in fits])

        def covariance(V: Array, along: Axis) -> Any:
            inside = self._inside_formula(leaves, [constant(own, along) for own in V.T], axis)
            return spread**2 * inside * found.covariance(_compilable(V), along)

        warp = warp and warp_along(warp, axis)
        return [Components(axis, rows, weight, loc, lift(spread * scale), df, warp, covariance)]

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        def paths_in(leaf: int, count: int, V: Array) -> Array:
            return self.conditional(leaf).paths(V, count, rng)

        if len(U) >= _THREADED_POINTS:  # evaluating functions needs no rng, so it can use threads
            return self.functions_unit(index, rng)(U)
        return self._assemble(paths_in, index, U)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Functions:
        pieces = {
            leaf: self.conditional(leaf).functions(int(count), rng)
            for draw, count in zip(*np.unique(index, return_counts=True), strict=True)
            for leaf in self._leaves_of(int(draw))
        }
        return lambda U: self._assemble(lambda leaf, _, V: pieces[leaf](V), index, U, True)

    def _assemble(
        self, paths_in: Callable[..., Array], index: Array, U: Array, any_order: bool = False
    ) -> Array:
        """Paths in the units of y, from `paths_in(leaf, count, points)`."""
        U, paths = _compilable(U), np.empty((len(index), len(U)))

        def work(draw: int) -> None:
            wanted = np.flatnonzero(index == draw)
            z = np.empty((len(wanted), len(U)))
            for leaf, rows in self._visit(draw, U):
                z[:, rows] = paths_in(leaf, len(wanted), _take(U, rows))
            paths[wanted] = self._to_response(z + self._offset(draw, U), index[wanted])

        spread_over_cores(work, np.unique(index).tolist(), any_order and len(U) >= _THREADED_POINTS)
        return paths


class _Restricted(GaussianPosterior):
    """Some draws of another posterior, whose factors it shares."""

    def __init__(self, whole: GaussianPosterior, index: Array) -> None:
        super().__init__(whole.surrogate, whole.data, whole.samples, whole.seed)
        self._whole, self._index = whole, index

    @property
    def n_draws(self) -> int:
        return len(self._index)

    @property
    def _units(self) -> tuple[float, float]:
        return self._whole._units

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._whole.paths_unit(U, self._index[index], rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Functions:
        """Delegate to the whole fit, as a draw that was selected twice has one set of leaves."""
        return self._whole.functions_unit(self._index[index], rng)

    def _condition(self, leaf: int) -> Conditional:
        return self._whole.conditional(leaf)

    def _latent(self, draw: int) -> Array:
        return self._whole._latent(self._index[draw])

    def _warp_of(self, draws: Array | slice) -> Warp | None:
        return self._whole._warp_of(self._index[draws])

    def _is_warped(self, draw: int) -> bool:
        return self._whole._is_warped(self._index[draw])

    def _offset(self, draw: int, U: Array) -> Array | float:
        return self._whole._offset(int(self._index[draw]), U)

    def _leaves_of(self, draw: int) -> range:
        return self._whole._leaves_of(int(self._index[draw]))

    def _inside(self, leaf: int, U: Array) -> Array:
        return self._whole._inside(leaf, U)

    def _offset_formula(self, draws: Array, u: Point, axis: Axis) -> Any:
        return self._whole._offset_formula(self._index[draws], u, axis)

    def _inside_formula(self, leaves: list[int], u: Point, axis: Axis) -> Any:
        return self._whole._inside_formula(leaves, u, axis)


def _compilable(U: Array) -> Array:
    """Convert to the one array type that is compiled for, so that Numba does not recompile."""
    return np.require(U, float, ["C", "W"])


def _take(U: Array, rows: Array) -> Array:
    return U if len(rows) == len(U) else U.take(rows, axis=0)
