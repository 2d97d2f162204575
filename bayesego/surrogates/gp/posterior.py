"""The posterior of a GP. Each draw is a list of leaves, which for the plain GP holds one."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.gp.chain import with_prefix
from bayesego.surrogates.gp.conditional import Conditional
from bayesego.surrogates.gp.leaf import Model, predict
from bayesego.surrogates.gp.settings import LeafSurrogate, standard_scale
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive

# Factorisations are kept until they fill this much, and the rest are redone at each use. Draws
# are visited in turn, so evicting old ones for new would keep none that is needed next.
CACHE_BYTES = 256 * 1024**2


class GPPosterior(Posterior):
    """Given a draw, the surface in each leaf is a Student t process."""

    surrogate: LeafSurrogate
    _cached_bytes = 0

    @property
    def n_draws(self) -> int:
        return self.samples["a"].size

    @property
    def n_chains(self) -> int:
        return len(self.samples["a"])

    @cached_property
    def _model(self) -> Model:
        return self.surrogate.model(self.data)

    @cached_property
    def _theta(self) -> Array:
        """A row for each leaf of each draw."""
        ranges = self.samples["range"].reshape(-1, self.data.U.shape[1])
        return np.column_stack([ranges, self.samples["nugget"].ravel()])

    @cached_property
    def _cache(self) -> dict[int, Conditional]:
        return {}

    def _leaves_of(self, draw: int) -> range:
        return range(draw, draw + 1)

    def _inside(self, leaf: int, U: Array) -> Array:
        """The rows of U that fall in a leaf."""
        return np.arange(len(U))

    def _conditional(self, draw: int, leaf: int) -> Conditional:
        if leaf in self._cache:
            return self._cache[leaf]
        a, b = float(self.samples["a"].flat[draw]), float(self.samples["b"].flat[draw])
        fitted = Conditional(self._model, self._inside(leaf, self.data.U), self._theta[leaf], a, b)
        if self._cached_bytes + fitted.nbytes <= CACHE_BYTES:
            self._cached_bytes += fitted.nbytes
            self._cache[leaf] = fitted
        return fitted

    def _visit(self, draw: int, U: Array) -> Iterator[tuple[int, Array, Conditional]]:
        """The leaves of a draw that hold any of U, each with those rows."""
        for leaf in self._leaves_of(draw):
            rows = self._inside(leaf, U)
            if len(rows):
                yield leaf, rows, self._conditional(draw, leaf)

    def _empty_df(self, n_points: int) -> Array:
        """One column will do while no draw has several leaves."""
        return np.full((self.n_draws, 1 if len(self._theta) == self.n_draws else n_points), 3.0)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        U = np.require(U, float, ["C", "W"])
        centre, spread = standard_scale(self.data.y)
        loc, scale = np.empty((2, self.n_draws, len(U)))
        df, model, full = self._empty_df(len(U)), self._model, self.surrogate.variance == "full"
        for draw in range(self.n_draws):
            for _, rows, fit in self._visit(draw, U):
                nugget = fit.nugget if noise or not full else 0.0
                predict(model, fit.leaf, U, rows, full, nugget, fit.sigma2, loc[draw], scale[draw])
                df[draw, rows if df.shape[1] > 1 else 0] = fit.df
        loc *= spread
        loc += centre
        scale *= spread
        predictive = Predictive(loc, scale, df)
        if self.surrogate.improvement == "sampled" and not noise:
            rng = np.random.default_rng([self.seed, zlib.crc32(U.tobytes())])
            return Predictive(predictive.sample(rng))
        return predictive

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        if self.surrogate.improvement == "sampled":
            return None
        like_tgp = self.surrogate.variance == "tgp"
        matrices = np.zeros((self.n_draws, len(U), len(V)))
        for draw, matrix in enumerate(matrices):
            for leaf, rows, fit in self._visit(draw, U):
                columns, left = self._inside(leaf, V), U[rows]
                block = fit.covariance(left, left if V is U else V[columns], like_tgp)
                matrix[... if block.shape == matrix.shape else np.ix_(rows, columns)] = block
        matrices *= standard_scale(self.data.y)[1] ** 2
        return matrices

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        centre, spread = standard_scale(self.data.y)
        paths = np.empty((len(index), len(U)))
        for draw in np.unique(index):
            wanted = np.flatnonzero(index == draw)
            for _, rows, fit in self._visit(int(draw), U):
                paths[np.ix_(wanted, rows)] = fit.paths(U[rows], len(wanted), rng)
        return centre + spread * paths

    def leave_one_out(self) -> Predictive:
        centre, spread = standard_scale(self.data.y)
        loc, scale, df = np.empty((3, self.n_draws, len(self.data.y)))
        for draw in range(self.n_draws):
            for _, rows, fit in self._visit(draw, self.data.U):
                loc[draw, rows], scale[draw, rows] = fit.leave_one_out()
                df[draw, rows] = fit.df - 1
        return Predictive(centre + spread * loc, spread * scale, df)

    def state(self) -> dict[str, Array]:
        return with_prefix(self.samples, "state.")

    def sample_stats(self) -> dict[str, Array]:
        return with_prefix(self.samples, "stat.")

    def parameters(self) -> dict[str, Array]:
        return self._not_fixed(self.samples)

    def _not_fixed(self, draws: dict[str, Array]) -> dict[str, Array]:
        priors = self.surrogate.priors(self.data.U.shape[1])
        pairs = zip(("range", "nugget", "a", "b"), priors, strict=True)
        return {name: draws[name] for name, prior in pairs if isinstance(prior, tuple)}

    def describe(self) -> str:
        fits = [self._conditional(draw, draw) for draw in range(min(self.n_draws, 10))]
        noise = np.median([np.sqrt(fit.sigma2 * fit.nugget) for fit in fits])
        lengthscales = np.median(self._theta[:, :-1], axis=0) ** (1 / self._model.power)
        shortest = int(np.argmin(lengthscales))
        return (
            f"{super().describe()} The surface changes fastest along "
            f"{self.data.names[shortest]}, with a length scale of {lengthscales[shortest]:.2g} "
            "times that input's span, and the noise has a standard deviation of about "
            f"{noise * standard_scale(self.data.y)[1]:.2g}."
        )
