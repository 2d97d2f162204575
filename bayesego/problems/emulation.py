"""Formulas from the emulator benchmark of Rumsey, Gibson, Francom and Morris (2025).

Each takes points along the last axis, in the function's own ranges, and gives one value per point.
"""

import numpy as np
from scipy.special import erfc

from bayesego._types import Array


def _columns(x: Array) -> Array:
    return np.moveaxis(x, -1, 0)


def _between(low: float, x: Array, high: float) -> Array:
    return ((low < x) & (x < high)).astype(float)


def foursquare(x: Array) -> Array:
    """A tilted plane with a bump in one quarter, a hinge in another and jumps on one side."""
    a, b = _columns(x)
    bump = np.exp(-30 * ((a - 0.75) ** 2 + (b - 0.75) ** 2))
    hinge = 8.16 * np.maximum(0.35 - a, 0) * np.maximum(0.35 - b, 0)
    steps = 0.33 * (a > 0.75) + (b > 0.25) * (0.36 * (a > 0.75) + 0.1 * (a > 0.85))
    return b - 1.375 * a + bump + hinge + steps + 0.45 * (a > 0.5) * (b < 0.5)


def multivalley(x: Array) -> Array:
    """Narrow ridges and valleys along each axis."""
    i = np.arange(1, x.shape[-1] + 1)
    return -(np.sin(x) * np.sin(i * x**2 / np.pi) ** 20).sum(axis=-1)


_WAVE_DIRECTIONS = np.array(
    [[-0.138, 0.348, 1.628, -1.452, 0.955], [1.905, 1.52, -1.533, 0.185, -1.44]]
)


def ripples(x: Array) -> Array:
    """Five plane waves."""
    frequencies = np.pi * (2 * np.arange(1, 6) + 1)
    return np.sin(frequencies * (x @ _WAVE_DIRECTIONS)).sum(axis=-1) / 20


def sharkfin(x: Array) -> Array:
    """27 constant pieces along each input, with heights from each piece's number in base 3."""
    step = np.maximum(np.ceil(27 * x) - 1, 0)
    digits = step[..., None] // [1, 3, 9] % 3
    signs = (digits + 1) % 3 - 1  # 0, 1 and 2 stand for 0, +1 and -1
    return (signs @ [1, 2, 3] / 6).mean(axis=-1)


def cube3_rotate(x: Array) -> Array:
    """How many of three oblique boxes hold the point."""
    x1, x2, c = _columns(x)
    a, b = (x1 + x2 + c) / 3, (1 + 2 * x1 - x2 + c / 10) / 3
    return (
        _between(0.2, a, 0.5) * _between(0.1, b, 0.6) * (c < 0.4)
        + _between(0.3, a, 0.85) * _between(0.5, b, 0.9) * (c < 0.8)
        + _between(0.35, a, 0.45) * (b < 0.75)
    )


def gfunction6(x: Array) -> Array:
    """Sobol's product of kinks, with two strong inputs and four weak ones."""
    a = np.array([0, 0, 6.52, 6.52, 6.52, 6.52])
    return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=-1)


def crater(x: Array) -> Array:
    """The depth of an impact in a tile, which is zero below a threshold speed."""
    length, diameter, density, speed, threshold, strength, tile_density = _columns(x)
    debris = length**0.45 * diameter**0.55 * density**0.27
    tile = strength ** (1 / 4) * tile_density ** (1 / 6)
    return 0.0195 * debris * np.maximum(speed - threshold, 0) ** (2 / 3) / tile


def borehole(x: Array) -> Array:
    """The flow of water through a borehole between an upper and a lower aquifer."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = _columns(x)
    return 2 * np.pi * (Hu - Hl) / (np.log(r / rw) * (1 / Tu + 1 / Tl) + 2 * L / (rw**2 * Kw))


def ebola(x: Array) -> Array:
    """The basic reproduction number of an epidemic."""
    beta1, beta2, beta3, rho, gamma1, gamma2, omega, psi = _columns(x)
    return (beta1 + beta2 * rho * gamma1 / omega + beta3 * psi / gamma2) / (gamma1 + psi)


def robot(x: Array) -> Array:
    """The reach of an arm in a plane, from the angles of its four parts and then their lengths."""
    headings, lengths = x[..., :4].cumsum(axis=-1), x[..., 4:]
    return np.abs((lengths * np.exp(1j * headings)).sum(axis=-1))


def sulfur(x: Array) -> Array:
    """The radiative forcing by sulfate aerosols: a product of nine factors."""
    constant = 1.5e9 * 1366**2 / (365 * 5.1e14)
    return -constant * x[..., 0] * x[..., 2] * x.prod(axis=-1)


def ignition(x: Array) -> Array:
    """A steep front on the sphere of radius 2. It is unbounded below at the origin."""
    radius = np.linalg.norm(x, axis=-1)
    with np.errstate(divide="ignore"):
        return 5 * np.log10(radius) + np.log10(1 + 1e5 * erfc(10 * (2 - radius)))


def onehundred(x: Array) -> Array:
    """A sum over 100 inputs of growing weight, and four interactions."""
    terms = np.arange(1, 101) / 100 * (x**3 - 5 * x + np.log(x**2 + x**4) / 3)
    x1, x2, x3, x4, x5, x50, x51, x54 = _columns(x)[[0, 1, 2, 3, 4, 49, 50, 53]]
    return 3 + terms.sum(axis=-1) + x1 * x2**2 + x2 * x4 - x3 * x5 + x51 + x50 * x54**2
