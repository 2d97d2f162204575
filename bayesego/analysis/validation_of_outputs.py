"""Validation of an emulator of several outputs, on runs that are held out."""

import numpy as np
import pandas as pd

from bayesego.analysis.scores import LEVEL
from bayesego.analysis.validation import Folds, fit_again, predict_runs, refit_curves
from bayesego.emulator import Emulator
from bayesego.emulator.curves.blocks import Reduced
from bayesego.surrogates.effort import Effort


def held_out_outputs(
    emulator: Emulator, rng: np.random.Generator, effort: Effort | None = None
) -> pd.DataFrame:
    """Predict a held-out fifth of the runs, from the same model fitted to the rest.

    There is a row for each value. An output is not predicted if too few training runs have it.
    """
    U, table = emulator.data.U, emulator.table
    folds = Folds.of(emulator.space, U, 5, rng)
    train, test = folds.fold != 0, (folds.fold == 0) & folds.scored
    found = np.full((3, *table.Y.shape), np.nan)
    for block in emulator.blocks:
        known = ~np.isnan(table.Y[:, block.columns])
        if known[train].sum(axis=0).min() < 2 or not known[test].any():
            continue
        if isinstance(block, Reduced):
            again = refit_curves(block, emulator.space, U, table, train, rng, effort)
            summary = again.summary(U[test], LEVEL, True)
            found[np.ix_(np.arange(3), test, block.columns)] = summary[[0, 2, 3]]
        else:
            fit, own = block.fits[0], known[:, 0]
            data = emulator[table.names[block.columns[0]]].dataset
            refitted = fit_again(fit, data, train[own], rng, effort)
            runs = predict_runs(refitted, data.subset(test[own]))
            found[:, test & own, block.columns[0]] = runs.mean(), *runs.interval(LEVEL)
    n, censored = int(test.sum()), emulator.dataset.censored
    actual = table.Y if censored is None else np.where(censored, np.nan, table.Y)
    labels = {"output": table.names, "curve": table.groups, "position": table.positions}
    columns = {name: np.tile(np.asarray(each), n) for name, each in labels.items()}
    columns |= dict(zip(("mean", "low", "high"), found[:, test].reshape(3, -1), strict=True))
    frame = pd.DataFrame(columns).assign(
        run=np.arange(n).repeat(len(table.names)), actual=actual[test].ravel()
    )
    frame.attrs = {"fidelity": folds.level}
    return frame
