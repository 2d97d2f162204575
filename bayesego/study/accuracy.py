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
from bayesego.study.store import Store

_PLACE = ["problem", "method", "size", "noise_ratio", "design", "group"]
_SCORES = ["rmse", "crps", "median_crps", "log_score", "coverage", "width", "scale"]
_TIMES = {"fit_s": "fit_seconds", "predict_s": "predict_seconds", "design_s": "design_seconds"}
_PAIRED = ["rmse", "crps", "log_crps", "log_score"]
_RESOLUTION = 1e-12  # times the response's sd. A perfect score would dominate a log scale.


class PredictionResults(Results):
    def __init__(self, study: Study, store: Store, **options: Any) -> None:
        super().__init__(study, store, **options)
        self._cases = [list(own) for _, own in groupby(self.entries, lambda e: e.problem.key)]
        self.notes += [note for entries in self._cases for note in _caveats(entries)]

    def to_frame(self) -> pd.DataFrame:
        rows = [
            _place(entries, entry) | row
            for entries in self._cases
            for entry in entries
            for row in _scores(entry).reset_index().to_dict("records")
        ]
        columns = ["replicate", *_SCORES, *_TIMES.values(), "n_train", "n_test", "error"]
        return pd.DataFrame(rows, columns=[*_PLACE, *columns])

    def summary(self, run: int | None = None) -> pd.DataFrame:
        return pd.DataFrame(
            _place(entries, entry) | _summary_row(entry)
            for entries in self._at(run)
            for entry in entries
        )

    def differences(self, run: int | None = None) -> pd.DataFrame:
        rows = []
        for entries in self._at(run):
            place = _place(entries, entries[0]) | {"design": entries[0].problem.settings["design"]}
            done = {e.method.name: _scores(e).dropna(subset="crps")[_PAIRED] for e in entries}
            rows += [
                place | {"method": one, "other": other} | _difference_row(done[one], done[other])
                for one, other in combinations([name for name in done if len(done[name])], 2)
            ]
        ends = [f"{name}{end}" for name in _PAIRED for end in ("", "_low", "_high")]
        columns = [*_PLACE[:2], "other", *_PLACE[2:], "pairs", *ends, "wins", "losses"]
        return pd.DataFrame(rows, columns=columns)

    def failures(self) -> pd.DataFrame:
        failed = self.to_frame().dropna(subset="error", ignore_index=True)
        return failed[[*_PLACE[:-1], "replicate", "error"]]

    def _losses(self) -> pd.DataFrame:
        rows = [
            (e.problem.name, e.problem.group, str(e.problem), replicate, e.method.name, loss)
            for entries in self._cases
            for e in entries
            for replicate, loss in _scores(e).log_crps.items()
        ]
        return pd.DataFrame(rows, columns=LOSS_COLUMNS)

    def _at(self, size: int | None) -> list[list[Entry]]:
        if size is None:
            return self._cases
        return [entries for entries in self._cases if _size(entries) == check_count("run", size)]


def _size(entries: list[Entry]) -> int:
    """The training size. For "all" it is the mean number of rows, or 0 if no fit has finished."""
    size = entries[0].problem.budget
    return next((r["n"] for e in entries for r in e.records), 0) if size == "all" else size


def _place(entries: list[Entry], entry: Entry) -> dict[str, Any]:
    case, method = entry.problem, entry.method
    ratio, design = case.settings["noise_ratio"], method.design_on(case)
    values = case.name, method.name, _size(entries), ratio, design, case.group
    return dict(zip(_PLACE, values, strict=True))


def _scores(entry: Entry) -> pd.DataFrame:
    """A row for each replicate, finished or failed."""
    failed = [{"replicate": k, "error": error} for k, error in entry.errors.items()]
    numbers = [*_SCORES, *_TIMES]
    table = pd.DataFrame(
        [*entry.records, *failed], columns=["replicate", *numbers, "n", "n_test", "error"]
    ).astype(dict.fromkeys(numbers, float))
    table["log_crps"] = np.log10(np.maximum(table.crps, _RESOLUTION * table.scale.replace(0, 1)))
    return table.rename(columns={**_TIMES, "n": "n_train"}).set_index("replicate").sort_index()


def _summary_row(entry: Entry) -> dict[str, Any]:
    scores = _scores(entry).dropna(subset="crps")
    return {
        "replicates": len(scores),
        "failed": len(entry.errors),
        **scores[_SCORES].mean(skipna=False),
        **scores[list(_TIMES.values())].median(skipna=False),
        **named("rmse", bootstrap(scores.rmse)),
        **named("crps", bootstrap(scores.crps)),
    }


def _difference_row(mine: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, Any]:
    gaps = (mine - theirs).dropna(subset="crps")
    row: dict[str, Any] = {"wins": (gaps.crps < 0).sum(), "losses": (gaps.crps > 0).sum()}
    with np.errstate(invalid="ignore"):  # a log score may be infinite
        for name in _PAIRED:
            row |= named(name, student(gaps[name]))
    return row | {"pairs": len(gaps)}


def _caveats(entries: list[Entry]) -> list[str]:
    """Notes on anything unusual about the runs behind one case's scores."""
    case, notes = entries[0].problem, []
    records = [(e.method.design_on(case), record) for e in entries for record in e.records]
    met = {(design, record["replicate"], record["data"]) for design, record in records}
    if len(met) > len({each[:2] for each in met}):
        notes.append(
            f"The methods on {case} did not all get the same runs, so the problem is random or "
            "has changed. Set noise = true if it is random, or a new revision if it has changed."
        )
    if "table" in case.settings:
        if not case.files_digest:
            notes.append(f"{case} is shown as it last ran, because its table is not here.")
    elif any(r["n"] < case.budget or r["n_test"] < case.settings["n_test"] for _, r in records):
        notes.append(
            f"Some runs of {case} gave no value, so they were left out of training and testing."
        )
    return notes
