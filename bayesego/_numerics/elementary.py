"""Vectorised exp and log, accurate to a few units in the last place, and a fast cosine."""

import math

import numpy as np

from bayesego._numerics.compiling import compiled
from bayesego._numerics.simd import Lanes, exponent, maximum, nearest, polynomial, power_of_two

# Options for functions that only compiled code calls. They compile faster without Python wrappers.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
INLINE = {**INNER, "forceinline": True}

# log 2, split in two so that the first part times an integer is exact.
_LOG2_HEAD = 0.693145751953125
_LOG2_TAIL = 1.42860682030941723212e-6

# Taylor series.
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH = tuple(2 / k for k in range(21, 0, -2))
# cos(2 pi r) as a polynomial in r^2, highest power first.
_COSINE = np.polynomial.Chebyshev.interpolate(lambda s: np.cos(math.tau * s**0.5), 7, (0, 0.25))
_ODD, _EVEN = (tuple(_COSINE.convert(kind=np.polynomial.Polynomial).coef[k::-2]) for k in (7, 6))


@compiled(**INLINE)
def exp(x: Lanes) -> Lanes:
    """exp(x) for x below 709. Arguments are clipped at -700 to avoid slow subnormal numbers."""
    x = maximum(x, -700.0)
    k = nearest(x * (1 / math.log(2.0)))
    return polynomial(x - k * _LOG2_HEAD - k * _LOG2_TAIL, _EXP) * power_of_two(k)


@compiled(**INLINE)
def log(x: Lanes) -> Lanes:
    """log(x) for x between 1e-300 and 1e300."""
    k = exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(-k)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return k * math.log(2.0) + s * polynomial(s * s, _ATANH)


@compiled(**INLINE)
def cosine_of_turns(x: Lanes) -> Lanes:
    """cos(2 pi x) to within 2e-10, which is far below the smallest error of a Gaussian process."""
    r = x - nearest(x)
    s = r * r
    # The processor overlaps two short polynomials, whereas one long one would run serially.
    return polynomial(s * s, _ODD) * s + polynomial(s * s, _EVEN)
