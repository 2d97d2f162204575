"""Formulas for the outputs that share a basis, at one point."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.emulator.curves.bases import cardinal_splines
from bayesego.emulator.curves.blocks import Reduced, normal_scores
from bayesego.emulator.curves.shaped import SHAPED_SAMPLES, Shaped, projected
from bayesego.errors import InputError
from bayesego.space.outputs import READINGS
from bayesego.surrogates.formula.expression import (
    Axis,
    constant,
    dot,
    greatest,
    least,
    sort,
    take,
    total,
)
from bayesego.surrogates.formula.mixture import Moments, Point


class Curves:
    """A block's outputs along the axis `output`, given the moments of its fitted weights."""

    def __init__(self, block: Reduced, u: Point, fitted: Sequence[Moments]) -> None:
        self._block, self._basis = block, block.basis
        # The weights' axis is made last, so that a sum over them reads adjacent numbers.
        self.output, self._step = Axis(len(block.columns)), Axis(len(block.basis.centre) // 2)
        self._weight = Axis(len(block.basis.vectors))
        self._leftover = block.is_rough(False) * block.leftover
        self._mean, self._sd = block.remainder.formula(u, block.is_rough(False), self._weight)
        for (mean, sd), place in zip(fitted, np.eye(self._weight.size), strict=False):
            self._mean += mean * constant(place, self._weight)
            self._sd += sd * constant(place, self._weight)

    def moments(self, n_samples: int) -> Moments:
        """As `Reduced.summary`. Only a basis that is not linear needs the samples."""
        if not self._basis.is_linear:
            sample = Axis(n_samples)
            return sample_moments(self.samples(sample), sample)
        weight, output = self._weight, self.output
        mean = self._decoded(self._mean) + constant(self._block.bias, output)
        variance = dot(self._sd**2, constant(self._basis.vectors**2, weight, output), weight)
        return mean, np.sqrt(variance + constant((self._leftover**2).sum(axis=0), output))

    def samples(self, sample: Axis) -> Any:
        """As `Reduced.samples`."""
        scores = normal_scores(sample.size, self._weight.size + len(self._leftover))
        scores, rest = np.split(scores, [self._weight.size], axis=1)
        weights = self._mean + constant(scores, sample, self._weight) * self._sd
        extra = constant(self._block.bias + rest @ self._leftover, sample, self.output)
        return self._decoded(weights) + extra

    def _decoded(self, weights: Any) -> Any:
        """As `Basis.decode`."""
        basis, weight, step, output = self._basis, self._weight, self._step, self.output
        knot = Axis(len(basis.knots))
        shapes = _splines(basis.knots, take(weights, weight, 0), knot) if knot.size else None

        def features(columns: slice, along: Axis) -> Any:
            found = dot(weights, constant(basis.vectors[:, columns], weight, along), weight)
            if shapes is not None:
                found += dot(shapes, constant(basis.bend[:, columns], knot, along), knot)
            return found + constant(basis.centre[columns], along)

        if basis.alignment:
            last = output.size - 1
            places: Any = sort(np.clip(features(slice(step.size, None), step), 0, last), step)
            number = constant(range(step.size), step)
            places = np.where(number == 0, 0, np.where(number == step.size - 1, last, places))
            at = constant(range(output.size), output)
            values = _interpolated(at, places, features(slice(step.size), step), step)
        else:
            values = features(slice(None), output)
        return values if basis.warp is None else basis.warp.inverse(values)


class ShapedCurves:
    """As `Curves`, for a block with a known shape. `fitted` gives the weights' moments anywhere."""

    def __init__(self, block: Shaped, u: Point, fitted: Callable[[Point], list[Moments]]) -> None:
        self._block, self._u, self._sample = block, u, Axis(SHAPED_SAMPLES)
        self._axes, nodes = block.grid.traced(u) if block.signs.any() else ([], u)
        self._free = Curves(block, nodes, fitted(nodes))
        self.output = self._free.output

    def moments(self, n_samples: int) -> Moments:
        """As `Shaped.summary`. That uses few samples, so none is dropped."""
        # A `take` makes a program finish one sample's curve before it starts the next. Otherwise it
        # would keep every sample's grid, which is too much for the stack of a C function.
        each = constant(range(self.output.size), self.output)
        values = take(self.samples(self._sample), self.output, each)
        mean, sd = sample_moments(values, self._sample)
        return np.clip(mean, *self._block.limits), sd

    def samples(self, sample: Axis) -> Any:
        values = self._free.samples(sample)
        if self._axes:
            values = self._block.grid.at(projected(values, self._axes), self._axes, self._u)
        return np.clip(values, *self._block.limits)


def curves_of(
    block: Reduced, u: Point, fitted: Callable[[Point], list[Moments]]
) -> Curves | ShapedCurves:
    return (
        ShapedCurves(block, u, fitted) if isinstance(block, Shaped) else Curves(block, u, fitted(u))
    )


def sample_moments(values: Any, sample: Axis) -> tuple[Any, Any]:
    mean = total(values, sample) / sample.size
    return mean, np.sqrt(total((values - mean) ** 2, sample) / sample.size)


def read_off(reading: Any, positions: Array, Y: Any, output: Axis) -> Any:
    """As `features.read_off`."""
    if callable(reading):
        raise InputError(
            "This feature is computed by a Python function, which cannot be compiled or exported. "
            "Use the emulator of the whole curve, or give the feature by name: "
            f"{', '.join(READINGS)}."
        )
    if isinstance(reading, int) or reading == "last":
        return take(Y, output, output.size - 1 if reading == "last" else reading)
    if reading in ("integral", "mean"):
        widths = np.convolve(np.diff(positions), [0.5, 0.5])
        return dot(Y, constant(widths / (widths.sum() if reading == "mean" else 1), output), output)
    ends = {"max": greatest(Y, output), "min": least(Y, output)}
    if reading in ("argmax", "argmin"):
        return least(np.where(ends[reading[3:]] == Y, constant(positions, output), np.inf), output)
    return (ends | {"range": ends["max"] - ends["min"]})[reading]


def _splines(knots: Array, at: Any, knot: Axis) -> Any:
    piece, at = Axis(len(knots) - 1), np.clip(at, knots[0], knots[-1])
    start, end = constant(knots[:-1], piece), constant([*knots[1:-1], np.inf], piece)
    offset, cubic = at - start, 0.0
    for coefficients in cardinal_splines(knots).c:
        cubic = cubic * offset + constant(coefficients, piece, knot)
    return dot((start <= at) & (at < end), cubic, piece)


def _interpolated(at: Any, x: Any, y: Any, axis: Axis) -> Any:
    """As `np.interp` within the range of x, by bisection."""
    left: Any = 0.0
    for power in reversed(range(axis.size.bit_length())):
        tried = np.minimum(left + 2**power, axis.size - 2)
        left = np.where(take(x, axis, tried) <= at, tried, left)
    (x0, x1), (y0, y1) = ([take(each, axis, left + k) for k in (0, 1)] for each in (x, y))
    return np.where(x0 < x1, y0 + (y1 - y0) * (at - x0) / (x1 - x0), y1)
