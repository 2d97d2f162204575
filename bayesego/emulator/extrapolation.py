"""Which points lie beyond the runs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesego._types import Array
from bayesego.space import Space
from bayesego.space.inputs import Choice
from bayesego.surrogates.columns import encode
from bayesego.tables.layout import rows_text

if TYPE_CHECKING:
    from bayesego.emulator.emulator import Emulator

_MOST_RUNS = 2000  # that a search for neighbours looks at
# Every design leaves a rim unexplored. This much of an input's range beyond it passes quietly.
_RIM = 0.05


class ExtrapolationWarning(UserWarning):
    """A prediction lies beyond the runs, where nothing has tested the model."""


def extrapolations(emulator: "Emulator", points: pd.DataFrame) -> list[str]:
    """Say which rows of checked points lie beyond the runs, and how."""
    found = list(_outside_ranges(emulator.space, emulator.runs, points))
    if not found and emulator.dependent:
        far = _far_from_runs(emulator.data.U, encode(emulator.space, points))
        found = [(far, f"no run combines {', '.join(emulator.dependent)} in that way")]
    return [
        f"Extrapolating in {rows_text(points.index[rows])}: {cause}. Trust those predictions less."
        for rows, cause in found
        if rows.any()
    ]


def _outside_ranges(
    space: Space, runs: pd.DataFrame, points: pd.DataFrame
) -> Iterator[tuple[Array, str]]:
    """For each input, which points lie outside the range of the runs."""
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):
            beyond = ~points[name].isin(set(runs[name])).to_numpy()
            cause = f"no run has {name} = {' or '.join(map(str, points[name][beyond].unique()))}"
        else:
            seen, new = input_.encode(runs[name]), input_.encode(points[name])[:, 0]
            low, high = seen.min(), seen.max()
            # A small design stops well short of its bounds, and yet covers them.
            covered = max(_RIM, 2 / len(runs)) * (high - low)
            rim = np.where((new >= 0) & (new <= 1), covered, _RIM * (high - low)) + 1e-9
            beyond = (new < low - rim) | (new > high + rim)
            cause = (
                f"{name} is outside the range of the fitted runs, "
                f"{runs[name].min():.6g} to {runs[name].max():.6g}"
            )
        if beyond.any():
            yield beyond, cause


def beyond_runs(runs: Array, U: Array) -> Array:
    """Which coded points lie outside the runs' ranges, or farther from them than any run is."""
    runs = np.unique(runs, axis=0)
    low, high = runs.min(axis=0), runs.max(axis=0)
    margin = (high - low) / min(len(runs), 100) + 1e-9  # a design stops this short of its bounds
    return ((low - margin > U) | (high + margin < U)).any(axis=1) | _far_from_runs(runs, U)


def _far_from_runs(runs: Array, U: Array) -> Array:
    """Which coded points are farther from every run than any run is from the others."""
    runs = np.unique(runs, axis=0)
    if len(runs) < 2:
        return np.zeros(len(U), dtype=bool)
    tree = KDTree(thinned(runs))
    widest_gap = tree.query(tree.data, k=2)[0][:, 1].max()
    # In one or two inputs, a point between two runs can be farther from both than any run is
    # from its neighbour.
    return tree.query(U)[0] > (1 + 2 / U.shape[1]) * widest_gap


def thinned(U: Array, most: int = _MOST_RUNS) -> Array:
    """At most so many rows, evenly spaced."""
    return U[:: -(-len(U) // max(most, 1))]
