"""The results of a study: the part that optimisation and prediction have in common."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesego._wording import listing
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.ranking import Ranking
from bayesego.study.spec import Pairing, Study
from bayesego.study.store import Record, Store


class Entry(NamedTuple):
    """One method's replicates on one problem."""

    problem: StudyProblem
    method: Method
    records: list[Record]
    errors: dict[int, str]  # by replicate
    settings: Record  # the method's settings, as stored with the records


class Results(ABC):
    """The stored results of a study, as `run` and `load` return them.

    All intervals are 95% confidence intervals over the replicates.

    Attributes:
        notes: Messages about results that are missing, or that are out of date with the spec.
        n_run: The number of replicates that were run by the call that returned this object.
        folder: The results folder, to which the report is written.
    """

    def __init__(
        self, study: Study, store: Store, *, outdated: bool = False, n_run: int = 0
    ) -> None:
        self._study, self._store = study, store
        self.title, self.seed, self.n_run = study.title, study.seed, n_run
        self.folder: Path = study.output
        self._remarks: dict[tuple[str, str], list[str]] = {}  # the problems that each applies to
        self._versions: dict[str, set[str]] = {}
        entries = [self._read(pairing, outdated) for pairing in study.pairings]
        self.entries = [entry for entry in entries if entry.records or entry.errors]
        self.notes = [
            f"{method} on {place} {remark}"
            for (method, remark), places in self._remarks.items()
            for place in (places if len(places) <= 3 else [listing(places, 3)])
        ]

    @property
    def versions(self) -> dict[str, list[str]]:
        """The versions of each package with which replicates were run.

        "bayesego source" is a hash of this package's source code, which changes with every edit.
        """
        return {name: sorted(found) for name, found in sorted(self._versions.items())}

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each run or, in a prediction study, for each replicate."""

    @abstractmethod
    def summary(self, run: int | None = None) -> pd.DataFrame:
        """A table of statistics over the replicates, with one row for each problem and method.

        A prediction study has a separate row for each size, noise level and design.

        Args:
            run: Summarise the results after this many runs. The default is the end of the
                budget for optimisation, and every training size for prediction.
        """

    @abstractmethod
    def differences(self, run: int | None = None) -> pd.DataFrame:
        """Paired differences, `method` minus `other`, over the replicates that both finished.

        A negative `log_regret` or `crps` favours `method`, even if the problem is maximised.

        Args:
            run: As in `summary`.
        """

    def ranks(self) -> pd.DataFrame:
        """Each method's mean rank by final regret or by CRPS, with the best method first.

        Returns:
            A row for each `method`, with its `rank` and the methods that it `beats` at the 5%
            level, by Wilcoxon's test with Holm's correction. A method that it beats overall, but
            loses to on some problem or at some size, is listed under `mixed` instead.
        """
        return Ranking(self._losses()).table()

    def failures(self) -> pd.DataFrame:
        """A table of the failed replicates and their errors. The next run retries them."""
        rows = [
            (entry.problem.name, entry.method.name, *error)
            for entry in self.entries
            for error in entry.errors.items()
        ]
        return pd.DataFrame(rows, columns=["problem", "method", "replicate", "error"])

    @abstractmethod
    def _losses(self) -> pd.DataFrame:
        """Each replicate's log loss, in `LOSS_COLUMNS`; NaN where it failed."""

    def _read(self, pairing: Pairing, outdated: bool) -> Entry:
        problem, method, wanted = pairing.problem, pairing.method, range(pairing.replicates)
        log, remarks = self._store.log(problem, method), []
        if not log.headers:
            older = next((old for old in self._store.variants(problem, method) if old.done), None)
            if older and outdated:
                remarks.append("has changed since it last ran, and its earlier results are shown.")
                log = older
            elif older:
                remarks.append("has changed, so its earlier results are left out.")
            elif self._store.has_other_version(problem, (p.problem for p in self._study.pairings)):
                remarks.append("has no results since the problem or the seed changed.")
        elif all(map(method.is_unverified, log.headers)):
            remarks.append(
                "is shown as it last ran. Only a run would check its model file for edits."
            )
        records = [log.done[k] for k in wanted if k in log.done]
        errors = {k: log.errors[k] for k in wanted if k in log.errors}
        if len(records) + len(errors) < len(wanted):
            remarks.append(f"has {len(records)} of {len(wanted)} replicates.")
        for remark in remarks:
            self._remarks.setdefault((method.name, remark), []).append(str(problem))
        for header in log.headers:
            for name, version in header["versions"].items():
                self._versions.setdefault(name, set()).add(version)
        header = log.headers[0] if log.headers else {"method": {}, "defaults": {}}
        surrogate = {"surrogate": header["defaults"]} if header["defaults"] else {}
        return Entry(problem, method, records, errors, header["method"] | surrogate)
