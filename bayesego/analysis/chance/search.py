"""The search for the best design that meets each risk with a given posterior probability."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array
from bayesego.analysis.chance.descent import descend
from bayesego.analysis.chance.limits import CONFIDENCE
from bayesego.analysis.chance.paths import Paths
from bayesego.analysis.chance.tails import Tail
from bayesego.space import Space
from bayesego.space.inputs import Choice

_ROUNDS = 4  # of sampling the tails and descending
_SETTLED = 0.15  # the most that a new sample may change a nearly active margin
_NUDGE = 0.005  # of each real input's range, to a neighbour
_APART = 0.2  # the smallest distance between starting points, in any one coded input
_ROUNDINGS, _NEIGHBOURS, _BISECTIONS = 64, 3, 5


class Found(NamedTuple):
    """A coded design with its cost and each limit's margin, and the samples that gave those."""

    design: Array
    cost: float
    margins: Array
    tails: list[Tail]

    @property
    def is_safe(self) -> bool:
        return bool(self.margins.min(initial=0.0) >= 0)

    @property
    def rank(self) -> tuple[float, float]:
        """Safe designs come first, by their cost, and then the others by how unsafe they are."""
        return float(np.maximum(-self.margins, 0).sum()), self.cost


class Search:
    """A search on fixed sample paths, with common random numbers for all designs.

    Args:
        paths: The sample paths that represent the posteriors.
        rng: The generator for the importance samples.
        confidence: The share of the paths on which each risk must be met. Below one half the search
            is optimistic, and uses that quantile of the cost instead of its mean.
        n_points: The sample size for a limit that is nearly active.
        n_steps: The largest number of iterations in one descent.

    Attributes:
        offsets: A correction to each limit's margin, from a more accurate estimate.
        fallbacks: Screened designs in order of increasing safety, set by `optima`.
    """

    def __init__(
        self,
        paths: Paths,
        rng: np.random.Generator,
        confidence: float = CONFIDENCE,
        n_points: int = 64,
        n_steps: int = 12,
    ) -> None:
        self.paths, self.rng, self.confidence = paths, rng, confidence
        self.n_points, self.n_steps = n_points, n_steps
        self.offsets, self._seed = np.zeros(len(paths.limits)), int(rng.integers(2**63))
        controls, candidates = paths.average.controls, paths.problem.candidates
        self.space = controls.space
        self.listed = controls.candidates if candidates is None else candidates
        self.fallbacks = np.empty((0, self.space.dim))
        free = {n: i for n, i in self.space.inputs.items() if n not in self.space.held}
        free = free if self.listed is None else {}
        self._choices = [name for name, input_ in free.items() if isinstance(input_, Choice)]
        self._numeric = [name for name in free if name not in self._choices]
        self._real = [name for name in self._numeric if free[name].n_values == np.inf]

    def optima(self, starts: Array | None, n_screened: int, n_starts: int) -> list[Found]:
        """Local optima, best first, from `starts` and the `n_starts` best screened designs."""
        with blas_threads_for(len(self.paths.problem.posterior.data.y)):
            given = np.empty((0, self.space.dim)) if starts is None else np.atleast_2d(starts)
            given = self.space.admit(given) if self.listed is None else given
            found = [self.local(design, 0.03) for design in given]
            if n_starts:
                designs, values = self._screen(n_screened)
                self.fallbacks = _fallbacks(designs, values)
                new = self._starts(designs, values, n_starts, [each.design for each in found])
                found += [self.local(design, 0.15) for design in new]
            if not any(each.is_safe for each in found):
                found.append(
                    self.bisect_to_safety(min(found, key=lambda each: each.rank), self.fallbacks)
                )
        return sorted(found, key=lambda each: each.rank)

    def bisect_to_safety(self, unsafe: Found, fallbacks: Array) -> Found:
        """A safe design between `unsafe` and the first safe fallback, or else `unsafe` itself.

        A descent can stall on rough paths, such as those of trees, even if many designs are safe.
        """
        safe = next((found for found in map(self.assess, fallbacks) if found.is_safe), unsafe)
        for _ in range(_BISECTIONS if safe.is_safe and self.listed is None else 0):
            for design in self.space.admit((safe.design + unsafe.design)[None] / 2):
                if not (middle := self.assess(design)).is_safe:
                    unsafe = middle
                elif middle.cost < safe.cost:
                    safe = middle
        return safe

    def blocking(self, found: Found) -> Array:
        """The limits that many better neighbours violate. This detects a margin that jumps."""
        if self.listed is None:
            jitter = _NUDGE * self.space.continuous * self.rng.standard_normal(found.design.shape)
            near = np.vstack(
                [_roundings(self.space, found.design + s * jitter, self.rng) for s in (1, -1)]
            )
        else:
            near = self.listed[np.abs(self.listed - found.design).sum(axis=1).argsort()[:16]]
        designs = np.vstack([found.design, near])
        costs, *margins = self.measure(
            designs, [tail.thinned(self.n_points) for tail in found.tails]
        )
        broken = np.reshape(margins, (-1, len(designs)))[:, costs < costs[0]] < 0
        return np.asarray(broken.sum(axis=1) > broken.shape[1] / 4)

    def measure(self, designs: Array, tails: list[Tail] | None) -> Array:
        """A row of costs and a row of margins per limit. Without tails, they are first order."""
        paths, level = self.paths, self.confidence
        costs = paths.cost(designs)
        margins = paths.screen(designs) if tails is None else paths.margins(designs, tails)
        margins = np.quantile(margins, 1 - level, axis=1) if len(margins) else margins[:, 0]
        costs = costs.mean(axis=0) if level >= 0.5 else np.quantile(costs, level, axis=0)
        return np.vstack([costs, margins + self.offsets[:, None]])

    def assess(self, design: Array, tails: list[Tail] | None = None) -> Found:
        """Evaluate a design; by default with new importance samples."""
        tails = self.paths.tails(design, self.n_points, self._seed) if tails is None else tails
        values = self.measure(design[None], tails)[:, 0]
        return Found(design, float(values[0]), values[1:], tails)

    def local(self, design: Array, radius: float, tails: list[Tail] | None = None) -> Found:
        """The optimum near an allowed design. If `tails` are given, they serve throughout."""
        best = self._numbers(self.assess(design, tails), radius, tails is None)
        for _ in self._choices if tails is None else ():
            others = self._most_promising(self._swaps(best.design), None)
            tried = [self._numbers(self.assess(other), 0.15, True) for other in others]
            if best is (best := min([best, *tried], key=lambda each: each.rank)):
                break
        return best

    def _numbers(self, start: Found, radius: float, resample: bool) -> Found:
        """The optimum of the numeric inputs."""
        relaxed = self._descend(start, self._numeric, radius, resample)
        if self._real == self._numeric:
            return self._admitted(relaxed, start)
        return self._rounded(relaxed, start, resample)

    def _descend(self, found: Found, names: list[str], radius: float, resample: bool) -> Found:
        """Descend and sample the tails again, until the new samples agree with the old."""
        for _ in range(_ROUNDS if names else 0):
            measure = partial(self.measure, tails=found.tails)
            design = descend(measure, self.space, names, found.design, radius, self.n_steps)
            old, moved = self.assess(design, found.tails), np.abs(design - found.design).max()
            if not resample or moved < 0.01:
                return old
            found, radius = self.assess(design), float(np.clip(moved / 4, 0.01, 0.1))
            change = np.abs(found.margins.clip(max=0.3) - old.margins.clip(max=0.3))
            if change.max(initial=0.0) < _SETTLED and moved < 0.1:
                return old
        return found if found.is_safe or not names else self._descend(found, names, 0.01, False)

    def _admitted(self, found: Found, start: Found) -> Found:
        """Round to allowed values, or return the start if that is infeasible or worse."""
        for design in self.space.admit(found.design[None]):
            is_same = np.allclose(design, found.design, rtol=0, atol=1e-9)
            found = found._replace(design=design) if is_same else self.assess(design, found.tails)
            return min(found, start, key=lambda each: each.rank)
        return start

    def _rounded(self, relaxed: Found, best: Found, resample: bool) -> Found:
        """Try the listed values about a relaxed optimum, with the real inputs adjusted to each."""
        centre, tails = relaxed.design, relaxed.tails
        for round_ in range(_ROUNDS):
            before, near = best, _roundings(self.space, centre, self.rng)
            for design in self._most_promising(near, tails):
                start = self.assess(design, None if resample else tails)
                found = self._admitted(self._descend(start, self._real, 0.05, resample), start)
                best = min(best, found, key=lambda each: each.rank)
            if round_ and best is before:
                break
            centre, tails = best.design, best.tails
        return best

    def _swaps(self, design: Array) -> Array:
        """The allowed designs that differ from this one in one choice."""
        swaps = []
        for name in self._choices:
            input_ = self.space.inputs[name]
            swaps.append(np.tile(design, (len(input_.listed()), 1)))
            swaps[-1][:, self.space.columns[name]] = input_.encode(input_.listed())
        U = self.space.admit(np.vstack(swaps))
        return U[(design != U).any(axis=1)]

    def _most_promising(self, designs: Array, tails: list[Tail] | None) -> Array:
        """The best few designs, plus low-cost ones that adjusting the real inputs may make safe."""
        if not len(designs):
            return designs
        values = self.measure(designs, tails)
        order = _order(values)[:_NEIGHBOURS]
        if self._real:
            cheaper = np.flatnonzero(values[0] < values[0, order[0]])
            shortfall = np.maximum(-values[1:, cheaper], 0).sum(axis=0)
            order = np.union1d(order[:2], cheaper[shortfall.argsort()[:_NEIGHBOURS]])
        return designs[order]

    def _screen(self, n: int) -> tuple[Array, Array]:
        """Space-filling designs and the latest runs, with their costs and first-order margins."""
        if (designs := self.listed) is None:
            runs = self.space.admit(self.paths.problem.posterior.data.U[-n // 4 :])
            designs = np.unique(np.vstack([runs, self.space.sample(n, self.rng)]), axis=0)
        return designs, self.measure(designs, None)

    def _starts(self, designs: Array, values: Array, n: int, optima: list[Array]) -> list[Array]:
        """The best screened designs that lie apart from each other and from the optima so far."""
        # The screening is approximate, so alternate among the best designs under several assumed
        # errors in the margins.
        apart, errors, taken = _APART, [0.0, 1.0], list(optima)
        if self.listed is not None:  # no descent will improve a starting point
            n, apart, errors = 8 * n, 0.0, [0.0, 0.2, -0.2, 0.5, -0.5, 1.0, -1.0, -2.0]
        for design in designs[np.column_stack([_order(values, e) for e in errors]).ravel()]:
            if all(np.abs(design - other).max() > apart for other in taken):
                taken.append(design)
            if len(taken) == len(optima) + n:
                break
        return taken[len(optima) :]


def _fallbacks(designs: Array, values: Array) -> Array:
    """The best screened designs with successively larger margins to spare."""
    rows = dict.fromkeys(_order(values, -spare)[0] for spare in (0.5, 1.5, 3.0, 8.0))
    return designs[list(rows)]


def _order(values: Array, error: float = 0.0) -> Array:
    """The columns of `Search.measure` in the order of `Found.rank`, with `error` on each margin."""
    return np.lexsort([values[0], np.maximum(-values[1:] - error, 0).sum(axis=0)])


def _roundings(space: Space, design: Array, rng: np.random.Generator) -> Array:
    """Allowed designs with each integer or other listed number at a value next to this one's."""
    designs = np.tile(design, (_ROUNDINGS, 1))
    for name, columns in space.columns.items():
        input_: Any = space.inputs[name]
        if not isinstance(input_, Choice) and input_.n_values < np.inf:
            # The least step that changes the value is about half the way to its neighbour.
            steps = np.geomspace(1e-9, 1, 120)
            values = input_.decode(np.r_[0, steps, -steps][:, None] + design[columns])
            spacing = 2 * steps[(values[1:] != values[0]).reshape(2, -1).argmax(axis=1).max()]
            designs[1:, columns] += 0.6 * spacing * rng.standard_normal((_ROUNDINGS - 1, 1))
    return np.unique(space.admit(designs), axis=0)
