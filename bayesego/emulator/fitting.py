"""From runs to an emulator, of one output or many."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesego._types import Seed
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.emulator import Emulator
from bayesego.emulator.fitted import PartFitter, fitted_blocks, noting_gradients
from bayesego.emulator.reading import read
from bayesego.errors import InputError
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.compose.gradients import obstacle
from bayesego.surrogates.compose.transformed import split_transform, with_transform
from bayesego.surrogates.diagnostics import warn_if_poor
from bayesego.surrogates.registry import SurrogateLike, resolve
from bayesego.surrogates.transforms import warp_for


def emulate(
    runs: Any,
    response: Any = None,
    surrogate: SurrogateLike = None,
    *,
    inputs: Sequence[str] | None = None,
    bounds: Any = None,
    noise: bool = False,
    error: Any = None,
    gradients: Any = None,
    maximize: bool | None = None,
    transform: str | None = None,
    monotone: Any = None,
    response_range: Any = None,
    positions: Any = None,
    keep_penalties: bool = False,
    encoding: str | None = None,
    rng: Seed = 0,
) -> Emulator:
    """Fit an emulator to a table of runs, as `emulate(runs, "lift")`, or to `emulate(X, y)`.

    Args:
        runs: A file or a DataFrame with one row per run; or X, the inputs alone.
        response: The column to emulate, by default the last with numbers; or y, its values.
            A run whose response is missing is left out, with a note. A list of columns, a pattern
            such as "t0.*" or a 2-D y gives one emulator of them all.
        surrogate: A name, a model file or an object.
        inputs: The columns to use. By default, those that look like inputs, or all of X.
        bounds: Inputs by name, as `Campaign` takes them, or a list of them in X's order. By
            default each spans its runs, is an integer if they are whole, and a choice if text
            or a pandas categorical.
        noise: Allow for noise. That is also done if runs with the same inputs differ.
        error: The known standard error of each result: a column's name, a number for all, or
            an array; for several outputs, also a dict of those. It implies `noise`.
        gradients: The response's derivatives, in the user's units: a row for each run and a column
            for each input, or a dict or DataFrame by input. NaN is one that is not known. By
            default, a table's columns that are named like `d(lift)/d(angle)`.
        maximize: Whether more is better, for the analyses. None if neither direction is.
        transform: Model "log" (ln y), "reciprocal" (-1/y) or "neglog" (-ln(-y)). Answers stay
            in the units of y.
        monotone: For up to three inputs, whether the response is "increasing" or "decreasing" in
            it, as `{"T": "decreasing"}`. For several outputs, also a dict of those by output.
        response_range: The (low, high) that the response never leaves, with None for an open end.
            For several outputs, also a dict of those by output.
        positions: Where several outputs lie along their curve. By default, numbered columns are
            a curve if neighbours are alike.
        keep_penalties: Fit values such as 99999 or 1e30, which otherwise count as failed runs.
        encoding: That of a text file, such as "cp1251", unless it is UTF-8, UTF-16 or cp1252.
        rng: A seed or a Generator.
    """
    dataset = read(
        runs,
        response,
        inputs,
        bounds,
        error,
        positions,
        gradients=gradients,
        keep_penalties=keep_penalties,
        encoding=encoding,
    )
    dataset = dataset.allowing_noise(noise).with_shapes(monotone, response_range)
    model, Y = resolve(surrogate), dataset.outputs.Y
    if len(Y):  # refuses by the response's own name
        warp_for(transform, Y[~np.isnan(Y)], "output" if dataset.several else dataset.response)
    model = with_transform(model, transform)
    if gradients is not None and (reason := obstacle(model, dataset.noisy)):
        raise InputError(f"{reason} Change that, or leave them out.")
    emulator = fit_emulator(dataset, model, rng)
    emulator.directions = dict.fromkeys(emulator.outputs, maximize)
    warn_if_poor(emulator)
    return emulator


def fit_emulator(
    dataset: Dataset, surrogate: Surrogate, rng: Seed, fit_part: PartFitter | None = None
) -> Emulator:
    """The emulator of a dataset that has the user's units."""
    dataset = noting_gradients(dataset, surrogate)
    return Emulator.of_dataset(dataset, fitted_blocks(dataset, surrogate, rng, fit_part))


def refit(
    emulator: Emulator, surrogate: SurrogateLike = None, *, noise: bool = False, rng: Seed = 0
) -> Emulator:
    """An emulator's runs under another surrogate, or with noise. Its transform and context stay."""
    own = emulator.posterior.surrogate
    model = with_transform(resolve(surrogate or own), split_transform(own)[1])
    dataset = dataclasses.replace(emulator.alone().dataset, shapes=emulator.shapes)
    other = fit_emulator(dataset.allowing_noise(noise), model, rng)
    other.adopt(emulator)
    return other
