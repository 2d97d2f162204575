"""The length scales of a response, for use in a design that adds to its runs."""

from typing import Any

import pandas as pd

from bayesego._types import Seed
from bayesego.designs.placing import Axes
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.censoring.wrapper import Censored
from bayesego.surrogates.kriging import Kriging
from bayesego.tables import Runs, read_runs

_LONGEST = 5.0  # a few runs can make an input look inactive; the cap keeps it in the design


def lengthscales(
    runs: Any, response: str | None = None, *, bounds: Any = None, rng: Seed = 0
) -> "pd.Series[float]":
    """Estimate each input's length scale, by kriging with a Matérn 5/2 kernel.

    Args:
        runs: A file or a DataFrame with one row for each run, or the result of `read_runs`.
        response: The name of the response column. The default is the last numeric column.
        bounds: The inputs' ranges, as for `read_runs`. Use the ranges of the planned design.
        rng: A seed or a Generator.

    Returns:
        The length scales by input, in the form that `designs.plan` accepts. Each is a multiple of
        its input's range, and is at most 5.
    """
    runs = runs if isinstance(runs, Runs) else read_runs(runs, response, bounds=bounds)
    U = Axes(runs.space).encode(runs.space.check_all(runs.X))
    model: Surrogate = Kriging(correlation="matern52", noise=runs.has_replicates)
    if (sides := runs.sides([runs.response])[runs.status == "done", 0]).any():
        model = Censored(surrogate=model, sides=tuple(sides), pooled=False)
    fit = model.fit(U, runs.y, bounds=[(0.0, 1.0)] * U.shape[1], rng=rng)
    scales = fit.parameters()["theta"].ravel().clip(_LONGEST**-2, None) ** -0.5
    return pd.Series(scales, runs.space.names, name="lengthscale")
