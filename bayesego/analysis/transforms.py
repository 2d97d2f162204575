"""Choosing a transform of the response by cross-validation (Jones, Schonlau and Welch 1998)."""

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator
from bayesego.analysis.validation import (
    Folds,
    clustered_error,
    held_out,
    replicate_groups,
    summarise,
)
from bayesego.emulator import Emulator
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.registry import SurrogateLike, resolve
from bayesego.surrogates.transforms import TRANSFORMS, applicable

_JUDGE = {"kind": "kriging", "correlation": "matern52"}
_MOST_RUNS = 200
_LEAST_GAIN = 0.1  # in the log score: about what intervals 10% narrower would give
# One badly overconfident prediction must not outweigh all the others.
_MOST_GAIN_PER_RUN = 5.0


def compare_transforms(
    fit: Fitted, *, surrogate: SurrogateLike = None, rng: Seed = 0
) -> pd.DataFrame:
    """Recommend a transform of the response by cross-validation.

    The candidates are y, ln y, -1/y and -ln(-y), as far as the sign of the response allows them.

    Args:
        fit: An emulator, a posterior or a campaign.
        surrogate: The surrogate to cross-validate. The default is kriging with a Matérn 5/2 kernel,
            which is fast and applies no transform of its own.
        rng: A seed or a Generator.

    Returns:
        A row for each transform, scored on a random subset of about 200 runs if there are more.
        `log_score` is the negative log density of the untransformed response, so lower is better.
        `gain` is the improvement on no transform, to which one run contributes at most 5, and
        `gain_se` is its standard error. The first row is `recommended`. It is the best transform
        whose gain exceeds both 0.1 and two standard errors, or else "none".
    """
    return judge_transforms(as_emulator(fit), surrogate, np.random.default_rng(rng))[0]


def judge_transforms(
    emulator: Emulator, surrogate: SurrogateLike, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`compare_transforms`, and each run's log score, in a column for each transform."""
    data, space = emulator.dataset, emulator.space
    is_scored = Folds.of(space, data.U, None, rng, data.sides).scored
    parts = (np.flatnonzero(part) for part in (is_scored, ~is_scored) if part.any())
    rows = np.concatenate([own[_some_designs(replicate_groups(data.U[own]), rng)] for own in parts])
    some = data.subset(rows)
    folds = Folds.of(space, some.U, None, rng, some.sides)
    groups = replicate_groups(some.U[folds.scored])
    judge = resolve(surrogate or _JUDGE)
    seed = int(rng.integers(2**63))

    records, losses = {}, {}
    for name in applicable(data.y) if emulator.varies else ["none"]:
        table = held_out(with_transform(judge, name), some, folds, np.random.default_rng(seed))
        losses[name] = table.log_score.to_numpy()
        gain, gain_se = mean_gain(losses["none"], losses[name], groups)
        records[name] = {
            "formula": TRANSFORMS[name].format(emulator.response),
            "log_score": losses[name].mean(),
            "gain": gain,
            "gain_se": gain_se,
            "coverage": summarise(table)["coverage"],
            "worst_residual": table.residual.abs().max(),
        }
    scores = pd.DataFrame.from_dict(records, orient="index").rename_axis("transform")
    return _ranked(scores), pd.DataFrame(losses, rows[folds.scored])


def mean_gain(before: Array, after: Array, groups: Array) -> tuple[float, float]:
    """The winsorised mean fall in the log scores of the same runs, and its standard error."""
    with np.errstate(invalid="ignore"):  # both scores may be infinite
        gains = np.nan_to_num(before - after).clip(-_MOST_GAIN_PER_RUN, _MOST_GAIN_PER_RUN)
    return float(gains.mean()), clustered_error(gains, groups) if groups.any() else np.inf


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
