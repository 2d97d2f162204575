"""One finding of a report."""

import math
from typing import NamedTuple

import pandas as pd

_MARK = "\N{INVISIBLE SEPARATOR}"


class Finding(NamedTuple):
    """A finding. `section` is the anchor of the part of the report that shows its evidence."""

    topic: str
    marked: str  # with `_MARK` on both sides of each of the user's names
    section: str
    warning: bool = False
    mc_error: float = math.nan  # the standard deviation of its main figure over seeds
    seed_dependent: bool = False

    @property
    def text(self) -> str:
        return self.marked.replace(_MARK, "")

    @property
    def pieces(self) -> list[str]:
        """Plain text and names alternately, so that a report can typeset the names differently."""
        return self.marked.split(_MARK)


def findings_frame(findings: list[Finding]) -> pd.DataFrame:
    columns = ["topic", "text", "warning", "mc_error", "seed_dependent"]
    return pd.DataFrame([[getattr(each, c) for c in columns] for each in findings], columns=columns)


def named(name: object) -> str:
    """Mark a user's name for use in a finding."""
    return f"{_MARK}{str(name).replace(_MARK, '')}{_MARK}"
