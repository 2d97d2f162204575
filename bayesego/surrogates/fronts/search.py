"""The search for the boundary that best separates the runs. Points are centred.

A boundary is a vector b, and a point is above it if `features(x) @ b > 0`. It is a plane, or a
quadric whose axes are aligned with the inputs.
"""

import numpy as np

from bayesego._types import Array

LEAST_RUNS = 3  # on each side; fewer could be the foot of a singularity
_TERM_COST = 2.5  # in log likelihood, for each term of a boundary
_POPULATION, _PARENTS, _GENERATIONS = 600, 20, 24


def features(X: Array) -> Array:
    return np.column_stack([np.ones(len(X)), X, X**2])


def gradients(boundary: Array, X: Array) -> Array:
    normal, curvature = boundary[1:].reshape(2, -1)
    return normal + 2 * curvature * X


def distances(boundary: Array, X: Array) -> Array:
    """The signed distance of each point from the boundary, exact for a plane."""
    slope = np.sqrt((gradients(boundary, X) ** 2).sum(axis=1))
    return features(X) @ boundary / np.maximum(slope, 1e-9)


def project(boundary: Array, X: Array) -> Array:
    """Move each point onto the boundary, by Newton's method."""
    for _ in range(6):
        slope = gradients(boundary, X)
        step = features(X) @ boundary / np.maximum((slope**2).sum(axis=1), 1e-9)
        X = np.clip(X - step[:, None] * slope, -1.0, 1.0)
    return X


def sheets(boundary: Array, X: Array) -> list[Array]:
    """Split a boundary that is quadratic in one input into planes. Leave any other unchanged."""
    linear, square = boundary[1:].reshape(2, -1)
    used = (linear != 0) | (square != 0)
    if used.sum() > 1 or not square.any():
        return [boundary]
    side = features(X) @ boundary > 0
    changes = np.diff(side[np.unique(X[:, used.argmax()], return_index=True)[1]])
    return list(_along_axes(X, used)[changes])


def through_points(X: Array, crossable: Array) -> Array:
    """Fit a boundary through most of the points. It is a plane unless they are clearly curved."""
    dim, found = X.shape[1], []
    for is_curved in (False, True):
        used = np.r_[crossable, crossable & is_curved]
        F, weights, boundary = features(X)[:, 1:][:, used], np.ones(len(X)), np.zeros(1 + 2 * dim)
        for _ in range(10):  # total least squares, reweighted so that stray points count little
            centre = np.average(F, axis=0, weights=weights)
            terms = np.linalg.eigh((F - centre).T * weights @ (F - centre))[1][:, 0]
            boundary[0], boundary[1:][used] = -centre @ terms, terms
            gaps = np.abs(distances(boundary, X))
            weights = 1 / (1 + (gaps / max(np.median(gaps), 1e-3)) ** 2)
        found.append((max(np.median(gaps), 1e-3) * (1 + is_curved), boundary))
    return min(found, key=lambda pair: pair[0])[1]


def cost(boundaries: Array) -> Array:
    """The log likelihood that a search can gain by chance with this many terms."""
    return _TERM_COST * np.count_nonzero(boundaries[..., 1:], axis=-1)


def best_boundary(
    X: Array,
    z: Array,
    precision: Array,
    crossable: Array,
    rng: np.random.Generator,
    start: Array | None = None,
) -> Array | None:
    """The boundary at which a jump most raises the likelihood of z, by an evolution strategy.

    `precision` is that of z without the jump. Only the `crossable` inputs get a term.
    """
    F, (n, dim), alpha = features(X), X.shape, precision @ z
    allowed = np.tile(crossable, 2)

    def scores(boundaries: Array) -> Array:
        S = (boundaries @ F.T > 0) - 0.5
        information = ((S @ precision) * S).sum(axis=1) + 1.0
        unexplained = np.maximum(1 - (S @ alpha) ** 2 / information / (z @ alpha), 1e-12)
        gain = -0.5 * n * np.log(unexplained)
        is_wide = n / 2 - np.abs(S.sum(axis=1)) >= LEAST_RUNS
        return np.where(is_wide, gain - cost(boundaries), -np.inf)

    def through(terms: Array, points: Array) -> Array:
        terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), 1e-12)
        return np.column_stack([-(terms * features(points)[:, 1:]).sum(axis=1), terms])

    def between_runs(count: int) -> Array:
        share = rng.random((count, 1))
        return share * X[rng.integers(n, size=count)] + (1 - share) * X[rng.integers(n, size=count)]

    shape = 4 * _POPULATION, 2 * dim
    density = rng.random((shape[0], 2)) * [1.5, 1.0] - [0.0, 0.5]  # half have no curvature
    terms = rng.standard_normal(shape) * (rng.random(shape) < density.repeat(dim, axis=1)) * allowed
    pool = [_along_axes(X, crossable), through(terms, between_runs(shape[0]))]
    population = np.vstack(pool if start is None else [*pool, start])
    shape = _POPULATION, 2 * dim
    for _ in range(_GENERATIONS):
        values = scores(population)
        _, distinct = np.unique(-values.round(6), return_index=True)
        best = population[distinct[:_PARENTS]]
        parents = best[(len(best) * rng.random(_POPULATION) ** 2).astype(int)]
        size = 10 ** rng.uniform(-2, -0.2, (_POPULATION, 1))
        terms = parents[:, 1:] / np.linalg.norm(parents[:, 1:], axis=1, keepdims=True).clip(1e-12)
        used = ((terms != 0) ^ (rng.random(shape) < 0.3 / dim)) & allowed
        terms = (terms + size * rng.standard_normal(shape) * np.repeat([1, 2], dim)) * used
        # Each child rotates about a point on its parent that is close to the runs.
        points = X[rng.integers(n, size=_POPULATION)]
        slope = parents[:, 1 : dim + 1] + 2 * parents[:, dim + 1 :] * points
        level = (parents * features(points)).sum(axis=1, keepdims=True)
        points = points - slope * level / (slope**2).sum(axis=1, keepdims=True).clip(1e-9)
        points += 0.1 * size * rng.standard_normal(points.shape)
        population = np.vstack([best, through(terms, points)])
    values = scores(population)
    if not np.isfinite(values.max()):
        return None
    return _centred(population[values.argmax()], F)


def _along_axes(X: Array, crossable: Array) -> Array:
    """Every way to divide the runs by one input."""
    found = []
    for j in np.flatnonzero(crossable):
        levels = np.unique(X[:, j])
        block = np.zeros((len(levels) - 1, 1 + 2 * X.shape[1]))
        block[:, 0], block[:, 1 + j] = -(levels[1:] + levels[:-1]) / 2, 1.0
        found.append(block)
    return np.vstack(found)


def _centred(boundary: Array, F: Array) -> Array:
    """The maximum-margin boundary with the same terms, and with every run on the same side."""
    from scipy.optimize import linprog

    used = np.flatnonzero(np.r_[True, boundary[1:] != 0])
    signs = np.where(F @ boundary > 0, 1.0, -1.0)
    # Maximise the margin, with the length of the terms fixed along their present direction.
    result = linprog(
        np.r_[np.zeros(len(used)), -1.0],
        A_ub=np.column_stack([-signs[:, None] * F[:, used], np.ones(len(F))]),
        b_ub=np.zeros(len(F)),
        A_eq=np.r_[0.0, boundary[used[1:]], 0.0][None],
        b_eq=[1.0],
        bounds=[(-4, 4)] * len(used) + [(0, None)],
    )
    if not result.success or result.x[-1] < 1e-7:
        return boundary
    centred = np.zeros_like(boundary)
    centred[used] = result.x[:-1]
    return centred / np.linalg.norm(centred[1:])
