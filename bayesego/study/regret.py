"""The results of a study of optimisation, as tables."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import check_count
from bayesego.study.curves import Contest, Curves, runs_of
from bayesego.study.ranking import LOSS_COLUMNS
from bayesego.study.results import Results
from bayesego.study.spec import Study
from bayesego.study.statistics import bootstrap, named, student
from bayesego.study.store import Store

_RUN_COLUMNS = ["problem", "group", "method", "replicate", "run", "y", "best", "regret"]
_DIFFERENCE_COLUMNS = [
    *("problem", "method", "other", "pairs", "difference", "difference_low", "difference_high"),
    *("log_regret", "log_regret_low", "log_regret_high", "wins", "losses"),
]


class OptimizationResults(Results):
    def __init__(self, study: Study, store: Store, **options: Any) -> None:
        super().__init__(study, store, **options)
        by_problem: dict[str, list[Curves]] = {}
        for entry in self.entries:
            if entry.records:
                curves = Curves(entry.problem, entry.method, entry.records, entry.settings)
                by_problem.setdefault(entry.problem.name, []).append(curves)
        self.contests = {name: Contest(entries) for name, entries in by_problem.items()}

    def to_frame(self) -> pd.DataFrame:
        """One row for each run of each replicate. Stored inputs are in the columns `x.NAME`."""
        frames = [
            pd.DataFrame(_run_rows(contest, name, row))
            for contest in self.contests.values()
            for name, curves in contest.entries.items()
            for row in range(len(curves.records))
        ]
        return (
            pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_RUN_COLUMNS)
        )

    def summary(self, run: int | None = None) -> pd.DataFrame:
        """One row for each problem and method, after `run` runs or at the end of the budget."""
        return pd.DataFrame(
            _summary_row(contest, name, _column(contest, run))
            for contest in self.contests.values()
            for name in contest.entries
        )

    def differences(self, run: int | None = None) -> pd.DataFrame:
        """Paired differences, `method` minus `other`, over the replicates that both finished.

        A negative `log_regret` favours `method`, whether the problem is minimised or maximised.
        """
        rows = [
            _difference_row(contest, *pair, _column(contest, run))
            for contest in self.contests.values()
            for pair in combinations(contest.entries, 2)
        ]
        return pd.DataFrame(rows, columns=_DIFFERENCE_COLUMNS)

    def _losses(self) -> pd.DataFrame:
        finals = {
            (name, method): dict(
                zip(curves.replicates, contest.log_regret(method)[:, -1], strict=True)
            )
            for name, contest in self.contests.items()
            for method, curves in contest.entries.items()
        }
        rows = [
            (e.problem.name, e.problem.group, str(e.problem), k, e.method.name, loss)
            for e in self.entries
            for k, loss in (
                finals.get((e.problem.name, e.method.name), {}) | dict.fromkeys(e.errors, np.nan)
            ).items()
        ]
        return pd.DataFrame(rows, columns=LOSS_COLUMNS)


def _column(contest: Contest, run: int | None) -> int:
    budget = contest.problem.budget
    return min(budget, budget if run is None else check_count("run", run)) - 1


def _run_rows(contest: Contest, method: str, row: int) -> dict[str, Any]:
    curves = contest.entries[method]
    record = curves.records[row]
    runs = np.array(runs_of(record))

    def padded(values: list[Any], start: int = 0) -> Array:
        column = np.full(len(runs), np.nan)
        column[start : start + len(values)] = values
        return column

    best = curves.best[row, runs - 1]
    return {
        "problem": contest.problem.name,
        "group": contest.problem.group,
        "method": method,
        "replicate": record["replicate"],
        "run": runs,
        "y": padded(record.get("y", [])),
        "best": best,
        "regret": contest.sign * (best - curves.optimum[row]),
        "cpu_seconds": padded(record["cpu_ms"], record["n_init"]) / 1000,
        "improvement": padded(record.get("improvement", [])),
        **{f"x.{name}": values for name, values in record.get("x", {}).items()},
    }


def _summary_row(contest: Contest, method: str, column: int) -> dict[str, Any]:
    curves = contest.entries[method]
    best, seconds = curves.best[:, column], curves.step_seconds
    return {
        "problem": contest.problem.name,
        "group": contest.problem.group,
        "method": method,
        "replicates": len(best),
        "runs": column + 1,
        **named("mean", bootstrap(best)),
        **named("median", bootstrap(best, np.median)),
        **named("log_regret", bootstrap(contest.log_regret(method)[:, column])),
        "reached": contest.reached(method)[:, column].mean(),
        "runs_to_target": np.median(contest.runs_to_target(method)),
        "step_seconds": np.median(seconds) if len(seconds) else np.nan,
    }


def _difference_row(contest: Contest, method: str, other: str, column: int) -> dict[str, Any]:
    mine, theirs = contest.paired(method, other)
    gap = contest.entries[method].best[mine, column] - contest.entries[other].best[theirs, column]
    log_gap = contest.log_regret(method)[mine, column] - contest.log_regret(other)[theirs, column]
    return {
        "problem": contest.problem.name,
        "method": method,
        "other": other,
        "pairs": len(gap),
        **named("difference", student(gap)),
        **named("log_regret", student(log_gap)),
        "wins": int((contest.sign * gap < 0).sum()),
        "losses": int((contest.sign * gap > 0).sum()),
    }
