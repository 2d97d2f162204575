"""What the timings share. A case times us and each peer in turn, and only ratios are shown."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from studies.pages import number
from studies.records import Results


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def ratios(results: Results, heading: str, cases: Mapping[str, Any]) -> str:
    """Each peer's time over ours, as a median over replicates. Our own score is named "ours"."""
    times = results.ours
    medians = times.drop(columns="ours").div(times.ours, axis=0).groupby("case").median()
    rows = [[case, *medians.loc[case].map(number)] for case in cases]
    return results.table([heading, *(f"{peer}'s time over ours" for peer in medians)], rows)
