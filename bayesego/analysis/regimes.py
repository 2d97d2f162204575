"""Where the response changes regime, for any surrogate.

The posterior's median surface is taken to have a front if a quadratic, plus a linear term that sets
in sharply across a plane, fits it far better than a quadratic alone does.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesego._types import Array
from bayesego.analysis.fitting import spans_decades
from bayesego.analysis.region import population
from bayesego.analysis.sampling import draw_paths
from bayesego.emulator import Emulator
from bayesego.space import Choice
from bayesego.space.distributions import InputDistribution

_POINTS, _PATHS, _MOST_INPUTS, _MOST_FRONTS = 1024, 20, 5, 2
_GAIN, _PATH_GAIN = 0.6, 0.3  # shares of what is left unexplained that a front must remove
_LEAST_LEFT = 2e-3  # of the variance; with less there is nothing to explain
_WIDTHS = (2e-3, 0.3)  # the scale of the logistic switch, as a share of the range
_SHARP = 0.04
_LEAST_RUNS, _AGREEING = 4, 0.7


class Front(NamedTuple):
    """The plane `U @ normal = offset`, in coded inputs. The response is higher on its upper side.

    `jump` is the typical step across it, on the log scale if `is_log`; near 0, only slopes change.
    """

    normal: Array
    offset: float
    jump: float
    is_log: bool
    certainty: float

    def side(self, U: Array) -> Array:
        return U @ self.normal > self.offset


def find_fronts(emulator: Emulator, leading: list[str], rng: np.random.Generator) -> list[Front]:
    """Among the `leading` inputs, which come in order of importance."""
    space, is_log = emulator.space, spans_decades(emulator.y)
    columns = [space.columns[n].start for n in leading if not isinstance(space.inputs[n], Choice)]
    if not (columns := columns[:_MOST_INPUTS]):
        return []
    U = population(emulator, InputDistribution(space), _POINTS, rng)
    paths = draw_paths(emulator, U, _PATHS, rng)
    paths = np.log(np.maximum(paths, emulator.y.min() / 10)) if is_log else paths
    unit = np.median(paths, axis=0).std() or 1.0
    paths, X = (paths - paths.mean()) / unit, U[:, columns] - 0.5
    surface, (j, k) = np.median(paths, axis=0), np.triu_indices(len(columns))
    terms = np.column_stack(
        [np.ones(len(U)), U, np.delete(U, columns, axis=1) ** 2, X[:, j] * X[:, k]]
    )
    fronts: list[Front] = []
    while len(fronts) < _MOST_FRONTS:
        basis = _orthonormal(terms)
        left, each = (v - v @ basis @ basis.T for v in (surface, paths))
        if left.var() < _LEAST_LEFT:
            break
        normal, offset, width = _best_plane(X, basis, left, rng)
        extra = _switched(X, normal, offset, width)
        gains = _gains(extra, basis, np.vstack([left, each]))
        whole = np.zeros(space.dim)
        whole[columns] = normal
        terms = np.hstack([terms, extra])
        slopes = np.linalg.lstsq(terms, surface)[0][-extra.shape[1] :]
        near = np.argsort(np.abs(X @ normal - offset))[: _POINTS // 10]
        steps = slopes[0] + (X[near] - np.outer(X[near] @ normal - offset, normal)) @ slopes[1:]
        beyond = X @ normal > offset
        sign = (
            1.0
            if surface[beyond].sum() * (~beyond).sum() > surface[~beyond].sum() * beyond.sum()
            else -1.0
        )
        certainty = float((gains[1:] > _PATH_GAIN).mean())
        front = Front(
            sign * whole,
            sign * (offset + normal.sum() / 2),
            float(unit * np.median(np.abs(steps))),
            is_log,
            certainty,
        )
        fewer = np.bincount(front.side(emulator.data.U), minlength=2).min()
        if gains[0] < _GAIN or width > _SHARP or certainty < _AGREEING or fewer < _LEAST_RUNS:
            break
        if any(abs(np.mean(front.side(U) == other.side(U)) - 0.5) > 0.4 for other in fronts):
            break
        fronts.append(front)
    return fronts


def _orthonormal(terms: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def _switched(X: Array, normal: Array, offset: float, width: float) -> Array:
    switch = special.expit((X @ normal - offset) / width)[:, None]
    return np.hstack([switch, switch * X])


def _gains(extra: Array, basis: Array, left: Array) -> Array:
    """The share of each row of `left` that the extra terms explain."""
    extra = extra - basis @ (basis.T @ extra)
    moments = left @ extra
    fitted = np.linalg.solve(extra.T @ extra + 1e-9 * np.eye(extra.shape[1]), moments.T).T
    return (fitted * moments).sum(axis=1) / ((left**2).sum(axis=1) + 1e-300)


def _best_plane(
    X: Array, basis: Array, left: Array, rng: np.random.Generator
) -> tuple[Array, float, float]:
    dim = X.shape[1]

    def plane(p: Array) -> tuple[Array, float, float]:
        size = np.linalg.norm(p[:dim]) + 1e-12
        return p[:dim] / size, float(p[dim] / size), float(np.exp(np.clip(p[-1], *np.log(_WIDTHS))))

    def loss(p: Array) -> float:
        return -float(_gains(_switched(X, *plane(p)), basis, left[None])[0])

    normals = rng.standard_normal((600, dim)) * (rng.random((600, dim)) < 2 / (dim + 1))
    normals = normals[normals.any(axis=1)]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    through = (normals * X[rng.integers(len(X), size=len(normals))]).sum(axis=1)
    guesses = np.column_stack([normals, through, np.full(len(normals), np.log(0.03))])
    starts = sorted(guesses, key=loss)[:3]
    found = [
        optimize.minimize(loss, start, method="L-BFGS-B", options={"maxiter": 40, "eps": 1e-5})
        for start in starts
    ]
    return plane(min(found, key=lambda result: result.fun).x)
