"""The columns that `fit` gives a surrogate, which `predict` must rebuild.

A linear input stays in the user's units, so that a saved fit is easy to use from Python.
"""

import numpy as np
import pandas as pd

from bayesego.space import Space
from bayesego.space.inputs import Choice, Real
from bayesego.surrogates.posterior import Posterior

Box = list[tuple[float, float]]


def model_columns(space: Space, points: pd.DataFrame) -> tuple[pd.DataFrame, Box]:
    """The columns and their bounds: `log10(r)` for a log input, `kind=a` for a category."""
    columns, box = {}, []
    for name, input_ in space.inputs.items():
        values = points[name].to_numpy()
        if isinstance(input_, Choice):
            for value in input_.values[-input_.width :]:
                columns[f"{name}={value}"] = (values == value).astype(float)
                box.append((0.0, 1.0))
        elif input_.log:
            columns[f"log10({name})"] = np.log10(values.astype(float))
            box.append((np.log10(input_.low), np.log10(input_.high)))
        else:
            columns[name] = values.astype(float)
            box.append((input_.low, input_.high))
    return pd.DataFrame(columns), box


def stored_space(posterior: Posterior) -> Space:
    """The inputs of a fit, with integers as reals: a prediction between them is defined."""
    if "space" not in posterior.metadata:  # it was saved from Python
        data = posterior.data
        return Space(dict(zip(data.names, data.bounds.tolist(), strict=True)))
    inputs = Space.from_record(posterior.metadata["space"]).inputs.items()
    return Space({n: i if isinstance(i, Choice) else Real(i.low, i.high, i.log) for n, i in inputs})
