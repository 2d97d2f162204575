"""Which scale of the response a stationary model suits (Jones, Schonlau and Welch 1998)."""

import numpy as np
import pandas as pd

from bayesego._types import Array, Seed
from bayesego.analysis.fitting import Fitted, as_emulator
from bayesego.analysis.validation import (
    clustered_error,
    replicate_groups,
    summarise,
    validate,
)
from bayesego.emulator import Emulator
from bayesego.emulator.fitting import with_noise
from bayesego.surrogates.base import refit
from bayesego.surrogates.effort import hurried
from bayesego.surrogates.registry import SurrogateLike
from bayesego.surrogates.transformed import with_transform
from bayesego.surrogates.transforms import TRANSFORMS, applicable

_JUDGE = {"kind": "kriging", "correlation": "matern52"}
_MOST_RUNS = 200
_LEAST_GAIN = 0.1  # in the log score: about what intervals 10% narrower would give


def compare_transforms(
    fit: Fitted, *, surrogate: SurrogateLike = None, rng: Seed = 0
) -> pd.DataFrame:
    """Cross-validate on each scale that the response allows: y, ln y, -1/y and -ln(-y).

    Args:
        fit: An emulator, a posterior or a campaign.
        surrogate: The judge. By default kriging with a Matern 5/2 correlation, which is quick and
            cannot bend the scale by itself.
        rng: A seed or a Generator.

    Returns:
        A row per scale, from at most 200 random runs. `log_score` is that of y itself; lower is
        better. The first row is `recommended`: the best scale if it beats y by two standard errors
        (`gain_se`), and else y.
    """
    emulator = as_emulator(fit)
    data, generator = emulator.data, np.random.default_rng(rng)
    rows = _some_designs(replicate_groups(data.X), generator)
    some = data.subset(rows)
    groups = replicate_groups(some.X)
    judge = with_noise(surrogate or _JUDGE, emulator.posterior.surrogate.noise)
    seed = int(generator.integers(2**63))  # every scale gets the same folds

    records, losses = {}, {}
    for name in applicable(data.y) if emulator.varies else ["none"]:
        posterior = refit(hurried(with_transform(judge, name)), some, seed)
        table = validate(Emulator(posterior), rng=seed)
        losses[name] = table.log_score.to_numpy()
        gain = losses["none"] - losses[name]
        records[name] = {
            "formula": TRANSFORMS[name].format(emulator.response),
            "log_score": losses[name].mean(),
            "gain": gain.mean(),
            "gain_se": clustered_error(gain, groups),
            "coverage": summarise(table)["coverage"],
            "worst_residual": table.residual.abs().max(),
        }
    return _ranked(pd.DataFrame.from_dict(records, orient="index").rename_axis("transform"))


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
