"""The exact sampler, which alternates between the boxes and the Gaussian process."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.conditioning import condition
from bayesego.surrogates.adaptive.likelihood import Runs
from bayesego.surrogates.adaptive.pursuit import occam_cost
from bayesego.surrogates.boxes.faces import HEIGHT_SD, Evidence, Slot, random_normal, turned
from bayesego.surrogates.boxes.shapes import Boxes

# Boxes can fit the runs exactly, and sigma would then shrink until rounding errors dominate. So no
# run is assumed to be predicted more precisely than this fraction of the response's range.
RESOLUTION = 1e-6
_FACE_COST = 0.7  # a face's Occam cost relative to a whole plane's, as it separates fewer runs


def less_boxes(runs: Runs, boxes: Boxes) -> Runs:
    return runs.less(boxes.at(runs.X))


def box_cost(normals: Array, n_held: int) -> float:
    """The Occam penalty, in log evidence, for a box with these faces."""
    slanted = (np.count_nonzero(normals, axis=1) > 1).tolist()
    return _FACE_COST * sum([occam_cost(n_held, normals.shape[1], own) for own in slanted])


class BoxSampler:
    """Samples the boxes for a fixed kernel. Their heights are integrated out while faces move."""

    def __init__(
        self,
        runs: Runs,
        boxes: Boxes,
        model: Array,
        rng: np.random.Generator,
        jitter: float = 0.0,
        resolution: float = RESOLUTION,
    ) -> None:
        self.runs, self.boxes, self.rng = runs, boxes, rng
        fit = condition(model, less_boxes(runs, boxes), jitter)
        upper = np.triu(fit.solution.precision(restricted=True))
        self.precision = np.ascontiguousarray(upper + np.triu(upper, 1).T)  # P sigma^2
        self._scatter, self._n_free = fit.squares - fit.solution.squares, fit.n_free
        self._least = resolution**2 * self.precision.diagonal().mean()
        self.held = boxes.hold(runs.X)
        self.solved = self.held @ self.precision
        self._u = runs.u - runs.u.mean()
        self._pull = self.precision @ self._u
        self.draw_sigma()

    def draw_sigma(self) -> None:
        rest = self._u - self.boxes.heights @ self.held
        rest -= rest.mean()
        squares = rest @ self.precision @ rest + self._scatter
        self.variance = max(squares / self.rng.chisquare(self._n_free), self._least)

    def _root(self, which: Array | slice) -> Array:
        """R, where sigma^2 R'R is the posterior covariance of these boxes' heights."""
        sizes, axes = np.linalg.eigh(self.solved[which] @ self.held[which].T)
        sizes = np.maximum(sizes, 1e-12 * sizes.max(initial=0.0)) + self.variance / HEIGHT_SD**2
        return (axes / np.sqrt(sizes)).T

    def draw_heights(self) -> None:
        root = self._root(slice(None))
        noise = math.sqrt(self.variance) * self.rng.standard_normal(len(root))
        self.boxes.heights[:] = (root @ self.solved @ self._u + noise) @ root

    def without(self, box: int | None) -> Evidence:
        """The evidence for one more box, with all the boxes except `box` integrated out."""
        others = np.flatnonzero(self.held.any(axis=1) & (np.arange(len(self.held)) != box))
        taken = self._root(others) @ self.solved[others]
        pull = self._pull - (taken @ self._u) @ taken
        precision = taken.T @ -taken
        precision += self.precision
        return Evidence(self.runs.X, precision, pull, self.variance)

    def moved(self, box: int) -> None:
        held = self.boxes.take(np.array([box])).hold(self.runs.X)[0]
        if len(changed := np.flatnonzero(held != self.held[box])):
            self.solved[box] += (held - self.held[box])[changed] @ self.precision[changed]
            self.held[box] = held

    def add(self, box: Boxes) -> None:
        held = box.hold(self.runs.X)
        self.boxes, self.held = self.boxes.join(box), np.vstack([self.held, held])
        self.solved = np.vstack([self.solved, held @ self.precision])

    def drop(self, box: int) -> None:
        kept = np.arange(len(self.held)) != box
        self.boxes, self.held, self.solved = (
            self.boxes.take(kept),
            self.held[kept],
            self.solved[kept],
        )

    def sweep(self) -> None:
        rng, dim = self.rng, self.runs.X.shape[1]
        proposals = [lambda _: random_normal(dim, rng), *[lambda v: turned(v, rng)] * 2]
        for box, (normals, offsets) in enumerate(zip(*self.boxes[:2], strict=True)):
            evidence = self.without(box)
            for slot in range(len(offsets)):
                Slot(evidence, normals, offsets, slot).update(proposals, rng)
            self.moved(box)
        self.draw_heights()


@dataclass
class BoxChain:
    """A chain over boxes and a GP. In burn-in, the GP's chain `surface` sees only `few` runs."""

    surface: Chain
    runs: Runs
    boxes: Boxes
    few: Runs
    log_mass: float = -math.inf  # at the end of burn-in

    def adapt(self, n_sweeps: int) -> None:
        """Tune the sampler, as the last stage of burn-in."""
        for _ in range(2):
            self._move_boxes(self.few)
            self.surface.climb(8, release=True)
            self.surface.adapt(4)
        self._move_boxes(self.runs)
        self.surface.climb(3)
        self.log_mass = self.surface.log_mass - self._occam_penalty(self.surface)
        self.surface.adapt(n_sweeps)

    def draw(self, n_sweeps: int) -> dict[str, Any]:
        self._move_boxes(self.runs)
        boxes = self.boxes.take(self.boxes.faces.any(axis=1))
        return self.surface.draw(n_sweeps) | {"offset": boxes, "evidence": self.log_mass}

    def log_evidence(self) -> float:
        """The approximate log posterior mass of the mode, comparable with `Chain.log_mass`."""
        surface = replace(self.surface.copy(), runs=less_boxes(self.runs, self.boxes))
        surface.climb(0)
        return surface.log_mass - self._occam_penalty(surface)

    def _occam_penalty(self, surface: Chain) -> float:
        """The Occam penalty for the boxes' faces and heights."""
        sampler = BoxSampler(self.runs, self.boxes, surface.model(), surface.rng)
        sizes = np.maximum((sampler.solved * sampler.held).sum(axis=1), 0.0) / sampler.variance
        each = zip(self.boxes.normals, self.boxes.faces, sampler.held.sum(axis=1), strict=True)
        costs = [box_cost(normals[used], n_held) for normals, used, n_held in each]
        return sum(costs) + np.log1p(HEIGHT_SD**2 * sizes).sum() / 2

    def _move_boxes(self, next_runs: Runs) -> None:
        BoxSampler(self.runs, self.boxes, self.surface.model(), self.surface.rng).sweep()
        self.surface = replace(self.surface, runs=less_boxes(next_runs, self.boxes))
