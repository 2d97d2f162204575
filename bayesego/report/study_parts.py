"""The parts of a study's report, which are also what it exports."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesego._wording import listing, number


class Exhibit(NamedTuple):
    name: str  # for its exported file
    content: Figure | pd.DataFrame
    caption: str
    heading: str = ""  # a long table with a heading is folded under it

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, pd.DataFrame)


class Section(NamedTuple):
    name: str
    title: str
    setting: str
    finding: str
    exhibits: list[Exhibit]


def lead(
    leader: str, methods: Iterable[str], pairs: pd.DataFrame, score: str, labels: dict[str, str]
) -> str:
    """Say which methods the paired intervals of `score` cannot separate from the leader."""
    beaten = {
        *pairs[(pairs.method == leader) & (pairs[f"{score}_high"] < 0)].other,
        *pairs[(pairs.other == leader) & (pairs[f"{score}_low"] > 0)].method,
    }
    close = [labels[name] for name in methods if name not in {leader, *beaten}]
    return f"not clearly ahead of {listing(close)}" if close else "clearly ahead of all others"


def with_interval(frame: pd.DataFrame, name: str, digits: int) -> list[str]:
    to = "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}"
    return [
        number(middle, digits)
        + (f" ({number(low, digits)}{to}{number(high, digits)})" if np.isfinite(low) else "")
        for middle, low, high in frame[[name, f"{name}_low", f"{name}_high"]].to_numpy()
    ]
