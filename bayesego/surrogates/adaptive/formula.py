"""The kernel of `covariance.py` as a formula, with one axis that runs over the models."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.layout import unpack
from bayesego.surrogates.formula.correlation import matern
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Point

_ROOT5 = math.sqrt(5.0)


class Covariance:
    """The kernel of many models. A component that no model uses drops out of the formula."""

    def __init__(self, models: Array, dim: int, axis: Axis) -> None:
        self._models, self._axis = unpack(models, dim), axis
        self._common = self._constants(self._models)
        self._inputs = [self._constants(own) for own in self._models.inputs.T]

    def __call__(self, u: Point, v: Point) -> Any:
        a, b = ([own - 0.5 for own in point] for point in (u, v))
        common, count = self._common, np.maximum(sum(own.active for own in self._inputs), 1)
        squares = q = additive = 0.0
        for own, *pair in zip(self._inputs, a, b, strict=True):
            q = q + (own.active * 12 / count * pair[0]) * pair[1]
            x, y = (_stretched(each, own.stretch) for each in pair)
            squares = (
                squares
                + (own.active * own.inverse_scale * x - own.active * own.inverse_scale * y) ** 2
            )
            weight = own.active * common.additive_weight / count
            additive = additive + weight * _matern_on_line(
                _ROOT5 * own.additive_inverse_scale, x, y
            )
        for slant in self._features("slants"):
            s, t = (self._along(slant, each) * _reciprocal(slant.width) for each in (a, b))
            squares = squares + (s - t) ** 2
        r = np.sqrt(squares)
        surface = (
            common.trend_weight * q * (q + 2.0)
            + additive
            + common.smooth_weight * _gaussian(squares, common.smooth_length)
            + common.rough_weight
            * matern(_ROOT5 * _reciprocal(common.rough_length) * r, common.rough_matern52)
        )
        return surface + sum(self._feature_terms(a, b, r, surface))

    def _feature_terms(self, a: Point, b: Point, r: Any, surface: Any) -> Iterator[Any]:
        for step in self._features("steps"):
            own = step.weight * matern(_ROOT5 * _reciprocal(step.length) * r) + step.share * surface
            yield (self._height(step, a) > 0) * (self._height(step, b) > 0) * own
        for ridge in self._features("ridges"):
            s, t = (self._height(ridge, each) for each in (a, b))
            both = ridge.weight * _gaussian(s * s, ridge.width) * _gaussian(t * t, ridge.width)
            yield both * matern(_ROOT5 * _reciprocal(ridge.width * ridge.detail) * abs(s - t))
        for patch in self._features("patches"):
            s, t = (_gaussian(self._from_centre(patch, each), patch.width) for each in (a, b))
            yield (
                patch.weight * s * t * matern(_ROOT5 * _reciprocal(patch.width * patch.detail) * r)
            )

    def _height(self, feature: Any, x: Point) -> Any:
        return -feature.offset + sum(
            slope * own + feature.curve * input_.active * (own * own - 1 / 12)
            for slope, own, input_ in zip(feature.direction, x, self._inputs, strict=True)
        )

    def _along(self, slant: Any, x: Point) -> Any:
        each = zip(slant.direction, x, self._inputs, strict=True)
        return self._height(slant, x) + sum(
            slant.stretched * slope * (_stretched(own, input_.stretch) - own)
            for slope, own, input_ in each
        )

    def _from_centre(self, patch: Any, x: Point) -> Any:
        each = zip(x, patch.centre, self._inputs, strict=True)
        return sum((input_.inverse_scale * (own - centre)) ** 2 for own, centre, input_ in each)

    def _features(self, kind: str) -> list[Any]:
        """List each model's first feature of this kind, then its second, and so on; 0 if absent."""
        features = self._models[kind]
        order = np.argsort(features.on == 0, axis=1, kind="stable")
        columns = np.take_along_axis(features, order, axis=1).T
        return [self._constants(own, own.on > 0) for own in columns if own.on.any()]

    def _constants(self, records: Any, is_on: Any = True) -> Any:
        """The numeric fields by name. A field with an entry for each input is a list."""
        found = SimpleNamespace()
        for name in records.dtype.names:
            if records[name].dtype == float:
                values = records[name].T * is_on
                each = [constant(row, self._axis) for row in np.atleast_2d(values)]
                setattr(found, name, each if values.ndim == 2 else each[0])
        return found


def _reciprocal(length: Any) -> Any:
    """1 / length, or zero for the zero length that marks an absent component."""
    return np.where(length > 0, 1 / length, 0.0)


def _gaussian(squares: Any, length: Any) -> Any:
    return np.exp(np.maximum(-0.5 * _reciprocal(length) ** 2 * squares, -80.0))


def _stretched(x: Any, stretch: Any) -> Any:
    bent = (np.exp(np.minimum(stretch * x, 30.0)) - 1.0) * (0.5 / np.sinh(stretch / 2))
    return np.where(abs(stretch) > 1e-3, bent, x)


def _matern_on_line(rate: Any, x: Any, y: Any) -> Any:
    """A 1-D Matérn 5/2.

    exp(-|s - t|) is the smaller of two products, which saves an exp per run.
    """
    s, t = (np.clip(rate * each, -340.0, 340.0) for each in (x, y))
    h, rise_s, rise_t = abs(s - t), np.exp(s), np.exp(t)
    return (1.0 + h * (1.0 + h * (1 / 3))) * np.minimum(
        rise_s * (1 / rise_t), rise_t * (1 / rise_s)
    )
