"""A wrapper for a response that sits exactly on a floor or a ceiling in part of the space.

Tied runs are so easy to predict that they would dominate a Gaussian likelihood. They are therefore
modelled separately, in a hurdle model (Cragg 1971, Econometrica 39, 829-844). One fit predicts
where the response is on its bound (its *level*). Another, fitted to the remaining runs, predicts
its value elsewhere.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates import description
from bayesego.surrogates.abilities import (
    Encloses,
    Extends,
    Linked,
    PredictsRuns,
    RunLikelihood,
    SharesFits,
)
from bayesego.surrogates.adaptive.surrogate import AdaptiveGP
from bayesego.surrogates.base import Posterior, Surrogate, components, name_of
from bayesego.surrogates.compose.floors import EDGE_DRAWS, Edges, find_levels, split
from bayesego.surrogates.compose.transformed import transforms_in
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.gaussian.leaves import share_cache
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor
from bayesego.surrogates.prefixes import prefixed, with_prefix
from bayesego.surrogates.relevance import relevance
from bayesego.surrogates.transforms import applicable

# Fractions of the response's range. The first is the width given to a level so that it has a
# density. The second moves a level inwards if the inner scale cannot reach it, as a logarithm
# cannot reach zero.
_WIDTH, _INSET = 1e-7, 1e-5
_GOLDEN = (np.sqrt(5) - 1) / 2
_CLASSIFIER = AdaptiveGP(effort="quick", n_draws=EDGE_DRAWS, without=("warp",))


class HurdlePosterior(WrappedPosterior):
    """A draw is on a level wherever the probability of that exceeds the draw's own threshold.

    The thresholds are evenly spread, so at each point the fraction of draws on the level equals
    that probability. `inner` is the fit to the runs that are on no level.
    """

    surrogate: "Hurdle"

    adds = (
        SharesFits,
        RunLikelihood,
    )
    lacks = (Encloses, PredictsRuns, Linked)

    @property
    def levels(self) -> Array:
        """The floor and the ceiling, or whichever of them the runs show."""
        return self.samples["levels"]

    @cached_property
    def inner(self) -> Posterior:
        rest, samples = split(self.data, self.levels)[1], with_prefix(self.samples, "rest.")
        fit = share_cache(self.surrogate.surrogate.posterior_of(rest, samples, self.seed), 2)
        # A single estimate needs a copy for each threshold.
        return fit.take(np.zeros(EDGE_DRAWS, int)) if self.samples["repeated"] else fit

    @cached_property
    def _edges(self) -> Edges:
        build = self.surrogate.classifier.posterior_of
        sides = [
            share_cache(build(side, with_prefix(self.samples, f"{k}."), self.seed), 4)
            for k, side in enumerate(split(self.data, self.levels)[0])
        ]
        return Edges(self.data, self.levels, sides, self.inner)

    @cached_property
    def _thresholds(self) -> Array:
        # Neighbouring draws are correlated, so give them thresholds that are far apart.
        ranks = np.argsort(np.argsort(np.arange(self.n_draws) * _GOLDEN % 1))
        return (ranks[:, None] + 0.5) / self.n_draws

    def restricted(self, index: Array) -> Predictor:
        few = self.around(self.inner.take(index))
        vars(few).update(_edges=self._edges, _thresholds=self._thresholds[index])
        return few

    def with_shared(self, change: Callable[[Posterior], Posterior]) -> Posterior:
        other = self.around(self.inner)
        vars(other)["_edges"] = self._edges.changed(change)
        return other

    def _levels_of(self, chances: Array) -> Array:
        """(draw, point): the level that the draw is on there, or NaN."""
        found = np.full((self.n_draws, chances.shape[1]), np.nan)
        for level, total in zip(self.levels, chances, strict=True):
            found[np.isnan(found) & (self._thresholds < total)] = level
        return found

    def _levels_at(self, U: Array, noise: bool = False) -> Array:
        chances = [self._edges.chances(U[rows], noise) for rows in self._edges.rest.blocks(len(U))]
        return self._levels_of(np.hstack(chances))

    def _on(self, levels: Array, rest: Predictive) -> Predictive:
        off = np.isnan(levels)
        if off.all():
            return rest
        y = _within_reach(np.where(off, self.levels[0], levels), self.data, rest)
        loc = np.where(off, rest.loc, rest.to_latent(y))
        if rest.scale is None:
            return replace(rest, loc=loc)
        width = _WIDTH * np.ptp(self.data.y) * np.exp(rest.warp.log_slope(y) if rest.warp else 0.0)
        return replace(rest, loc=loc, scale=np.where(off, rest.scale, width))

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._on(self._levels_at(U, noise), self.inner.predict_unit(U, noise))

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        if (matrices := self.inner.covariance_unit(U, V)) is None:
            return None
        left, right = (np.isnan(self._levels_at(points)) for points in (U, V))
        return matrices * left[:, :, None] * right[:, None]

    def _with_levels(self, paths: Array, index: Array, U: Array) -> Array:
        levels = self._levels_at(U)[index]
        return np.where(np.isnan(levels), paths, levels)

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        return self._with_levels(self.inner.paths_unit(U, index, rng), index, U)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        functions = self.inner.functions_unit(index, rng)
        return lambda U: self._with_levels(functions(U), index, U)

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        chances, anywhere = self._edges.formula(u), self.inner.predict_unit(self.data.U[:1], False)
        on = [
            self._on(np.full((self.n_draws, 1), own), anywhere).take(index) for own in self.levels
        ]

        def with_levels(rest: Components) -> Components:
            threshold, off = rest.of_draws(self._thresholds[index, 0]), 1.0
            loc: Any = rest.loc
            scale: Any = rest.scale
            for chance, level in zip(chances[::-1], on[::-1], strict=True):
                off = off * ~(is_on := threshold < chance)
                loc = np.where(is_on, rest.of_draws(level.loc[:, 0]), loc)
                if scale is not None and level.scale is not None:
                    scale = np.where(is_on, rest.of_draws(level.scale[:, 0]), scale)

            def covariance(V: Array, along: Axis) -> Any:
                there = rest.of_draws(np.isnan(self._levels_at(V)[index]), along)
                return off * there * rest.covariance(V, along) if rest.covariance else 0.0

            return replace(rest, loc=loc, scale=scale, covariance=rest.covariance and covariance)

        return list(map(with_levels, components(self.inner, u, index, weights)))

    def _each_run(self) -> Predictive:
        return self._on(self._levels_of(self._edges.chances_left_out()), self._edges.rest_left_out)

    def leave_one_out(self) -> Predictive | None:
        return self.inner.leave_one_out() and self._each_run()

    def pointwise_log_likelihood(self) -> Array:
        """The whole mixture's log density, repeated for each draw, since one draw is degenerate."""
        each_run = self._each_run()
        y = _within_reach(self.data.y, self.data, each_run)
        return np.tile(each_run.logpdf(y), (self.n_draws, 1))

    def state(self) -> dict[str, Array]:
        state = prefixed(self.inner.state(), "rest.")
        for level, side in zip(self.levels, self._edges.sides, strict=True):
            state |= prefixed(side.state(), f"{_name(level, self.data)}.")
        return state

    def parameters(self) -> dict[str, Array]:
        """The inner fit's parameters, with `relevance` recomputed to include the levels."""
        found = self.inner.parameters()
        if len(self.levels) and "relevance" in found:
            return found | {"relevance": relevance(self, found["noise_sd"])}
        return found

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        if data.y_range != self.data.y_range:
            return None
        (sides, rest), samples = split(data, self.levels), dict(self.samples)
        fits, prefixes = [*self._edges.sides, self.inner], [*range(len(sides)), "rest"]
        for prefix, fit, runs in zip(prefixes, fits, [*sides, rest], strict=True):
            if not (able := fit.ability(Extends)) or not (own := able.extended(runs, rng)):
                return None
            samples |= prefixed(own, f"{prefix}.")
        return samples

    def findings(self, jumps: list[str]) -> list[str]:
        levels = [
            f"a {_name(level, self.data)} at {level:.6g} "
            f"({np.mean(self.data.y == level):.0%} of the runs)"
            for level in self.levels
        ]
        return [*levels, *description.findings_of(self.inner, jumps)]

    def describe(self) -> str:
        return description.describe(self) if len(self.levels) else self.inner.describe()


@dataclass(frozen=True, kw_only=True)
class Hurdle(Wrapper, kind="hurdle"):
    """A hurdle model, for a response that stays exactly on a floor or a ceiling in some region.

    Runs that tie at the smallest or largest response are modelled separately from the rest. If the
    runs show no floor or ceiling, or have known errors, the inner surrogate is fitted alone. Its
    settings can be read and replaced through this wrapper.

    Args:
        surrogate: The model of the response away from the floor and the ceiling.
        classifier: The model of an indicator that is 1 on a floor or ceiling, and 0 elsewhere. The
            default is a quick `AdaptiveGP`.
        noise: Whether repeating a run gives a different value. It is passed to `surrogate`.

    Examples:
        >>> import numpy as np
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(40, 1, rng=0)
        >>> y = np.maximum(X[:, 0], 0.4)
        >>> be.Hurdle(surrogate=be.Kriging()).fit(X, y, rng=0).levels
        array([0.4])
    """

    classifier: Surrogate = _CLASSIFIER

    posterior_class: ClassVar[type[Posterior]] = HurdlePosterior
    withholds_runs: ClassVar[bool] = True

    @property
    def encloses(self) -> bool:
        return False

    def _levels(self, data: Data) -> Array:
        """Find the levels.

        A transform cannot take zeros, so any zeros count as a level under one.
        """
        levels, rest = find_levels(data), data.y[data.y != 0]
        is_split = 2 <= len(rest) < len(data.y) and data.error is None
        if is_split and transforms_in(self.surrogate).intersection(applicable(rest)[1:]):
            return np.union1d(levels, [0.0])
        return levels

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        sides, rest = split(data, levels := self._levels(data))
        samples, state = {"levels": levels}, state or {}
        for k, (level, side) in enumerate(zip(levels, sides, strict=True)):
            warm = with_prefix(state, f"{_name(level, data)}.") or None
            samples |= prefixed(self.classifier.sample(side, rng, warm), f"{k}.")
        own = self.surrogate.sample(rest, rng, with_prefix(state, "rest.") or None)
        repeated = False
        if len(levels):
            fit = self.surrogate.posterior_of(rest, own, 0)
            repeated, one = fit.n_draws == 1, fit.thinned(1).predict_unit(rest.U[:1], False)
            if not np.isfinite(one.to_latent(_within_reach(levels, data, one))).all():
                raise InputError(
                    f"The scale of {name_of(self)} cannot reach the floor or ceiling at "
                    f"{' and '.join(f'{level:g}' for level in levels)}. Leave out its transform."
                )
        return samples | prefixed(own, "rest.") | {"repeated": np.array(repeated)}


def _name(level: float, data: Data) -> str:
    return "floor" if level == data.y.min() else "ceiling"


def _within_reach(y: Array, data: Data, predictive: Predictive) -> Array:
    """Move a level slightly inwards if it lies at the very end of the predictive's scale."""
    if (finite := np.isfinite(predictive.to_latent(y))).all():
        return y
    inward = np.where(y == data.y.min(), _INSET, -_INSET) * np.ptp(data.y)
    return np.where(finite, y, y + inward)
