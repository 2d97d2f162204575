"""Which scale of the response a stationary model suits (Jones, Schonlau and Welch 1998)."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_fit, with_noise
from bayesego.analysis.validation import (
    clustered_error,
    cross_validate,
    replicate_groups,
    summarise,
)
from bayesego.analysis.words import span
from bayesego.errors import InputError, unknown
from bayesego.surrogates.registry import SurrogateLike
from bayesego.tables import Runs

_JUDGE = {"kind": "kriging", "correlation": "matern52"}
_MOST_RUNS = 200
_LEAST_GAIN = 0.1  # in the log score: about what intervals 10% narrower would give


class Transform(NamedTuple):
    formula: str  # with {} for the response's name
    forward: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    applies: Callable[[Array], bool]


TRANSFORMS = {
    "none": Transform("{}", lambda y: y, np.ones_like, lambda y: True),
    "log": Transform("ln({})", np.log, lambda y: 1 / y, lambda y: y.min() > 0),
    "reciprocal": Transform(
        "-1/{}", lambda y: -1 / y, lambda y: y**-2.0, lambda y: y.min() > 0 or y.max() < 0
    ),
    "neglog": Transform("-ln(-{})", lambda y: -np.log(-y), lambda y: -1 / y, lambda y: y.max() < 0),
}


def compare_transforms(
    fit: Fitted, *, surrogate: SurrogateLike = None, rng: Seed = 0
) -> pd.DataFrame:
    """Cross-validate on each scale that the response allows: y, ln y, -1/y and -ln(-y).

    `log_score` is that of y itself, so scales can be compared; lower is better. The first row
    is `recommended`: the best scale if it beats y by two standard errors (`gain_se`), else y.

    The default judge is kriging with a Matern 5/2 correlation: it is quick, and cannot bend the
    scale by itself. Of many runs, a random 200 are used.
    """
    fit = as_fit(fit)
    data, generator = fit.posterior.data, np.random.default_rng(rng)
    rows = _some_designs(replicate_groups(data.X), generator)
    X, y = data.X[rows], data.y[rows]
    groups = replicate_groups(X)
    judge = with_noise(surrogate or _JUDGE, fit.posterior.surrogate.noise)
    seed = int(generator.integers(2**63))  # every scale gets the same folds

    records, losses = {}, {}
    for name, transform in TRANSFORMS.items():
        if not transform.applies(data.y):
            continue
        posterior = judge.fit(X, transform.forward(y), bounds=data.bounds, rng=seed)
        table = cross_validate(posterior, rng=seed)
        losses[name] = table.log_score.to_numpy() - np.log(transform.slope(y))
        gain = losses["none"] - losses[name]
        records[name] = {
            "formula": transform.formula.format(fit.response),
            "log_score": losses[name].mean(),
            "gain": gain.mean(),
            "gain_se": clustered_error(gain, groups),
            "coverage": summarise(table)["coverage"],
            "worst_residual": table.residual.abs().max(),
        }
    return _ranked(pd.DataFrame.from_dict(records, orient="index").rename_axis("transform"))


def transform_runs(
    runs: Runs, name: str, thresholds: Sequence[float | None]
) -> tuple[Runs, list[float | None]]:
    """Put a table's response, and thresholds on it, on another scale."""
    if name not in TRANSFORMS:
        raise unknown("transform", name, TRANSFORMS)
    transform = TRANSFORMS[name]
    values = np.append(runs.y, [limit for limit in thresholds if limit is not None])
    formula = transform.formula.format(runs.response)
    if len(values) and not transform.applies(values):
        raise InputError(
            f"{formula} cannot be taken of values from {span(values.min(), values.max())}. "
            "Choose another transform, or none."
        )
    frame = runs.frame.assign(**{formula: pd.Series(transform.forward(runs.y), runs.X.index)})
    moved = [None if t is None else float(transform.forward(np.array(t))) for t in thresholds]
    return dataclasses.replace(runs, frame=frame, response=formula), moved


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    clear = table[table.gain > np.maximum(2 * table.gain_se, _LEAST_GAIN)]
    table["recommended"] = table.index == (clear.gain.idxmax() if len(clear) else "none")
    return table.sort_values(["recommended", "log_score"], ascending=[False, True])


def _some_designs(groups: Array, rng: np.random.Generator) -> Array:
    """Rows of a random choice of designs, with their replicates."""
    n_groups = groups.max() + 1
    wanted = max(_MOST_RUNS * n_groups // len(groups), 20)
    rows = np.flatnonzero(rng.permutation(n_groups)[groups] < wanted)
    return np.sort(rng.permutation(rows)[: 2 * _MOST_RUNS])
