"""Cross-validation: predict each run from the others (Schonlau 1997)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator, scale
from bayesego.analysis.scores import improvement, score
from bayesego.emulator import Emulator
from bayesego.errors import InputError, check_count
from bayesego.surrogates.base import Surrogate, refit
from bayesego.surrogates.data import Data
from bayesego.surrogates.effort import hurried
from bayesego.surrogates.predictive import Predictive

Progress = Callable[[str], object]

MIN_DESIGNS = 5
# Leaving one run out lets its replicates give the answer away. A few do no harm.
_FEW_REPLICATES = 0.05


def cross_validate(
    fit: Fitted, *, folds: int | None = None, rng: Seed = 0, progress: Progress | None = None
) -> pd.DataFrame:
    """Predict every run without it.

    Args:
        fit: An emulator, a posterior or a campaign.
        folds: Refit on this many folds, which keep replicates together. By default a closed form
            for leaving one run out is used if there is one; it keeps the parameters of the full
            fit, and so is optimistic.
        rng: A seed or a Generator.
        progress: Called with a few words before each stage.

    Returns:
        A row per run: `actual`, `predicted`, `sd`, `low` and `high` (a 90% interval), the
        standardised `residual`, `crps`, `log_score` (minus the log density) and `improvement`, the
        expected improvement on the best of the other runs.
    """
    return validate(as_emulator(fit), folds, rng, progress)


def validate(
    emulator: Emulator, folds: int | None = None, rng: Seed = 0, progress: Progress | None = None
) -> pd.DataFrame:
    """`cross_validate`, with no word on a flat response."""
    data, maximize = emulator.data, bool(emulator.maximize)
    groups = replicate_groups(data.X)
    distinct = groups.max() + 1 >= (1 - _FEW_REPLICATES) * len(groups)
    closed = emulator.posterior.leave_one_out() if folds is None and distinct else None
    if closed is not None:
        table, method = _leave_one_out(closed, data.y, maximize), "leave-one-out"
    else:
        generator = np.random.default_rng(rng)
        fold = assign_folds(groups, folds, generator)
        table = held_out(emulator.posterior.surrogate, data, fold, generator, maximize, progress)
        method = f"{fold.max() + 1}-fold"
    table.index = emulator.runs.index
    table.attrs = {"response": emulator.response, "method": method} | scale(emulator)
    return table


def name_of(surrogate: Surrogate) -> str:
    """The surrogate's class, under any transform."""
    return type(getattr(surrogate, "surrogate", surrogate)).__name__


def summarise(table: pd.DataFrame) -> dict[str, float]:
    """The mean scores of a cross-validation."""
    return {
        "rmse": float(np.sqrt(((table.actual - table.predicted) ** 2).mean())),
        "crps": float(table.crps.mean()),
        "log_score": float(table.log_score.mean(skipna=False)),
        "coverage": float(table.actual.between(table.low, table.high).mean()),
    }


def replicate_groups(X: Array) -> Array:
    """A label for each run, 0, 1, ..., shared by runs with the same inputs."""
    return np.unique(X, axis=0, return_inverse=True)[1].ravel()


def default_folds(n_runs: int) -> int:
    """Few runs get more folds, so that each fit loses less."""
    return 10 if n_runs <= 100 else 5


def assign_folds(groups: Array, folds: int | None, rng: np.random.Generator) -> Array:
    """Deal whole groups into folds."""
    n_groups = int(groups.max()) + 1
    if n_groups < MIN_DESIGNS:
        raise InputError(
            f"Cross-validation needs at least {MIN_DESIGNS} runs with different inputs, and "
            f"there are {n_groups}. Add more runs."
        )
    folds = default_folds(len(groups)) if folds is None else folds
    return (rng.permutation(n_groups) % check_count("folds", folds, 2))[groups]


def held_out(
    surrogate: Surrogate,
    data: Data,
    fold: Array,
    rng: np.random.Generator,
    maximize: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Score each fold by a fit to the others. A warm start would have seen the fold."""
    n_folds, parts = int(fold.max()) + 1, []
    for k, stream in enumerate(rng.spawn(n_folds)):
        if progress:
            progress(f"Cross-validating {name_of(surrogate)}: fold {k + 1} of {n_folds}")
        test, train = np.flatnonzero(fold == k), fold != k
        posterior = refit(hurried(surrogate), data.subset(train), stream)
        best = data.y[train].max() if maximize else data.y[train].min()
        for block in posterior.blocks(len(test)):
            rows = test[block]
            predictive = posterior.predictive(data.X[rows], noise=True)
            columns = score(predictive, data.y[rows])
            columns["improvement"] = improvement(predictive, best, maximize)
            parts.append(pd.DataFrame(columns, index=rows))
    return pd.concat(parts).sort_index()


def clustered_error(differences: Array, groups: Array) -> float:
    """The standard error of a mean of differences, where replicates count as one observation."""
    sums = np.bincount(groups, weights=differences - differences.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(differences))


def _leave_one_out(predictive: Predictive, y: Array, maximize: bool) -> pd.DataFrame:
    first, second = np.argsort(-y if maximize else y)[:2]
    gain = improvement(predictive, y[first], maximize)
    gain[first] = improvement(predictive, y[second], maximize)[first]
    return pd.DataFrame(score(predictive, y) | {"improvement": gain})
