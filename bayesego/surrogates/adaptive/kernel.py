"""One draw's kernel in the form that `gaussian/` needs, with sample paths from its prior."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayesego._numerics.cholesky import new_panel
from bayesego._numerics.compiling import compiled
from bayesego._numerics.correlation import GAUSSIAN, MATERN32, MATERN52
from bayesego._numerics.elementary import INNER
from bayesego._numerics.simd import LANES, load, store
from bayesego._types import Array
from bayesego.surrogates.adaptive.covariance import (
    ROOT5,
    cell_of,
    fill,
    own_variances,
    place,
    table_width,
    unpack_table,
)
from bayesego.surrogates.adaptive.formula import Covariance
from bayesego.surrogates.adaptive.layout import PATCHES, RIDGES, SLANTS, unpack
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.gaussian import kernel
from bayesego.surrogates.gaussian.kernel import Functions, Kernel
from bayesego.surrogates.gaussian.spectra import prior_paths

_BLOCK = 4096  # points per point table


class Placed(NamedTuple):
    """A model, and the point table of some runs."""

    model: Array
    dim: int
    table: Array
    n: int


@compiled(**INNER)
def _place(model: Array, dim: int, points: Array, table: Array, cell: int) -> None:
    """Centre a panel of points, and fill their point table."""
    for j in range(dim):
        store(points, j * LANES, load(points, j * LANES) - 0.5)
    place(model, dim, points, np.int64(0), table, cell)


@compiled
def _point_table(model: Array, U: Array) -> Array:
    rows, dim = np.arange(len(U)), U.shape[1]
    table, points = new_panel(-(-len(U) // LANES) * table_width(dim)), new_panel(dim)
    for start in range(0, len(U), LANES):
        kernel.gather(points, U, rows, start)
        _place(model, dim, points, table, cell_of(start, dim))
    return table


@compiled(**INNER)
def _fill(runs: Placed, n: int, points: Array, panel: Array, work: Array) -> None:
    """Fill a panel of K. The points' table comes first in `work`, variance and nugget first."""
    dim, zero = runs.dim, np.int64(0)
    _place(runs.model, dim, points, work, zero)
    fill(runs.model, dim, runs.table, n, work, zero, panel, work[table_width(dim) * LANES :])


@compiled(**INNER)
def _work(runs: Placed) -> Array:
    return new_panel(table_width(runs.dim) + runs.n)


@compiled
def _factorise(
    runs: Placed, U: Array, rows: Array, shares: Array, jitter: float
) -> tuple[Array, float, Array]:
    return kernel.factorise(_fill, runs, _work(runs), U, rows, shares, jitter)


@compiled
def _krige(runs: Placed, fit: Any, U: Array, rows: Array, mean: Array, scale: Array) -> None:
    kernel.krige(_fill, runs, _work(runs), fit, U, rows, mean, scale)


@compiled
def _multiply(runs: Placed, weights: Array | None, U: Array) -> Array:
    return kernel.multiply(_fill, runs, _work(runs), weights, U)


@compiled
def _at_one_point(models: Array, runs: Array, U: Array) -> Array:
    found = np.empty((len(runs) + 1, len(models)))
    for q in range(len(models)):
        point = Placed(models[q], U.shape[1], _point_table(models[q], U), len(U))
        row, found[-1, q] = _multiply(point, None, runs)[0], point.table[kernel.VARIANCE * LANES]
        for i in range(len(runs)):
            found[i, q] = row[i]
    return found


@dataclass(frozen=True, eq=False)
class AutoKernel(Kernel):
    """The sum of components that `covariance.py` defines."""

    model: Array
    dim: int

    factorise, krige, multiply = map(staticmethod, (_factorise, _krige, _multiply))

    def bind(self, U: Array) -> Placed:
        return Placed(self.model, self.dim, _point_table(self.model, U), len(U))

    def own(self, U: Array) -> Array:
        blocks = np.array_split(U, len(U) // _BLOCK + 1)
        return np.hstack(
            [own_variances(_point_table(self.model, V), len(V), self.dim) for V in blocks]
        )

    def embed(self, U: Array) -> Array:
        model = unpack(self.model, self.dim)
        active, slants = np.flatnonzero(model.inputs.active), np.flatnonzero(model.slants.on)
        return np.vstack([_in_metric(s, active, SLANTS + slants) for s in self._tables_by_block(U)])

    @classmethod
    def at_one_point(cls, kernels: Sequence[Self], runs: Array) -> Callable[[Array, Any], Array]:
        models = np.array([each.model for each in kernels])
        return lambda U, which: _at_one_point(models[which], runs, U)

    @classmethod
    def formula(cls, kernels: Sequence[Self], axis: Axis) -> Covariance:
        return Covariance(np.array([each.model for each in kernels]), kernels[0].dim, axis)

    def _tables_by_block(self, U: Array) -> Iterator[Any]:
        for V in np.array_split(U, len(U) // _BLOCK + 1):
            yield unpack_table(_point_table(self.model, V), len(V), self.dim)

    def prior_paths(self, count: int, resolved: float, rng: np.random.Generator) -> Functions:
        parts = _Prior(unpack(self.model, self.dim), count, resolved, rng).parts()
        return lambda U: np.hstack([sum(p(s) for p in parts) for s in self._tables_by_block(U)])


def _in_metric(table: Any, active: Any, slants: Array) -> Array:
    """The coordinates whose distance is r."""
    return np.hstack([table.inputs.metric.take(active, 1), table.height.take(slants, 1)])


_Part = Callable[[Any], Array]  # from a point table to (count, n_points)


class _Prior:
    """Draws `count` prior sample paths of each component.

    A path of the whole prior is their sum.
    """

    def __init__(self, model: Any, count: int, resolved: float, rng: np.random.Generator) -> None:
        self.model, self.count, self.resolved, self.rng = model, count, resolved, rng
        self.active = np.flatnonzero(model.inputs.active).tolist()
        self.slants = SLANTS + np.flatnonzero(model.slants.on)

    def parts(self) -> list[_Part]:
        on = np.flatnonzero(self.model.features.on[:SLANTS]).tolist()
        return [*self.surface(1.0), *(self.feature(m) for m in on)]

    def surface(self, share: float) -> list[_Part]:
        model = self.model
        # The model's Matérn of order 3/2 also has h = sqrt(5) r.
        family, rate = (MATERN52, 1.0) if model.rough_matern52 else (MATERN32, math.sqrt(5 / 3))
        parts = [self.in_space(family, share * model.rough_weight, model.rough_length / rate)]
        if weight := share * model.smooth_weight:
            parts.append(self.in_space(GAUSSIAN, weight, math.sqrt(2) * model.smooth_length))
        if weight := share * model.additive_weight / len(self.active):
            parts += [self.on_line(weight, lambda s: s.inputs.additive, j) for j in self.active]
        if weight := share * model.trend_weight:
            parts.append(self.quadratic(weight))
        return parts

    def feature(self, m: int) -> _Part:
        own = self.model.features[m]
        if m >= PATCHES:
            parts = [self.in_space(MATERN52, own.weight, own.width * own.detail)]
        elif m >= RIDGES:
            parts = [self.on_line(own.weight, lambda table: table.height, m)]
        else:
            height = math.sqrt(own.weight) * self.rng.standard_normal((self.count, 1))
            parts = [
                self.in_space(MATERN52, own.weight, own.length) if own.length else lambda _: height
            ]
            parts += self.surface(own.share) if own.share else []
        return lambda table: table.envelope[:, m] * sum(part(table) for part in parts)

    def waves(self, family: int, weight: float, inverse_scales: Array) -> Functions:
        return prior_paths(family, inverse_scales, weight, self.count, self.resolved, self.rng)

    def in_space(self, family: int, weight: float, length: float) -> _Part:
        """Sample paths of a stationary kernel in the distance r."""
        active, slants = self.active, self.slants
        waves = self.waves(family, weight, np.full(len(active) + len(slants), 1 / length))
        return lambda table: waves(_in_metric(table, active, slants))

    def on_line(self, weight: float, columns: Callable[[Any], Array], j: int) -> _Part:
        """Sample paths of a 1-D Matérn 5/2, in a column that holds its scaled coordinate h."""
        waves = self.waves(MATERN52, weight, np.array([1 / ROOT5]))
        return lambda table: waves(columns(table).take([j], axis=1))

    def quadratic(self, weight: float) -> _Part:
        """x'A x + sqrt(2) b'x, whose covariance is q^2 + 2 q for standard normal A and b."""
        size = len(self.active)
        terms = math.sqrt(weight) * self.rng.standard_normal((size, size + 1, self.count, 1))

        def values(table: Any) -> Array:
            x = table.inputs.linear.T[self.active]
            rows = (sum(map(np.multiply, row, [*x, math.sqrt(2)])) for row in terms)
            return sum(map(np.multiply, rows, x))  # type: ignore[return-value]

        return values
