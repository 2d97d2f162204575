"""The prior of a link between two fidelities at one point, as a formula. See `link.py`."""

from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.base import Posterior, components
from bayesego.surrogates.formula.correlation import matern
from bayesego.surrogates.formula.expression import Axis, constant
from bayesego.surrogates.formula.mixture import Point, draw_moments, moments, total_covariance
from bayesego.surrogates.joint import mean_and_stretch


class LinkFormula:
    """`p` holds the `Parameters` of the draws along the axis. The constant's prior is left out."""

    def __init__(self, below: Posterior, usual: float, u: Point, p: Any, axis: Axis) -> None:
        self._below, self._u, self._p, self._axis = below, u, p, axis
        self._groups = components(below, u)
        self._each = draw_moments(self._groups)
        mean, self._low_sd = moments(self._groups, self._each)
        self.m, self.rho = mean - usual, constant(p.rho, axis)

    def variance(self) -> Any:
        return self._prior(self._u, self.m, self._low_sd**2)

    def covariance(self, V: Array, m: Array, along: Axis) -> Any:
        """The covariance with the rows of V, at which the centred low-fidelity mean is m."""
        there = np.array(mean_and_stretch(self._below, V))
        low_covariance = total_covariance(self._groups, self._each, V, there, along)
        return self._prior(
            [constant(own, along) for own in V.T], constant(m, along), low_covariance
        )

    def _prior(self, v: Point, m: Any, low_covariance: Any) -> Any:
        def squared(values: Array) -> Any:
            return constant(values**2, self._axis)

        p, pairs = self._p, list(zip(self._u, v, strict=True))
        gaps = [(a - b) ** 2 for a, b in pairs]
        scaled = sum(
            squared(scale) * gap for scale, gap in zip(p.inverse_scales.T, gaps, strict=True)
        )
        across, along = map(squared, p.bend_inverse_scales.T)
        return (
            squared(p.sd) * matern(np.sqrt(5 * scaled))
            + squared(p.slope_sd) * sum((a - 0.5) * (b - 0.5) for a, b in pairs)
            + squared(p.gain) * low_covariance
            + squared(p.bend_sd) * np.exp(-0.5 * (across * sum(gaps) + along * (self.m - m) ** 2))
        )
