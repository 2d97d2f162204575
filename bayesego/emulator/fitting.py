"""`emulate`, which fits an emulator of one output or many to a set of runs."""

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
    """Fit an emulator to a table of runs, or to arrays of inputs and responses.

    Args:
        runs: A file or a DataFrame with one row for each run, or an array X of the inputs alone.
        response: The name of the column to emulate, or an array y of its values. The default is the
            last numeric column. A list of columns, a pattern such as "t0.*" or a 2-D y gives one
            emulator of several outputs. Runs without a response are left out, with a note.
        surrogate: The surrogate's name, a model file or a surrogate object. The default is "auto".
        inputs: The columns to use as inputs. By default they are detected in a table, and are all
            the columns of X.
        bounds: The inputs by name, as `Campaign` takes them, or a list in the order of X. By
            default, each input has the range of its runs. It is an integer if they are all whole
            numbers, and categorical if they are text or a pandas categorical.
        noise: Whether to fit a noise term. One is also fitted if runs with the same inputs have
            different results.
        error: The known standard error of each result, as a column name, one number or an array.
            For several outputs, it can be a dict of those by output. It implies `noise`.
        gradients: The derivatives of the response in the user's units, as an array with a row for
            each run and a column for each input, or as a dict or DataFrame by input. NaN marks an
            unknown derivative. By default, columns named like `d(lift)/d(angle)` are used.
        maximize: Whether larger values are better, which the analyses use. None means no
            preference.
        transform: The scale on which to model the response: "log" (ln y), "reciprocal" (-1/y) or
            "neglog" (-ln(-y)). Predictions stay in the units of y.
        monotone: For up to three inputs, whether the response is "increasing" or "decreasing", as
            in `{"T": "decreasing"}`. For several outputs, it can be a dict of those by output.
        response_range: The known bounds (low, high) of the response, with None for an open end. For
            several outputs, it can be a dict of those by output.
        positions: The position of each output along a curve. By default, numbered columns form a
            curve if neighbouring columns have similar values.
        keep_penalties: Whether to fit values such as 99999 or 1e30, which otherwise count as failed
            runs.
        encoding: The encoding of a text file, such as "cp1251". UTF-8, UTF-16 and cp1252 are
            detected automatically.
        rng: A seed or a Generator.

    Returns:
        The fitted `Emulator`.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayesego as be
        >>> runs = pd.DataFrame({"angle": np.linspace(0, 12, 10)})
        >>> runs["lift"] = np.sin(runs.angle / 9)
        >>> emulator = be.emulate(runs, "lift", "kriging")
        >>> emulator.mean({"angle": [3.0, 6.0]}).round(2)
        array([0.33, 0.62])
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
    if len(Y):  # so that an error names the response
        warp_for(transform, Y[~np.isnan(Y)], "output" if dataset.several else dataset.response)
    model = with_transform(model, transform)
    if gradients is not None and (reason := obstacle(model, dataset.noisy)):
        raise InputError(f"{reason} Change that setting, or leave out the gradients.")
    emulator = fit_emulator(dataset, model, rng)
    emulator.directions = dict.fromkeys(emulator.outputs, maximize)
    warn_if_poor(emulator)
    return emulator


def fit_emulator(
    dataset: Dataset, surrogate: Surrogate, rng: Seed, fit_part: PartFitter | None = None
) -> Emulator:
    """Fit an emulator to a dataset that is in the user's units."""
    dataset = noting_gradients(dataset, surrogate)
    return Emulator.of_dataset(dataset, fitted_blocks(dataset, surrogate, rng, fit_part))


def refit(
    emulator: Emulator, surrogate: SurrogateLike = None, *, noise: bool = False, rng: Seed = 0
) -> Emulator:
    """Refit an emulator with another surrogate or with noise, keeping its transform and context."""
    own = emulator.posterior.surrogate
    model = with_transform(resolve(surrogate or own), split_transform(own)[1])
    dataset = dataclasses.replace(emulator.alone().dataset, shapes=emulator.shapes)
    other = fit_emulator(dataset.allowing_noise(noise), model, rng)
    other.adopt(emulator)
    return other
