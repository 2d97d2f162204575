"""Random numbers that compile into the sweep. A `stream` is an array of one uint64.

Bits: SplitMix64; Steele, Lea and Flood (2014), OOPSLA, 453-472.
Normals and exponentials: the ziggurat; Marsaglia and Tsang (2000), J. Stat. Software 5(8).
"""

import math
from collections.abc import Callable

import numpy as np

from bayesego._numerics.compiling import inlined
from bayesego._types import Array

_LAYERS = 256
# The start of the tail, chosen so that 256 layers of equal area end exactly at the mode.
_NORMAL_TAIL = 3.6541528853610088
_EXPONENTIAL_TAIL = 7.69711747013105


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], tail: float, mass: float
) -> tuple[Array, Array]:
    """Layer i is `widths[i]` wide, and spans `heights[i]` to `heights[i + 1]`.

    Layer 0 lies on the axis, and is widened to stand for the `mass` beyond `tail` too.
    """
    area = tail * density(tail) + mass
    widths = [area / density(tail), tail]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(x) for x in widths])


_NORMAL_WIDTHS, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-0.5 * x * x),
    lambda height: math.sqrt(-2 * math.log(height)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)
_EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x),
    lambda height: -math.log(height),
    _EXPONENTIAL_TAIL,
    math.exp(-_EXPONENTIAL_TAIL),
)


def new_stream(rng: np.random.Generator) -> Array:
    """Start a stream at a random place in the generator's cycle of 2^64."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def _bits(stream: Array) -> np.int64:
    z = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    stream[0] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))


@inlined
def integer(stream: Array, n: int) -> np.int64:
    """Uniform on 0 to n - 1, for n below 2^19."""
    return ((_bits(stream) & (2**44 - 1)) * np.int64(n)) >> 44


@inlined
def _fraction(bits: np.int64) -> np.float64:
    """The top 53 bits as a number in [0, 1)."""
    return ((bits >> 11) & (2**53 - 1)) * 2.0**-53


@inlined
def _under(stream: Array, heights: Array, layer: int, density: float) -> bool:
    """Does a random height within the layer lie under the density?"""
    low, high = heights[layer], heights[layer + 1]
    return low + _fraction(_bits(stream)) * (high - low) < density


@inlined
def exponential(stream: Array) -> float:
    """Standard exponential."""
    start = 0.0
    while True:
        bits = _bits(stream)
        layer = bits & (_LAYERS - 1)
        x = _fraction(bits) * _EXPONENTIAL_WIDTHS[layer]
        if x < _EXPONENTIAL_WIDTHS[layer + 1]:
            return start + x
        if layer == 0:
            start += _EXPONENTIAL_TAIL  # the exponential distribution is memoryless
        elif _under(stream, _EXPONENTIAL_HEIGHTS, layer, math.exp(-x)):
            return start + x


@inlined
def normal(stream: Array) -> float:
    """Standard normal."""
    while True:
        bits = _bits(stream)
        layer = bits & (_LAYERS - 1)
        x = (bits >> 11) * 2.0**-52 * _NORMAL_WIDTHS[layer]  # the shift keeps the sign
        if abs(x) < _NORMAL_WIDTHS[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_normal_tail(stream), x)
        if _under(stream, _NORMAL_HEIGHTS, layer, math.exp(-0.5 * x * x)):
            return x


@inlined
def _normal_tail(stream: Array) -> float:
    while True:
        excess = -math.log(1.0 - _fraction(_bits(stream))) / _NORMAL_TAIL
        if _fraction(_bits(stream)) < math.exp(-0.5 * excess * excess):
            return _NORMAL_TAIL + excess
