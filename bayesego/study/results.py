"""What a study's store holds, as tables."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import check_count
from bayesego.study.curves import Contest, Curves, runs_of
from bayesego.study.spec import Pairing, PathLike, Study, read_study
from bayesego.study.statistics import bootstrap, student
from bayesego.study.store import Log, Store

_RUN_COLUMNS = ["problem", "group", "method", "replicate", "run", "y", "best", "regret"]
_DIFFERENCE_COLUMNS = [
    *("problem", "method", "other", "pairs", "difference", "difference_low", "difference_high"),
    *("log_regret", "log_regret_low", "log_regret_high", "wins", "losses"),
]


def load(
    spec: PathLike,
    *,
    output: PathLike | None = None,
    replicates: int | None = None,
    outdated: bool = False,
) -> "Results":
    """The stored results of the study in `spec`. Nothing is run.

    With `outdated`, a method that has changed and not run since is shown as it last ran.
    """
    if replicates is not None:
        check_count("replicates", replicates)
    return Results(read_study(spec, output=output, replicates=replicates), outdated=outdated)


class Results:
    """The finished replicates that the spec asks for. Intervals are at 95%.

    `notes` says what is missing, and `n_run` how many replicates the call that made this ran.
    """

    def __init__(self, study: Study, *, outdated: bool = False, n_run: int = 0) -> None:
        self._study, self._store = study, Store(study.output)
        self.title, self.seed, self.n_run = study.title, study.seed, n_run
        self.folder: Path = study.output
        self.notes: list[str] = []
        self._errors: list[tuple[str, str, int, str]] = []
        self._versions: dict[str, set[str]] = {}
        by_problem: dict[str, list[Curves]] = {}
        for pairing in study.pairings:
            if curves := self._read(pairing, outdated):
                by_problem.setdefault(pairing.problem.name, []).append(curves)
        self.contests = {name: Contest(entries) for name, entries in by_problem.items()}

    @property
    def versions(self) -> dict[str, list[str]]:
        """The versions of each package with which replicates were run."""
        return {name: sorted(found) for name, found in sorted(self._versions.items())}

    def failures(self) -> pd.DataFrame:
        """The replicates that raised. Running the study again tries them again."""
        return pd.DataFrame(self._errors, columns=["problem", "method", "replicate", "error"])

    def to_frame(self) -> pd.DataFrame:
        """One row for each run of each replicate. Inputs that were kept are columns `x.NAME`."""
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
        """Each pair of methods on the replicates that both have: `method` minus `other`.

        A negative `log_regret` favours `method`, whether the problem is minimised or maximised.
        """
        rows = [
            _difference_row(contest, *pair, _column(contest, run))
            for contest in self.contests.values()
            for pair in combinations(contest.entries, 2)
        ]
        return pd.DataFrame(rows, columns=_DIFFERENCE_COLUMNS)

    def _read(self, pairing: Pairing, outdated: bool) -> Curves | None:
        problem, method, wanted = pairing.problem, pairing.method, range(pairing.replicates)
        place = f"{method.name} on {problem.name}"
        log, older = self._store.log(problem, method), None
        if not log.headers:
            older = next((old for old in self._store.variants(problem, method) if old.done), None)
        if older and outdated:
            self.notes.append(f"{place} is shown as it last ran; it has changed since.")
            log = older
        elif older:
            self.notes.append(f"{place} has changed, so its earlier results are left out.")
        elif not log.headers and self._store.has_other_form(problem):
            self.notes.append(f"{place} has no results since the problem or the seed changed.")
        records = [log.done[k] for k in wanted if k in log.done]
        errors = [(problem.name, method.name, k, log.errors[k]) for k in wanted if k in log.errors]
        if len(records) + len(errors) < len(wanted):
            self.notes.append(f"{place} has {len(records)} of {len(wanted)} replicates.")
        self._errors += errors
        self._take_versions(log)
        if not records:
            return None
        header = log.headers[0]
        surrogate = {"surrogate": header["defaults"]} if header["defaults"] else {}
        return Curves(problem, method, records, header["method"] | surrogate, log is older)

    def _take_versions(self, log: Log) -> None:
        for header in log.headers:
            for name, version in header["versions"].items():
                self._versions.setdefault(name, set()).add(version)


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
        **_named("mean", bootstrap(best)),
        **_named("median", bootstrap(best, np.median)),
        **_named("log_regret", bootstrap(contest.log_regret(method)[:, column])),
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
        **_named("difference", student(gap)),
        **_named("log_regret", student(log_gap)),
        "wins": int((contest.sign * gap < 0).sum()),
        "losses": int((contest.sign * gap > 0).sum()),
    }


def _named(name: str, interval: tuple[Any, Any, Any]) -> dict[str, float]:
    ends = map(float, interval)
    return dict(zip((name, f"{name}_low", f"{name}_high"), ends, strict=True))
