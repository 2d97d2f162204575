"""Fitting the blocks of an emulator to a dataset with one output or many."""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from bayesego._progress import progress
from bayesego._types import Array, Seed
from bayesego.emulator.curves.blocks import Block, Fitter, Reduced, Single, fit_blocks
from bayesego.emulator.curves.shaped import Shaped
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.fit import fit
from bayesego.errors import InputError
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.compose.gradients import obstacle
from bayesego.surrogates.compose.transformed import split_transform
from bayesego.surrogates.data import check_enough
from bayesego.surrogates.effort import hurried, simplified

# Fits one of several outputs, or one basis weight, in place of `fit`; for example, by a warm start.
PartFitter = Callable[[Dataset, Surrogate], Posterior]


def fitted_blocks(
    dataset: Dataset, surrogate: Surrogate, rng: Seed, fit_part: PartFitter | None = None
) -> list[Block]:
    _check_censoring(dataset)
    if dataset.several:
        return fit_outputs(dataset, surrogate, np.random.default_rng(rng), fit_part)
    return [Single(np.array([0]), [fit(dataset, surrogate, rng=rng)])]


def _check_censoring(dataset: Dataset) -> None:
    outputs = dataset.outputs
    for name in dataset.censored_outputs:
        y = outputs.Y[:, j := outputs.names.index(name)]
        if not np.isnan(outputs.positions[j]):
            raise InputError(
                f"{name} has censored values, which a curve cannot have. Leave those cells empty, "
                "or emulate that column on its own."
            )
        # A campaign must be able to go on, so only runs that were read from a table are refused.
        if dataset.reading and np.nanmin(y) == np.nanmax(y):
            raise InputError(
                f"{name} has censored results and no value other than {np.nanmin(y):g}, so "
                "nothing shows how it varies. Add runs that give exact results."
            )


def noting_gradients(dataset: Dataset, surrogate: Surrogate) -> Dataset:
    """Add a note and warn, if the surrogate cannot use the runs' derivatives."""
    if dataset.slopes is None or not (reason := obstacle(surrogate, dataset.noisy)):
        return dataset
    warnings.warn(note := f"{reason} The table's derivatives were not used.", stacklevel=4)
    return dataclasses.replace(dataset, notes=[*dataset.notes, note])


def fit_outputs(
    dataset: Dataset,
    surrogate: Surrogate,
    rng: np.random.Generator,
    fit_part: PartFitter | None = None,
) -> list[Block]:
    """Fit a block to each curve and each scalar output. A transform precedes any basis."""
    check_enough(len(dataset.U))
    inner, transform = split_transform(surrogate, past_hurdles=True)
    made: list[str] = []

    def fitter(model: Surrogate, of_weights: bool) -> Fitter:
        def one(name: str, U: Array, y: Array, error: Array | None, minor: bool) -> Posterior:
            update(len(made), name)
            made.append(name)
            if of_weights and error is not None and not model.takes_error:
                sure = error <= max(0.02 * y.std(), np.median(error))
                U, y, error = U[sure], y[sure], None
            part = dataset.surface(name, U, y, error)
            own = simplified(hurried(model)) if minor else model
            return fit_part(part, own) if fit_part else fit(part, own, rng=rng)

        return one

    fitters = fitter(surrogate, False), fitter(inner, True)
    outputs, shapes = dataset.outputs, dataset.shapes
    apart = {*shapes, *dataset.censored_outputs}
    with progress("Fitting the outputs") as update:
        blocks = fit_blocks(dataset.U, outputs, dataset.errors, *fitters, transform, rng, apart)
    for k, block in enumerate(blocks):
        if isinstance(block, Reduced) and (shape := shapes.get(outputs.groups[block.columns[0]])):
            blocks[k] = Shaped.of(block, shape, dataset.space)
    return blocks
