"""Random responses with a known shape, of five kinds that engineering models often take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

KINDS = ("sigmoids", "power laws", "exponential", "fraction", "two regimes")
SIZES = ((1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 2), (5, 3))  # inputs, and the monotone ones


class Response(NamedTuple):
    """A function on the unit cube that is monotone in its first inputs, as `signs` says."""

    kind: str
    dim: int
    signs: np.ndarray
    limits: tuple[float | None, float | None] | None
    function: Callable[[np.ndarray], np.ndarray]


def response(seed: int) -> Response:
    rng = np.random.default_rng(seed)
    kind, (dim, k) = KINDS[seed % len(KINDS)], SIZES[seed % len(SIZES)]
    signs = rng.choice([-1, 1], k)
    weights = np.hstack([rng.uniform(0.2, 1, (3, k)), rng.normal(0, 0.4, (3, dim - k))])
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    offsets, steepness = rng.normal(0, 0.2, 3), np.exp(rng.uniform(np.log(4), np.log(25), 3))
    sizes, powers = rng.uniform(0.3, 1, 3), np.exp(rng.uniform(-1.2, 1.2, k))
    waves, phase, shifts = rng.normal(0, 2.5, dim - k), rng.uniform(0, 7), rng.uniform(0.02, 0.5, k)

    def function(X: np.ndarray) -> np.ndarray:
        T, Z = np.where(signs > 0, X[:, :k], 1 - X[:, :k]), X[:, k:]
        ridges = (np.hstack([T, Z]) - 0.5) @ weights.T - offsets
        wave, bent = np.sin(Z @ waves + phase), (T + shifts) ** powers
        index = ((bent - (0.5 + shifts) ** powers) / powers) @ weights[0, :k] + 0.15 * wave
        match kind:
            case "sigmoids":
                return expit(steepness * ridges) @ sizes + 0.15 * wave
            case "power laws":
                return (bent / (1 + sizes[0] * bent)).prod(axis=1) * (1 + 0.3 * wave)
            case "exponential":
                return np.exp(5 * sizes[0] * np.tanh(index))
            case "fraction":
                return expit(steepness[0] * (index - offsets[0] / 2))
        return np.minimum(3 * sizes[0] * ridges[:, 0], 0.3 * sizes[1] * ridges[:, 1]) + 0.1 * wave

    limits = {"power laws": (0, None), "exponential": (0, None), "fraction": (0, 1)}.get(kind)
    return Response(kind, dim, signs, limits, function)
