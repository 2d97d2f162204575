"""Mean ranks over problems, with a test of every pair that is corrected for multiplicity.

Pairs get Wilcoxon's signed-rank test and Holm's (1979) correction. Unlike a test on the mean ranks,
its raw p-value does not depend on the other methods (Benavoli, Corani and Mangili 2016).
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesego._types import Array
from bayesego.study.statistics import student

# `case` names a problem at one size, noise and design, and `loss` is a logarithm.
LOSS_COLUMNS = ["problem", "group", "case", "replicate", "method", "loss"]
LEVEL = 0.05
# From this many problems on, each is one observation. With fewer, no pair of five methods could
# reach significance, so each replicate is one, and the result holds only for these problems.
_MANY_PROBLEMS = 10


class Defeat(NamedTuple):
    """A case in which a method is behind another, whatever the other cases show."""

    loser: str
    winner: str
    case: str
    losses: int
    replicates: int


class Ranking:
    """Methods on the problems that they all ran. A failure loses to any result.

    A rank is one plus the number of methods that do better. Its mean is therefore a sum over pairs,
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
        self.defeats: list[Defeat] = []
        for first, second in combinations(self.methods, 2):
            gaps = (wide[second] - wide[first]).dropna()
            self.defeats += [*_defeats(second, first, gaps), *_defeats(first, second, -gaps)]
            wins = ((gaps > 0) + (gaps == 0) / 2).groupby(["problem", "group"]).mean()
            self._ranks[first] += 1 - wins
            self._ranks[second] += wins
            observed = gaps.groupby("problem" if self.by_problem else ["problem", "replicate"])
            lead, p = signed_rank(observed.mean().to_numpy())
            rows.append((first, second, p) if lead >= 0 else (second, first, p))
        pairs = pd.DataFrame(rows, columns=["better", "worse", "p"])
        self.pairs = pairs.assign(p=holm(pairs.p.to_numpy(dtype=float)))
        clear = self.pairs[self.pairs.p < LEVEL]
        self._clear = set(zip(clear.better, clear.worse, strict=True))

    def table(self) -> pd.DataFrame:
        """A row for each method, the best first, with its mean rank in each group too."""
        table = self._ranks.mean().sort_values(kind="stable").to_frame("rank")
        mixed = self._clear & {(defeat.loser, defeat.winner) for defeat in self.defeats}
        for column, pairs in (("beats", self._clear - mixed), ("mixed", mixed)):
            table[column] = [[b for b in table.index if (a, b) in pairs] for a in table.index]
        for group, ranks in self._ranks.groupby("group", sort=False):
            if group:
                table[f"rank in {group}"] = ranks.mean()
        return table.rename_axis("method").reset_index()

    def ties(self) -> list[tuple[int, int]]:
        """The first and last row of each longest stretch that has no significant difference."""
        table = self.table()
        row = {name: k for k, name in enumerate(table.method)}
        clear = [sorted((row[better], row[worse])) for better, worse in self._clear]
        first_row: dict[int, int] = {}
        for first in range(len(table)):
            last = min((j for i, j in clear if i >= first), default=len(table)) - 1
            first_row.setdefault(last, first)
        return [(first, last) for last, first in first_row.items() if first < last]


def _defeats(loser: str, winner: str, gaps: pd.Series) -> Iterator[Defeat]:
    """The cases in which `loser`, whose loss is greater by `gaps`, is behind.

    A defeat only withholds a claim, so there is no correction for the number of cases. It is
    enough that every replicate is lost, or that Student's or Wilcoxon's test is significant.
    """
    for (_, case), own in gaps.groupby(["problem", "case"], sort=False):
        lead, p = signed_rank(own.to_numpy())
        if (own > 0).all() or student(own)[1] > 0 or (lead > 0 and p < LEVEL):
            yield Defeat(loser, winner, str(case), int((own > 0).sum()), len(own))


def signed_rank(gaps: Array) -> tuple[float, float]:
    """The sum of the signed ranks, which says who leads, and its two-sided p-value."""
    gaps = gaps[gaps != 0]
    if not len(gaps):
        return 0.0, 1.0
    # Tied sizes make the exact table a little cautious; permuting them would take seconds a pair.
    test = stats.wilcoxon(gaps, method="exact" if len(gaps) <= 50 else "approx")
    return float(np.sign(gaps) @ stats.rankdata(np.abs(gaps))), float(test.pvalue)


def holm(p: Array) -> Array:
    """Adjusted p-values, which bound the probability of any false positive among them."""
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
