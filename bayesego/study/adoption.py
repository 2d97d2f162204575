"""Reading records of format 1, which were named by digests of parts of the user's files.

This version cannot compute those digests. It therefore matches the records to the spec by name and
settings, and the first run of the study stores the matches. After that, an edit to the code causes
a rerun as usual.
"""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from bayesego.study.cases import Case
from bayesego.study.methods import Method
from bayesego.study.objectives import StudyProblem
from bayesego.study.spec import Pairing, Study
from bayesego.study.store import DESIGNS, Log, Record, Store

_CODE = re.compile(r'"([\w.]+:[\w.]+) [0-9a-f]+"')  # as in "mine:loss 0123456789"


def adopt_old_records(study: Study, store: Store, *, to_run: bool) -> list[str]:
    """Match the store's records of format 1 to the study, and return notices for the user.

    It writes to the store and calls the user's functions only if `to_run` is true.
    """
    notices = []
    taken, unsure = set(store.adopted.values()), set()

    def adopt(new: str, matches: list[str]) -> None:
        """Adopt the first match, unless one already belongs to an earlier version of the code."""
        if matches and not taken.intersection(matches):
            store.adopted[new] = matches[0]

    for pairing in study.pairings:
        problem, method, _ = pairing
        if (problem.code or problem.stop) and store.home(problem) not in store:
            homes: list[str] | None = _homes_by_header(store, problem)
            if isinstance(problem, Case) and not problem.keeps_runs:
                is_done = taken.intersection(store.homes(problem))
                homes = [] if is_done else _homes_by_records(store, study, pairing, to_run)
                unsure |= {problem.name} if homes is None else set()
            adopt(store.home(problem), homes or [])
        if problem.code and isinstance(problem, Case) and problem.keeps_runs:
            for sample in problem.samples(method).values():
                if store.home(sample) not in store:
                    adopt(store.home(sample), _homes_by_header(store, sample))
        new = store.log_name(problem, method)
        if (method.code or "model" in method.defaults) and new not in store:
            adopt(new, [log.name for log in store.variants(problem, method) if _is_of(method, log)])
    if len(store.adopted) > len(taken):
        notices.append(
            "Results from an earlier bayesego were matched to this spec by name and settings. If "
            "you have edited a function since they ran, add revision = 2 to its table to rerun it."
        )
        if to_run:
            with suppress(PermissionError):  # a finished study may be read-only
                store.save_adopted()
    notices += [
        f"{name} has results from an earlier bayesego that do not name their noise or design. "
        "Run the study once to identify them. That calls the function, but repeats no fit."
        for name in sorted(unsure)
    ]
    return notices


def _format_1_logs(store: Store, folder: str) -> list[Log]:
    """The logs of a folder that were started in format 1, the most recently run first."""
    old = [log for log in store.logs(folder) if log.headers and log.headers[0]["format"] == 1]
    return sorted(old, key=lambda log: log.headers[-1]["date"], reverse=True)


def _newest_first(store: Store, folders: Iterable[str]) -> list[str]:
    def last_run(folder: str) -> str:
        return max((log.headers[-1]["date"] for log in _format_1_logs(store, folder)), default="")

    return sorted((folder for folder in folders if folder in store), key=last_run, reverse=True)


def _without_digests(identity: Any) -> str:
    return _CODE.sub(r'"\1"', json.dumps(identity, sort_keys=True, default=str))


def _is_of(method: Method, log: Log) -> bool:
    header = log.headers[0]
    same = _without_digests(header["method"]) == _without_digests(method.identity())
    return same and header["format"] == 1


def _homes_by_header(store: Store, problem: StudyProblem) -> list[str]:
    """Stored designs name the digest that the code had, which gives the folder's exact name."""
    identity, homes = problem.identity(), set()
    for folder in store.homes(problem, kept_runs=isinstance(problem, Case)):
        for header in store.read(f"{folder}/{DESIGNS}").headers[:1]:
            source = header["problem"]["source"]
            same = _without_digests(source) == _without_digests(identity["source"])
            if same and header["format"] == 1:
                homes.add(store.home(problem, identity | {"source": source}))
    return _newest_first(store, homes)


def _homes_by_records(
    store: Store, study: Study, pairing: Pairing, to_run: bool
) -> list[str] | None:
    """Find a case's folder by its size and the digest of its responses, if no runs were stored.

    Returns None if the function may not be called and the size alone does not identify the folder.
    """
    case, method, _ = pairing
    assert isinstance(case, Case)
    records = {
        folder: record
        for folder in _newest_first(store, store.homes(case))
        for log in _format_1_logs(store, folder)
        if log.headers[0]["name"] == method.name
        for record in list(log.done.values())[:1]
    }
    if to_run or not records:
        return [folder for folder, record in records.items() if _has_runs(record, case, method)]
    homes = [folder for folder, record in records.items() if record["n"] == case.budget]
    variants = {p.problem.key[:3] for p in study.pairings if p.problem.name == case.name}
    return homes if len(variants) == len(homes) == 1 else None


def _has_runs(record: Record, case: Case, method: Method) -> bool:
    """Whether the record was made from the runs that the case gives."""
    from bayesego.study.scoring import runs_digest  # late, so workers need not import pandas

    try:
        return runs_digest(case, method, record["replicate"]) == record["data"]
    except Exception:  # the checks before the run say what is wrong with the function
        return False
