"""Handing out runs and taking their results, safely among threads and processes."""

import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from bayesego.acquisition.candidates import SAME, is_among
from bayesego.campaign.changes import options_of
from bayesego.campaign.evidence import Evidence
from bayesego.campaign.first_design import first_design
from bayesego.campaign.levels import n_borrowed
from bayesego.campaign.outcomes import PENDING, Result, read_result, read_sources
from bayesego.campaign.plan import Plan, make_plan
from bayesego.campaign.records import Records
from bayesego.campaign.run import Run
from bayesego.campaign.step import propose
from bayesego.campaign.store import Store
from bayesego.errors import MAX_ROWS, Exhausted, InputError, RunFailed
from bayesego.space import Point

Subject = Run | int | Point  # what a result is for: a run, its id, or checked inputs


class Ledger:
    """A store with its plan. No fit is made inside a transaction, so none holds up a result."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan = store, plan
        self._evidence: Evidence | None = None
        self._noted: set[tuple[str, int]] = set()  # the evidence's notes that the user has heard of

    @classmethod
    def create(cls, options: Mapping[str, Any]) -> Self:
        """Start or resume a campaign, from the arguments of `Campaign`."""
        store = Store(options["path"])
        stored = store.settings()
        plan = make_plan(options, stored)  # wrong options must not leave a new file behind
        if plan.record == stored:
            return cls(store, plan)
        if store.path is not None:
            store.path.parent.mkdir(parents=True, exist_ok=True)
        with store.transaction(write=True) as records:
            if (now := records.settings()) != stored:  # another process came first
                plan = make_plan(options, now)
            _adopt(records, plan)
        return cls(store, plan)

    def change(self, edit: Callable[..., Mapping[str, Any]], *arguments: Any) -> None:
        """Replace the options of `Campaign` that `edit(plan, *arguments)` gives, all or none."""
        with self.store.transaction(write=True) as records:
            self._catch_up(records)
            old = self.plan
            options = options_of(old, self.store.path) | {"is_vector": old.space.is_vector}
            plan = make_plan(options | dict(edit(old, *arguments)), records.settings())
            plan._surrogate = old._surrogate
            _adopt(records, plan)
        self._use(plan)

    def _use(self, plan: Plan) -> None:
        self.plan, self._evidence = plan, None
        vars(self).pop("_design", None)

    def _catch_up(self, records: Records) -> None:
        """Take up inputs that another process has added, without which its runs cannot be read."""
        stored = records.settings()
        if stored is not None and stored["inputs"].keys() != self.plan.record["inputs"].keys():
            self._use(Plan(stored, self.plan._surrogate))

    def amend(self, subject: Run | int, result: Result, action: str, reason: str | None) -> Run:
        """Replace a run's result. The old one goes to the history, and no fit remembers it."""
        with self.store.transaction(write=True) as records:
            old = _stored(records, subject)
            before = {name: getattr(old, name) for name in Result._fields}
            records.remember(action, old.id, before, reason)
            records.update(new := dataclasses.replace(old, **result._asdict()))
            records.forget_fits()
        return new

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        store = Store(path)
        if not Path(path).expanduser().exists():
            raise InputError(f"There is no campaign {path}. Check the path, or create it first.")
        if (stored := store.settings()) is None:
            raise store.not_a_campaign()
        return cls(store, Plan(stored))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_evidence": None}

    def look(self) -> Evidence:
        """The current evidence, whose fits are kept for as long as the runs stay the same."""
        with self.store.transaction() as records:
            self._catch_up(records)
            runs, evidence, revision = records.runs(), self._evidence, records.revision()
            if evidence is None or (evidence.runs, evidence.revision) != (runs, revision):
                evidence = self._evidence = Evidence(
                    self.plan, runs, records.warm_starts(), revision
                )
        return evidence

    def ask(
        self,
        n: int,
        budget: int,
        managed: bool = False,
        given: Point | None = None,
        max_cost: float | None = None,
    ) -> list[Run]:
        """Choose up to `n` runs and store them, choosing again if another asker came first."""
        evidence, n_lost = self.look(), 0
        budget = min(budget + n_borrowed(evidence.space, evidence.runs), MAX_ROWS)
        while True:
            started = time.monotonic()
            runs = self._choose(
                evidence.given(given or {}), _room(n, budget, len(evidence.runs)), max_cost
            )
            with self.store.transaction(write=True) as records:
                newcomers = records.runs(after=len(evidence.runs))
                is_amended = records.revision() != evidence.revision
                if not is_amended and not self._clash(runs, newcomers):
                    return self._hand_out(records, evidence, runs, budget, managed)
            # Random waits, longer each time, let a crowd of askers through one by one.
            time.sleep(np.random.default_rng().random() * n_lost * (time.monotonic() - started))
            evidence, n_lost = (
                self.look() if is_amended else self._with_newcomers(evidence),
                n_lost + 1,
            )

    def read(self, outcome: Any, subject: Subject, lacking: bool = False) -> Result:
        """What was told of a run, as its result. An old run may be `lacking` newer outputs."""
        plan = self.plan
        if (sources := plan.goal.sources()) and not isinstance(outcome, RunFailed):
            outputs = read_sources(outcome, sources)
            subject = self.stored(subject) if isinstance(subject, int) else subject
            x = subject.x if isinstance(subject, Run) else subject
            gave = any(value is not None for value in outputs.values())
            gave &= not all(outputs.get(name, 0.0) is None for name in sources)
            outcome = outputs | {
                plan.responses[0]: plan.goal.derive(x, outputs, plan.space) if gave else None
            }
        needed = plan.outputs
        if lacking and isinstance(outcome, Mapping):
            needed = [name for name in needed if name in outcome or name == plan.responses[0]]
        return read_result(outcome, plan.responses, needed, plan.goal.takes_curves)

    def stored(self, subject: Run | int) -> Run:
        with self.store.transaction() as records:
            return _stored(records, subject)

    def tell(self, subjects: Sequence[Subject], results: Sequence[Result]) -> list[Run]:
        """Store results, all or none. Inputs finish a pending run, or else add a new one."""
        with self.store.transaction(write=True) as records:
            pairs = zip(self._match_pending(records, subjects), results, strict=True)
            return [_put(records, subject, result) for subject, result in pairs]

    def add(self, points: Sequence[Point], results: Sequence[Result]) -> list[Run]:
        """Store new runs, all or none."""
        with self.store.transaction(write=True) as records:
            return [_put(records, *pair) for pair in zip(points, results, strict=True)]

    def settle(self, run: Run, result: Result) -> Run:
        """Store the result of a run that the loop started, whatever happened to it meanwhile."""
        with self.store.transaction(write=True) as records:
            old = None if run.origin == "check" else records.run(run.id)
            if old is not None and old.status == "discarded":  # meanwhile; only the history gets it
                records.remember("discard", old.id, result._asdict(), old.reason)
                return old
            if old is not None and old.status != "done":
                return _put(records, run.id, result)
            if old is not None and (result.status != "done" or result.outputs == old.outputs):
                return old
            new = Run(records.count() + 1, run.x, origin=run.origin, **result._asdict())
            records.add(new, managed=True)  # a replicate, so that neither result is lost
            return new

    def reopen(self, ids: Collection[int]) -> None:
        """Make failed runs pending again, so that no model learns from them."""
        with self.store.transaction(write=bool(ids)) as records:
            for number in ids:
                if records.run(number).status == "failed":
                    _put(records, number, PENDING)

    def note_outsiders(self, runs: Sequence[Run], rows: Sequence[Any] | None = None) -> None:
        """Warn of results that cannot be named best, by their ids or else by their `rows`."""
        inside = self.plan.space.contains([run.x for run in runs]) if runs else ()
        places = [i for i, run in enumerate(runs) if run.status == "done" and not inside[i]]
        if places:
            from bayesego.tables.layout import rows_text

            named = rows_text(runs[i].id if rows is None else rows[i] for i in places)
            named = named.replace("row", "run") if rows is None else named
            message = f"Outside the bounds or constraints, and used for the fit only: {named}."
            warnings.warn(message, stacklevel=3)

    @cached_property
    def _design(self) -> list[Point]:
        return first_design(self.plan)

    def _choose(self, evidence: Evidence, n: int, max_cost: float | None = None) -> list[Run]:
        for topic, note in evidence.notes.items():
            if topic not in self._noted:
                self._noted.add(topic)
                warnings.warn(note, stacklevel=1)
        proposals = propose(evidence, lambda: self._design, max_cost or np.inf)
        runs = [next(proposals)]
        with suppress(Exhausted):
            while len(runs) < n:
                runs.append(next(proposals))
        return runs

    def _clash(self, runs: list[Run], newcomers: list[Run]) -> bool:
        """Another asker had the same evidence, so its runs are like ours even where not equal."""
        if any(run.origin != "user" for run in newcomers):
            return True
        ours, theirs = ([run.x for run in group] for group in (runs, newcomers))
        return bool(theirs) and bool(is_among(*map(self.plan.space.encode, (ours, theirs))).any())

    def _with_newcomers(self, old: Evidence) -> Evidence:
        """Runs added since `old` count as pending, so that its fits still serve."""
        with self.store.transaction() as records:
            new = [Run(run.id, run.x) for run in records.runs(after=len(old.runs))]
            evidence = Evidence(self.plan, [*old.runs, *new], records.warm_starts(), old.revision)
        evidence.fits = dict(old.fits)
        return evidence

    def _hand_out(
        self, records: Records, evidence: Evidence, runs: list[Run], budget: int, managed: bool
    ) -> list[Run]:
        count = records.count()
        runs = runs[: _room(len(runs), budget, count)]
        runs = [dataclasses.replace(run, id=number) for number, run in enumerate(runs, count + 1)]
        for run in runs:
            records.add(run, managed)
        # The samplers' states are committed with the runs, so that a kill cannot part them.
        if self.plan.record["warm_start"] and runs[-1].origin == "model":
            for output, posterior in evidence.fits.items():
                records.put_warm_start(output, posterior.state())
        for key, notebook in evidence.notebooks.items():
            records.put_warm_start(key, notebook)
        return runs

    def _match_pending(self, records: Records, subjects: Sequence[Subject]) -> list[Subject]:
        """Put a pending run in place of its inputs. Each is matched once, the earliest first."""
        matched, encode = list(subjects), self.plan.space.encode
        places = [i for i, subject in enumerate(subjects) if isinstance(subject, dict)]
        if not places:
            return matched
        named = {getattr(s, "id", s) for s in subjects if not isinstance(s, dict)}
        pending = [run for run in records.pending() if run.id not in named]
        if not pending:
            return matched
        sites, site_of = np.unique(encode([run.x for run in pending]), axis=0, return_inverse=True)
        waiting: list[list[Run]] = [[] for _ in range(len(sites) + 1)]  # the last is "none near"
        for run, site in zip(reversed(pending), site_of[::-1], strict=True):
            waiting[site].append(run)
        U = encode([subjects[i] for i in places])
        _, nearest = KDTree(sites).query(U, p=np.inf, distance_upper_bound=SAME)
        for place, site in zip(places, nearest, strict=True):
            if waiting[site]:
                matched[place] = waiting[site].pop()
        return matched


def _adopt(records: Records, plan: Plan) -> None:
    """Store settings that have been checked against the old ones."""
    if (old := records.settings()) is not None and records.count():
        changed = {
            key: old.get(key)
            for key in {*old, *plan.record}
            if old.get(key) != plan.record.get(key)
        }
        records.remember("change", None, dict(sorted(changed.items())), None)
        records.add_inputs(plan.added)
    records.put_settings(plan.record)


def _room(n: int, budget: int, count: int) -> int:
    if count >= budget:
        raise Exhausted(f"Used the budget of {budget} runs.")
    return min(n, budget - count)


def _stored(records: Records, subject: Run | int) -> Run:
    number, count = subject.id if isinstance(subject, Run) else subject, records.count()
    if not 1 <= number <= count:
        raise InputError(f"There is no run {number}; the campaign has {count} run(s).")
    old = records.run(number)
    if isinstance(subject, Run) and not subject.x.items() <= old.x.items():
        raise InputError(
            f"Run {number} of this campaign has other inputs. If you changed them, or the "
            "run is another campaign's, tell `run.x` in place of the run."
        )
    return old


def _put(records: Records, subject: Subject, result: Result) -> Run:
    count = records.count()
    if isinstance(subject, dict):
        if count >= MAX_ROWS:
            raise InputError(
                f"That would take the campaign over the limit of {MAX_ROWS:,} runs, so nothing "
                "was recorded. Use fewer."
            )
        new = Run(count + 1, subject, **result._asdict())
        records.add(new)
        return new
    old = _stored(records, subject)
    new = dataclasses.replace(old, **result._asdict())
    if old.status == "discarded":
        raise InputError(
            f"Run {old.id} was discarded ({old.reason}). To use it after all, correct it."
        )
    if old.status == "done" and new != old:
        raise InputError(
            f"Run {old.id} already has the result {old.y}, which was kept. "
            "To add a replicate, tell its inputs in place of its id; to mend it, correct it."
        )
    records.update(new)
    return new
