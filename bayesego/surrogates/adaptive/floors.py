"""A response that sits exactly on a floor or a ceiling in part of the space.

Tied runs would decide a Gaussian likelihood, since nothing is easier to predict than they are. So
they are modelled apart, as in a hurdle model (Cragg 1971, Econometrica 39, 829-844): one fit says
where the response is at its bound, and another, to the other runs, what it is elsewhere.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bayesego._types import Array
from bayesego.surrogates.adaptive import findings, summaries
from bayesego.surrogates.adaptive.posterior import AutoPosterior
from bayesego.surrogates.archive import with_prefix
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.boxes import shapes
from bayesego.surrogates.data import Data
from bayesego.surrogates.predictive import Predictive

LEVELS = "floor.levels"  # a key of `samples`
EDGE_DRAWS = 16  # of each fit that says where a level is
_LEAST_TIES, _LEAST_SHARE = 5, 0.05
_LEAST_VALUES = 15  # distinct ones, off the bounds; with fewer the response is one of steps
_WIDTH = 1e-7  # of a bound, as a share of the response's range, so that it has a density
_SUREST = np.array([[4.0], [8.0]])  # caps on the signs; the first is often surer than it should be
_USUAL, _PULL = np.array([0.8, 0.8]), 1.0  # a prior on the signs' weights
# On a plateau, a surface that may vanish explains each tied run to the last digit. Steps would
# then be spent on fencing in ties, and not on finding edges.
PLATEAU_PRIORS = {"rough": {"weight": ["loguniform", 0.05, 3.0]}}
_GOLDEN = (np.sqrt(5) - 1) / 2


def find_levels(data: Data) -> Array:
    """Those of the least and the greatest y at which many more runs tie than anywhere else."""
    values, counts = np.unique(data.y, return_counts=True)
    if len(values) < _LEAST_VALUES + 2 or data.error is not None:
        return np.empty(0)
    least = max(_LEAST_TIES, _LEAST_SHARE * len(data.y), 3 * counts[1:-1].max())
    levels = values[[0, -1]]
    return levels[[len(np.unique(data.U[data.y == level], axis=0)) >= least for level in levels]]


def has_plateau(data: Data) -> bool:
    """Whether many sites share some value, as they do where the response is piecewise constant."""
    sites = np.unique(data.U, axis=0, return_index=True)[1]
    most = np.unique(data.y[sites], return_counts=True)[1].max()
    return bool(most >= max(_LEAST_TIES, 2 * _LEAST_SHARE * len(sites)))


def split(data: Data, levels: Array) -> tuple[list[Data], Data]:
    """For each level, whether a run is on it, of those on no earlier level; and the other runs."""
    rest, sides = replace(data, extent=data.y_range), []
    for level in levels:
        sides.append(replace(rest, y=1.0 * (rest.y == level), extent=None))
        rest = rest.subset(rest.y != level)
    return sides, rest


def join(
    rest: Mapping[str, Array], levels: Array, sides: list[dict[str, Array]]
) -> dict[str, Array]:
    """The samples of all the fits, as those of one."""
    named = {f"floor.{k}.{name}": v for k, side in enumerate(sides) for name, v in side.items()}
    return {**rest, LEVELS: levels, **named}


class FloorPosterior(Posterior):
    """A draw is on a level wherever the chance of that exceeds the draw's own threshold.

    The thresholds are evenly spread, so at each point the share of such draws is that chance.
    """

    @cached_property
    def _fits(self) -> tuple[list[AutoPosterior], AutoPosterior]:
        def fit(data: Data, prefix: str) -> AutoPosterior:
            part = AutoPosterior(self.surrogate, data, with_prefix(self.samples, prefix), self.seed)
            part.cache_bytes //= 4 if prefix else 2  # they share one posterior's room
            return part

        sides, rest = split(self.data, self.samples[LEVELS])
        return [fit(side, f"floor.{k}.") for k, side in enumerate(sides)], fit(rest, "")

    @property
    def rest(self) -> AutoPosterior:
        return self._fits[1]

    @property
    def n_draws(self) -> int:
        return self.rest.n_draws

    @property
    def n_chains(self) -> int:
        return self.rest.n_chains

    @cached_property
    def _thresholds(self) -> Array:
        # Neighbouring draws are alike, so they get thresholds far apart.
        ranks = np.argsort(np.argsort(np.arange(self.n_draws) * _GOLDEN % 1))
        return (ranks[:, None] + 0.5) / self.n_draws

    @cached_property
    def _left_out(self) -> tuple[list[Predictive], Predictive]:
        """Each fit's prediction of every run, without that run."""

        def each_run(fit: AutoPosterior, seen: Array) -> Predictive:
            whole, left_out = fit.predict_unit(self.data.U, True), fit.leave_one_out()
            assert whole.scale is not None
            whole.loc[:, seen], whole.scale[:, seen] = left_out.loc, left_out.scale
            return whole

        y, levels, (sides, rest) = self.data.y, self.samples[LEVELS], self._fits
        seen = [~np.isin(y, levels[:k]) for k in range(len(levels) + 1)]
        return list(map(each_run, sides, seen)), each_run(rest, seen[-1])

    def _signs(self, level: float, side: Predictive, rest: Predictive) -> Array:
        """Two normal scores for being on a level: its own fit's, and that the rest passes it.

        The second is the sharper where the response is clipped, and idle where it jumps.
        """
        under = rest.cdf(level)
        chances = [1 - side.cdf(0.5), under if level == self.data.y_range[0] else 1 - under]
        return special.ndtri(chances).clip(-_SUREST, _SUREST)

    @cached_property
    def _weights(self) -> list[Array]:
        """Of each level's signs, by a probit regression on the runs left out."""
        (sides, rest), y, levels = self._left_out, self.data.y, self.samples[LEVELS]

        def fitted(k: int) -> Array:
            signs = self._signs(levels[k], sides[k], rest) * np.where(y == levels[k], 1, -1)
            clipped = np.median(signs[1, y == levels[k]]) > 0  # else that sign is only a bias
            signs = signs[:, ~np.isin(y, levels[:k])]

            def loss(w: Array) -> float:
                return _PULL * ((w - _USUAL) ** 2).sum() - special.log_ndtr(w @ signs).sum()

            return optimize.minimize(loss, _USUAL, bounds=[(0, 9), (0, 9 * clipped)]).x

        return [fitted(k) for k in range(len(levels))]

    def _levels_of(self, sides: list[Predictive], rest: Predictive) -> Array:
        """(draw, point): the level that the draw is on there, or NaN."""
        total = np.zeros(rest.loc.shape[1])
        found = np.full((self.n_draws, len(total)), np.nan)
        for level, side, weights in zip(self.samples[LEVELS], sides, self._weights, strict=True):
            total += (1 - total) * special.ndtr(weights @ self._signs(level, side, rest))
            found[np.isnan(found) & (self._thresholds < total)] = level
        return found

    @cached_property
    def _thinned(self) -> AutoPosterior:
        """Enough draws of the rest to give a chance, which paths need at very many points."""
        rest, stride = self.rest, -(-self.n_draws // EDGE_DRAWS)
        if stride == 1:
            return rest
        names = rest.samples.keys() & {"model", "chi_square", *shapes.KEYS}
        few = {name: rest.samples[name][:, ::stride] for name in names}
        return AutoPosterior(self.surrogate, rest.data, rest.samples | few, self.seed)

    def _levels_at(self, U: Array, noise: bool = False) -> Array:
        def of_block(V: Array) -> Array:
            sides = [side.predict_unit(V, noise) for side in self._fits[0]]
            return self._levels_of(sides, self._thinned.predict_unit(V, noise))

        return np.hstack([of_block(U[rows]) for rows in self.blocks(len(U))])

    def _on(self, levels: Array, rest: Predictive) -> Predictive:
        assert rest.scale is not None
        off, y = np.isnan(levels), np.nan_to_num(levels, nan=self.data.y_range[0])
        width = _WIDTH * np.ptp(self.data.y) * np.exp(self.rest.warp.log_slope(y))
        loc, scale = np.where(off, rest.loc, rest.to_latent(y)), np.where(off, rest.scale, width)
        return replace(rest, loc=loc, scale=scale)

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._on(self._levels_at(U, noise), self.rest.predict_unit(U, noise))

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        left, right = (np.isnan(self._levels_at(points)) for points in (U, V))
        return self.rest.covariance_unit(U, V) * left[:, :, None] * right[:, None]

    def _with_levels(self, paths: Array, index: Array, U: Array) -> Array:
        levels = self._levels_at(U)[index]
        return np.where(np.isnan(levels), paths, levels)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._with_levels(self.rest.paths_unit(U, index, rng), index, U)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        functions = self.rest.functions_unit(index, rng)
        return lambda U: self._with_levels(functions(U), index, U)

    def leave_one_out(self) -> Predictive:
        return self._on(self._levels_of(*self._left_out), self._left_out[1])

    def pointwise_log_likelihood(self, each_run: Predictive) -> Array:
        """That of the draws together, for each: on its own, a draw rules a level in or out."""
        return np.tile(each_run.logpdf(self.data.y), (self.n_draws, 1))

    def parameters(self) -> dict[str, Array]:
        return summaries.parameters(self.rest, self)

    def sample_stats(self) -> dict[str, Array]:
        return self.rest.sample_stats()

    def splits(self) -> tuple[Array, Array]:
        return self.rest.splits()

    def describe(self) -> str:
        levels = [
            f"a {'floor' if level == self.data.y.min() else 'ceiling'} at {level:.6g} "
            f"({np.mean(self.data.y == level):.0%} of the runs)"
            for level in self.samples[LEVELS]
        ]
        return findings.describe(self.rest, self, levels)
