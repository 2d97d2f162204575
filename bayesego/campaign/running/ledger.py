"""Issuing runs and recording their results, safely among threads and processes."""

import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayesego._settings import within
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.observations.as_made import counts_as_inside
from bayesego.campaign.observations.outcomes import PENDING, Result, read_result, read_sources
from bayesego.campaign.planning.edits import edited
from bayesego.campaign.planning.resuming import start_or_resume
from bayesego.campaign.planning.setup import Setup
from bayesego.campaign.run import Run
from bayesego.campaign.running import entries
from bayesego.campaign.running.entries import Subject
from bayesego.campaign.running.initial_design import initial_design
from bayesego.campaign.running.proposals import propose
from bayesego.campaign.running.snapshot import Snapshot
from bayesego.campaign.settings.costs import n_borrowed
from bayesego.campaign.settings.options import Options
from bayesego.campaign.settings.stored import Settings
from bayesego.campaign.store.database import Store
from bayesego.campaign.store.records import Records
from bayesego.campaign.store.rows import Damaged
from bayesego.errors import MAX_ROWS, Exhausted, InputError, RunFailed
from bayesego.space import Point
from bayesego.space.censoring import side_of

_UNCENSORED = "Nothing was recorded. Give an exact value, or record the run as failed."


class Ledger:
    """A campaign's store together with its plan.

    No model is fitted inside a transaction, so a fit never delays the recording of a result. Each
    transaction first adopts any settings that another process has stored in the file.
    """

    def __init__(self, store: Store, plan: Setup) -> None:
        self.store, self.plan = store, plan
        self._seen: str | None = None  # the stored settings that `plan` is known to match
        self._evidence: Snapshot | None = None
        self._designed: tuple[Setup, list[Point]] | None = None
        self._noted: set[tuple[str, int]] = set()  # the notes that the user has been warned of

    @classmethod
    def create(cls, options: Options) -> Self:
        """Start or resume a campaign, from the arguments of `Campaign`."""
        store = Store(options.path)
        stored = store.settings()
        plan = start_or_resume(options, stored)  # wrong options must not leave a new file behind
        if plan.settings == stored:
            return cls(store, plan)
        if store.path is not None:
            store.path.parent.mkdir(parents=True, exist_ok=True)
        with store.transaction(write=True) as records:
            if (now := records.settings()) != stored:  # another process came first
                plan = start_or_resume(options, now)
            entries.adopt(records, plan.settings)
        return cls(store, plan)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        store = Store(path)
        if not Path(path).expanduser().exists():
            raise InputError(f"There is no campaign {path}. Check the path, or create it first.")
        if (stored := store.settings()) is None:
            raise store.not_a_campaign()
        return cls(store, _stored_plan(store, stored))

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Records]:
        """A transaction of the store, within which `plan` holds the stored settings."""
        with self.store.transaction(write) as records:
            if records.settings_text != self._seen:
                if (stored := records.settings()) is None:
                    raise self.store.not_a_campaign()
                if stored != self.plan.settings:
                    self.plan = _stored_plan(self.store, stored, self.plan)
                self._seen = records.settings_text
            yield records

    def current(self) -> Setup:
        """The plan as the file has it now, or as it was last seen if the file is gone."""
        if self.store.path is None or not self.store.path.exists():
            return self.plan
        with self.transaction():
            return self.plan

    def change(self, edit: Callable[..., dict[str, Any]], *arguments: Any) -> None:
        """Replace the options of `Campaign` that `edit(plan, *arguments)` gives, all or none."""
        with self.transaction(write=True) as records:
            plan = edited(self.plan, self.store.path, edit, *arguments)
            entries.adopt(records, plan.settings)
            self.plan, self._seen = plan, records.settings_text

    def amend(
        self,
        subject: Run | int,
        result: Result,
        action: str,
        reason: str | None,
        made: Point | None = None,
    ) -> Run:
        """Replace a run's result. The old one goes to the history, and warm starts are dropped."""
        with self.transaction(write=True) as records:
            old = entries.stored(records, subject)
            before = {name: getattr(old, name) for name in Result._fields}
            records.remember(action, old.id, before, reason)
            records.forget_fits()
            return entries.overwrite(records, old, result, made)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_evidence": None}

    def look(self) -> Snapshot:
        """The current evidence, whose fits are kept for as long as nothing changes."""
        with self.transaction() as records:
            plan, runs, revision = self.plan, records.runs(), records.revision()
            evidence = self._evidence
            if evidence and (evidence.plan, evidence.runs, evidence.revision) == (
                plan,
                runs,
                revision,
            ):
                return evidence
            for run in runs:
                if run.status == "done" and run.outputs.keys().isdisjoint(plan.responses):
                    raise Damaged(f"run {run.id}")
                if run.status != "discarded" and not plan.goal.takes_censored:
                    _refuse_censored(run.outputs, plan.outputs, plan, f"Correct run {run.id}.")
            evidence = self._evidence = Snapshot(plan, runs, records.warm_starts(), revision)
        return evidence

    def ask(
        self,
        n: int,
        budget: int,
        managed: bool = False,
        given: Point | None = None,
        max_cost: float | None = None,
    ) -> list[Run]:
        """Choose up to `n` runs and store them. Choose again if another process stored first."""
        evidence, n_lost = self.look(), 0
        budget = min(budget + n_borrowed(evidence.observations.space, evidence.runs), MAX_ROWS)
        while True:
            started = time.monotonic()
            runs = self._choose(
                evidence.given(given or {}), _room(n, budget, len(evidence.runs)), max_cost
            )
            with self.transaction(write=True) as records:
                newcomers = records.runs(after=len(evidence.runs))
                is_amended = (records.revision(), self.plan) != (evidence.revision, evidence.plan)
                if not is_amended and not self._clash(runs, newcomers):
                    return self._hand_out(records, evidence, runs, budget, managed)
            # Random waits, longer each time, let competing processes through one by one.
            time.sleep(np.random.default_rng().random() * n_lost * (time.monotonic() - started))
            evidence, n_lost = (
                self.look() if is_amended else self._with_newcomers(evidence),
                n_lost + 1,
            )

    def read(
        self,
        outcome: Any,
        subject: Subject,
        made: Point | None = None,
        spared: Collection[str] = (),
    ) -> Result:
        """Read an outcome as a result. It may lack the `spared` outputs, which were added later."""
        plan = self.plan
        if (sources := plan.goal.sources()) and not isinstance(outcome, RunFailed):
            outputs = read_sources(outcome, sources)
            _refuse_censored(outputs, sources, plan, _UNCENSORED)
            subject = self.stored(subject) if isinstance(subject, int) else subject
            x = (subject.x if isinstance(subject, Run) else subject) | (made or {})
            gave = any(value is not None for value in outputs.values())
            gave &= not all(outputs.get(name, 0.0) is None for name in sources)
            outcome = outputs | {
                plan.responses[0]: plan.goal.derive(x, outputs, plan.space) if gave else None
            }
        given = {*map(str, outcome.keys())} if hasattr(outcome, "keys") else set()
        needed = [name for name in plan.outputs if name in given or name not in spared]
        responses = [name for name in plan.responses if name in needed]
        result = read_result(outcome, responses, needed, plan.goal.takes_curves)
        if not plan.goal.takes_censored:
            _refuse_censored(result.outputs, needed, plan, _UNCENSORED)
        return result

    def stored(self, subject: Run | int) -> Run:
        with self.transaction() as records:
            return entries.stored(records, subject)

    def tell(self, told: Sequence[tuple[Subject, Result, Point]]) -> list[Run]:
        """Store results, all or none. Inputs finish a pending run, or else add a new one."""
        with self.transaction(write=True) as records:
            subjects = [self._whole(s) if isinstance(s, dict) else s for s, _, _ in told]
            matched = entries.match_pending(records, self.plan.space, subjects)
            pairs = zip(matched, told, strict=True)
            _check_limit(records.count() + sum(isinstance(subject, dict) for subject in matched))
            return [entries.put(records, subject, *each[1:]) for subject, each in pairs]

    def add(self, points: Sequence[Point], results: Sequence[Result]) -> list[Run]:
        """Store new runs, all or none."""
        with self.transaction(write=True) as records:
            _check_limit(records.count() + len(points))
            pairs = zip(map(self._whole, points), results, strict=True)
            return [entries.put(records, *pair) for pair in pairs]

    def _whole(self, point: Point) -> Point:
        """Check a point again, if an input has been added since it was last checked."""
        space = self.plan.space
        return point if point.keys() == space.inputs.keys() else space.check(point)

    def settle(self, run: Run, result: Result) -> Run:
        """Store the result of a run that the loop started, whatever happened to it meanwhile."""
        with self.transaction(write=True) as records:
            old = None if run.origin == "check" else records.run(run.id)
            if old is not None and old.status == "discarded":  # only the history keeps the result
                records.remember("discard", old.id, result._asdict(), old.reason)
                return old
            if old is not None and old.status != "done":
                return entries.put(records, run.id, result)
            if old is not None and (result.status != "done" or result.outputs == old.outputs):
                return old
            x = self.plan.settings.was | run.x
            new = Run(records.count() + 1, x, origin=run.origin, **result._asdict())
            records.add(new, managed=True)  # a replicate, so that neither result is lost
            return new

    def reopen(self, ids: Collection[int]) -> None:
        """Make failed runs pending again, so that no model learns from them."""
        with self.store.transaction(write=bool(ids)) as records:
            for number in ids:
                if records.run(number).status == "failed":
                    entries.put(records, number, PENDING)

    def note_outsiders(self, runs: Sequence[Run], rows: Sequence[Any] | None = None) -> None:
        """Warn of runs outside the search space, naming them by their `rows` or else by id."""
        space = self.plan.run_space if self.plan.built else self.plan.space
        inside = counts_as_inside(space, runs) if runs else ()
        places = [i for i, run in enumerate(runs) if run.status == "done" and not inside[i]]
        if places:
            from bayesego.tables.layout import rows_text

            named = rows_text(runs[i].id if rows is None else rows[i] for i in places)
            named = named.replace("row", "run") if rows is None else named
            message = f"Outside the bounds or constraints, and used for the fit only: {named}."
            warnings.warn(message, stacklevel=4)

    def _design(self, plan: Setup) -> list[Point]:
        if self._designed is None or self._designed[0] is not plan:
            self._designed = plan, initial_design(plan)
        return self._designed[1]

    def _choose(self, evidence: Snapshot, n: int, max_cost: float | None = None) -> list[Run]:
        for topic, note in evidence.models.notes.items():
            if topic not in self._noted:
                self._noted.add(topic)
                warnings.warn(note, stacklevel=1)
        proposals = propose(evidence, lambda: self._design(evidence.plan), max_cost or np.inf)
        runs = [next(proposals)]
        with suppress(Exhausted):
            while len(runs) < n:
                runs.append(next(proposals))
        return runs

    def _clash(self, runs: list[Run], newcomers: list[Run]) -> bool:
        """Whether runs added meanwhile repeat ours, or were proposed from the same evidence."""
        if any(run.origin != "user" for run in newcomers):
            return True
        ours, theirs = ([run.x for run in group] for group in (runs, newcomers))
        return bool(theirs) and bool(is_among(*map(self.plan.space.encode, (ours, theirs))).any())

    def _with_newcomers(self, old: Snapshot) -> Snapshot:
        """Runs added since `old` count as pending, so that its fits can be reused."""
        with self.transaction() as records:
            if self.plan is not old.plan:
                return Snapshot(self.plan, records.runs(), {}, records.revision())
            new = [Run(run.id, run.x) for run in records.runs(after=len(old.runs))]
            evidence = Snapshot(self.plan, [*old.runs, *new], records.warm_starts(), old.revision)
        evidence.models.fits = dict(old.models.fits)
        return evidence

    def _hand_out(
        self, records: Records, evidence: Snapshot, runs: list[Run], budget: int, managed: bool
    ) -> list[Run]:
        count = records.count()
        runs = runs[: _room(len(runs), budget, count)]
        runs = [dataclasses.replace(run, id=number) for number, run in enumerate(runs, count + 1)]
        for run in runs:
            records.add(run, managed)
        # The samplers' states are committed with the runs, so that a crash keeps both or neither.
        if self.plan.settings.warm_start and runs[-1].origin == "model":
            for output, posterior in evidence.models.fits.items():
                records.put_warm_start(output, posterior.state())
        for key, notebook in evidence.notebooks.items():
            records.put_warm_start(key, notebook)
        return runs


def _stored_plan(store: Store, settings: Settings, old: Setup | None = None) -> Setup:
    try:
        with within(f"The settings in {store.path}"):
            return old.updated(settings) if old else Setup(settings)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise store.damaged("its settings") from error


def _refuse_censored(outputs: dict[str, Any], names: list[str], plan: Setup, remedy: str) -> None:
    for name in names:
        if side_of(outputs.get(name)):
            raise InputError(
                f"{name} is {outputs[name]}, but the goal {plan.goal.kind} cannot use a censored "
                f"result. {remedy}"
            )


def _check_limit(n_runs: int) -> None:
    if n_runs > MAX_ROWS:
        raise InputError(
            f"That would take the campaign over the limit of {MAX_ROWS:,} runs, so nothing "
            "was recorded. Use fewer."
        )


def _room(n: int, budget: int, count: int) -> int:
    if count >= budget:
        raise Exhausted(f"Used the budget of {budget} runs.")
    return min(n, budget - count)
