"""A model of all the fidelity levels together.

The lowest level is fitted by the surrogate itself, and each higher level is linked to a lower one.
A level gets its own fit instead if that predicts its runs better than the link does, so a
misleading low-fidelity level does little harm.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.abilities import (
    Encloses,
    Extends,
    Landmarks,
    Linked,
    PredictsRuns,
    RunLikelihood,
    Splits,
)
from bayesego.surrogates.base import Posterior, components, provided
from bayesego.surrogates.compose.fidelities.link import RELATIONS, LinkPosterior
from bayesego.surrogates.compose.wrapper import WrappedPosterior, Wrapper
from bayesego.surrogates.data import Data
from bayesego.surrogates.formula.mixture import Components, Point, draw_moments
from bayesego.surrogates.joint import joint_paths, mean_and_stretch
from bayesego.surrogates.predictive import Predictive
from bayesego.surrogates.predictor import Predictor
from bayesego.surrogates.prefixes import prefixed, with_prefix

_MOST_LINKED = 1000  # a level with more runs than this is fitted on its own
_USELESS = 0.9  # a link is not used if the probability of no relation exceeds this
_LEAST_GAIN = 2.0  # the log density by which a level's own fit must beat its link


class FidelityPosterior(WrappedPosterior):
    """The posterior of all levels. Its draws are those of the top level.

    Level k's samples are `k.own.*`, or `k.link.*` with the index of its `parent`. `inner` is the
    plain surrogate's fit that the top level has or is linked to, with one matching draw for each
    draw of the top level.
    """

    surrogate: "Fidelities"
    adds = (Linked,)
    lacks = (Encloses, Extends)  # a link has no box bounds, and depends on every level's runs

    @cached_property
    def fits(self) -> dict[int, Posterior]:
        model, fits = self.surrogate, dict[int, Posterior]()
        for k in model.order(self.data):
            data = model.runs_at(self.data, k)
            if own := with_prefix(self.samples, f"{k}.own."):
                fits[k] = model.surrogate.posterior_of(data, own, self.seed)
            else:
                link = with_prefix(self.samples, f"{k}.link.")
                fits[k] = LinkPosterior(fits[int(link["parent"])], data, link)
        return fits

    @property
    def top(self) -> Posterior:
        return self.fits[len(self.surrogate.levels) - 1]

    @cached_property
    def _root(self) -> Posterior:
        fit = self.top
        while isinstance(fit, LinkPosterior):
            fit = fit.parent
        return fit

    @cached_property
    def inner(self) -> Posterior:
        return self.top if self._root is self.top else self._root.take(self._matching(self._root))

    @cached_property
    def _kept(self) -> Array:
        """The indices of the top level's draws that this posterior keeps."""
        return np.arange(self.top.n_draws)

    @cached_property
    def _top(self) -> Predictor:
        return self.top

    def _matching(self, fit: Posterior) -> Array:
        """The draws of a level's fit that correspond to this posterior's draws."""
        return self._kept * fit.n_draws // self.top.n_draws

    def restricted(self, index: Array) -> Predictor:
        few = FidelityPosterior(self.surrogate, self.data, self.samples, self.seed)
        few.fits, few._kept, few._top = self.fits, index, self.top.restricted(index)
        return few

    @property
    def n_draws(self) -> int:
        return len(self._kept)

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
        """For each level in U: its fit, the matching draws, and its rows and their other inputs."""
        level, X = self.surrogate.split(U)
        found = [(self.fits[k], np.flatnonzero(level == k)) for k in np.unique(level)] or [
            (self.top, level)
        ]
        return [(fit, self._matching(fit), rows, X[rows]) for fit, rows in found]

    def predict_unit(self, U: Array, noise: bool) -> Predictive:
        parts = self._by_level(U)
        if self._is_top(parts):
            return self._top.predict_unit(parts[0][3], noise)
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
            return self._top.covariance_unit(left[0][3], right[0][3])
        matrices = np.zeros((self.n_draws, len(U), len(V)))
        for (one, draws, rows, X), (other, theirs, columns, Y) in itertools.product(left, right):
            block = np.zeros((1, len(X), len(Y)))
            if one is other and (own := one.covariance_unit(X, Y)) is not None:
                # When levels are mixed, a warped level is converted to the units of y.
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
            return self._top.paths_unit(parts[0][3], index, rng)
        return joint_paths(self, U, index, rng)

    def functions_unit(self, index: Array, rng: np.random.Generator) -> Callable[[Array], Array]:
        """Sample functions independently for each level.

        A link sees the lower level with its draws pooled, so a single draw has no joint covariance
        over many points at both levels.
        """
        own = {
            fit: fit.functions_unit(self._matching(fit)[index], rng) for fit in self.fits.values()
        }

        def evaluate(U: Array) -> Array:
            values = np.empty((len(index), len(U)))
            for fit, _, rows, X in self._by_level(U):
                values[:, rows] = own[fit](X)
            return values

        return evaluate

    def formula(self, u: Point, index: Array, weights: Array) -> list[Components]:
        is_level = self.surrogate.is_level(len(u))
        x, coded = ([*itertools.compress(u, which)] for which in (~is_level, is_level))
        chosen = [own > 0.5 for own in coded]
        chosen, found = chosen if len(chosen) > 1 else [~chosen[0], chosen[0]], []
        for k, fit in self.fits.items():
            groups = components(fit, x, self._matching(fit)[index], weights)
            if fit is not self.top:  # normal in the units of y, as in `predict_unit`
                each = zip(groups, draw_moments(groups), strict=True)
                groups = [Components(own.axis, own.rows, own.weight, *pair) for own, pair in each]
            found += [dataclasses.replace(own, weight=own.weight * chosen[k]) for own in groups]
        return found

    def landmarks(self, U: Array, rng: np.random.Generator) -> Array:
        X = provided(self._root, Landmarks).landmarks(self.surrogate.split(U)[1], rng)
        found = np.repeat(U[:1], len(X), axis=0)
        found[:, self._inputs] = X
        return found

    def splits(self) -> tuple[Array, Array]:
        axes, positions = provided(self._root, Splits).splits()
        return self._inputs[axes], positions

    def predict_runs(self) -> Predictive:
        loc, scale = np.empty((2, self.n_draws, len(self.data.y)))
        for fit, draws, rows, X in self._by_level(self.data.U):
            own = fit.ability(PredictsRuns)
            runs = own.predict_runs() if own else fit.leave_one_out() or fit.predict_unit(X, True)
            loc[:, rows], scale[:, rows] = runs.take(draws).draw_moments()
        return Predictive(loc, scale)

    def pointwise_log_likelihood(self) -> Array:
        logs = np.empty((self.n_draws, len(self.data.y)))
        for fit, draws, rows, X in self._by_level(self.data.U):
            if own := fit.ability(RunLikelihood):
                logs[:, rows] = own.pointwise_log_likelihood()[draws]
            else:
                runs = fit.leave_one_out() or fit.predict_unit(X, True)
                logs[:, rows] = runs.draw_logpdf(fit.data.y)[draws]
        return logs

    @property
    def _inputs(self) -> Array:
        """The columns that do not encode the fidelity."""
        return np.flatnonzero(~self.surrogate.is_level(len(self.data.names)))

    def parameters(self) -> dict[str, Array]:
        """The parameters of `inner` and of any link to the top.

        Per-input values are NaN for fidelity.
        """
        found = self.inner.parameters() | ({} if self.inner is self.top else self.top.parameters())
        for name, values in found.items():
            if values.shape[2:] == self._inputs.shape:
                found[name] = np.full((*values.shape[:2], len(self.data.names)), np.nan)
                found[name][..., self._inputs] = values
        return found

    def state(self) -> dict[str, Array]:
        return {f"{k}.{name}": v for k, fit in self.fits.items() for name, v in fit.state().items()}

    def relations(self) -> dict[Any, tuple[Any, dict[str, float]]]:
        """For each linked level, its parent level and the probability of each relation."""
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
        for level, (lower, chances) in self.relations().items():
            verdict = max(chances, key=chances.__getitem__)
            how = "useless for" if verdict == "useless" else f"{verdict}ly related to"
            sentences.append(
                f"The level {lower} is {how} {level} (probability {chances[verdict]:.0%})."
            )
        if not len(self.top.data.y):
            sentences.append(
                f"No run is at the level {self.surrogate.levels[-1]} yet, so its predictions "
                "are only a guess."
            )
        own = next(k for k in reversed(self.fits) if not isinstance(self.fits[k], LinkPosterior))
        return " ".join(
            [*sentences, f"At the level {self.surrogate.levels[own]}: {self.fits[own].describe()}"]
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fidelities(Wrapper, kind="fidelities"):
    """A multi-fidelity wrapper. `levels` are encoded as a category, from the column `start`."""

    levels: tuple[Any, ...]
    start: int

    posterior_class: ClassVar[type[Posterior]] = FidelityPosterior

    @property
    def encloses(self) -> bool:
        return False

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", tuple(self.levels))
        super().__post_init__()

    def check(self, data: Data) -> None:
        """Each level's runs are checked when they are fitted."""
        if data.error is not None:
            super().check(self.runs_at(data, self.order(data)[0]))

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
        slopes = None if some.slopes is None else some.slopes[:, kept]
        X = np.ascontiguousarray(some.X[:, kept])
        return Data(X, some.y, data.bounds[kept], names, error=some.error, slopes=slopes)

    def order(self, data: Data) -> list[int]:
        """The order of fitting: up from the lowest level with two runs, then any below it."""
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
                samples |= prefixed(link.samples, f"{k}.link.")
            if link is None or len(runs.y) >= min(runs.U.shape[1], 10) + 5:
                warm = with_prefix(state or {}, f"{k}.") or None
                own = self.surrogate.fit_data(runs, rng, warm)
                if link is None or _is_better(own, link):
                    fits[k] = own
                    samples |= prefixed(own.samples, f"{k}.own.")
        return samples


def _is_better(own: Posterior, link: LinkPosterior) -> bool:
    if link.samples["chances"][0] > _USELESS:
        return True
    if (left_out := own.leave_one_out()) is None:
        return False
    gains = left_out.logpdf(own.data.y) - link.leave_one_out().logpdf(own.data.y)
    return bool(np.nan_to_num(gains).clip(-5, 5).sum() > _LEAST_GAIN)
