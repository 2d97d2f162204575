"""The results of a study of prediction, as tables."""

from itertools import combinations, groupby
from typing import Any

import numpy as np
import pandas as pd

from bayesego.errors import check_count
from bayesego.study.ranking import LOSS_COLUMNS
from bayesego.study.results import Entry, Results
from bayesego.study.spec import Study
from bayesego.study.statistics import bootstrap, named, student

CASE = ["problem", "noise_ratio", "design", "size"]
SCORES = ["rmse", "crps", "median_crps", "log_score", "coverage", "width"]
TIMES = {"fit_seconds": "fit_s", "predict_seconds": "predict_s", "design_seconds": "design_s"}
_PLACE = ["problem", "method", "size", "noise_ratio", "design", "group"]
_PAIRED = ["rmse", "crps", "log_crps", "log_score"]
_RESOLUTION = 1e-12  # of the response's sd; a perfect score would rule a log scale


class PredictionResults(Results):
    def __init__(self, study: Study, **options: Any) -> None:
        super().__init__(study, **options)
        self.cases = [list(own) for _, own in groupby(self.entries, lambda e: e.problem.key)]
        for entries in self.cases:
            self.notes += _doubts(entries)

    def to_frame(self) -> pd.DataFrame:
        rows = [
            _place(entries, entry) | row for entries in self.cases for entry in entries
            for row in _rows(entry)
        ]  # fmt: skip
        columns = [*_PLACE, "replicate", *SCORES, "scale", *TIMES, "n_train", "n_test", "error"]
        return pd.DataFrame(rows, columns=columns)

    def summary(self, run: int | None = None) -> pd.DataFrame:
        rows = [
            _place(entries, entry) | _summary_row(entry)
            for entries in self._at(run)
            for entry in entries
        ]
        return pd.DataFrame(rows, columns=[*_PLACE, *_summary_row(None)])

    def differences(self, run: int | None = None) -> pd.DataFrame:
        rows = [
            _place(entries, one) | _difference_row(one, other)
            for entries in self._at(run)
            for one, other in combinations([entry for entry in entries if entry.records], 2)
        ]
        ends = [f"{name}{end}" for name in _PAIRED for end in ("", "_low", "_high")]
        columns = [*_PLACE[:2], "other", *_PLACE[2:], "pairs", *ends, "wins", "losses"]
        return pd.DataFrame(rows, columns=columns)

    def failures(self) -> pd.DataFrame:
        return self.to_frame().dropna(subset="error")[[*_PLACE, "replicate", "error"]]

    def _losses(self) -> pd.DataFrame:
        rows = [
            (e.problem.name, e.problem.group, case, row["replicate"], e.method.name, _log_crps(row))
            for case, entries in enumerate(self.cases)
            for e in entries
            for row in _rows(e)
        ]
        return pd.DataFrame(rows, columns=LOSS_COLUMNS)

    def _at(self, size: int | None) -> list[list[Entry]]:
        if size is None:
            return self.cases
        return [entries for entries in self.cases if _size(entries) == check_count("run", size)]


def _size(entries: list[Entry]) -> int:
    """For all of a table, the mean number of rows in a fit; 0 if no fit has finished."""
    size = entries[0].problem.budget
    return next((r["n"] for e in entries for r in e.records), 0) if size == "all" else size


def _place(entries: list[Entry], entry: Entry) -> dict[str, Any]:
    place = dict(zip(CASE, entry.problem.key, strict=True))
    return place | {
        "size": _size(entries),
        "method": entry.method.name,
        "group": entry.problem.group,
    }


def _rows(entry: Entry) -> list[dict[str, Any]]:
    """A row for each replicate, finished or failed."""
    names = {**{name: name for name in (*SCORES, "scale")}, **TIMES}
    finished = [
        {"replicate": record["replicate"], "n_train": record["n"], "n_test": record["n_test"]}
        | {name: float(record.get(key, np.nan)) for name, key in names.items()}
        for record in entry.records
    ]
    failed = [{"replicate": k, "error": error} for k, error in entry.errors.items()]
    return sorted(finished + failed, key=lambda row: row["replicate"])


def _finished(entry: Entry | None) -> pd.DataFrame:
    rows = [row for row in _rows(entry) if "error" not in row] if entry else []
    rows = [row | {"log_crps": _log_crps(row)} for row in rows]
    columns = ["replicate", *SCORES, "scale", *TIMES, "log_crps"]
    return pd.DataFrame(rows, columns=columns, dtype=float).set_index("replicate")


def _log_crps(row: dict[str, Any]) -> float:
    if "error" in row:
        return np.nan
    return float(np.log10(max(row["crps"], _RESOLUTION * (row["scale"] or 1.0))))


def _summary_row(entry: Entry | None) -> dict[str, Any]:
    scores = _finished(entry)
    return {
        "replicates": len(scores),
        "failed": len(entry.errors) if entry else 0,
        **scores[[*SCORES, "scale"]].mean(skipna=False),
        **scores[list(TIMES)].median(skipna=False),
        **named("rmse", bootstrap(scores.rmse)),
        **named("crps", bootstrap(scores.crps)),
    }


def _difference_row(one: Entry, other: Entry) -> dict[str, Any]:
    mine, theirs = _finished(one).align(_finished(other), join="inner")
    gaps = mine - theirs
    row = {"other": other.method.name, "pairs": len(gaps)}
    with np.errstate(invalid="ignore"):  # a log score may be infinite
        for name in _PAIRED:
            row |= named(name, student(gaps[name]))
    return row | {"wins": int((gaps.crps < 0).sum()), "losses": int((gaps.crps > 0).sum())}


def _doubts(entries: list[Entry]) -> list[str]:
    """What a reader should know of the runs behind one case's scores."""
    case, notes = entries[0].problem, []
    seen: dict[tuple[int, str], set[str]] = {}
    for entry in entries:
        design = entry.method.settings.get("design", case.settings["design"])
        for record in entry.records:
            seen.setdefault((record["replicate"], design), set()).add(record["data"])
    if any(len(digests) > 1 for digests in seen.values()):
        notes.append(
            f"The methods on {case} did not all get the same runs: the problem is random, or has "
            "changed. Set keep_runs = true or a new revision."
        )
    records = [record for entry in entries for record in entry.records]
    if "table" in case.settings:
        if not case.files_digest:
            notes.append(f"{case} is shown as it last ran, as its table is not here.")
    elif any(r["n"] < case.budget or r["n_test"] < case.settings["n_test"] for r in records):
        notes.append(f"Some runs of {case} gave no value, and are neither fitted nor predicted.")
    return notes
