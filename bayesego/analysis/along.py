"""Sobol indices of several outputs, at each position along a curve and overall."""

from functools import partial

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.estimators import (
    coupled_indices,
    indices,
    sobol_design,
    standardised,
    table_of_indices,
)
from bayesego.analysis.monte_carlo import mc_error
from bayesego.analysis.sampling import budget_for, integrate
from bayesego.emulator import Emulator
from bayesego.emulator.curves.blocks import Reduced
from bayesego.emulator.extrapolation import flag_extrapolation
from bayesego.emulator.flatness import flatness
from bayesego.errors import check_count
from bayesego.space.distributions import InputDistribution

_MOST_POSITIONS, _MOST_PATHS = 48, 40
_RESOLVED = 1e-12  # of a curve's range


def sobol_of_outputs(
    emulator: Emulator,
    spread: InputDistribution,
    n_paths: int,
    n_points: int | None,
    rng: Seed,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The overall indices, and the indices of each output.

    In the overall indices, positions along a curve are weighted by their variance (Lamboni, Monod
    and Makowski 2011). Whole curves and scalar outputs, whose units differ, are then weighted
    equally. A constant output has indices of 0 and no weight.
    """
    generator, names = np.random.default_rng(rng), emulator.space.names
    budget = budget_for(emulator, n_points) / (1 if n_points else 2)
    U, n, is_coupled, _ = sobol_design(spread.separated, budget, generator)
    shown, groups = _shown(emulator), np.array(emulator.table.groups, dtype=object)
    members = groups[shown, None] == np.array(list(dict.fromkeys(groups)), dtype=object)
    n_paths = min(check_count("n_paths", n_paths, 2), _MOST_PATHS)
    varies = np.array([_varies(emulator, j) for j in shown])
    estimator = coupled_indices if is_coupled else partial(indices, other_trends=0.0)
    size, estimates = n // 8, []
    # Part of a curve's error is drawn independently at each point, so duplicate points would
    # differ.
    distinct, repeats = np.unique(U, axis=0, return_inverse=True)
    for path in emulator.paths(distinct, n_paths, generator):
        outputs = path.reshape(len(distinct), -1)[:, shown]
        values = np.where(varies, outputs, 0.0)[repeats].T.reshape(len(shown), -1, n)
        variance = values[:, :2].var(axis=(1, 2))[:, None] * members
        shares = (variance / np.maximum(variance.sum(axis=0), 1e-300)).sum(axis=1)
        values = standardised(values)
        parts = [slice(None), *(slice(k * size, (k + 1) * size) for k in range(8))]
        each = np.array([estimator(values[..., rows]) for rows in parts])
        overall = np.einsum("o,pokj->pkj", shares / (shares.sum() or 1.0), each)
        estimates.append(np.concatenate([overall[:, None], each], axis=1))
    by_part = np.array(estimates)

    def statistic(rows: slice) -> Array:
        return by_part[:, 0 if rows.start is None else 1 + rows.start // size]

    whole, *tables = (
        table_of_indices(e, names, is_coupled) for e in np.swapaxes(integrate(statistic, n), 0, 1)
    )
    of_whole, *errors = mc_error(emulator, statistic, n)[:, 1]
    along = pd.concat(
        table.reset_index().assign(
            output=emulator.outputs[j], curve=groups[j], position=emulator.positions[j]
        )
        for j, table in zip(shown, tables, strict=True)
    )
    flags = flag_extrapolation(emulator.support, U[:n], "the input distribution")
    constant = [emulator.outputs[j] for j in shown[~varies]]
    whole.attrs = along.attrs = {"response": emulator.response, "constant": constant} | flags
    whole.attrs["mc_error"] = dict(zip(names, of_whole.tolist(), strict=True))
    along.attrs["mc_error"] = np.ravel(errors).tolist()  # of each row's total
    first = ["output", "curve", "position"]
    return whole, along[[*first, *along.columns.drop(first)]].reset_index(drop=True)


def _varies(emulator: Emulator, j: int) -> bool:
    """Whether the output in column `j` varies between runs, by the rule of `Emulator.varies`."""
    block, Y = emulator.block_of(j), emulator.table.Y
    rows, is_on_curve = ~np.isnan(Y[:, j]), not np.isnan(emulator.positions[j])
    if isinstance(block, Reduced) and is_on_curve and not block.basis.transform:
        # A basis resolves each value only to the precision of the whole curve.
        curve = Y[:, block.columns]
        if np.ptp(Y[rows, j]) <= _RESOLVED * (np.nanmax(curve) - np.nanmin(curve)):
            return False
    return flatness(emulator.data.U[rows], Y[rows, j], emulator.outputs[j])[0]


def _shown(emulator: Emulator) -> Array:
    """The columns of every scalar output, and of evenly spaced positions on each curve."""
    kept = np.isnan(emulator.positions)
    for curve in emulator.table.curves.values():
        kept[curve.columns[np.linspace(0, len(curve.columns) - 1, _MOST_POSITIONS).astype(int)]] = (
            True
        )
    return np.flatnonzero(kept)
