"""What the standing benchmarks' pages share: only whole pieces are averaged."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from bayesego.study.results import Results
from studies.pages import markdown

ABSENT = "not run"


def whole_replicates(done: pd.DataFrame, problems: Sequence[str], method: str) -> set[int]:
    """The replicates that `method` has finished on every one of `problems`."""
    own = done[(done.method == method) & done.problem.isin(problems)]
    counts = own.groupby("replicate").problem.nunique()
    return set(counts.index[counts == len(problems)])


def least_in_bold(values: pd.Series, show: Callable[[float], str]) -> list[str]:
    """Values that tie with the least as shown are bold too."""
    texts = [ABSENT if pd.isna(value) else show(value) for value in values]
    least = show(values.min()) if values.count() > 1 else None
    return [f"**{text}**" if text == least else text for text in texts]


def extent(wanted: pd.DataFrame, methods: Mapping[str, str], heading: str) -> str:
    """How much is stored, and what the rest would cost.

    `wanted` has a row for each replicate of the spec, with its `group`, its `method` and, if it has
    run, its CPU `seconds`. The rest of a group is priced at the mean of what has run in it.
    """
    cells = wanted.groupby(["group", "method"], sort=False).seconds
    done, total = cells.count(), cells.size()
    rows = [
        [group, *(f"{done[group, method]} of {total[group, method]}" for method in methods)]
        for group in wanted.group.unique()
    ]
    hours = ((total - done) * cells.mean()).groupby("method").sum() / 3600
    unpriced = (done == 0).groupby("method").any()
    costs = [_cost(hours[name], unpriced[name]) for name in methods]
    return markdown([heading, *methods.values()], [*rows, ["CPU hours to finish", *costs]])


def _cost(hours: float, is_partial: bool) -> str:
    if not is_partial:
        return f"{hours:.2f}"
    return f"over {hours:.2f}" if hours >= 0.01 else "unknown"


def versions(results: Results, packages: Sequence[str]) -> str:
    used = [name for name in packages if name in results.versions]
    found = ", ".join(f"{name} {' and '.join(results.versions[name])}" for name in used)
    return f"Run with {found or 'no peer yet'}. Replicates that failed: {len(results.failures())}."
