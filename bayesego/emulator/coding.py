"""Conversion between a posterior's coded columns and the user's inputs."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.space import Space
from bayesego.space.inputs import Choice, Integer, Real
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.columns import model_box, model_columns, model_names
from bayesego.surrogates.data import Data


def space_of(data: Data) -> Space:
    """The user's inputs. A fit to plain arrays has one real input for each column."""
    ranges = (Real(low, high) for low, high in data.bounds.tolist())
    return data.space or Space(dict(zip(data.names, ranges, strict=True)))


def runs_of(data: Data, space: Space) -> pd.DataFrame:
    """The runs in the user's units. Unlike `Space.decode`, it keeps those outside the bounds."""
    box, runs = model_box(space), {}
    X = data.X if np.array_equal(box, data.bounds) else box[:, 0] + data.U * np.ptp(box, axis=1)
    for name, input_ in space.inputs.items():
        columns = X[:, space.columns[name]]
        if isinstance(input_, Choice):
            runs[name] = input_.decode(columns)
            continue
        values = columns[:, 0]
        if input_.log:
            values = np.array([float(f"{value:.14g}") for value in 10**values])
        runs[name] = np.rint(values).astype(int) if isinstance(input_, Integer) else values
    return pd.DataFrame(runs)


def with_data(posterior: Posterior, **changes: Any) -> Posterior:
    """`Posterior.with_data`, with these fields changed."""
    return posterior.with_data(dataclasses.replace(posterior.data, **changes))


def data_of(space: Space, runs: pd.DataFrame, y: Array) -> Data:
    """Encode runs that are in the user's units as `Data`, in the columns of `model_columns`."""
    return Data(model_columns(space, runs), y, model_box(space), tuple(model_names(space)), space)


def labelled(data: Data, space: Space, runs: pd.DataFrame) -> Data:
    """The same runs in the columns of `model_columns`, even if `data` is in the unit cube."""
    own = data_of(space, runs, data.y)
    return dataclasses.replace(data, X=own.X, bounds=own.bounds, names=own.names, space=space)


def in_user_units(posterior: Posterior, space: Space) -> Posterior:
    """A copy whose description and hyperparameters are in the user's units."""
    return posterior.with_data(labelled(posterior.data, space, runs_of(posterior.data, space)))


def to_arviz(posterior: Posterior, space: Space) -> Any:
    """See `Emulator.to_arviz`."""
    runs = runs_of(posterior.data, space)
    names, X = model_names(space), model_columns(space, runs)
    for name, input_ in space.inputs.items():
        if getattr(input_, "log", False):
            column = space.columns[name].start
            names[column], X[:, column] = name, runs[name]
    found = with_data(in_user_units(posterior, space), names=tuple(names)).to_arviz()
    found["constant_data"]["X"].values[:] = X
    return found
