"""Problems of reliability whose probabilities are known. Failure is g <= 0.

The four branches, the oscillator, the hat, Rastrigin's function and the lognormal sum are as in
Echard et al. (2011, 2013), and the damped oscillator as in Dubourg (2011). `runs` is the fewest
that a published method took, as the manual of UQTestFuns lists them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayesego._types import Array


class Problem(NamedTuple):
    g: Callable[[Array], Any]  # takes the inputs along the first axis
    distributions: list[Any]
    probability: float
    runs: int | None
    budget: int


def lognormal(mean: float, variation: float) -> Any:
    s = np.sqrt(np.log1p(variation**2))
    return stats.lognorm(s, scale=mean * np.exp(-(s**2) / 2))


def branches(x: Array, k: float, c: float = 0.0) -> Any:
    curved = 3 + 0.1 * (x[0] - x[1]) ** 2 - abs(x[0] + x[1]) / np.sqrt(2)
    return c + np.minimum(curved, k / np.sqrt(2) - abs(x[0] - x[1]))


def oscillator(force: float, sd: float, *rest: Any) -> Problem:
    def g(x: Array) -> Any:
        m, c1, c2, r, t, F = x
        w = np.sqrt((c1 + c2) / m)
        return 3 * r - abs(2 * F * np.sin(w * t / 2) / (m * w**2))

    moments = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (force, sd)]
    return Problem(g, [stats.norm(*each) for each in moments], *rest)


def damped(force: float, *rest: Any) -> Problem:
    def g(x: Array) -> Any:
        mp, ms, kp, ks, zp, zs, S, F = x
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + za**2 * ms / mp)
        v = (
            np.pi
            * S
            / (4 * zs * ws**3)
            * coupling
            * (zp * wp**3 + zs * ws**3)
            * wp
            / (4 * za * wa**4)
        )
        return F - 3 * ks * np.sqrt(v)

    moments = [(1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (100, 0.1)]
    return Problem(g, [lognormal(*each) for each in [*moments, (force, 0.1)]], *rest)


def hat(x: Array) -> Any:
    return 0.5 * (x[0] - 2) ** 2 - 1.5 * (x[1] - 5) ** 3 - 3


def rastrigin(x: Array) -> Any:
    return 10 - (x**2 - 5 * np.cos(2 * np.pi * x)).sum(axis=0)


def total(x: Array) -> Any:
    return len(x) + 0.6 * np.sqrt(len(x)) - x.sum(axis=0)


def cliff(x: Array) -> Any:
    return np.where((x[0] <= -2) & (x[1] >= 2.5), -1.0, 4.5 - x[0] + 0.1 * x[1] ** 2)


def decoy(x: Array) -> Any:
    first = np.where(x[0] > 3.5, 4 - x[0], 0.85 - 0.1 * x[0])
    return np.minimum(first, np.where(x[1] > 2, 0.5 - 0.1 * x[1], 2.3 - x[1]))


PLANE = [stats.norm()] * 2
PROBLEMS = {
    "four branches, k = 6": Problem(partial(branches, k=6), PLANE, 4.4573e-3, 126, 126),
    "four branches, k = 7": Problem(partial(branches, k=7), PLANE, 2.2228e-3, 96, 96),
    "four branches, rare": Problem(partial(branches, k=6, c=4), PLANE, 5.5965e-9, None, 100),
    "oscillator, F = 1": oscillator(1.0, 0.2, 2.8595e-2, 45, 45),
    "oscillator, F = 0.6": oscillator(0.6, 0.1, 9.131e-6, 67, 33),
    "oscillator, F = 0.45": oscillator(0.45, 0.075, 1.5145e-8, 67, 33),
    "hat": Problem(hat, PLANE, 2.8745e-5, 26, 26),
    "cliff": Problem(cliff, PLANE, 1.4370e-4, None, 150),
    "decoy": Problem(decoy, PLANE, 3.1958e-5, None, 150),
    "Rastrigin": Problem(rastrigin, PLANE, 7.298e-2, 416, 416),
    "lognormal sum, 40 inputs": Problem(total, [lognormal(1, 0.2)] * 40, 1.981e-3, 112, 112),
    "damped, F = 15": damped(15, 4.77e-3, 1064, 200),
    "damped, F = 21.5": damped(21.5, 4.42e-5, 736, 200),
    "damped, F = 27.5": damped(27.5, 3.77e-7, 680, 200),
}
