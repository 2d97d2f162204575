"""The posterior of a stack, in which each draw comes from one of the members."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.surrogates import description
from bayesego.surrogates.abilities import (
    Extends,
    Grouped,
    Landmarks,
    PredictsRuns,
    RunLikelihood,
    SamplerStats,
    Splits,
)
from bayesego.surrogates.base import Posterior, Surrogate, components, name_of, provided
from bayesego.surrogates.compose.mixture import mix
from bayesego.surrogates.data import Data, InCube
from bayesego.surrogates.formula.mixture import Components, Point
from bayesego.surrogates.gaussian.leaves import share_cache
from bayesego.surrogates.monte_carlo import groups_of
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Ability, Predictor
from bayesego.surrogates.prefixes import prefixed, with_prefix


@dataclass(frozen=True, kw_only=True)
class Members(Surrogate):
    """The settings of a stack, as far as its posterior needs them."""

    members: tuple[Surrogate, ...]


def with_last(n_runs: int, held_out: Array) -> Array:
    """The members' order of the runs: held-out ones last, where a warm start expects new runs."""
    return np.concatenate([np.delete(np.arange(n_runs), held_out), held_out])


class _Part(NamedTuple):
    """The stack's draws `rows` are the `draws` of `fit`."""

    fit: Posterior
    rows: Array
    draws: Array


class StackPosterior(Posterior):
    """Each chain holds every member's share of the draws.

    A member with too few draws repeats them.
    """

    surrogate: Members

    @property
    def weights(self) -> Array:
        """The weight of each member."""
        return self.samples["weights"]

    @property
    def _order(self) -> Array:
        return with_last(len(self.data.y), self.samples["held_out"])

    @cached_property
    def fits(self) -> dict[int, Posterior]:
        """The posterior of each member that has a weight, keyed by its index in `members`."""
        data, used = self.data.subset(self._order), np.flatnonzero(self.weights).tolist()

        def build(k: int) -> Posterior:
            samples = with_prefix(self.samples, f"{k}.")
            return self.surrogate.members[k].posterior_of(data, samples, self.seed)

        return {k: share_cache(build(k), len(used)) for k in used}

    @cached_property
    def n_chains(self) -> int:  # type: ignore[override]
        counts = {fit.n_chains for fit in self.fits.values()}
        return counts.pop() if len(counts) == 1 else 1

    @cached_property
    def _origins(self) -> Array:
        """(2, draw): the member that each draw comes from, and its index within that member."""
        size = max(fit.n_draws / self.n_chains / self.weights[k] for k, fit in self.fits.items())
        blocks = []
        for k, fit in self.fits.items():
            count = self.n_chains * max(round(size * self.weights[k]), 1)
            own = (np.arange(count) * fit.n_draws // count).reshape(self.n_chains, -1)
            blocks.append(np.array([np.full_like(own, k), own]))
        return np.concatenate(blocks, axis=2).reshape(2, -1)

    @cached_property
    def _parts(self) -> list[_Part]:
        parts, (member, draw) = [], self._origins
        for k in np.unique(member).tolist():
            rows, fit = np.flatnonzero(member == k), self.fits[k]
            distinct, index = np.unique(draw[rows], return_inverse=True)
            few = fit if len(distinct) == fit.n_draws else fit.take(distinct)
            parts.append(_Part(few, rows, index))
        return parts

    def restricted(self, index: Array) -> Predictor:
        few = copy.copy(self)
        vars(few).update(fits=self.fits, _origins=self._origins[:, index])
        return few

    @property
    def n_draws(self) -> int:
        return self._origins.shape[1]

    def _mixed(self, predictives: Iterable[Predictive]) -> Predictive:
        """Combine one predictive for each part into one for the stack."""
        each = [own.take(part.draws) for own, part in zip(predictives, self._parts, strict=True)]
        return mix(each).take(np.argsort(np.concatenate([part.rows for part in self._parts])))

    def _by_draw(self, arrays: Iterable[Array]) -> Array:
        """Combine one array for each part, with draws on the first axis, into one array."""
        each = [own[part.draws] for own, part in zip(arrays, self._parts, strict=True)]
        return np.concatenate(each)[np.argsort(np.concatenate([p.rows for p in self._parts]))]

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        return self._mixed(part.fit.predict_unit(U, noise) for part in self._parts)

    def mean(self, X: ArrayLike) -> Array:
        if any(np.ptp(np.bincount(part.draws)) for part in self._parts):
            return super().mean(X)
        points = InCube(self.data.to_unit(X))  # a member may have a faster way to its mean
        means = [part.fit.mean(points) for part in self._parts]
        return np.average(means, axis=0, weights=[len(part.rows) for part in self._parts])

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        def of_independent_points(fit: Posterior) -> Array:
            own = fit.predict_unit(U, False)
            scale = np.broadcast_to(0.0 if own.scale is None else own.scale, own.loc.shape)
            return scale[:, :, None] ** 2 * (U[:, None] == V).all(axis=2)

        found = [(part.fit, part.fit.covariance_unit(U, V)) for part in self._parts]
        if all(own is None for _, own in found):
            return None
        return self._by_draw(of_independent_points(f) if own is None else own for f, own in found)

    def _asked(self, index: Array) -> list[_Part]:
        """The parts, restricted to the draws in `index`."""
        wanted = [(part, np.flatnonzero(np.isin(index, part.rows))) for part in self._parts]
        return [
            _Part(part.fit, rows, part.draws[part.rows.searchsorted(index[rows])])
            for part, rows in wanted
            if len(rows)
        ]

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        paths = np.empty((len(index), len(U)))
        for part in self._asked(index):
            paths[part.rows] = part.fit.paths_unit(U, part.draws, rng)
        return paths

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        parts = self._asked(index)
        functions = [part.fit.functions_unit(part.draws, rng) for part in parts]
        order = np.argsort(np.concatenate([part.rows for part in parts]))
        return lambda U: np.vstack([function(U) for function in functions])[order]

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        (member, draw), found = self._origins[:, index], []
        for k in np.unique(member).tolist():
            rows = np.flatnonzero(member == k)
            groups = components(self.fits[k], u, draw[rows], weights[rows])
            found += [replace(group, rows=rows[group.rows]) for group in groups]
        return found

    def _of_runs(self, predictives: Iterable[Predictive]) -> Predictive:
        """Combine the parts' predictives of the runs, and restore the runs' original order."""
        mixed, runs = self._mixed(predictives), np.argsort(self._order)
        scale, df = (
            None if values is None else np.broadcast_to(values, mixed.loc.shape)[:, runs]
            for values in (mixed.scale, mixed.df)
        )
        return Predictive(mixed.loc[:, runs], scale, df, mixed.warp)

    def leave_one_out(self) -> Predictive | None:
        found = [own for part in self._parts if (own := part.fit.leave_one_out())]
        return self._of_runs(found) if len(found) == len(self._parts) else None

    def state(self) -> dict[str, Array]:
        state = {name: self.samples[name] for name in ("weights", "n_weighed")}
        for k, fit in self.fits.items():
            state |= prefixed(fit.state(), f"{k}.")
        return state

    def parameters(self) -> dict[str, Array]:
        """The parameters that all members have.

        A count, `n_*`, is zero for a member that lacks it.
        """
        groups = [part.fit.parameters() for part in self._parts]
        counts = {name for group in groups for name in group if name.startswith("n_")}
        for k, part in enumerate(self._parts):
            absent = sorted(counts - groups[k].keys())
            groups[k] = groups[k] | {name: np.zeros((1, part.fit.n_draws)) for name in absent}
        return self._shared(groups)

    def _shared(self, groups: list[dict[str, Array]]) -> dict[str, Array]:
        found = {}
        for name, first in groups[0].items():
            if all(name in own and own[name].shape[2:] == first.shape[2:] for own in groups):
                values = self._by_draw(np.concatenate(own[name]) for own in groups)
                found[name] = values.reshape(self.n_chains, -1, *first.shape[2:])
        return found

    @property
    def _leader(self) -> Posterior:
        return self.fits[int(np.argmax(self.weights))]

    def findings(self, jumps: list[str]) -> list[str]:
        return description.findings_of(self._leader, jumps)

    def describe(self) -> str:
        each = zip(self.surrogate.members, self.weights, strict=True)
        shares = [f"{name_of(member)} ({weight:.0%})" for member, weight in each]
        return f"A stack of {listing(shares, 8)}. {self._leader.describe()}"

    # A stack always has `Grouped`. It has `Splits` and `Landmarks` if any member does, and any
    # other ability if all its members do.

    def ability(self, kind: Callable[..., Ability]) -> Ability | None:
        enough = any if kind in (Splits, Landmarks) else all
        is_able = kind is Grouped or enough(fit.ability(kind) for fit in self.fits.values())
        return super().ability(kind) if is_able else None

    def extended(self, data: Data, rng: np.random.Generator) -> dict[str, Array] | None:
        last = np.append(self.samples["held_out"], np.arange(len(self.data.y), len(data.y)))
        samples, ordered = (
            self.samples | {"held_out": last},
            data.subset(with_last(len(data.y), last)),
        )
        for k, fit in self.fits.items():
            if (own := provided(fit, Extends).extended(ordered, rng)) is None:
                return None
            samples |= prefixed(own, f"{k}.")
        return samples

    def groups(self) -> Array:
        """Put some draws of every member in each group, as members differ by more than chance."""
        labels = [groups_of(part.fit) for part in self._parts]
        count = min((own.max() + 1 for own in labels if own.any()), default=1)
        return self._by_draw(own % count for own in labels)

    def splits(self) -> tuple[Array, Array]:
        found = [own.splits() for fit in self.fits.values() if (own := fit.ability(Splits))]
        axes, cuts = map(np.concatenate, zip(*found, strict=True))
        return axes, cuts

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        able = [own for fit in self.fits.values() if (own := fit.ability(Landmarks))]
        return np.vstack([U[:0], *(own.landmarks(U, rng) for own in able)])

    def sample_stats(self) -> dict[str, Array]:
        return self._shared([provided(p.fit, SamplerStats).sample_stats() for p in self._parts])

    def predict_runs(self) -> Predictive:
        return self._of_runs(provided(p.fit, PredictsRuns).predict_runs() for p in self._parts)

    def pointwise_log_likelihood(self) -> Array:
        each = (provided(p.fit, RunLikelihood).pointwise_log_likelihood() for p in self._parts)
        return self._by_draw(each)[:, np.argsort(self._order)]
