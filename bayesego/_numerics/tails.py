"""The tails and densities of the normal and Student's t distributions, on vectors."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INLINE, exp, log
from bayesego._numerics.simd import Lanes, polynomial, splat, sqrt, where_less

MAX_DF = 1e7  # beyond this a t is normal, and df / (df + s^2) would lose the digits of s
_DEPTH = 12  # pairs of terms of the continued fraction, enough for eight digits
# log(Gamma(a + 1/2) / Gamma(a)) - log(a) / 2 is this series in 1 / a^2, over a.
_STIRLING = (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8)


def _mills_polynomial() -> tuple[float, ...]:
    """(4 + s) times Mills' ratio is smooth in (4 - s) / (4 + s), so interpolate it there."""

    def scaled(x: Any) -> Any:
        s = 8 / (1 + x) - 4
        return (4 + s) * special.erfcx(s / math.sqrt(2)) * math.sqrt(math.pi / 2)

    series = np.polynomial.chebyshev
    return tuple(series.cheb2poly(series.chebinterpolate(scaled, 15))[::-1].tolist())


_MILLS = _mills_polynomial()


@compiled(**INLINE)
def normal_tail(s: Lanes) -> tuple[Lanes, Lanes]:
    """P(Z > s) and the density, for s >= 0."""
    inverse = 1.0 / (4.0 + s)
    density = exp(-0.5 * s * s) * (1 / math.sqrt(math.tau))
    return density * inverse * polynomial((4.0 - s) * inverse, _MILLS), density


@compiled(**INLINE)
def student_height(df: Lanes) -> Lanes:
    """sqrt(df) / B(df / 2, 1 / 2), by Stirling's series after shifting its argument up by eight."""
    a, above, below = 0.5 * df, splat(1.0), splat(1.0)
    for _ in range(8):
        above *= a
        below *= a + 0.5
        a += 1.0
    inverse = 1.0 / a
    series = inverse * polynomial(inverse * inverse, _STIRLING)
    return exp(series) * sqrt(a * df * (1 / math.pi)) * above / below


@compiled(**INLINE)
def beta_fraction(a: Lanes, b: Lanes, x: Lanes) -> Lanes:
    """x^a (1 - x)^b / (B(a, b) I_x(a, b)), by the continued fraction for I_x, from its far end."""
    value = a + 2.0 * _DEPTH
    for m in range(_DEPTH - 1, -1, -1):
        odd = (a + (2 * m + 1)) * value + (m + 1) * (b - (m + 1)) * x
        value = a + 2 * m - (a + m) * (a + b + m) * x * value / odd
    return value


@compiled(**INLINE)
def student_tail(s: Lanes, df: Lanes, height: Lanes) -> tuple[Lanes, Lanes]:
    """P(T > s) and the density, for s >= 0 and `height` = `student_height(df)`."""
    squared = s * s
    inverse = 1.0 / (df + squared)
    x, y = df * inverse, squared * inverse
    density = height / df * exp(0.5 * (df + 1.0) * log(x))
    # The continued fraction converges quickly for the tail if s is large, and otherwise for the
    # centre.
    edge = 9.0 * df / (df + 7.0)
    a = where_less(squared, edge, 0.5, 0.5 * df)
    fraction = beta_fraction(a, 0.5 * (df + 1.0) - a, where_less(squared, edge, y, x))
    part = 0.5 * s * density / fraction
    return where_less(squared, edge, 0.5 - part, part), density
