"""Random responses on the unit cube, and random variants of them.

A variant is rotated, unequally scaled or smoothly warped, or has inactive inputs or noise. So a
part of the default surrogate cannot pay here by suiting one function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import bayesego as be

Function = Callable[[np.ndarray], np.ndarray]
Family = Callable[[np.random.Generator], tuple[Function, int]]


def built_in(name: str) -> Family:
    problem = be.problems.get(name)
    return _scaled(problem, problem.bounds)


def _scaled(formula: Function, bounds: list[tuple[float, float]]) -> Family:
    low, high = np.array(bounds, dtype=float).T
    return lambda _: (lambda U: formula(low + (high - low) * U), len(low))


def _waves(rng: np.random.Generator, dim: int, rate: float, df: float = 30) -> Function:
    """A draw of a Matérn process of order df / 2, by its spectrum."""
    W = rate * rng.standard_normal((dim, 300)) / np.sqrt(rng.chisquare(df, 300) / df)
    phases = rng.uniform(0, 2 * np.pi, 300)
    return lambda U: np.cos(U @ W + phases).sum(axis=1) / np.sqrt(150)


def _height(rng: np.random.Generator, dim: int, bend: float) -> Function:
    """A plane or a quadric, with about unit variance and zero inside the cube."""
    a, B = rng.standard_normal(dim), bend * rng.standard_normal((dim, dim))

    def raw(U: np.ndarray) -> np.ndarray:
        return (U - 0.5) @ a + (((U - 0.5) @ B) * (U - 0.5)).sum(axis=1)

    values = raw(rng.random((500, dim)))
    level = np.quantile(values, rng.uniform(0.3, 0.7))
    return lambda U: (raw(U) - level) / values.std()


def _across(profile: Function, bend: float) -> Family:
    def family(rng: np.random.Generator) -> tuple[Function, int]:
        dim = int(rng.integers(2, 6))
        height, rest = _height(rng, dim, bend), _waves(rng, dim, 1.5)
        return lambda U: profile(height(U)) + 0.3 * rest(U), dim

    return family


def _process(df: float) -> Family:
    def family(rng: np.random.Generator) -> tuple[Function, int]:
        dim = int(rng.integers(1, 7))
        return _waves(rng, dim, 7 / dim, df), dim

    return family


def _hill(rng: np.random.Generator) -> tuple[Function, int]:
    dim, sign = int(rng.integers(1, 4)), rng.choice([-1, 1])
    centre, widths = rng.uniform(0.3, 0.7, dim), rng.uniform(0.04, 0.1, dim) * dim**0.5
    return lambda U: sign * np.exp(-0.5 * (((U - centre) / widths) ** 2).sum(axis=1)), dim


def _sum_of_curves(rng: np.random.Generator) -> tuple[Function, int]:
    dim = int(rng.integers(8, 21))
    curves, weights = [_waves(rng, 1, 3) for _ in range(dim)], rng.lognormal(0, 1, dim)
    pair = _waves(rng, 2, 2)
    return (
        lambda U: sum(weights[j] * curves[j](U[:, [j]]) for j in range(dim)) + pair(U[:, :2]),
        dim,
    )


def _network(rng: np.random.Generator) -> tuple[Function, int]:
    dim = int(rng.integers(3, 9))
    W, b, v = (rng.standard_normal(shape) for shape in ((dim, 4), 4, 4))
    return lambda U: np.tanh((U - 0.5) @ W * 4 / dim**0.5 + b) @ v, dim


def _power_law(rng: np.random.Generator) -> tuple[Function, int]:
    dim = int(rng.integers(3, 9))
    powers, ratios = rng.choice([-2, -1, -0.5, 0.5, 1, 2], (2, dim)), rng.uniform(0.2, 2, dim)
    return lambda U: np.exp(np.log1p(ratios * U) @ powers.T) @ [1, 0.3], dim


def _regimes(rng: np.random.Generator) -> tuple[Function, int]:
    dim = int(rng.integers(2, 6))
    modes = [_waves(rng, dim, 1.5) for _ in range(3)]
    return lambda U: np.max([mode(U) for mode in modes], axis=0), dim


def _piston(x: np.ndarray) -> np.ndarray:
    mass, area, volume, spring, pressure, ambient, gas = x.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    load = pressure * volume * ambient / gas
    V = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * load) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * load / V**2))


def _oscillator(x: np.ndarray) -> np.ndarray:
    mass, spring, damping, frequency = x.T
    return 1 / np.hypot(spring - mass * frequency**2, damping * frequency)


def _reactor(x: np.ndarray) -> np.ndarray:
    """The yield of B in A -> B -> C."""
    temperature, time, first, second, feed = x.T
    k1, k2 = (np.exp(E * (1 / 350 - 1 / temperature)) for E in (first, second))
    return feed * k1 * time * np.exp(-k1 * time) * special.exprel((k1 - 0.4 * k2) * time)


def _column(x: np.ndarray) -> np.ndarray:
    """The lesser of the loads at which a tube buckles and yields."""
    radius, wall, length, modulus, strength = x.T
    return np.minimum(np.pi**2 * modulus * radius**2 / (2 * length**2), strength) * radius * wall


def _exchanger(x: np.ndarray) -> np.ndarray:
    hot, cold, area, conductance, difference = x.T
    least, ratio = np.minimum(hot, cold), np.minimum(hot, cold) / np.maximum(hot, cold)
    units = area * conductance / least
    gain = units * special.exprel(-units * (1 - ratio))
    return least * difference * gain / (1 + ratio * gain)


def _option(x: np.ndarray) -> np.ndarray:
    price, volatility, time, rate = x.T
    spread = volatility * np.sqrt(time)
    d = (np.log(price) + rate * time) / spread + spread / 2
    return price * special.ndtr(d) - np.exp(-rate * time) * special.ndtr(d - spread)


def _plume(x: np.ndarray) -> np.ndarray:
    mass, diffusion, place, time, speed = x.T
    spread = 4 * diffusion * time
    return mass / np.sqrt(spread) * np.exp(-((place - speed * time) ** 2) / spread)


def _friedman(x: np.ndarray) -> np.ndarray:
    a, b, c, d, e = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def _phase(x: np.ndarray) -> np.ndarray:
    resistance, frequency, inductance, capacitance = x.T
    return np.arctan((frequency * inductance - 1 / (frequency * capacitance)) / resistance)


def _corner_peak(x: np.ndarray) -> np.ndarray:
    return (1 + x @ np.linspace(0.1, 0.6, 6)) ** -7


_BUILT_IN = (
    "branin goldstein_price hartman3 hartman6 shekel10 cliff ishigami foursquare ronkkonen "
    "gfunction6 crater borehole ebola robot sulfur ignition"
)
# These guided the design of the sampler and the priors.
GUIDING: dict[str, Family] = {name: built_in(name) for name in _BUILT_IN.split()} | {
    "smooth process": _process(30),
    "rough process": _process(3),
    "flat jump": _across(lambda t: 2.0 * (t > 0), 0),
    "curved jump": _across(lambda t: 2.0 * (t > 0), 2),
    "curved front": _across(lambda t: np.tanh(4 * t), 2),
    "ridge": _across(lambda t: 2 * np.exp(-12 * t**2), 0),
    "hill": _hill,
    "sum of curves": _sum_of_curves,
    "network": _network,
    "power law": _power_law,
}
_PISTON = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
# These are for judging it.
FRESH: dict[str, Family] = {
    "piston": _scaled(_piston, _PISTON),
    "oscillator": _scaled(_oscillator, [(0.8, 1.2), (0.8, 1.5), (0.2, 0.6), (0.3, 1.8)]),
    "reactor": _scaled(_reactor, [(310, 390), (0.2, 4), (4e3, 6e3), (6e3, 9e3), (1, 2)]),
    "column": _scaled(_column, [(10, 30), (1, 3), (800, 2000), (7e4, 2e5), (150, 400)]),
    "exchanger": _scaled(_exchanger, [(0.5, 3), (0.5, 3), (1, 4), (0.3, 1), (20, 80)]),
    "option": _scaled(_option, [(0.6, 1.4), (0.1, 0.5), (0.05, 2), (0, 0.1)]),
    "plume": _scaled(_plume, [(7, 13), (0.05, 0.2), (0, 3), (1, 4), (0.2, 0.8)]),
    "friedman": _scaled(_friedman, [(0, 1)] * 5),
    "phase": _scaled(_phase, [(0.3, 2), (0.5, 2), (0.5, 2), (0.5, 2)]),
    "corner peak": _scaled(_corner_peak, [(0, 1)] * 6),
    "regimes": _regimes,
    "hinge": _across(lambda t: np.maximum(t, 0), 1),
    "jump in slope and level": _across(lambda t: (t > 0) * (1 + t), 0),
    "curved ridge": _across(lambda t: 2 / (1 + 8 * t**2), 2),
    "gramacy_lee": built_in("gramacy_lee"),
    "spike4": built_in("spike4"),
}
VARIANTS = ("plain", "rotated", "scaled", "warped", "inactive inputs", "noisy")


class Case(NamedTuple):
    """Runs to fit, and new runs to predict."""

    X: np.ndarray
    y: np.ndarray
    new: np.ndarray
    truth: np.ndarray
    noise_sd: float


def _input_map(variant: str, dim: int, rng: np.random.Generator) -> Function:
    if variant == "rotated" and dim > 1:
        turn = stats.special_ortho_group.rvs(dim, random_state=rng)
        return lambda U: 0.5 + (U - 0.5) @ (turn / np.abs(turn).sum(axis=0))
    if variant == "scaled":
        shares = np.exp(rng.uniform(np.log(0.2), 0, dim))
        starts = rng.uniform(0, 1 - shares)
        return lambda U: starts + shares * U
    if variant == "warped":
        bends, mixing = rng.uniform(-1, 1, dim), rng.standard_normal((dim, dim)) / dim**0.5
        return lambda U: U + 0.9 * U * (1 - U) * np.tanh(bends + (U - 0.5) @ mixing)
    return lambda U: U[:, :dim]


def make_case(family: Family, variant: str, seed: int, n_runs: int | None = None) -> Case:
    """By default with 10 to 25 runs for each active input, and from 30 to 200 in all."""
    rng = np.random.default_rng(seed)
    function, dim = family(rng)
    to_inputs, n = _input_map(variant, dim, rng), int(np.clip(rng.uniform(10, 25) * dim, 30, 200))
    dim += int(rng.integers(2, 9)) if variant == "inactive inputs" else 0
    n = n_runs or n
    # Not the package's own design, so that every release is given the same runs.
    X = (np.argsort(rng.random((n, dim)), axis=0) + rng.random((n, dim))) / n
    new = rng.random((400, dim))
    y, truth = function(to_inputs(X)), function(to_inputs(new))
    sd = truth.std() * 10 ** rng.uniform(-2, -0.7) if variant == "noisy" else 0.0
    return Case(X, y + sd * rng.standard_normal(n), new, truth + sd * rng.standard_normal(400), sd)


def scores(posterior: be.Posterior, case: Case) -> dict[str, float]:
    """The CRPS over the response's sd, and the coverage of 90% intervals, from 320 samples."""
    each, rng = posterior.predictive(case.new, noise=True), np.random.default_rng(0)
    normals = rng.standard_normal((-(-320 // len(each.loc)), *each.loc.shape))
    samples = np.sort(np.vstack([each.to_response(each.loc + each.scale * z) for z in normals]), 0)
    m, spread = len(samples), case.truth.std()
    crps = np.abs(samples - case.truth).mean(axis=0)
    crps -= (2 * np.arange(m) - m + 1) @ samples / (m * (m - 1))
    low, high = np.quantile(samples, [0.05, 0.95], axis=0) + 1e-9 * spread * np.array([[-1], [1]])
    inside = (low <= case.truth) & (case.truth <= high)
    # Below 1e-7, rounding decides the score.
    return {"crps": max(crps.mean() / spread, 1e-7), "coverage": inside.mean()}
