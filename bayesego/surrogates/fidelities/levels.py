"""The levels together. The roughest has the surrogate itself, and each other is linked to one.

A level gets a fit of its own instead, once that predicts its runs better than the link does. So a
rough level that misleads costs little.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.surrogates.archive import with_prefix
from bayesego.surrogates.base import Surrogate, fit_with
from bayesego.surrogates.data import Data
from bayesego.surrogates.fidelities.link import RELATIONS, LinkPosterior
from bayesego.surrogates.joint import mean_and_stretch
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.transformed import Transformed, split_transform
from bayesego.surrogates.wrapper import Wrapper

_MOST_LINKED = 1000  # runs at a level; with more it needs no help
_USELESS = 0.9  # the chance of no relation, above which a link is not used
_LEAD = 2.0  # in log density, that a level's own fit must have over its link


class FidelityPosterior(Posterior):
    """Level k's samples are `k.own.*`, or `k.link.*` with the number of its `parent`."""

    surrogate: "Fidelities"

    @cached_property
    def fits(self) -> dict[int, Posterior]:
        model, fits = self.surrogate, dict[int, Posterior]()
        for k in model.order(self.data):
            data = model.runs_at(self.data, k)
            if own := with_prefix(self.samples, f"{k}.own."):
                fits[k] = model.surrogate._posterior_of(data, own, self.seed)
            else:
                link = with_prefix(self.samples, f"{k}.link.")
                fits[k] = LinkPosterior(fits[int(link["parent"])], data, link)
        return fits

    @property
    def top(self) -> Posterior:
        return self.fits[len(self.surrogate.levels) - 1]

    @property
    def n_draws(self) -> int:
        return self.top.n_draws

    @cached_property
    def _linked(self) -> Posterior:
        top = len(self.surrogate.levels) - 1
        link = with_prefix(self.samples, f"{top}.link.")
        if not link or link["chances"][0] > _USELESS or isinstance(self.top, LinkPosterior):
            return self
        samples = {k: v for k, v in self.samples.items() if not k.startswith(f"{top}.own.")}
        return FidelityPosterior(self.surrogate, self.data, samples, self.seed)

    def linked(self) -> Posterior:
        return self._linked

    def _by_level(self, U: Array) -> list[tuple[Posterior, Array, Array, Array]]:
        """For each level among U: its fit, the draws that stand for ours, its rows and inputs."""
        level, X = self.surrogate.split(U)
        found = [(self.fits[k], np.flatnonzero(level == k)) for k in np.unique(level)] or [
            (self.top, level)
        ]
        return [
            (f, np.arange(self.n_draws) * f.n_draws // self.n_draws, rows, X[rows])
            for f, rows in found
        ]

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        parts = self._by_level(U)
        if self._is_top(parts):
            return self.top.predict_unit(parts[0][3], noise)
        loc, scale = np.empty((2, self.n_draws, len(U)))
        for fit, draws, rows, X in parts:
            loc[:, rows], scale[:, rows] = (
                each[draws] for each in fit.predict_unit(X, noise).draw_moments()
            )
        return Predictive(loc, scale)

    def leave_one_out(self) -> Predictive | None:
        """Each run given the others at its level and below, as a normal in the units of y."""
        loc, scale = np.empty((2, self.n_draws, len(self.data.y)))
        for fit, draws, rows, _ in self._by_level(self.data.U):
            if (own := fit.leave_one_out()) is None:
                return None
            loc[:, rows], scale[:, rows] = (each[draws] for each in own.draw_moments())
        return Predictive(loc, scale)

    def _is_top(self, parts: list[Any]) -> bool:
        return len(parts) == 1 and parts[0][0] is self.top

    def covariance_unit(self, U: Array, V: Array) -> Array | None:
        left, right = self._by_level(U), self._by_level(V)
        if self._is_top(left) and self._is_top(right):
            return self.top.covariance_unit(left[0][3], right[0][3])
        matrices = np.zeros((self.n_draws, len(U), len(V)))
        for (one, draws, rows, X), (other, theirs, columns, Y) in itertools.product(left, right):
            block = np.zeros((1, len(X), len(Y)))
            if one is other and (own := one.covariance_unit(X, Y)) is not None:
                # Beside other levels, a warped level is in the units of y.
                sizes = [
                    np.ones((1, 1)) if self._is_top(side) else mean_and_stretch(one, Z)[1]
                    for side, Z in ((left, X), (right, Y))
                ]
                block = (own * sizes[0][:, :, None] * sizes[1][:, None])[draws]
            if one is not other and isinstance(one, LinkPosterior):
                block = block + one.covariance_with(X, other, Y)[draws]
            if one is not other and isinstance(other, LinkPosterior):
                block = block + other.covariance_with(Y, one, X).mT[theirs]
            matrices[:, rows[:, None], columns] = block
        return matrices

    def paths_unit(self, U: Array, index: Array, rng: np.random.Generator) -> Array:
        if self._is_top(parts := self._by_level(U)):
            return self.top.paths_unit(parts[0][3], index, rng)
        return super().paths_unit(U, index, rng)

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        source = self.top
        while isinstance(source, LinkPosterior):
            source = source.parent
        X = source.landmarks(self.surrogate.split(U)[1], rng)
        found = np.repeat(U[:1], len(X), axis=0)
        found[:, ~self.surrogate.is_level(U.shape[1])] = X
        return found

    def state(self) -> dict[str, Array]:
        return {f"{k}.{name}": v for k, fit in self.fits.items() for name, v in fit.state().items()}

    def relations(self) -> dict[Any, tuple[Any, dict[str, float]]]:
        """For each linked level: the level that it leans on, and the chance of each relation."""
        levels, links = (
            self.surrogate.levels,
            [with_prefix(self.samples, f"{k}.link.") for k in self.fits],
        )
        return {
            levels[k]: (
                levels[int(link["parent"])],
                dict(zip(RELATIONS, link["chances"].tolist(), strict=True)),
            )
            for k, link in zip(self.fits, links, strict=True)
            if link and len(self.fits[k].data.y)
        }

    def describe(self) -> str:
        sentences = []
        for level, (rough, chances) in self.relations().items():
            verdict = max(chances, key=chances.__getitem__)
            how = "useless for" if verdict == "useless" else f"{verdict}ly related to"
            sentences.append(
                f"The level {rough} is {how} {level} (probability {chances[verdict]:.0%})."
            )
        if not len(self.top.data.y):
            sentences.append(
                f"No run is at the level {self.surrogate.levels[-1]} yet, so it is only guessed."
            )
        own = next(k for k in reversed(self.fits) if not isinstance(self.fits[k], LinkPosterior))
        return " ".join(
            [*sentences, f"At the level {self.surrogate.levels[own]}: {self.fits[own].describe()}"]
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fidelities(Wrapper):
    """`levels` are coded as a choice is, from the column `start` on."""

    levels: tuple[Any, ...]
    start: int

    posterior_class: ClassVar[type[Posterior]] = FidelityPosterior
    takes_error: ClassVar[bool] = True

    def is_level(self, dim: int) -> Array:
        width = len(self.levels) if len(self.levels) > 2 else 1
        return np.isin(range(dim), range(self.start, self.start + width))

    def split(self, U: Array) -> tuple[Array, Array]:
        """Each row's level, and its other columns."""
        own = U[:, (columns := self.is_level(U.shape[1]))]
        return own.argmax(axis=1) if own.shape[1] > 1 else 1 * (
            own[:, 0] > 0.5
        ), np.ascontiguousarray(U[:, ~columns])

    def runs_at(self, data: Data, k: int) -> Data:
        some, kept = data.subset(self.split(data.U)[0] == k), ~self.is_level(len(data.names))
        names = tuple(itertools.compress(data.names, kept))
        return Data(some.X[:, kept], some.y, data.bounds[kept], names, error=some.error)

    def order(self, data: Data) -> list[int]:
        """The levels from the roughest that can be fitted up, and then any below it."""
        counts = np.bincount(self.split(data.U)[0], minlength=len(self.levels))
        if counts.max() < 2:
            raise InputError("A fit needs 2 finished runs at one level of fidelity. Add more runs.")
        return np.roll(np.arange(len(counts)), -np.argmax(counts >= 2)).tolist()

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        samples, fits = dict[str, Array](), dict[int, Posterior]()
        careful = getattr(self.surrogate, "effort", None) != "quick" and state is None
        for k in self.order(data):
            runs, link = self.runs_at(data, k), None
            if fits and len(runs.y) <= _MOST_LINKED:
                options = {
                    j: LinkPosterior.fit(fit, runs, careful, rng)
                    for j, fit in fits.items()
                    if len(fit.data.y) > 1
                }
                parent = max(reversed(options), key=lambda j: options[j][1])
                fits[k] = link = LinkPosterior(
                    fits[parent], runs, options[parent][0] | {"parent": np.array(parent)}
                )
                samples |= {f"{k}.link.{name}": values for name, values in link.samples.items()}
            if link is None or len(runs.y) >= min(runs.U.shape[1], 10) + 5:
                warm = with_prefix(state or {}, f"{k}.") or None
                own = fit_with(
                    self.surrogate,
                    runs.X,
                    runs.y,
                    runs.error,
                    bounds=runs.bounds,
                    rng=rng,
                    warm_start=warm,
                )
                if link is None or _is_better(own, link):
                    fits[k] = own
                    samples |= {f"{k}.own.{name}": values for name, values in own.samples.items()}
        return samples


def _is_better(own: Posterior, link: LinkPosterior) -> bool:
    if link.samples["chances"][0] > _USELESS:
        return True
    if (left_out := own.leave_one_out()) is None:
        return False
    gains = left_out.logpdf(own.data.y) - link.leave_one_out().logpdf(own.data.y)
    return bool(np.nan_to_num(gains).clip(-5, 5).sum() > _LEAD)


def for_space(surrogate: Surrogate, space: Space) -> Surrogate:
    """The surrogate itself, unless the inputs have a `Fidelity`."""
    if space.fidelity is None or isinstance(surrogate, Fidelities):
        return surrogate
    inner, transform = split_transform(surrogate)
    if transform is not None:  # the levels are linked on the transformed scale
        return Transformed(surrogate=for_space(inner, space), transform=transform)
    name, fidelity = space.fidelity
    return Fidelities(
        surrogate=surrogate, levels=tuple(fidelity.values), start=space.columns[name].start
    )
