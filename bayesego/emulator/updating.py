"""Adding runs to an emulator, by conditioning its posterior draws or by a complete new fit.

Sampling the hyperparameters is the main cost of a fit, and a few runs among many hardly change
them. The existing draws are therefore reused until the number of runs has grown by a certain share,
or until the draws predict new runs badly.
"""

import dataclasses
from typing import Any

import numpy as np

from bayesego._numerics.blas import blas_threads_for
from bayesego._types import Array, Seed
from bayesego.emulator.context import Context
from bayesego.emulator.curves.blocks import Block, Reduced, Single
from bayesego.emulator.curves.remainder import MOST_RUNS
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.features import FeaturePosterior
from bayesego.emulator.fitted import fitted_blocks, noting_gradients
from bayesego.emulator.more_runs import as_table, has_results, joined, read_more, widened
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.surrogates.abilities import Extends
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.columns import model_box
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.fitting import as_given
from bayesego.surrogates.transforms import applicable

# The share by which the runs may grow rises with their number, up to `_MOST_GROWTH` at 1,000.
_GROWTH_PER_RUN, _MOST_GROWTH = 2e-4, 0.2
_SLACK = 0.02  # a run may be this share of an input's range outside it before the range is widened
_UNEXPLAINED = 5.0  # how many times its usual error a basis may make on a new curve


def updated(emulator: Any, runs: Any, response: Any, error: Any, gradients: Any, rng: Seed) -> Any:
    """See `Emulator.update`."""
    if isinstance(emulator.blocks[0].fits[0], FeaturePosterior):
        raise InputError(
            f"{emulator.output} is computed from an emulator of several outputs. Update that "
            "emulator, and then select this output or feature again."
        )
    old = dataclasses.replace(emulator.dataset, shapes=emulator.shapes)
    runs = as_table(runs, response, emulator.space.names, emulator.outputs)
    new = read_more(old, emulator, runs, error, gradients)
    dataset, blocks, n_sampled = _updated_blocks(emulator, emulator.blocks, old, new, rng)
    other = emulator.of_dataset(dataset, blocks)
    other.follow(emulator)
    other.n_sampled, other.limit_fits = n_sampled, dict(other.limit_fits)
    for name, limited in emulator.limited().items() if other.space is emulator.space else ():
        if limited is not emulator and has_results(runs, name, emulator):
            limited.sequential = True  # so that the ranges of its inputs stay as they are
            other.limit_fits[name] = limited.update(runs, rng=rng).posterior
    return other


def _updated_blocks(
    context: Context, blocks: list[Block], old: Dataset, new: Dataset, rng: Seed
) -> tuple[Dataset, list[Block], int]:
    """All the runs, their fits, and the number of runs at the last complete fit."""
    space, n_sampled = widened(context, new), context.n_sampled or len(old.U)
    surrogate = _surrogate_of(blocks)
    if _is_nearly(space, old.space):
        dataset = joined(old, new, old.space)
        is_few = len(dataset.U) <= n_sampled * (1 + min(_GROWTH_PER_RUN * n_sampled, _MOST_GROWTH))
        if is_few and (found := _extended_blocks(blocks, old, dataset, np.random.default_rng(rng))):
            return dataset, found, n_sampled
    dataset = noting_gradients(joined(old, new, space), surrogate)
    return dataset, fitted_blocks(dataset, surrogate, rng), len(dataset.U)


def _is_nearly(wide: Space, space: Space) -> bool:
    kinds = [list(map(type, own.inputs.values())) for own in (wide, space)]
    now, was = model_box(wide), model_box(space)
    if kinds[0] != kinds[1] or now.shape != was.shape:
        return False
    is_near = np.abs(now - was) <= _SLACK * np.ptp(was, axis=1)[:, None]
    return bool(is_near.all())


def _surrogate_of(blocks: list[Block]) -> Surrogate:
    """The surrogate that the user chose. Some outputs' fits may have lower effort, or noise."""
    block = next((own for own in blocks if isinstance(own, Reduced)), blocks[0])
    model = as_given(block.fits[0].surrogate)
    if model.noise and not all(own.fits[0].surrogate.noise for own in blocks):
        model = model.replace(noise=False)
    return with_transform(model, block.basis.transform) if isinstance(block, Reduced) else model


def _extended_blocks(
    blocks: list[Block], old: Dataset, dataset: Dataset, rng: np.random.Generator
) -> list[Block] | None:
    """Condition the blocks on the runs that follow the `old` ones; None if any needs a new fit."""
    if (dataset.noisy and not old.noisy) or dataset.censored is not None:
        return None
    new, found = dataset.subset(np.arange(len(old.U), len(dataset.U))), list[Block]()
    for block in blocks:
        own = new.subset(np.flatnonzero(~np.isnan(new.outputs.Y[:, block.columns]).all(axis=1)))
        extend: Any = _extended_single if isinstance(block, Single) else _extended_curves
        if (extended := extend(block, own, rng) if len(own.U) else block) is None:
            return None
        found.append(extended)
    return found


def _extended_single(block: Single, new: Dataset, rng: np.random.Generator) -> Single | None:
    (j,), (fit,) = block.columns, block.fits
    error = None if new.errors is None else new.errors[:, j]
    other = _extended(fit, new.U, new.outputs.Y[:, j], error, new.slopes, rng)
    return None if other is None else Single(block.columns, [other])


def _extended_curves(block: Reduced, new: Dataset, rng: np.random.Generator) -> Reduced | None:
    """Keep the basis, if it represents the new curves about as well as the old ones."""
    Y, basis = new.outputs.Y[:, block.columns], block.basis
    has_errors = new.errors is not None and new.errors[:, block.columns].any()
    if has_errors or np.isnan(Y).any() or (basis.transform or "none") not in applicable(Y.ravel()):
        return None
    weights = basis.encode(Y)
    missed = np.linalg.norm(Y - basis.decode(weights) - block.bias, axis=1).max()
    if missed > _UNEXPLAINED * np.linalg.norm(block.leftover) + 1e-9 * np.linalg.norm(Y[0]):
        return None
    fits = [
        _extended(f, new.U, w, None, None, rng) for f, w in zip(block.fits, weights.T, strict=False)
    ]
    if None in fits:
        return None
    runs = np.vstack([block.runs, new.U])[-MOST_RUNS:]
    minor = np.vstack([block.minor, weights[:, len(fits) :]])[-MOST_RUNS:]
    return dataclasses.replace(block, fits=fits, runs=runs, minor=minor)  # type: ignore[arg-type]


def _extended(
    fit: Posterior,
    U: Array,
    y: Array,
    error: Array | None,
    slopes: Array | None,
    rng: np.random.Generator,
) -> Posterior | None:
    old, able = fit.data, fit.ability(Extends)
    has_first_errors = old.error is None and error is not None and error.any()
    if able is None or has_first_errors or (old.slopes is None and slopes is not None):
        return None
    error = np.zeros(len(y)) if error is None else error
    slopes = np.full(U.shape, np.nan) if slopes is None else slopes
    data = dataclasses.replace(
        old,
        X=np.vstack([old.X, old.from_unit(U)]),
        y=np.append(old.y, y),
        error=None if old.error is None else np.append(old.error, error),
        slopes=None if old.slopes is None else np.vstack([old.slopes, slopes]),
    )
    fit.surrogate.check(data)
    with blas_threads_for(len(data.y)):
        samples = able.extended(data, rng)
    return None if samples is None else fit.surrogate.posterior_of(data, samples, fit.seed)
