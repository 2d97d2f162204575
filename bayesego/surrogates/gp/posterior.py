"""The posterior of a GP."""

import zlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.gaussian.conditional import Conditional
from bayesego.surrogates.gaussian.posterior import GaussianPosterior
from bayesego.surrogates.gaussian.stationary import Stationary
from bayesego.surrogates.gaussian.trend import Trend
from bayesego.surrogates.gp.leaf import Model
from bayesego.surrogates.gp.settings import LeafSurrogate, standard_scale
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor
from bayesego.surrogates.prefixes import with_prefix


class _LikeTgp(Conditional):
    """tgp's variance has the nugget in place of the trend's uncertainty."""

    trend_error = False
    always_noisy = True

    def covariance(self, U: Array, V: Array) -> Array:
        same = np.ones((len(U), len(V)), dtype=bool)
        for u, v in zip(U.T, V.T, strict=True):
            same &= u[:, None] == v
        explained = self.explain(U)[1] @ self.explain(V)[1].T
        return self.sigma2 * (
            self.kernel.matrix(U, V) - explained + self.run_noise(U)[:, None] * same
        )


def condition(
    model: Model,
    rows: Array,
    ranges: Array,
    nugget: float,
    a: float,
    b: float,
    kind: Callable[..., Conditional] = Conditional,
) -> Conditional:
    """Condition the GP of the leaf that holds these runs."""
    kernel = Stationary(model.family, model.powers, ranges ** (-1 / model.powers), nugget)
    trend = Trend(np.array([(0, j + 1) for j in [-1, *model.columns.tolist()]]))
    options = {"scatter": model.scatter[:, rows], "trend_precision": model.trend_precision}
    fit = kind(kernel, model.U[rows], model.z[rows], trend, **options)
    fit.df = a + fit.n_free
    fit.sigma2 = (b + fit.squares) / fit.df
    return fit


class GPPosterior(GaussianPosterior):
    """Given a draw, the surface in each leaf is a Student t process. The plain GP has one leaf."""

    surrogate: LeafSurrogate

    @property
    def n_draws(self) -> int:
        return self.samples["a"].size

    @property
    def n_chains(self) -> int:
        return len(self.samples["a"])

    @cached_property
    def _model(self) -> Model:
        return self.surrogate.model(self.data, self.noise)

    @cached_property
    def _units(self) -> tuple[float, float]:
        return standard_scale(self.data.y)

    @cached_property
    def _ranges(self) -> Array:
        return self.samples["range"].reshape(-1, self.data.U.shape[1])

    def _latent(self, draw: int) -> Array:
        return (self.data.y - self._units[0]) / self._units[1]

    def _draw_of(self, leaf: int) -> int:
        return leaf

    def _condition(self, leaf: int) -> Conditional:
        a, b = (self.samples[name].flat[self._draw_of(leaf)] for name in "ab")
        rows, nugget = self._inside(leaf, self._sites), self.samples["nugget"].flat[leaf]
        kind = _LikeTgp if self.surrogate.variance == "tgp" and not self.is_tiled else self._kind
        return condition(self._model, rows, self._ranges[leaf], nugget, a, b, kind)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        predictive = super().predict_unit(U, noise)
        if self.surrogate.improvement == "sampled" and not noise:
            rng = np.random.default_rng([self.seed, zlib.crc32(U.tobytes())])
            return Predictive(predictive.sample(rng))
        return predictive

    def _mean_unit(self, U: Array) -> Array:
        sampled = self.surrogate.improvement == "sampled"
        return self.predict_unit(U, False).mean() if sampled else super()._mean_unit(U)

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        return None if self.surrogate.improvement == "sampled" else super().covariance_unit(U, V)

    def restricted(self, index: Array) -> Predictor:
        if self.surrogate.improvement == "sampled":  # values are sampled for all draws at once
            return Predictor.restricted(self, index)
        return super().restricted(index)

    def state(self) -> dict[str, Array]:
        return with_prefix(self.samples, "state.")

    def groups(self) -> Array:
        return self.samples.get("group", self.chain_of_draws())

    def sample_stats(self) -> dict[str, Array]:
        return with_prefix(self.samples, "stat.")

    @cached_property
    def _sigmas(self) -> Array:
        """A draw of each leaf's sigma, which the chain integrated out, in the units of y."""
        rng, leaves = np.random.default_rng(self.seed), range(len(self._ranges))
        return self._units[1] * np.ravel([self.conditional(k).sigmas(1, rng) for k in leaves])

    def _by_draw(self, values: Array) -> Array:
        """Reshape from a row for each leaf to (chain, draw, ...)."""
        return values.reshape(*self.samples["a"].shape, *values.shape[1:])

    def parameters(self) -> dict[str, Array]:
        """Draws of the hyperparameters, omitting any that a prior fixes.

        `lengthscale` is in the units of X, and `sigma` and `noise_sd` are in those of y. The
        model's own `range`, `nugget`, `a` and `b` follow.
        """
        nuggets = self.samples["nugget"].ravel()
        ranges, priors = self._by_draw(self._ranges), self.surrogate.priors(self.data.U.shape[1])
        own = {"range": ranges, "nugget": self._by_draw(nuggets)}
        own |= {name: self.samples[name] for name in "ab"}
        free = {k: own[k] for k, prior in zip(own, priors, strict=True) if isinstance(prior, tuple)}
        found = {"sigma": self._by_draw(self._sigmas)}
        if "range" in free:
            widths = np.ptp(self.data.bounds, axis=1)
            found = {"lengthscale": widths * ranges ** (1 / self._model.powers)} | found
        if nuggets.any():
            found["noise_sd"] = self._by_draw(self._sigmas * np.sqrt(nuggets * self.noise.typical))
        return found | free

    def describe(self) -> str:
        fits = [self.conditional(draw) for draw in range(min(self.n_draws, 10))]
        noise = np.median([fit.sigma2 * fit.run_noise(fit.U[:1]) for fit in fits])
        noise = np.sqrt(noise * self.noise.typical)
        lengthscales = np.median(self._ranges, axis=0) ** (1 / self._model.powers)
        shortest = int(np.argmin(lengthscales))
        return (
            f"{super().describe()} The surface changes fastest along "
            f"{self.data.names[shortest]}, with a length scale of {lengthscales[shortest]:.2g} "
            "times that input's span, and the noise has a standard deviation of about "
            f"{noise * self._units[1]:.2g}."
        )
