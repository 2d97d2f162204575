"""Mean ranks over problems, with a test of every pair that allows for their number.

Pairs get Wilcoxon's signed-rank test and Holm's (1979) correction. Unlike a test on the mean ranks,
its raw p-value does not depend on the other methods (Benavoli, Corani and Mangili 2016).
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from bayesego._types import Array

# `case` tells a problem's sizes, noises and designs apart, and `loss` is a logarithm.
LOSS_COLUMNS = ["problem", "group", "case", "replicate", "method", "loss"]
LEVEL = 0.05
# From this many problems on, each is one observation. With fewer, no pair of five methods could
# pass the test, so each replicate is one, and the verdict holds only for the problems at hand.
_MANY_PROBLEMS = 10


class Ranking:
    """Methods on the problems that they all ran. A failure loses to any result.

    A rank is one plus the number of rivals that do better. Its mean is therefore a sum over pairs,
    and each pair can use every replicate that both have.
    """

    def __init__(self, losses: pd.DataFrame) -> None:
        contest, methods = LOSS_COLUMNS[:4], losses.method.unique()
        worst = losses.groupby(contest).loss.transform("max").fillna(0.0)
        filled = losses.assign(loss=losses.loss.fillna(worst + 1))
        wide = filled.pivot(index=contest, columns="method", values="loss")[methods]
        self.methods = _most_comparable(wide)
        self.left_out = [name for name in methods if name not in self.methods]
        shared = wide[self.methods].dropna().groupby(["problem", "group"]).size().index
        self.n_problems, self.by_problem = len(shared), len(shared) >= _MANY_PROBLEMS
        wide = wide[wide.index.droplevel(["case", "replicate"]).isin(shared)]

        # Every problem weighs the same in the ranks, however many replicates and sizes it has.
        self._ranks, rows = pd.DataFrame(1.0, shared, self.methods), []
        for first, second in combinations(self.methods, 2):
            gaps = (wide[second] - wide[first]).dropna()
            wins = ((gaps > 0) + (gaps == 0) / 2).groupby(["problem", "group"]).mean()
            self._ranks[first] += 1 - wins
            self._ranks[second] += wins
            observed = gaps.groupby("problem" if self.by_problem else ["problem", "replicate"])
            lead, p = signed_rank(observed.mean().to_numpy())
            rows.append((first, second, p) if lead >= 0 else (second, first, p))
        pairs = pd.DataFrame(rows, columns=["better", "worse", "p"])
        self.pairs = pairs.assign(p=holm(pairs.p.to_numpy(dtype=float)))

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

    def ties(self) -> list[tuple[int, int]]:
        """The longest stretches of the table's rows, first and last, that hold no clear pair."""
        table = self.table()
        row = {name: k for k, name in enumerate(table.method)}
        clear = [sorted((k, row[name])) for k, own in enumerate(table.beats) for name in own]
        first_row: dict[int, int] = {}
        for first in range(len(table)):
            last = min((j for i, j in clear if i >= first), default=len(table)) - 1
            first_row.setdefault(last, first)
        return [(first, last) for last, first in first_row.items() if first < last]


def signed_rank(gaps: Array) -> tuple[float, float]:
    """The sum of the signed ranks, which says who leads, and its two-sided p-value."""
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


def _most_comparable(wide: pd.DataFrame) -> list[str]:
    """Leave out the methods that ran on the fewest problems, if the rest then share enough more."""

    def worth(methods: pd.Index) -> int:
        return (len(methods) - 1) * len(wide[methods].dropna().groupby("problem"))

    order = (
        wide.notna()
        .groupby("problem")
        .any()
        .sum()
        .sort_values(ascending=False, kind="stable")
        .index
    )
    best = max((order[:k] for k in range(len(order), 0, -1)), key=worth, default=order)
    return [name for name in wide if name in best]
