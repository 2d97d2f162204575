"""One leaf of one draw, conditioned on its runs. Everything here is on the scale of z."""

import numpy as np
from scipy.linalg import solve_triangular

from bayesego._numerics.cholesky import backward_solve, forward_solve
from bayesego._types import Array
from bayesego.surrogates.gp.correlation import FAMILIES, correlation_matrix, correlation_sum
from bayesego.surrogates.gp.leaf import Model, factorise
from bayesego.surrogates.gp.paths import prior_path
from bayesego.surrogates.gp.trend import trend_terms
from bayesego.surrogates.joint import matrix_root

# Up to this many points, a path comes from the factorised covariance and is exact.
EXACT_POINTS = 400


class Conditional:
    """A Student t process with `df` degrees of freedom and scale matrix `sigma2` times c(u, v)."""

    def __init__(self, model: Model, rows: Array, theta: Array, a: float, b: float) -> None:
        self.model, self.rows, self.theta = model, rows, theta.copy()
        self.leaf = factorise(model, rows, self.theta)
        # A draw that was barely positive definite where it was sampled may not be so on a
        # processor that rounds otherwise.
        while np.isnan(self.leaf.log_volume) and self.theta[-1] < 1:
            self.theta[-1] = max(4 * self.theta[-1], 1e-15)
            self.leaf = factorise(model, rows, self.theta)
        self.nugget = float(self.theta[-1])
        self.df = a + self.leaf.df
        self.sigma2 = (b + self.leaf.squares) / self.df

    @property
    def nbytes(self) -> int:
        return self.leaf.factor.nbytes + self.leaf.basis.nbytes + self.leaf.X.nbytes

    def _correlation(self, U: Array, V: Array) -> Array:
        scales = self.leaf.inverse_scales
        return correlation_matrix(self.model.family, self.model.power, U * scales, V * scales)

    def _loadings(self, U: Array) -> tuple[Array, Array, Array]:
        """For each point, its mean, v = C^-1 k and the whitened trend error R'^-1 f - Q'v."""
        leaf, n = self.leaf, len(self.rows)
        v = self._correlation(U, self.model.U[self.rows])
        forward_solve(leaf.factor, v)
        terms = trend_terms(U, self.model.columns)
        trend = solve_triangular(leaf.triangle[:, :-1], terms.T, trans="T", check_finite=False).T
        projected = v @ leaf.basis[:, :n].T
        return trend @ leaf.triangle[:, -1] + projected[:, -1], v, trend - projected[:, :-1]

    def covariance(self, U: Array, V: Array, like_tgp: bool = False) -> Array:
        """The scale matrix. tgp's has the nugget in place of the trend's uncertainty."""
        _, left, left_trend = loadings = self._loadings(U)
        _, right, right_trend = loadings if V is U else self._loadings(V)
        unexplained = self._correlation(U, V) - left @ right.T
        if like_tgp:
            same = np.ones(unexplained.shape, dtype=bool)
            for u, v in zip(U.T, V.T, strict=True):
                same &= u[:, None] == v
            return self.sigma2 * (unexplained + self.nugget * same)
        return self.sigma2 * (unexplained + left_trend @ right_trend.T)

    def paths(self, U: Array, count: int, rng: np.random.Generator) -> Array:
        """Noise-free joint paths: (count, len(U))."""
        stretches = np.sqrt(self.df / rng.chisquare(self.df, count))
        if len(U) > EXACT_POINTS:
            sigmas = stretches * np.sqrt(self.sigma2)
            return np.array([self._updated_path(U, sigma, rng) for sigma in sigmas])
        steps = rng.standard_normal((count, len(U))) @ matrix_root(self.covariance(U, U)).T
        return self._loadings(U)[0] + stretches[:, None] * steps

    def _updated_path(self, U: Array, sigma: float, rng: np.random.Generator) -> Array:
        """Draw beta and a prior path, then krige what they leave of z (Matheron's rule).

        Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth (2020), Proc. ICML 37.
        """
        model, leaf = self.model, self.leaf
        X = model.U[self.rows]
        shifted = leaf.triangle[:, -1] + sigma * rng.standard_normal(len(leaf.triangle))
        beta = solve_triangular(leaf.triangle[:, :-1], shifted)
        wiggle = prior_path(FAMILIES[model.family], self.theta[:-1], rng, model.power)

        def prior(points: Array) -> Array:
            return trend_terms(points, model.columns) @ beta + sigma * wiggle(points)

        noise = sigma * np.sqrt(self.nugget) * rng.standard_normal(len(X))
        weights = model.z[self.rows] - prior(X) - noise
        forward_solve(leaf.factor, weights.reshape(1, -1))
        backward_solve(leaf.factor, weights)
        scaled = U * leaf.inverse_scales
        return prior(U) + correlation_sum(model.family, model.power, leaf.X, weights, scaled)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The centre and scale of each run given the others; one degree of freedom goes with it.

        Dubrule (1983), Mathematical Geology 15, 687-699.
        """
        leaf, n = self.leaf, len(self.rows)
        whitened = np.eye(n)
        forward_solve(leaf.factor, whitened)
        projected = whitened @ leaf.basis[:, :n].T
        total = np.einsum("ij,ij->i", whitened, whitened)
        # A run that alone fixes a term of the trend cannot be predicted: its scale is huge.
        precision = np.maximum(total - (projected[:, :-1] ** 2).sum(axis=1), 1e-15 * total)
        errors = projected[:, -1] / precision
        squares = self.sigma2 * self.df - np.minimum(errors**2 * precision, leaf.squares)
        return self.model.z[self.rows] - errors, np.sqrt(squares / ((self.df - 1) * precision))
