"""Mean ranks over problems, with a test of every pair that allows for their number.

Pairs get Wilcoxon's signed-rank test and Holm's (1979) correction. Unlike a test on the mean ranks,
its raw p-value does not depend on the other methods (Benavoli, Corani and Mangili 2016).
"""

from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayesego._types import Array

# `case` tells a problem's sizes, noises and designs apart, and `loss` is a logarithm.
LOSS_COLUMNS = ["problem", "group", "case", "replicate", "method", "loss"]
LEVEL = 0.05
# From this many problems on, each is one observation. With fewer, no pair of five methods could
# pass the test, so each replicate is one, and the verdict holds only for the problems at hand.
_MANY_PROBLEMS = 10


class Ranking:
    """`losses` has a column for each method and a row for each independent observation.

    Only contests that all its methods entered count, and a failure loses to any result.
    """

    def __init__(self, losses: pd.DataFrame) -> None:
        contest = LOSS_COLUMNS[:4]
        worst = losses.groupby(contest).loss.transform("max").fillna(0.0)
        filled = losses.assign(loss=losses.loss.fillna(worst + 1))
        wide = _complete(filled.pivot(index=contest, columns="method", values="loss"))
        self.left_out = [name for name in losses.method.unique() if name not in wide]
        wide = wide[[name for name in losses.method.unique() if name in wide]]
        self.n_problems = wide.index.get_level_values("problem").nunique()
        self.by_problem = self.n_problems >= _MANY_PROBLEMS
        unit = ["problem", "group"] + ["replicate"] * (not self.by_problem)
        self.losses = wide.groupby(unit, sort=False).mean()
        # Every problem weighs the same, however many replicates and sizes it has.
        self._ranks = wide.rank(axis=1).groupby(["problem", "group"], sort=False).mean()

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row for each pair, with the `better` and the `worse` and Holm's adjusted `p`."""
        rows = []
        for first, second in combinations(self.losses, 2):
            lead, p = signed_rank((self.losses[second] - self.losses[first]).to_numpy())
            rows.append((first, second, p) if lead >= 0 else (second, first, p))
        pairs = pd.DataFrame(rows, columns=["better", "worse", "p"])
        return pairs.assign(p=holm(pairs.p.to_numpy(dtype=float)))

    def table(self) -> pd.DataFrame:
        """A row for each method, the best first, with its mean rank in each group too."""
        clear = self.pairs[self.pairs.p < LEVEL]
        table = self._ranks.mean().sort_values(kind="stable").to_frame("rank")
        beaten = [set(clear.worse[clear.better == name]) for name in table.index]
        table["beats"] = [[other for other in table.index if other in own] for own in beaten]
        for group, ranks in self._ranks.groupby("group", sort=False):
            if group:
                table[f"rank in {group}"] = ranks.mean()
        return table.rename_axis("method").reset_index()


def signed_rank(gaps: Array) -> tuple[float, float]:
    """The sum of the signed ranks, which says who leads, and its two-sided p-value."""
    from scipy import stats

    gaps = gaps[gaps != 0]
    if not len(gaps):
        return 0.0, 1.0
    # Tied sizes make the exact table a little cautious; permuting them would take seconds a pair.
    test = stats.wilcoxon(gaps, method="exact" if len(gaps) <= 50 else "approx")
    return float(np.sign(gaps) @ stats.rankdata(np.abs(gaps))), float(test.pvalue)


def holm(p: Array) -> Array:
    """Adjusted p-values, which bound the chance of any false verdict among them."""
    order = np.argsort(p)
    adjusted = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)[np.argsort(order)]


def _complete(wide: pd.DataFrame) -> pd.DataFrame:
    """Drop the methods that ran least, and then the gaps, so as to keep the most comparisons."""
    order = wide.count().sort_values(ascending=False, kind="stable").index
    options = [wide[order[:k]].dropna() for k in range(len(order), 0, -1)]
    return max(options, key=lambda kept: len(kept) * (kept.shape[1] - 1), default=wide)
