"""The distribution of the response at some points, draw by draw."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.transforms import (
    ChainedWarp,
    Logarithm,
    NegatedWarp,
    TaperedWarp,
    Warp,
    of_draws,
)


class Enclosure(NamedTuple):
    """A normal prediction over boxes, on the scale of `Predictive.loc`, with a row for each box.

    At centre + x * radii, for x in [-1, 1]^d, the mean is at least `least_loc + loc_slopes @ x`,
    and the sd at most `most_scale + scale_slopes @ x`.
    """

    loc: Array  # at the centre
    scale: Array
    least_loc: Array
    loc_slopes: Array
    most_scale: Array
    scale_slopes: Array
    play: Array  # how much each input can change the response within the box


@dataclass(frozen=True, eq=False)
class Predictive:
    """The predictive distribution at some points, as an equally weighted mixture of draws.

    For draw q and point i, y = warp.inverse(loc[q, i] + scale[q, i] * T), where T is Student's t or
    standard normal. Methods whose names start with `draw_` describe each draw, and return arrays of
    shape (n_draws, n_points). The other summaries describe the mixture.

    Attributes:
        loc: The locations, of shape (n_draws, n_points).
        scale: The scales, which broadcast to that shape. None makes each draw a point mass.
        df: The degrees of freedom of T, which also broadcast. None makes T normal.
        warp: An increasing map from y to the scale of `loc`. None is the identity.

    Examples:
        >>> import numpy as np
        >>> import bayesego as be
        >>> mixture = be.Predictive(loc=np.array([[0.0], [2.0]]), scale=np.ones((2, 1)))
        >>> mixture.mean(), mixture.cdf(1.0).round(2)
        (array([1.]), array([0.5]))
    """

    loc: Array
    scale: Array | None = None
    df: Array | None = None
    warp: Warp | None = None

    def take(self, index: Array) -> "Predictive":
        """Select the draws in `index`."""
        scale, df = (of_draws(values, index) for values in (self.scale, self.df))
        return Predictive(self.loc[index], scale, df, self.warp and self.warp.take(index))

    def negated(self) -> "Predictive":
        """The distribution of -y."""
        return replace(self, loc=-self.loc, warp=self.warp and NegatedWarp(self.warp))

    def to_latent(self, y: Array | float) -> Array:
        """Map responses to the scale of `loc`."""
        return np.asarray(y) if self.warp is None else self.warp.forward(np.asarray(y))

    def to_response(self, z: Array) -> Array:
        """Map values on the scale of `loc` to responses."""
        return z if self.warp is None else self.warp.inverse(z)

    def standardise(self, y: Array | float) -> Array:
        """The value of T that gives y, for each draw. A point mass exactly at y gives infinity."""
        gap = self.to_latent(y) - self.loc
        scale = 0.0 if self.scale is None else self.scale
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where((gap == 0) & (scale == 0), np.inf, gap / scale)

    def tapered(self) -> "Predictive":
        """The distribution used for expectations, in which a log transform's far tail is linear."""
        warp = self.warp
        if self.scale is None or not isinstance(warp, ChainedWarp):
            return self
        # Such as a range, which may contain a logarithm.
        if not isinstance(warp.transform, Logarithm):
            own = replace(self, warp=warp.own).tapered().warp
            return replace(self, warp=ChainedWarp(warp.transform, own))
        df = None if self.df is None else np.maximum(self.df, 3.0)  # so that the sd is finite
        logs = Predictive(self.loc, self.scale, df, warp.own)
        return replace(self, warp=ChainedWarp(warp.transform.tapered(*logs.moments()), warp.own))

    def draw_moments(self) -> tuple[Array, Array]:
        """Each draw's mean and standard deviation."""
        if self.scale is None:
            return self.to_response(self.loc), np.zeros_like(self.loc)
        scale = np.broadcast_to(self.scale, self.loc.shape)
        if (warp := self.tapered().warp) is not None:
            if self.df is None:
                return warp.moments(self.loc, scale)
            return warp.quadrature(self.loc, scale, self.df)
        if self.df is None:
            return self.loc, scale
        return self.loc, scale * np.sqrt(self.df / (self.df - 2))

    def draw_cdf(self, y: Array | float) -> Array:
        """Each draw's P(response <= y)."""
        t = self.standardise(y)
        return special.ndtr(t) if self.df is None else special.stdtr(self.df, t)

    def draw_quantile(self, probability: Array | float) -> Array:
        """Each draw's quantile."""
        if self.scale is None:
            return self.to_response(self.loc)
        if self.df is None:
            t = special.ndtri(probability)
        elif np.ndim(probability):
            t = special.stdtrit(self.df, probability)
        else:  # the inverse is slow, and a treed GP has a df for each draw and point
            distinct = np.unique(self.df)
            t = special.stdtrit(distinct, probability)[np.searchsorted(distinct, self.df)]
        return self.to_response(self.loc + self.scale * t)

    def sample(self, rng: np.random.Generator) -> Array:
        """One value per draw and point, independent between points."""
        if self.scale is None:
            return self.to_response(self.loc)
        shape = self.loc.shape
        t = rng.standard_normal(shape) if self.df is None else rng.standard_t(self.df, shape)
        return self.to_response(self.loc + self.scale * t)

    def mean(self) -> Array:
        """The mean of the mixture."""
        return self.draw_moments()[0].mean(axis=0)

    def sd(self) -> Array:
        """The standard deviation of the mixture."""
        return self.moments()[1]

    def moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of the mixture."""
        means, sds = self.draw_moments()
        return means.mean(axis=0), np.sqrt((means - means[0]).var(axis=0) + (sds**2).mean(axis=0))

    def cdf(self, y: Array | float) -> Array:
        """P(response <= y) under the mixture."""
        return self.draw_cdf(y).mean(axis=0)

    def logpdf(self, y: Array | float) -> Array:
        """The mixture's log density at y. Point masses have no density, so predict with noise."""
        return special.logsumexp(self.draw_logpdf(y), axis=0) - np.log(len(self.loc))

    def draw_logpdf(self, y: Array | float) -> Array:
        """Each draw's log density, in the units of y."""
        if self.scale is None:
            raise ValueError("A point mass has no density. Predict with noise=True.")
        t, df = self.standardise(y), self.df
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if df is None:
                density = -0.5 * (t**2 + np.log(2 * np.pi))
            else:
                constant = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df)
                density = constant - (df + 1) / 2 * np.log1p(t**2 / df)
            density = np.where(np.isfinite(t), density - np.log(self.scale), -np.inf)
        return density if self.warp is None else density + self.warp.log_slope(np.asarray(y))

    def interval(self, level: float) -> Array:
        """The ends of the mixture's central interval with this probability: (2, n_points)."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        tail = (1 - level) / 2
        if self.scale is None:
            return self._sample_quantiles(np.array([tail, 1 - tail]))
        return np.stack([self.quantile(tail), self.quantile(1 - tail)])

    def _sample_quantiles(self, probabilities: Array) -> Array:
        """Like `np.quantile`, which is several times slower than sorting contiguous rows."""
        values = self.to_response(self.loc).T.copy()
        values.sort()
        share, rank = np.modf(probabilities * (len(self.loc) - 1))
        below, above = (values[:, k.astype(int)] for k in (rank, rank + (share > 0)))
        return (below + share * (above - below)).T

    def quantile(self, probability: float) -> Array:
        """The mixture's quantile at each point, for one probability."""
        warp = self.warp
        if self.scale is None:
            return self._sample_quantiles(np.array([probability]))[0]
        if isinstance(warp, ChainedWarp):
            return warp.transform.inverse(replace(self, warp=warp.own).quantile(probability))
        if len(self.loc) == 1:
            return self.draw_quantile(probability)[0]
        from bayesego._numerics.mixtures import mixture_quantile  # it loads Numba

        if warp is None or isinstance(warp, TaperedWarp):
            low, spread, bend = (warp.low, warp.spread, warp.bend) if warp else (0.0, 1.0, None)
            each = replace(self, warp=warp and TaperedWarp(0.0, 1.0, warp.bend))
            draws = each.draw_quantile(probability), self.loc, self.scale, self.df
            return low + spread * mixture_quantile(probability, *draws, bend)
        ends = np.quantile(self.draw_quantile(probability), [0, 1], axis=0)
        for _ in range(52):
            middle = ends.mean(axis=0)
            ends = np.where(self.cdf(middle) < probability, [middle, ends[1]], [ends[0], middle])
        return ends[1]
