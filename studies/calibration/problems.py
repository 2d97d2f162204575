"""Calibration problems whose posteriors are known.

The banana and the two modes are examples of PUQ (Sürer, Plumlee and Wild 2024); the spill is from
Bliznyuk et al. (2008). The moments are by quadrature, with uniform priors and no discrepancy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._types import Array


class Problem(NamedTuple):
    f: Callable[..., Any]  # takes the parameters in order, as arrays too
    bounds: dict[str, tuple[float, float]]
    y: Array
    error: Array
    mean: tuple[float, ...]
    sd: tuple[float, ...]

    @property
    def outputs(self) -> list[str]:
        return [f"output_{chr(97 + k)}" for k in range(len(self.y))]

    def named(self, values: Any) -> dict[str, float]:
        return dict(zip(self.outputs, np.asarray(values).tolist(), strict=True))

    def simulate(self, x: dict[str, float]) -> dict[str, float]:
        return self.named(self.f(*(x[name] for name in self.bounds)))

    def score(self, draws: pd.DataFrame) -> dict[str, float]:
        """The worst mean's error in exact sds, the worst sd's as a share, and one mode's mass."""
        return {
            "mean": float(np.abs((draws.mean().to_numpy() - self.mean) / self.sd).max()),
            "sd": float(np.abs(draws.std().to_numpy() / self.sd - 1).max()),
            "mode": float((draws.iloc[:, 0] > 0.5).mean()),
        }


def spill(M: Any, D: Any, L: Any, T: Any) -> Array:
    def plume(distance: Any, t: Any) -> Any:
        t = np.maximum(t, 1e-9)
        return M * np.exp(-(distance**2) / (4 * D * t)) / np.sqrt(D * t)

    places = [(s, t) for s in (0, 1, 2.5) for t in (15, 30, 45, 60)]
    return np.array([plume(s, t) + (t > T) * plume(s - L, t - T) for s, t in places])


def _two_modes(error: list[float], mean: tuple[float, ...], sd: tuple[float, ...]) -> Problem:
    box = {"a": (-6.0, 6.0), "b": (-4.0, 8.0)}
    y = np.array([0.0, 2.0])
    return Problem(lambda a, b: np.array([b - a**2, b - a]), box, y, np.array(error), mean, sd)


PROBLEMS = {
    "banana": Problem(
        lambda a, b: np.array([a, b + 0.03 * a**2]),
        {"a": (-20.0, 20.0), "b": (-10.0, 5.0)},
        np.array([1.0, 3.0]),
        np.array([10.0, 1.0]),
        (0.7747, 0.6489),
        (8.7940, 2.8678),
    ),
    "two modes": _two_modes([0.2**-0.25, 0.75**-0.25], (0.4986, 2.3803), (1.3804, 1.7099)),
    "narrow modes": _two_modes([0.2, 0.2], (0.5, 2.4909), (1.4939, 1.5073)),
    "spill": Problem(
        spill,
        {"M": (7.0, 13.0), "D": (0.02, 0.12), "L": (0.01, 3.0), "T": (30.01, 30.295)},
        spill(9, 0.05, 2, 30.2),
        np.full(12, 0.3),
        (9.034, 0.05058, 2.005, 30.152),
        (0.201, 0.00324, 0.043, 0.082),
    ),
}
