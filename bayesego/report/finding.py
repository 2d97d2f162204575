"""One thing that an analysis found."""

import math
from typing import NamedTuple

import pandas as pd

_MARK = "\N{INVISIBLE SEPARATOR}"


class Finding(NamedTuple):
    """`section` is the part of the page that shows the evidence."""

    topic: str
    marked: str  # with `_MARK` on both sides of each of the user's names
    section: str
    warning: bool = False
    mc_error: float = math.nan  # the standard deviation between seeds of its leading figure
    seed_dependent: bool = False

    @property
    def text(self) -> str:
        return self.marked.replace(_MARK, "")

    @property
    def pieces(self) -> list[str]:
        """Words and names in turn, so that a page can set a name like "a" apart."""
        return self.marked.split(_MARK)


def findings_frame(findings: list[Finding]) -> pd.DataFrame:
    columns = ["topic", "text", "warning", "mc_error", "seed_dependent"]
    return pd.DataFrame([[getattr(each, c) for c in columns] for each in findings], columns=columns)


def named(name: object) -> str:
    """A name of the user's, for use in a finding."""
    return f"{_MARK}{str(name).replace(_MARK, '')}{_MARK}"
