"""The quantiles of a continuous distribution at normal scores, accurate far into both tails.

Many of SciPy's families invert 1 - p, which has no digits left beyond a score of about 7, and some
fail sooner. Where their quantiles stop agreeing with the density, the density is integrated.
"""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesego._types import Array
from bayesego.space.families import uses_default
from bayesego.space.tabulated import FARTHEST, Tabulated

_BODY = 4.0  # up to this score, SciPy's quantiles are taken as they are
_CHECKED = np.arange(_BODY, FARTHEST + 0.25, 0.5)
_HALF_STEP, _SLOPE_TOLERANCE = 0.005, 2e-3  # of the finite difference that checks a quantile
_SCORE_TOLERANCE = 1e-4  # of a table's linear interpolation

Curve = Callable[[Array], Array]


class Quantiles:
    """A continuous distribution of either of SciPy's interfaces, as a function of the score."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._ppf = getattr(law, "ppf", None) or law.icdf
        from_top = getattr(law, "isf", None) or getattr(law, "iccdf", None)
        self._isf = from_top or (lambda p: self._ppf(1 - p))
        self._is_slow = uses_default(law, "_ppf")
        is_normal = getattr(getattr(law, "dist", None), "name", None) == "norm"
        self._normal = (law.mean(), law.std()) if is_normal else None
        self._tails: dict[int, tuple[float, Curve]] = {}

    def support(self) -> tuple[float, float]:
        ends = self._law.support() if hasattr(self._law, "support") else self._ppf(np.arange(2.0))
        return float(ends[0]), float(ends[1])

    def at_scores(self, scores: Array) -> Array:
        if self._normal:  # the commonest case, for which SciPy takes a hundred times as long
            return self._normal[0] + self._normal[1] * scores
        values, body = np.empty(scores.shape), np.ones(scores.shape, bool)
        for side in (-1, 1):
            if (side * scores > _BODY).any():
                if side not in self._tails:
                    self._tails[side] = self._tail(side)
                start, curve = self._tails[side]
                far = side * scores > start
                values[far], body[far] = curve(side * scores[far]), False
        values[body] = (self._body if self._is_slow else self._from_scipy)(scores[body])
        return values

    def to_record(self) -> dict[str, Any]:
        """A table that is refined wherever a straight line between its entries would be wrong."""
        scores = np.linspace(-FARTHEST, FARTHEST, 171)
        values = self.at_scores(scores)
        unchecked = np.arange(len(scores) - 1)
        for _ in range(16):
            middles = (scores[unchecked] + scores[unchecked + 1]) / 2
            low, exact, high = values[unchecked], self.at_scores(middles), values[unchecked + 1]
            error = np.abs(exact - (low + high) / 2) - 1e-13 * np.abs(exact)
            wrong = error * 2 * (middles - scores[unchecked]) > _SCORE_TOLERANCE * (high - low)
            wrong &= high > low
            if not wrong.any() or len(scores) > 2000:
                break
            places = unchecked[wrong] + 1
            scores = np.insert(scores, places, middles[wrong])
            values = np.insert(values, places, exact[wrong])
            places = places + np.arange(len(places))
            unchecked = np.sort(np.r_[places - 1, places])
        kept = np.isfinite(values)
        return Tabulated(scores[kept], np.maximum.accumulate(values[kept])).to_record()

    def _from_scipy(self, scores: Array) -> Array:
        values, high = np.empty(scores.shape), scores > 3
        if not high.all():
            values[~high] = self._ppf(special.ndtr(scores[~high]))
        if high.any():
            values[high] = self._isf(special.ndtr(-scores[high]))
        return values

    @cached_property
    def _body(self) -> Curve:
        """An interpolant of the `cdf`, for a family that finds each quantile by a root search."""
        knots = self._from_scipy(np.linspace(-_BODY, _BODY, 9))
        scores = np.linspace(-_BODY, _BODY, 9)
        for _ in range(14):
            wide = np.flatnonzero(np.diff(scores) > 0.06)
            middles = (knots[wide] + knots[wide + 1]) / 2
            knots = np.insert(knots, wide + 1, middles)
            scores = np.insert(scores, wide + 1, special.ndtri(self._law.cdf(middles)))
        return _rising(scores, knots)

    def _tail(self, side: int) -> tuple[float, Curve]:
        """The distance in scores beyond which a curve replaces SciPy's quantiles, and the curve."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # SciPy's complaints about the values under test
            start = _BODY if self._is_slow else self._last_accurate_score(side)
            if start >= FARTHEST:
                return np.inf, np.asarray
            return start, self._integrated(side, start) or self._patched(side, start)

    def _tried(self, scores: Array) -> Array:
        """SciPy's quantiles, with NaN for each that it refuses."""
        try:
            return self._from_scipy(scores)
        except (ArithmeticError, RuntimeError, TypeError, ValueError):
            if len(scores) == 1:
                return np.array([np.nan])
            return np.concatenate([self._tried(part) for part in np.array_split(scores, 2)])

    def _last_accurate_score(self, side: int) -> float:
        """Accurate quantiles x(z) satisfy pdf(x) dx = phi(z) dz, or are at the support's end."""
        scores = side * _CHECKED
        around = np.concatenate([scores - _HALF_STEP, scores, scores + _HALF_STEP])
        before, values, after = self._tried(around).reshape(3, -1)
        accurate = np.isfinite(values)
        if hasattr(self._law, "pdf"):
            mass = special.ndtr(_HALF_STEP - _CHECKED) - special.ndtr(-_HALF_STEP - _CHECKED)
            density = self._law.pdf(np.where(accurate, values, values[0]))
            agrees = np.abs(density * (after - before) / mass - 1) < _SLOPE_TOLERANCE
            end = self.support()[side > 0]
            accurate &= agrees | (np.abs(values - end) < 1e-11 * abs(end))
        return FARTHEST if accurate.all() else _CHECKED[max(int(accurate.argmin()) - 1, 0)]

    def _integrated(self, side: int, start: float) -> Curve | None:
        """The tail by quadrature of the density; None unless that gives its known probability."""
        if not hasattr(self._law, "pdf"):
            return None
        inner, first = self._from_scipy(side * np.array([start - 0.5, start]))
        end, unit = self.support()[side > 0], abs(first - inner)
        nodes, weights = special.roots_legendre(4)
        knots, masses = np.array([first]), np.empty(0)
        for block in range(100):
            # Geometric steps: away from the first point, or towards the end of the support.
            t = 2.0 * block + np.linspace(0, 2, 25)
            x = first + side * unit * np.expm1(t)
            if np.isfinite(end):
                room = abs(end - first)
                x = end - side * room / (1 + np.expm1(t) * unit / room)
            half = np.diff(x)[:, None] / 2
            density = np.nan_to_num(self._law.pdf(x[:-1, None] + half * (1 + nodes)), posinf=0.0)
            knots, masses = np.r_[knots, x[1:]], np.r_[masses, np.abs(half * density) @ weights]
            if masses[-12:].sum() < 1e-4 * special.ndtr(-FARTHEST):
                break
        beyond = np.cumsum(masses[::-1])[::-1]
        if not abs(beyond[0] / special.ndtr(-start) - 1) < 0.01:
            return None
        scores = -special.ndtri(beyond / beyond[0] * special.ndtr(-start))
        return _rising(scores, knots[:-1])

    def _patched(self, side: int, start: float) -> Curve:
        """The last resort: those of SciPy's quantiles that are finite and in order."""
        scores = np.r_[start - 0.5, np.arange(start, FARTHEST + 0.1, 0.25)]
        values = self._tried(side * scores)
        values = np.where(np.isfinite(values), values, np.nan).clip(*self.support())
        return _rising(scores, side * np.fmax.accumulate(side * values))


def _rising(scores: Array, values: Array) -> Curve:
    """A monotone interpolant of the points whose scores rise. It is constant beyond them."""
    kept = np.isfinite(scores) & np.isfinite(values)
    scores, values = scores[kept], values[kept]
    kept = np.diff(np.maximum.accumulate(scores), prepend=-np.inf) > 0
    curve = interpolate.PchipInterpolator(scores[kept], values[kept])
    return lambda z: curve(np.clip(z, curve.x[0], curve.x[-1]))
