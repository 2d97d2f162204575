"""One Gaussian process, conditioned on its runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.gaussian.kernel import NOISE, VARIANCE, Functions, Kernel
from bayesego.surrogates.gaussian.solution import jitters, solve_factored
from bayesego.surrogates.gaussian.trend import CONSTANT, Trend
from bayesego.surrogates.joint import matrix_root
from bayesego.surrogates.replicates import DF, SHARE, SQUARES

# Up to this many points, `paths` factorises their exact covariance matrix.
EXACT_POINTS = 300


class Interpolants(NamedTuple):
    """The functions k'alpha + f'beta, one for each row. They store no factor, so they are small."""

    kernel: Kernel
    runs: Any
    trend: Trend
    alpha: Array
    beta: Array

    def __call__(self, U: Array) -> Array:
        values = self.kernel.multiply(self.runs, self.alpha, U)
        # A matrix product would round differently from one batch of points to another.
        for beta, term in zip(self.beta.T, self.trend.matrix(U).T, strict=True):
            values += beta[:, None] * term
        return values


class Conditional:
    """z = f'beta + a process with covariance sigma2 k + noise, given z at the runs U.

    With a `scatter`, U and z are sites and their means. The caller sets `sigma2`, usually from
    `squares` and its degrees of freedom `n_free`. A caller that integrates sigma2 out also sets
    `df`, and the process is then a Student t process with that scale.
    """

    sigma2 = 1.0
    df: float | None = None
    trend_error = True  # whether `predict` includes the uncertainty in beta
    always_noisy = False  # whether it counts the noise as part of the surface

    def __init__(
        self,
        kernel: Kernel,
        U: Array,
        z: Array,
        trend: Trend = CONSTANT,
        *,
        scatter: Array | None = None,
        trend_precision: float = 0.0,
        jitter: float = 0.0,
    ) -> None:
        self.kernel, self.U, self.z, self.trend, self.jitter = kernel, U, z, trend, jitter
        shares = np.ones(len(U)) if scatter is None else np.ascontiguousarray(scatter[SHARE])
        self.squares, self.n_free = self._solve(shares, trend_precision)
        if scatter is not None and scatter[DF].any():
            self.squares += float((scatter[SQUARES] / self.run_noise(U)).sum())
            self.n_free += float(scatter[DF].sum())

    def _solve(self, shares: Array, trend_precision: float) -> tuple[float, float]:
        """Factorise K. Return the generalised sum of squares, and its degrees of freedom."""
        kernel, U = self.kernel, self.U
        self.runs, F = kernel.bind(U), self.trend.matrix(U)
        # More jitter may be needed if the sampler saw only a subset, or ran on another machine.
        for share in jitters(self.jitter):
            factor, log_factor, own = kernel.factorise(
                self.runs, U, np.arange(len(U)), shares, share
            )
            if not math.isnan(log_factor):
                break
        self.jitter, self.noise, self._level = share, own[NOISE], float(own[VARIANCE].min())
        self.solution = solve_factored(factor, log_factor, F, self.z, trend_precision)
        return self.solution.squares, self.solution.df

    @property
    def nbytes(self) -> int:
        return self.solution.factor.nbytes

    @property
    def least_variance(self) -> float:
        """A floor on the variance divided by sigma2: the rounding error that remains at a run."""
        return 1e-17 * self._level

    def run_noise(self, U: Array) -> Array:
        """The noise variance, divided by sigma2, of a run of weight 1 at each point."""
        own = self.kernel.own(U)
        return own[NOISE] + self.jitter * own[VARIANCE]

    def predict(self, U: Array, rows: Array, noise: bool, mean: Array, scale: Array) -> None:
        """Write the mean and the scale at U[rows] to those places of the outputs."""
        # With a large enough sigma2 the jitter acts as noise, so it is counted as noise.
        least, jitter = self.least_variance, self.jitter * self._level
        noise = noise or self.always_noisy
        fit = self.solution, self.trend, self.sigma2, least, jitter, bool(noise), self.trend_error
        self.kernel.krige(self.runs, fit, U, rows, mean, scale)

    def explain(self, U: Array) -> tuple[Array, Array, Array]:
        """`Solution.explain` for these points."""
        k = np.ascontiguousarray(self.kernel.multiply(self.runs, None, U).T)
        return self.solution.explain(k, self.trend.matrix(U))

    def covariance(self, U: Array, V: Array) -> Array:
        """The noise-free scale matrix."""
        of_u = self.explain(U)
        return self.sigma2 * self._unexplained(U, V, of_u, of_u if V is U else self.explain(V))

    def _unexplained(self, U: Array, V: Array, of_u: Any, of_v: Any) -> Array:
        return self.kernel.matrix(U, V) - of_u[1] @ of_v[1].T + of_u[2] @ of_v[2].T

    def mean(self) -> Functions:
        """The mean function alone, which costs O(n) per point where the variance costs O(n^2)."""
        return Interpolants(self.kernel, self.runs, self.trend, *self.solution.weights()).__call__

    def leave_one_out(self, same_sigma: bool = False) -> tuple[Array, Array]:
        """The centre and scale of each run given the others; a t loses a degree of freedom."""
        errors, precision = self._left_out()
        if self.df is None or same_sigma:
            return self.z - errors, np.sqrt(self.sigma2 / precision)
        squares = self.sigma2 * self.df - np.minimum(errors**2 * precision, self.squares)
        return self.z - errors, np.sqrt(squares / ((self.df - 1) * precision))

    def _left_out(self) -> tuple[Array, Array]:
        return self.solution.leave_one_out()

    def paths(self, U: Array, count: int, rng: np.random.Generator) -> Array:
        """Noise-free joint paths: (count, len(U))."""
        if len(U) > EXACT_POINTS:
            return self.functions(count, rng)(U)
        mean, unexplained = self._joint(U)
        steps = rng.standard_normal((count, len(U))) @ matrix_root(unexplained).T
        return mean + self.sigmas(count, rng) * steps

    def _joint(self, U: Array) -> tuple[Array, Array]:
        """The mean, and the scale matrix divided by sigma2."""
        explained = self.explain(U)
        return explained[0], self._unexplained(U, U, explained, explained)

    def functions(self, count: int, rng: np.random.Generator) -> Functions:
        """Sample whole functions: a prior draw plus the kriged residual of z (Matheron's rule).

        Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth (2020), Proc. ICML 37.
        """
        solution = self.solution
        sigmas = self.sigmas(count, rng)
        prior = self.kernel.prior_paths(count, solution.typical_variance(), rng)
        misfit = rng.standard_normal((count, solution.basis.shape[1]))
        misfit[:, : solution.n] = prior(self.U) + np.sqrt(self.noise) * misfit[:, : solution.n]
        rest = Interpolants(self.kernel, self.runs, self.trend, *solution.weights(sigmas * misfit))
        return lambda U: sigmas * prior(U) + rest(U)

    def sigmas(self, count: int, rng: np.random.Generator) -> Array:
        """A column of draws of sigma."""
        if self.df is None:
            return np.full((count, 1), math.sqrt(self.sigma2))
        return np.sqrt(self.sigma2 * self.df / rng.chisquare(self.df, (count, 1)))
