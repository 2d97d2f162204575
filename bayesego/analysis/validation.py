"""Cross-validation: predict each run by a fit that has not seen it (Schonlau 1997)."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesego._progress import stages
from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator, scale
from bayesego.analysis.scores import improvement, score
from bayesego.emulator import Emulator
from bayesego.emulator.curves.blocks import Block, Reduced
from bayesego.emulator.curves.shaped import Shaped
from bayesego.emulator.dataset import Dataset, Outputs
from bayesego.emulator.features import FeaturePosterior
from bayesego.emulator.fit import fit as fit_dataset
from bayesego.emulator.fitted import fit_outputs
from bayesego.errors import InputError, check_count
from bayesego.space import Space
from bayesego.surrogates.advice import at_effort
from bayesego.surrogates.base import Posterior, Surrogate, name_of
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.data import InCube
from bayesego.surrogates.effort import Effort
from bayesego.surrogates.predictive import Predictive

Progress = Callable[[str], object]

MIN_DESIGNS = 5
_LEAST_ERROR = 1e-7  # of the response's sd, for a run that is said to be exact


class Folds(NamedTuple):
    """How runs are held out. Runs with the same inputs share a fold, whatever their fidelity."""

    fold: Array  # of each run; -1 for one that every fit sees
    scored: Array  # whether a run is predicted when it is held out
    level: Any = None  # the fidelity of those runs

    @classmethod
    def of(
        cls,
        space: Space,
        U: Array,
        n_folds: int | None,
        rng: np.random.Generator,
        censored: Array | None = None,
    ) -> "Folds":
        """Assign runs to folds. The highest fidelity that has two distinct runs is scored.

        A censored run has no value to score a prediction by, so it is never held out.
        """
        if censored is not None and censored.any():
            exact, fold, scored = censored == 0, np.full(len(U), -1), np.zeros(len(U), dtype=bool)
            fold[exact], scored[exact], level = cls.of(space, U[exact], n_folds, rng)
            return cls(fold, scored, level)
        if space.fidelity is None:
            return cls(assign_folds(replicate_groups(U), n_folds, rng), np.ones(len(U), dtype=bool))
        name, fidelity = space.fidelity
        designs = replicate_groups(np.delete(U, space.columns[name], axis=1))
        _check_enough(designs)
        levels = fidelity.decode(U[:, space.columns[name]])
        level = max(reversed(fidelity.values), key=lambda k: len(set(designs[levels == k])) > 1)
        own = np.unique(designs[levels == level])
        fold = np.full(designs.max() + 1, -1)
        fold[own] = _deal(len(own), n_folds, rng)
        return cls(fold[designs], levels == level, level)

    def first(self) -> "Folds":
        """Only the first fold is held out."""
        return self._replace(fold=np.where(self.fold == 0, 0, -1))


def cross_validate(
    fit: Fitted, *, folds: int | None = None, rng: Seed = 0, progress: Progress | None = None
) -> pd.DataFrame:
    """Cross-validate a fit, by predicting each run from a new fit to the other folds.

    Each new fit has the original's settings, and estimates its hyperparameters from scratch.

    Args:
        fit: An emulator, a posterior or a campaign.
        folds: The number of folds. The default is 10, or 5 if there are more than 50 distinct runs.
            Replicates are always in the same fold.
        rng: A seed or a Generator.
        progress: A function that is called with a short description before each stage.

    Returns:
        A row for each run, or in a multi-fidelity fit for each run at the highest fidelity. The
        columns are `actual`, `predicted`, `sd`, the 90% interval from `low` to `high`, the
        standardised `residual`, `crps`, `log_score` (the negative log density) and `improvement`
        (the expected improvement on the best run of the other folds). A censored run is used in
        every fit, but has no row.

    Examples:
        >>> import numpy as np
        >>> import bayesego as be
        >>> X = be.designs.maximin_lhd(20, 2, rng=0)
        >>> emulator = be.emulate(X, np.sin(3 * X[:, 0]) + X[:, 1], "kriging")
        >>> table = be.analysis.cross_validate(emulator, folds=5)
        >>> print((table.actual - table.predicted).abs().mean() < 0.05)
        True
    """
    emulator, generator = as_emulator(fit), np.random.default_rng(rng)
    dealt = Folds.of(emulator.space, emulator.data.U, folds, generator, emulator.dataset.sides)
    with stages("Validating", progress) as announce:
        return validate(emulator, dealt, generator, announce)


def validate(
    emulator: Emulator,
    folds: Folds,
    rng: np.random.Generator,
    progress: Progress,
    effort: Effort | None = None,
) -> pd.DataFrame:
    """`cross_validate` on the given folds, by fits at this effort or else at the original's."""
    maximize, n_folds = bool(emulator.maximize), folds.fold.max() + 1
    data = emulator.dataset
    table = held_out(emulator.posterior, data, folds, rng, maximize, progress, effort)
    table.index = emulator.runs.index[table.index]
    method = f"{n_folds}-fold" if n_folds > 1 else "hold-out"
    table.attrs = {"response": emulator.response, "method": method, "fidelity": folds.level}
    table.attrs |= scale(emulator)
    return table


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


def assign_folds(groups: Array, folds: int | None, rng: np.random.Generator) -> Array:
    """Assign whole groups of replicates to folds."""
    _check_enough(groups)
    return _deal(int(groups.max()) + 1, folds, rng)[groups]


def _check_enough(groups: Array) -> None:
    if (n_groups := int(groups.max()) + 1) < MIN_DESIGNS:
        raise InputError(
            f"Cross-validation needs at least {MIN_DESIGNS} runs with different inputs, and "
            f"there are {n_groups} with an exact result. Add more runs."
        )


def _deal(n_groups: int, folds: int | None, rng: np.random.Generator) -> Array:
    """Few runs get more folds, so that each fit loses less."""
    folds = (10 if n_groups <= 50 else 5) if folds is None else folds
    return rng.permutation(n_groups) % check_count("folds", folds, 2)


def held_out(
    model: Surrogate | Posterior,
    data: Dataset,
    folds: Folds,
    rng: np.random.Generator,
    maximize: bool = False,
    progress: Progress | None = None,
    effort: Effort | None = None,
) -> pd.DataFrame:
    """Score each fold by a fit to the others. The index is each run's place in `data`."""
    n_folds, parts = int(folds.fold.max()) + 1, []
    name = name_of(model if isinstance(model, Surrogate) else model.surrogate)
    for k, stream in enumerate(rng.spawn(n_folds)):
        if progress:
            progress(f"Cross-validating {name}: fold {k + 1} of {n_folds}")
        test, train = np.flatnonzero((folds.fold == k) & folds.scored), folds.fold != k
        posterior = fit_again(model, data, train, stream, effort)
        seen = data.y[train & folds.scored]
        for block in posterior.blocks(len(test)):
            rows = test[block]
            predictive = predict_runs(posterior, data.subset(rows))
            columns = score(predictive, data.y[rows])
            best = seen.max() if maximize else seen.min()
            columns["improvement"] = improvement(predictive, best, maximize)
            parts.append(pd.DataFrame(columns, index=rows))
    return pd.concat(parts).sort_index()


def fit_again(
    model: Surrogate | Posterior,
    data: Dataset,
    rows: Array,
    rng: np.random.Generator,
    effort: Effort | None = None,
) -> Posterior:
    """Fit the same model to some of the runs. A warm start would leak the others."""
    if isinstance(model, FeaturePosterior):
        assert isinstance(model.block, Reduced)
        block = refit_curves(model.block, data.space, data.U, model.table, rows, rng, effort)
        table = _outputs_of(model.block, model.table, rows)
        return FeaturePosterior(block, table, model.data.subset(rows), model.reading)
    surrogate = model if isinstance(model, Surrogate) else model.surrogate
    return fit_dataset(data.subset(rows), at_effort(surrogate, effort), rng=rng)


def refit_curves(
    block: Reduced,
    space: Space,
    U: Array,
    table: Outputs,
    rows: Array,
    rng: np.random.Generator,
    effort: Effort | None,
) -> Block:
    """The outputs of a block, with a basis and weights that come from these runs alone."""
    model = with_transform(at_effort(block.fits[0].surrogate, effort), block.basis.transform)
    (found,) = fit_outputs(Dataset(space, U[rows], _outputs_of(block, table, rows)), model, rng)
    return block.around(found) if isinstance(block, Shaped) else found


def _outputs_of(block: Block, table: Outputs, rows: Array) -> Outputs:
    curves = {
        name: curve._replace(columns=np.arange(len(block.columns)))
        for name, curve in table.curves.items()
        if curve.columns[0] in block.columns
    }
    return Outputs([table.names[j] for j in block.columns], table.Y[rows][:, block.columns], curves)


def predict_runs(posterior: Posterior, runs: Dataset) -> Predictive:
    """The predictive distribution of held-out runs, including each run's known error."""
    if runs.error is None:
        return posterior.predictive(InCube(runs.U), noise=True)
    surface = posterior.predictive(InCube(runs.U))
    error = np.maximum(runs.error, _LEAST_ERROR * posterior.data.y.std())
    if surface.warp is not None:
        error = error * np.exp(surface.warp.log_slope(runs.y))
    own = np.zeros_like(surface.loc) if surface.scale is None else surface.scale
    return dataclasses.replace(surface, scale=np.hypot(own, error))


def clustered_error(differences: Array, groups: Array) -> float:
    """The standard error of a mean of differences, where replicates count as one observation."""
    sums = np.bincount(groups, weights=differences - differences.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(differences))
