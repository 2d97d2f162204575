"""Burn-in for boxes: greedy births and deaths, alternating with a GP fitted to a few runs."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.decoding import Prior
from bayesego.surrogates.adaptive.layout import slots
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.schedule import WHOLE_RUNS
from bayesego.surrogates.boxes.chain import BoxChain, BoxSampler, box_cost, less_boxes
from bayesego.surrogates.boxes.faces import Evidence, Proposal, Slot, turned, unit
from bayesego.surrogates.boxes.shapes import ABSENT, Boxes

_MOST_BOXES = 128
_ROUNDS, _ITERATIONS = 10, 3  # rounds of births, and optimiser iterations for the GP after each
_PATIENCE = 6  # births that may fail in a row
# Jitters. A GP that interpolates noisy runs can hide every discontinuity, so if it predicts poorly,
# the first round uses a jitter large enough to almost ignore it.
_LOOSE, _CLOSE = 3.0, 1e-3
_POOR = 0.07  # a poor median error, in response sds
_RESOLUTION = 0.02  # in response sds; boxes that fitted exactly could never be simplified


class Search(BoxSampler):
    """A greedy search that keeps each box whose gain in likelihood exceeds its Occam penalty."""

    def grow(self) -> None:
        """Add boxes, by about 50% at most, so that the GP can adapt between rounds."""
        self.prune()
        failures, most = 0, min(6 + 3 * len(self.held) // 2, _MOST_BOXES)
        while failures < _PATIENCE and len(self.held) < most:
            failures = 0 if self._birth() else failures + 1
            if not failures and self.rng.random() * len(self.held) < 4:
                self.prune()
        self.prune()
        self.prune()

    def prune(self) -> None:
        for box in reversed(range(len(self.held))):
            normals, offsets = self.boxes.normals[box], self.boxes.offsets[box]
            if self._improve(self.without(box), normals, offsets, 1) > 0:
                self.moved(box)
            else:
                self.drop(box)
        self.draw_heights()
        self.draw_sigma()

    def _birth(self) -> bool:
        evidence, best, most = self.without(None), None, 0.0
        seeds = self._seeds(evidence)
        for k, rounds in ((0, 1), (0, 12), (1, 12), (2, 12)):
            if (
                merit := self._improve(evidence, seeds.normals[k], seeds.offsets[k], rounds)
            ) > most:
                best, most = seeds.take(np.array([k])), merit
            if rounds == 1 and merit > 1:  # a single face already gains enough
                break
        if best is not None:
            self.add(best)
            self.draw_heights()
            self.draw_sigma()
        return best is not None

    def _seeds(self, evidence: Evidence) -> Boxes:
        """Three initial boxes: empty, a cube around a badly fitted run, and a copy or cube."""
        rng, X = self.rng, self.runs.X
        seeds, misfits = Boxes.blank(3, X.shape[1]), evidence.pull**2 / self.precision.diagonal()
        for k in (1, 2):
            centre = X[np.argmax(misfits / rng.exponential(size=len(X)))]
            axes = rng.permutation(np.eye(X.shape[1]))[: seeds.offsets.shape[1] // 2 - 1]
            half = np.quantile(np.abs((X - centre) @ axes.T).max(axis=1), rng.uniform(0.02, 0.2))
            normals = np.vstack([axes, -axes])
            seeds.normals[k, : len(normals)] = normals
            seeds.offsets[k, : len(normals)] = normals @ centre - half
        if len(self.held):
            seeds.normals[2], seeds.offsets[2], _ = self.boxes.take(rng.integers(len(self.held)))
        return seeds

    def _improve(self, evidence: Evidence, normals: Array, offsets: Array, rounds: int) -> float:
        """Move a box's faces and add more. Return the ratio of its gain to its penalty, minus 1."""
        n_stalled = 0
        for _ in range(rounds):
            faces = offsets > ABSENT
            for slot in np.flatnonzero(faces).tolist():
                Slot(evidence, normals, offsets, slot).update(self._proposals(1, 1, 6), self.rng)
            for slot in np.flatnonzero(~faces)[:1].tolist():
                Slot(evidence, normals, offsets, slot).update(self._proposals(8, 2, 4), self.rng)
            n_stalled += np.count_nonzero(offsets > ABSENT) <= faces.sum()
            if n_stalled == 2:
                break
        normals, offsets = normals[offsets > ABSENT], offsets[offsets > ABSENT]
        rows = evidence.inside(normals, offsets)
        if not len(offsets) or not len(rows):
            return -1.0
        return evidence.log_gain(rows) / box_cost(normals, len(rows)) - 1

    def _proposals(self, n_axes: int, n_slanted: int, n_turns: int) -> list[Proposal]:
        """List proposals for a normal.

        Oblique faces are often parallel, so known normals are included.
        """
        rng, dim = self.rng, self.runs.X.shape[1]
        known = self.boxes.normals[np.count_nonzero(self.boxes.normals, axis=2) > 1]
        normals = [
            *rng.permutation(np.vstack([np.eye(dim), -np.eye(dim)]))[:n_axes],
            *rng.permutation(np.vstack([known, -known]))[:n_slanted],
            *map(unit, rng.standard_normal((n_slanted - 1, dim))),
        ]
        return [*(partial(_instead, v) for v in normals), *[partial(turned, rng=rng)] * n_turns]


def _instead(normal: Array, _: Array) -> Array:
    return normal


def start_on_few(prior: Prior, runs: Runs, rng: np.random.Generator) -> Chain:
    chain = Chain.start(prior, runs.subset(np.sort(rng.permutation(len(runs.u))[:WHOLE_RUNS])), rng)
    chain.climb(_ITERATIONS)
    return chain


def find_boxes(surface: Chain, runs: Runs) -> BoxChain:
    """Search for boxes, starting from a GP that was fitted to a few of the runs."""
    few = surface.runs
    errors = condition(surface.model(), few).solution.leave_one_out()[0]
    jitter = _LOOSE if np.median(np.abs(errors)) > _POOR * few.u.std() else _CLOSE
    return continue_search(BoxChain(surface.copy(), runs, Boxes.blank(0, surface.dim), few), jitter)


def best_boxes(surface: Chain, runs: Runs) -> BoxChain:
    """Return the better of two searches, because with noise a single search often stops early."""
    found = find_boxes(surface, runs)
    if not len(found.boxes.heights):
        return found
    return max(found, find_boxes(surface, runs), key=BoxChain.log_evidence)


def has_misfits(chain: Chain) -> bool:
    """Whether a GP's errors are large enough for a search to find boxes in them."""
    model = chain.model()
    fit, bend = condition(model, chain.runs), np.expm1(model[slots(chain.dim).warp])
    errors = fit.solution.leave_one_out()[0] * (1 + bend * chain.runs.u)
    return not np.sqrt(np.mean(errors**2)) < _RESOLUTION * chain.runs.u.std()


def resume(surface: Chain, runs: Runs, boxes: Boxes) -> BoxChain:
    """Continue the search from an earlier fit's boxes and GP.

    The GP sees only a few of the runs.
    """
    few = surface.runs
    return continue_search(
        BoxChain(replace(surface, runs=less_boxes(few, boxes)), runs, boxes, few)
    )


def continue_search(chain: BoxChain, jitter: float = _CLOSE) -> BoxChain:
    """Alternate between the boxes and the GP until no more boxes are added."""
    for k in range(_ROUNDS):
        surface, runs, count = chain.surface, chain.runs, len(chain.boxes.heights)
        resolution = _RESOLUTION * runs.u.std()
        search = Search(runs, chain.boxes, surface.model(), surface.rng, jitter, resolution)
        search.grow()
        chain = replace(chain, boxes=search.boxes)
        if not len(search.held) and jitter == _CLOSE:
            break
        chain.surface = replace(surface, runs=less_boxes(chain.few, chain.boxes))
        chain.surface.climb(_ITERATIONS)
        if len(search.held) <= count and k:
            break
        jitter = _CLOSE
    return chain
