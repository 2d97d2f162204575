"""The sum of boxes as a surrogate, and the short search that tells whether it is worth fitting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from threading import Event
from typing import ClassVar

import numpy as np

from bayesego._types import Array
from bayesego.parallel import side_by_side
from bayesego.surrogates.adaptive.layout import FEATURES
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.pooling import Draw, equal_draws
from bayesego.surrogates.adaptive.posterior import EVERY_START, ranked_runs, spread_of
from bayesego.surrogates.adaptive.starts import fresh_chain, moved_to
from bayesego.surrogates.adaptive.surrogate import AdaptiveGP, Task
from bayesego.surrogates.adaptive.unseen import TrainingSubset
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.boxes.chain import BoxChain
from bayesego.surrogates.boxes.posterior import BoxesPosterior
from bayesego.surrogates.boxes.search import (
    best_boxes,
    continue_search,
    find_boxes,
    has_misfits,
    resume,
    start_on_few,
)
from bayesego.surrogates.boxes.shapes import KEYS, Boxes, to_samples
from bayesego.surrogates.data import Data
from bayesego.surrogates.noise import Noise

_LEAST_LOG_RATIO = 5.0  # the log evidence by which boxes must beat a chain without them
# Chains resumed from an earlier fit: alongside new ones, and in a warm start.
_RESUMED, _WARM = 4, 2
_ROUNDS = 4  # rounds of adding badly predicted runs to the chain's subset
_SPARE = 2  # empty boxes, which the exact sampler may fill


@dataclass(frozen=True, kw_only=True)
class SumOfBoxes(AdaptiveGP, kind="boxes"):
    """A sum of up to 128 boxes plus a Gaussian process, for a response with many discontinuities.

    Each box adds a constant inside a region bounded by planes. The GP is an `AdaptiveGP` without
    its features (discontinuities, ridges, patches and slants) and without its output warp.

    It takes the same settings as `AdaptiveGP`.

    Examples:
        >>> import bayesego as be
        >>> X = be.designs.random_lhd(60, 1, rng=0)
        >>> staircase = (5 * X[:, 0]).astype(int)
        >>> posterior = be.SumOfBoxes(effort="quick").fit(X, staircase, rng=0)
        >>> posterior.mean([[0.3], [0.7]]).round(1)
        array([1., 3.])
    """

    posterior_class: ClassVar[type[Posterior]] = BoxesPosterior
    never: ClassVar[tuple[str, ...]] = ("warp", *FEATURES)

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        if state is not None and (key := "boxes.heights") in state:
            state = {**state, key: state[key] / spread_of(data, Noise.of(data))}
        return super().sample(data, rng, state)

    def is_promising(self, data: Data, rng: np.random.Generator) -> bool:
        """Whether a short search finds boxes that beat the adaptive GP's own discontinuities.

        The GP adapts to whatever boxes it is given, so some survive even on a smooth response.
        Finding boxes is therefore not enough by itself.
        """
        noise = Noise.of(data)
        runs = self._seen(data, noise)
        prior = self.recast(AdaptiveGP).prior_for(data, noise, runs)
        surface = start_on_few(self.prior_for(data, noise, runs), runs, rng)
        plain = moved_to(runs, fresh_chain(prior, surface.runs, 1, rng))
        if not has_misfits(plain):
            return False
        found = best_boxes(surface, runs)
        counts = found.boxes.faces.sum(axis=1)
        if len(counts) <= len(FEATURES["steps"]) and (counts == 1).all():
            return False
        plain.climb(0)
        return found.log_evidence() - plain.log_mass > _LEAST_LOG_RATIO

    def _seen(self, data: Data, noise: Noise) -> Runs:
        runs, order = ranked_runs(data, noise)
        return TrainingSubset.first(runs, self._schedule(len(runs.u), False).most_sites, order).runs

    def _noise_of(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> Noise:
        """Learn the noise after subtracting boxes, whose edges would look heteroscedastic."""
        noise = Noise.of(data)
        if not self._learns_noise(data):
            return noise
        if state is not None and self._suits(state, data):
            boxes = _boxes_of(state, 0)
        else:
            runs, state = self._seen(data, noise), None
            surface = start_on_few(self.prior_for(data, noise, runs), runs, rng)
            boxes = best_boxes(surface, runs).boxes
        rest = data.y - spread_of(data, noise) * boxes.at(data.U - 0.5)
        return self.recast(AdaptiveGP)._noise_of(replace(data, y=rest, extent=None), rng, state)

    def _suits(self, state: Mapping[str, Array], data: Data) -> bool:
        return set(KEYS) <= state.keys() and super()._suits(state, data)

    def _draws(self, task: Task) -> list[Draw]:
        prior, seen, plan, state, rng, stop = task
        # A chain costs far more than a draw, so a fit with few draws uses only four chains.
        count = min(plan.n_starts, max(plan.n_draws // 2, min(plan.n_draws, 4)))
        if state is not None and EVERY_START not in state:
            count = min(_WARM, plan.n_draws)
        runs, streams, n_resumed = seen.runs, rng.spawn(count), min(count, _RESUMED)

        def start(k: int, _: Event) -> BoxChain:
            if stop.is_set():
                raise InterruptedError
            surface = start_on_few(prior, runs, streams[k])
            if state is None or k >= n_resumed:
                return _refined(find_boxes(surface, runs), seen)
            row = k * len(state["theta"]) // n_resumed
            surface.theta = np.array(state["theta"][row], dtype=float)
            return _refined(resume(surface, runs, _boxes_of(state, row)), seen)

        return equal_draws(side_by_side(start, range(count)), plan)

    def _to_samples(self, chains: list[list[Draw]], dim: int) -> dict[str, Array]:
        boxes = to_samples([[draw.pop("offset", None) for draw in c] for c in chains], dim)
        return boxes | super()._to_samples(chains, dim)


def _boxes_of(state: Mapping[str, Array], row: int) -> Boxes:
    boxes = Boxes(*(state[key] for key in KEYS)).take(row)
    return boxes.take(boxes.faces.any(axis=1))


def _refined(chain: BoxChain, seen: TrainingSubset) -> BoxChain:
    """Refit a chain after adding the runs that it predicts badly and those nearest to its faces."""
    for k in range(_ROUNDS + 1):
        if not (more := seen.with_misfits(chain.surface, chain.boxes)):
            break
        seen, chain = more, replace(chain, runs=more.runs)
        if k < _ROUNDS:  # after the last round, the GP must absorb any misfits
            chain = continue_search(chain)
    runs = seen.with_nearest(chain.boxes.distances(seen.every_run.X)).runs
    return replace(chain, runs=runs, boxes=chain.boxes.join(Boxes.blank(_SPARE, runs.X.shape[1])))
