"""Finding the runs that contradict a declared range or monotonicity."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.emulator.curves.blocks import Block, Single
from bayesego.emulator.curves.shaped import Shaped
from bayesego.emulator.dataset import Dataset
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.abilities import Unconstrained
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.compose.shape import Shape

_MOST_PAIRED, _MOST_FOLLOWED, _MOST_OUTPUTS = 2000, 200, 12
_LINE, _DRAWS = 12, 16
_CHANCE = 0.01  # the probability that noise alone causes some run to be reported
_SURE = 3.0  # standard deviations
_ROUNDING, _VISIBLE = 1e-6, 0.05  # shares of the response's range


class ShapeWarning(UserWarning):
    """Some runs contradict the declared `monotone` or `response_range`."""


def contradictions(dataset: Dataset, blocks: list[Block]) -> Iterator[str]:
    """A warning for each declaration that some runs contradict, which names those runs."""
    assert dataset.runs is not None
    for block in blocks:
        name = dataset.outputs.groups[block.columns[0]]
        if (shape := dataset.shapes.get(name)) is None:
            continue
        for claim, is_wrong in _checks(dataset, block, shape):
            if is_wrong.any():
                rows = dataset.runs.index[is_wrong]
                yield (
                    f"{name} is declared to be {claim}, but {len(rows):,} of {len(is_wrong):,} "
                    f"runs contradict that: row{'s' * (len(rows) > 1)} {listing(rows, 12)}. The "
                    "fit follows the declaration, so it does not match those runs. Check both the "
                    "runs and the declaration."
                )


def _checks(dataset: Dataset, block: Block, shape: Shape) -> Iterator[tuple[str, Array]]:
    U, Y = dataset.U, dataset.outputs.Y[:, block.columns]
    slack = _ROUNDING * (np.nanmax(Y) - np.nanmin(Y)) + _noise(dataset, block)
    sides = 0 if dataset.censored is None else dataset.censored[:, block.columns]
    least, most = np.where(sides < 0, -np.inf, Y - slack), np.where(sides > 0, np.inf, Y + slack)
    if shape.is_bounded:
        low, high = shape.limits
        yield shape.range_in_words(), np.asarray(((low > most) | (high < least)).any(axis=1))
    if not shape.monotone:
        return
    signs, shown = shape.signs(dataset.space), thinned(np.arange(Y.shape[1]), _MOST_OUTPUTS)
    paired = np.zeros(len(U), dtype=bool)
    rows = np.arange(len(U))[-_MOST_PAIRED:]
    ends = (end[np.ix_(rows, shown)] for end in (least, most))
    paired[rows] = _out_of_order(U[rows], signs, *ends)
    if paired.any():
        yield Shape(shape.monotone).in_words(), paired
        return
    free = _unconstrained(block).thinned(_DRAWS)
    for name, direction in shape.monotone.items():
        found, column = np.zeros(len(U), dtype=bool), dataset.space.columns[name].start
        rows = thinned(np.arange(len(U)), _MOST_FOLLOWED)
        found[rows] = _on_reversed_lines(free, U[rows], column, signs[column])
        yield f"{direction} in {name}", found


def _noise(dataset: Dataset, block: Block) -> Array:
    """How far noise may have moved each value."""
    sd = np.zeros((len(dataset.U), len(block.columns)))
    if dataset.errors is not None:
        sd = dataset.errors[:, block.columns]
    if block.fits[0].surrogate.noise and not sd.any():
        few, U = block.thinned(_DRAWS), thinned(dataset.U, _LINE)
        noisy, surface = (few.summary(U, None, noise)[1] for noise in (True, False))
        sd = sd + np.sqrt(np.maximum(noisy**2 - surface**2, 0.0).max(axis=0))
    return -special.ndtri(_CHANCE / sd.size) * sd


def _out_of_order(U: Array, signs: Array, least: Array, most: Array) -> Array:
    """A small set of runs that includes one from every pair that violates monotonicity."""
    is_before = np.ones((len(U), len(U)), dtype=bool)
    for u, sign in zip(U.T, signs, strict=True):
        is_before &= sign * u[:, None] <= sign * u if sign else u[:, None] == u
    falls = np.any([a[:, None] > b for a, b in zip(least.T, most.T, strict=True)], axis=0)
    clash, named = is_before & falls & ~is_before.T, np.zeros(len(U), dtype=bool)
    clash |= clash.T
    counts = clash.sum(axis=1)
    while counts.any():
        worst = counts == counts.max()
        named |= worst
        counts = np.where(named, 0, counts - clash[worst].sum(axis=0))
    return named


def _on_reversed_lines(free: Block, U: Array, column: int, sign: int) -> Array:
    """The runs from which the unconstrained fit clearly moves the wrong way along one input."""
    lines = np.repeat(U[:, None], _LINE + 1, axis=1)
    lines[:, 1:, column] = np.linspace(U[:, column].min(), U[:, column].max(), _LINE)
    V = lines.reshape(-1, U.shape[1])
    mean, sd = free.summary(V, None, False).reshape(2, *lines.shape[:2], -1)
    ahead = sign * np.sign(lines[:, 1:, column] - U[:, None, column])[..., None]
    fall = ahead * (mean[:, :1] - mean[:, 1:]) - _SURE * (sd[:, :1] + sd[:, 1:])
    return (fall > _VISIBLE * np.ptp(mean[:, 0])).any(axis=(1, 2))


def _unconstrained(block: Block) -> Block:
    if isinstance(block, Shaped):
        return block.unconstrained()
    found: Unconstrained[Posterior] | None = block.fits[0].ability(Unconstrained)
    return block if found is None else Single(block.columns, [found.unconstrained()])
