"""The profile likelihood of the correlation parameters, its gradient, and its maximum."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesego._numerics.correlation import FAMILIES, Family, correlation_and_slope
from bayesego._types import Array
from bayesego.surrogates.gaussian.solution import Solution, solve
from bayesego.surrogates.gaussian.trend import Trend
from bayesego.surrogates.replicates import DF, SHARE, SQUARES

# Limits of the search, for inputs in the unit cube.
LOG_THETA = (np.log(1e-4), np.log(1e5))
POWER = (1.0, 2.0)
LOG_NUGGET = (np.log(1e-10), np.log(100.0))
# A standardised response that the trend explains exactly still has a finite likelihood.
LEAST_VARIANCE = 1e-24
# A matrix may factorise with less jitter than this, but its factor is then mostly rounding error.
JITTER_PER_RUN = 1e-14
_SCREENED_PER_START = 6


class Parameters(NamedTuple):
    """The kernel hyperparameters. In a search `pattern`, NaN marks those to be estimated."""

    theta: Array
    power: Array
    nugget: float

    def vector(self) -> Array:
        """The coordinates of the search: log theta, power, log nugget."""
        with np.errstate(divide="ignore"):
            return np.concatenate([np.log(self.theta), self.power, np.log([self.nugget])])

    @classmethod
    def from_vector(cls, vector: Array) -> "Parameters":
        dim = len(vector) // 2
        return cls(np.exp(vector[:dim]), vector[dim:-1], float(np.exp(vector[-1])))


def centred_trend(terms: Array) -> Trend:
    """A trend on inputs scaled to [-1, 1], which makes its terms less collinear."""
    return Trend(terms, 2.0, 1.0)


def profile(
    solution: Solution, restricted: bool, scatter: Array | None = None, nugget: float = 0.0
) -> tuple[float, float]:
    """sigma2 and the log likelihood at it, -(n/2) log sigma2 - (1/2) log|R|.

    REML has n - m for n, and subtracts (1/2) log|F'R^-1 F| too. Replicates add their scatter.
    """
    n, squares, value = solution.df if restricted else solution.n, solution.squares, 0.0
    if scatter is not None and (df := scatter[DF].sum()):
        n, squares = n + df, squares + scatter[SQUARES].sum() / nugget
        value = -0.5 * df * np.log(nugget)
    variance = max(squares / n, LEAST_VARIANCE)
    value += -0.5 * n * np.log(variance) - solution.log_factor - restricted * solution.log_triangle
    return variance, float(value)


class Likelihood:
    """The likelihood as a function of the coordinates that `pattern` leaves free."""

    def __init__(
        self,
        U: Array,
        F: Array,
        z: Array,
        kind: Family,
        pattern: Parameters,
        restricted: bool,
        scatter: Array | None = None,
    ) -> None:
        self.scatter = np.repeat([[1.0], [0], [0]], len(z), axis=1) if scatter is None else scatter
        self.F, self.z, self.family, self.restricted = F, z, FAMILIES.index(kind), restricted
        self.dim = U.shape[1]
        self.pattern = pattern.vector()
        self.free = np.isnan(self.pattern)
        # Each pair of runs is held once, in the order of a lower triangle stored by rows.
        self.rows, self.columns = np.tril_indices(len(z), -1)
        self.cells = self.rows * len(z) + self.columns
        gaps = np.abs(U[self.rows] - U[self.columns]).T.copy()
        self.fits_power = bool(np.isnan(pattern.power).any())
        if self.fits_power:
            self.log_gaps = np.log(np.maximum(gaps, 1e-100))
        else:
            self.powered_gaps = gaps ** pattern.power[:, None]

    def parameters(self, point: Array) -> Parameters:
        """The parameters at a point of the search."""
        vector = self.pattern.copy()
        vector[self.free] = point
        return Parameters.from_vector(vector)

    def value(self, point: Array) -> float:
        """The log likelihood."""
        parameters = self.parameters(point)
        solution = self._solve(parameters)[0]
        return profile(solution, self.restricted, self.scatter, parameters.nugget)[1]

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """The log likelihood l, and its gradient from dl = tr((w w' / sigma2 - P) dR) / 2.

        Here w = R^-1 (z - F beta), and P is `Solution.precision`.
        """
        parameters = self.parameters(point)
        solution, gaps, slopes = self._solve(parameters)
        variance, value = profile(solution, self.restricted, self.scatter, parameters.nugget)
        w = solution.weights()[0][0] / np.sqrt(variance)
        precision = solution.precision(restricted=self.restricted)
        by_pair = w[self.rows] * w[self.columns] - precision.ravel(order="F")[self.cells]
        by_distance = by_pair * slopes
        gradient = np.zeros(len(self.pattern))
        gradient[: self.dim] = parameters.theta * (gaps @ by_distance)
        if self.fits_power:
            gradient[self.dim : -1] = parameters.theta * ((gaps * self.log_gaps) @ by_distance)
        share, df, squares = self.scatter
        gradient[-1] = (
            0.5 * parameters.nugget * ((share * w) @ w - np.sum(share * precision.diagonal()))
        )
        if df.any():
            gradient[-1] += 0.5 * (squares.sum() / (parameters.nugget * variance) - df.sum())
        return value, gradient[self.free]

    def _solve(self, parameters: Parameters) -> tuple[Solution, Array, Array]:
        if self.fits_power:
            gaps = np.exp(parameters.power[:, None] * self.log_gaps)
        else:
            gaps = self.powered_gaps
        n = len(self.z)
        R = np.zeros(n * n)
        R[self.cells], slopes = correlation_and_slope(self.family, parameters.theta @ gaps)
        R[:: n + 1] = 1 + parameters.nugget * self.scatter[SHARE]
        return solve(R.reshape(n, n), self.F, self.z, JITTER_PER_RUN * n), gaps, slopes


def maximise(
    likelihood: Likelihood, n_starts: int, rng: np.random.Generator, warm: Parameters | None
) -> Parameters:
    """Maximise the likelihood from several initial guesses. A warm start replaces all but one."""
    free, dim = likelihood.free, likelihood.dim
    if not free.any():
        return likelihood.parameters(np.empty(0))
    limits = np.array([*[LOG_THETA] * dim, *[POWER] * dim, LOG_NUGGET])[free]
    n_cold = n_starts if warm is None else 1
    guesses = _guesses(dim, _SCREENED_PER_START * (n_cold + 1), rng)[:, free]
    # The best guesses overall tend to share a basin, so take the best from each range of
    # smoothness.
    starts = [max(part, key=likelihood.value) for part in np.array_split(guesses, n_cold)]
    if warm is not None:
        starts.append(np.clip(warm.vector()[free], *limits.T))
    _, best = max(
        (_local_maximum(likelihood, start, limits) for start in starts), key=lambda top: top[0]
    )
    return likelihood.parameters(best)


def _guesses(dim: int, count: int, rng: np.random.Generator) -> Array:
    """Initial guesses from smooth to rough. Every second guess is anisotropic."""
    level = np.linspace(np.log(0.3 / dim), np.log(3000 / dim**3 + 30 / dim), count)
    scatter = 1.5 * rng.standard_normal((count, dim)) * (np.arange(count) % 2)[:, None]
    log_theta = np.clip(level[:, None] + scatter, *LOG_THETA)
    log_nugget = rng.uniform(np.log(1e-4), 0.0, count)
    return np.column_stack([log_theta, rng.uniform(1.7, 2.0, (count, dim)), log_nugget])


def _local_maximum(likelihood: Likelihood, start: Array, limits: Array) -> tuple[float, Array]:
    # With bounds, the first step of L-BFGS-B is the whole gradient. A steep gradient would throw it
    # onto the plateau where all runs are uncorrelated, so the loss is scaled to keep that step
    # short.
    at_start = likelihood.value_and_gradient(start)
    scale = max(float(np.linalg.norm(at_start[1])), 1.0)
    best = [(at_start[0], start)]

    def loss(point: Array) -> tuple[float, Array]:
        seen = np.array_equal(point, start)
        value, gradient = at_start if seen else likelihood.value_and_gradient(point)
        # Near a singular R, rounding can end a line search below the best point.
        if value > best[0][0]:
            best[0] = (value, point.copy())
        return (at_start[0] - value) / scale, -gradient / scale

    options = {"maxiter": 200, "maxls": 8, "ftol": 1e-6 / scale, "gtol": 1e-3 / scale}
    optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best[0]
