"""An emulator's prediction at one point in the user's units, as a formula with few draws."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from bayesego._numerics.blas import blas_threads_for
from bayesego._progress import progress
from bayesego._types import Array
from bayesego.emulator.conditions import inactive
from bayesego.emulator.curves.blocks import SAMPLES, Block, Single
from bayesego.emulator.curves.formula import curves_of, read_off, sample_moments
from bayesego.emulator.curves.shaped import SHAPED_SAMPLES, Shaped
from bayesego.emulator.features import DRAWS, FeaturePosterior
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, resting_value
from bayesego.surrogates.base import Posterior, components
from bayesego.surrogates.columns import lone_choices
from bayesego.surrogates.data import Data, InCube
from bayesego.surrogates.formula.expression import (
    Axis,
    Expr,
    constant,
    evaluate,
    lift,
    stack,
    take,
    variable,
)
from bayesego.surrogates.formula.mixture import Moments, Point, moments
from bayesego.surrogates.formula.reduction import choose_draws, distances

TOLERANCE = 0.2
_CHOOSING, _CHECKING = 2048, 1024  # points
_MOST_CHECKED = 2**20  # values on a basis, over all the points and samples
# Shares of the tolerance to aim for, in turn. The margin allows for points that are not checked.
_AIMS = (0.75, 0.5, 0.25, 0.0)
_NEIGHBOURS = 6  # a trial point is moved from a run towards one of this many nearest runs


class Emulated(Protocol):
    """What a formula needs of an `Emulator`."""

    space: Space
    blocks: list[Block]

    @property
    def data(self) -> Data: ...


class Formula(NamedTuple):
    """`mean` and `sd` each have one axis, the outputs. They are NaN where `x` is not valid.

    The distances are the root mean square errors of the mean and of the sd, in standard deviations
    of the full posterior, for the worst output. `n_draws` counts the draws of all the fits.
    """

    x: list[Expr]
    mean: Expr
    sd: Expr
    distance: float
    sd_distance: float
    n_draws: int


class _Part(NamedTuple):
    """The formula of one block."""

    mean: Expr
    sd: Expr
    distances: Array
    n_draws: int


def formula_of(emulator: Emulated, tolerance: float = TOLERANCE) -> Formula:
    """The formula with the fewest draws that stay within the tolerance. Zero keeps them all."""
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < np.inf:
        raise InputError(
            f"tolerance must be a number of posterior standard deviations, such as {TOLERANCE}, "
            f"or 0 to keep every draw. It cannot be {tolerance!r}."
        )
    space, blocks = emulator.space, emulator.blocks
    x = [variable(j) for j in range(len(space.names))]
    u, is_valid = _encoded(space, x, emulator.data.U[0])
    X = _trial_points(space, emulator.data.U)
    U = np.column_stack(evaluate(u, X))
    parts = []
    with progress("Reducing the posterior", len(blocks)) as update:
        for block in blocks:
            with blas_threads_for(len(emulator.data.y)):
                parts.append(_reduced(block, u, X, U, tolerance))
            update(len(parts))
    columns = [block.columns for block in blocks]
    mean = _joined([lift(np.where(is_valid, part.mean, np.nan)) for part in parts], columns)
    sd = _joined([lift(np.where(is_valid, part.sd, np.nan)) for part in parts], columns)
    distance, sd_distance = np.max([part.distances for part in parts], axis=0).tolist()
    return Formula(x, mean, sd, distance, sd_distance, sum(part.n_draws for part in parts))


def _joined(blocks: list[Expr], columns: list[Array]) -> Expr:
    """Join the blocks' values along one axis, in the order of the emulator's outputs."""
    output = Axis(sum(map(len, columns)))
    joined: Any = constant(np.nan, output)
    for values, own in zip(blocks, columns, strict=True):
        places = np.full(output.size, -1)
        places[own] = range(len(own))
        index = constant(places.clip(0), output)
        spread: Any = take(values, values.axes[0], index) if values.axes else values
        is_own: Any = constant(places >= 0, output)
        joined = np.where(is_own, spread, joined)
    return joined if joined.axes else stack([joined], output)


def _encoded(space: Space, x: Sequence[Expr], run: Array) -> tuple[list[Expr], Expr]:
    """The point as `Data.to_unit` codes it, and whether it is valid."""
    unused, u, all_valid = inactive(space, x), [], lift(1.0)
    for (name, input_), given in zip(space.inputs.items(), x, strict=True):
        rest = resting_value(input_)
        rest = input_.values.index(rest) if isinstance(input_, Choice) else rest
        value: Any = np.where(unused[name], rest, given) if name in unused else given
        all_valid = all_valid * (is_valid := _is_valid(input_, value))
        value = np.where(is_valid, value, rest)  # so that no index is ever out of range
        if isinstance(input_, Choice):
            u += [value == k for k in range(len(input_.values))[-input_.width :]]
        else:
            start, end = input_.scaled_ends()
            u.append(((np.log(value) if input_.log else value) - start) / (end - start))
    return [
        lift(np.where(*each)) for each in zip(lone_choices(space), run, u, strict=True)
    ], all_valid


def _is_valid(input_: Input, value: Any) -> Any:
    if isinstance(input_, Choice):
        return (value == np.floor(value)) & (value >= 0) & (value < len(input_.values))
    return (value > (0 if input_.log else -np.inf)) & (value < np.inf)


def as_numbers(space: Space, points: Any) -> Array:
    """Named columns as rows in the order of the inputs, with each category as its index."""
    return np.column_stack(
        [
            [i.values.index(own) for own in points[name]] if isinstance(i, Choice) else points[name]
            for name, i in space.inputs.items()
        ]
    ).astype(float)


def _trial_points(space: Space, runs: Array) -> Array:
    """Points that alternate between the whole space and the neighbourhood of the runs."""
    rng, n = np.random.default_rng(0), (_CHOOSING + _CHECKING) // 2
    even = np.resize(rng.permutation(space.sample(n, rng)), (n, space.dim))
    first = runs[rng.integers(len(runs), size=n)]
    runs = np.unique(runs, axis=0)
    near = KDTree(runs).query(first, k=range(1, min(_NEIGHBOURS, len(runs)) + 1))[1]
    second = runs[near[range(n), rng.integers(min(near.shape[1] - 1, 1), near.shape[1], size=n)]]
    U = np.hstack([even, first + rng.random((n, 1)) * (second - first)]).reshape(2 * n, -1)
    return as_numbers(space, space.at_rest(space.values_at(U)))


def _reduced(block: Block, u: Point, X: Array, U: Array, tolerance: float) -> _Part:
    """Choose the draws on the first points, and check the resulting formula on the last."""
    fit = block.fits[0]
    source = fit.block if isinstance(fit, FeaturePosterior) else block
    cells = 1 if isinstance(source, Single) or source.basis.is_linear else SAMPLES // 8
    if isinstance(source, Shaped) and source.signs.any():  # a point needs a grid of samples
        cells = math.prod(source.grid.shape) * SHAPED_SAMPLES // 8
    count = int(np.clip(_MOST_CHECKED // (cells * len(source.columns)), 64, _CHECKING)) // 2 * 2
    # Raises early if the fit cannot be compiled.
    _traced(block, u, dict.fromkeys(source.fits, (np.zeros(1, int), np.ones(1))), 2)

    @cache
    def draw_moments(fit: Posterior) -> tuple[Array, Array]:
        means, sds = fit.reduce(InCube(U[:_CHOOSING]), lambda each: np.array(each.draw_moments()))
        return means, sds

    full = block.summary(U[-count:], None, False)
    for aim in tolerance * np.array(_AIMS):
        kept = {
            fit: choose_draws(*draw_moments(fit), aim) if aim and fit.n_draws > 1 else (None, None)
            for fit in source.fits
        }
        # The error of a sample's sd falls as the square root of its size.
        n_samples = next(n for n in (32, 64, 128, SAMPLES) if n * aim**2 > 0.7 or n == SAMPLES)
        sd, *means = traced = _traced(block, u, kept, n_samples)
        found = np.array(evaluate(traced, X[-count:])).reshape(-1, *full.shape[1:])
        each = [distances(np.array([own, found[0]]), full) for own in found[1:]]
        best = -1 if each[-1][0] <= aim else 0
        if each[best].max() <= tolerance or not aim:
            break
    n_draws = sum(fit.n_draws if index is None else len(index) for fit, (index, _) in kept.items())
    return _Part(means[best], sd, each[best], n_draws)


def _traced(block: Block, u: Point, kept: dict[Posterior, Any], n_samples: int) -> list[Expr]:
    """A block's sd, its mean, and perhaps a cheaper mean, given each fit's draws and weights."""

    def fitted(at: Point) -> list[Moments]:
        return [moments(components(fit, at, *draws)) for fit, draws in kept.items()]

    fit, cheaper = block.fits[0], []
    if isinstance(fit, FeaturePosterior) and not isinstance(fit.block, Single):
        curves, sample = curves_of(fit.block, u, fitted), Axis(DRAWS)
        positions = fit.table.positions[fit.block.columns]
        values = read_off(fit.reading, positions, curves.samples(sample), curves.output)
        mean, sd = sample_moments(values, sample)
    elif isinstance(block, Single):
        mean, sd = moments(groups := components(fit, u, *kept[fit]))
        # Under a warp a draw's mean needs its variance, which costs far more than its median.
        if fit.n_draws > 1 and any(group.warp for group in groups):
            cheaper.append(moments([replace(group, scale=None) for group in groups])[0])
    else:
        mean, sd = curves_of(block, u, fitted).moments(n_samples)
    return [lift(own) for own in (sd, mean, *cheaper)]
