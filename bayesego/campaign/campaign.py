"""`Campaign`: ask for runs, tell their results."""

import dataclasses
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

from bayesego._types import Seed
from bayesego.acquisition.candidates import is_among
from bayesego.campaign.evidence import REPORT, Evidence
from bayesego.campaign.first_design import first_design
from bayesego.campaign.goals.base import Goal, Summary
from bayesego.campaign.plan import Plan, make_plan
from bayesego.campaign.run import Run, read_outcome
from bayesego.campaign.step import Step, propose
from bayesego.campaign.store import Records, Store
from bayesego.errors import MAX_ROWS, Exhausted, InputError, RunFailed, check_count, unknown
from bayesego.space import Point, Space
from bayesego.surrogates.posterior import Posterior
from bayesego.surrogates.registry import SurrogateLike

if TYPE_CHECKING:
    import pandas as pd


class Campaign:
    """A sequence of runs towards a goal, kept in a file if `path` is given.

    An existing file is resumed. docs/campaigns.md explains each option.
    """

    def __init__(
        self,
        inputs: Any,
        *,
        path: str | os.PathLike[str] | None = None,
        surrogate: SurrogateLike = None,
        goal: Goal | Mapping[str, Any] | None = None,
        rng: Seed = None,
        n_init: int | None = None,
        design: Any = None,
        corners: bool = False,
        maximize: bool = False,
        noise: bool = False,
        response: str = "y",
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        constraints: Sequence[str] = (),
        candidates: Any = None,
        criterion: str = "ei",
        search: str = "local",
        n_candidates: int | None = None,
        warm_start: bool = True,
    ) -> None:
        options = dict(locals())
        self._store = Store(path)
        self._evidence: Evidence | None = None
        stored = self._stored_settings()
        self._plan = make_plan(options, stored)  # wrong options must not leave a new file behind
        if self._plan.record == stored:
            return
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._store.transaction(write=True) as records:
            if (now := records.settings()) != stored:  # another process came first
                self._plan = make_plan(options, now)
            for run in records.runs() if now else ():
                if run.status == "done" and (lack := set(self._plan.outputs) - set(run.outputs)):
                    raise InputError(
                        f"The runs in {path} did not record {', '.join(sorted(lack))}. "
                        "It was left as it is. Drop that limit, or name a new file."
                    )
            records.put_settings(self._plan.record)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Resume a stored campaign with its stored settings."""
        campaign = cls.__new__(cls)
        campaign._store, campaign._evidence = Store(path), None
        if not Path(path).expanduser().exists():
            raise InputError(f"There is no campaign {path}. Check the path, or create it first.")
        if (stored := campaign._stored_settings()) is None:
            raise campaign._store.not_a_campaign()
        campaign._plan = Plan(stored)
        return campaign

    @property
    def path(self) -> Path | None:
        return self._store.path

    @property
    def space(self) -> Space:
        return self._plan.space

    @property
    def goal(self) -> Goal:
        return self._plan.goal

    @property
    def outputs(self) -> list[str]:
        """What each run must give: the goal's responses, then the other outputs with limits."""
        return list(self._plan.outputs)

    @property
    def signs(self) -> dict[str, int]:
        """The goal's responses, each with -1 if it is maximised and 1 otherwise."""
        return dict(self._plan.signs)

    @property
    def settings(self) -> dict[str, Any]:
        """The options in force, as JSON values."""
        return dict(self._plan.record)

    @property
    def runs(self) -> list[Run]:
        """Every run, in order."""
        with self._store.transaction() as records:
            return records.runs()

    @property
    def pending(self) -> list[Run]:
        """The runs that were asked for and have no result yet."""
        return [run for run in self.runs if run.status == "pending"]

    @property
    def best(self) -> Run | None:
        """The best run within the bounds and limits; None if there is none, or no single one."""
        return self.goal.best(self._look())

    def summary(self) -> Summary:
        """The goal's result: a sentence, a table and the figures in it."""
        return self.goal.summarise(self._look())

    @overload
    def ask(self, *, budget: int | None = None) -> Run: ...
    @overload
    def ask(self, n: int, *, budget: int | None = None) -> list[Run]: ...

    def ask(self, n: int | None = None, *, budget: int | None = None) -> Run | list[Run]:
        """Choose the next run, or a list of `n`, and record them as pending.

        Raises `Exhausted` once a finite space is used up, or the campaign has `budget` runs.
        """
        limit = MAX_ROWS if budget is None else check_count("budget", budget, 1, MAX_ROWS)
        if n is None:
            return self._ask(1, limit)[0]
        runs = self._ask(check_count("n", n, 1, MAX_ROWS), limit)
        if len(runs) < n:
            warnings.warn(f"Only {len(runs)} run(s) were left to ask for.", stacklevel=2)
        return runs

    def tell(self, run: Run | int | Any, y: Any) -> Run:
        """Record a result: a number, or a dict of outputs. NaN records a failure.

        `run` is a run, its id, or the inputs of a run made elsewhere.
        """
        return self._record(run, self._outcome(y))

    def fail(self, run: Run | int | Any, reason: str = "failed") -> Run:
        """Record that a run gave no answer. Later proposals keep away from such runs."""
        return self._record(run, _failure(reason))

    def extend(self, points: Any, outcomes: Iterable[Any]) -> None:
        """Record many runs made elsewhere, all or none. NaN is a failed run, None a pending one."""
        checked = self.space.check_all(points)
        changes = [{} if outcome is None else self._outcome(outcome) for outcome in outcomes]
        if len(checked) != len(changes):
            raise InputError(f"There are {len(checked)} points but {len(changes)} outcomes.")
        with self._store.transaction(write=True) as records:
            first = len(records.runs()) + 1
            for number, (point, change) in enumerate(zip(checked, changes, strict=True), first):
                records.add(Run(number, point, **change))

    def run(
        self,
        f: Callable[[Any], Any],
        budget: int,
        *,
        workers: int | None = None,
        executor: Executor | str | None = None,
        max_time: float | None = None,
        target: float | None = None,
        tolerance: float | None = None,
        patience: int = 3,
        callback: Callable[[Self, Run], Any] | None = None,
    ) -> str:
        """Run `f` until the campaign has `budget` runs or a rule stops it, and say which did."""
        from bayesego.campaign.loop import Loop
        from bayesego.campaign.stopping import Stopping
        from bayesego.campaign.workers import Workers

        stopping = Stopping(self.goal, budget, max_time, target, tolerance, patience)
        with self._store.sole_runner(), Workers(f, workers, executor) as pool:
            return Loop(self, pool, stopping, callback).run()

    def posterior(self, output: str | None = None) -> Posterior:
        """A fit to the finished runs at `space.encode(...)`, in the output's own sign and units."""
        evidence, plan = self._look(), self._plan
        name = plan.responses[0] if output is None else output
        if name not in plan.outputs:
            raise unknown("output", name, plan.outputs)
        y = plan.signs.get(name, 1) * evidence.observed(name)
        return evidence.fit(y, plan.rng(REPORT, len(evidence.runs)))

    def max_improvement(self) -> float | None:
        """The largest expected improvement in the units of y, or None while there is no model.

        Reading it changes nothing.
        """
        evidence = self._look()
        try:
            return Step(evidence, evidence.taken[:0]).choose()[1]
        except Exhausted:
            return 0.0

    def to_frame(self) -> "pd.DataFrame":
        """One row per run: id, status, inputs, outputs and the reason for a failure."""
        from bayesego.campaign.frames import runs_frame

        return runs_frame(self.runs, self.space.names, self._plan.outputs)

    def __repr__(self) -> str:
        return f"<Campaign of {len(self.runs)} runs in {self.path or 'memory'}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_evidence": None}

    @cached_property
    def _design(self) -> list[Point]:
        return first_design(self._plan)

    def _stored_settings(self) -> dict[str, Any] | None:
        if self.path is not None and not self.path.exists():
            return None
        with self._store.transaction() as records:
            return records.settings()

    def _look(self, records: Records | None = None) -> Evidence:
        """The current evidence, whose fits are kept for as long as the runs stay the same."""
        if records is None:
            with self._store.transaction() as records:
                return self._look(records)
        runs = records.runs()
        if self._evidence is None or self._evidence.runs != runs:
            self._evidence = Evidence(self._plan, runs, records.warm_starts())
        return self._evidence

    def _ask(self, n: int, budget: int, managed: bool = False) -> list[Run]:
        # The lock is held while choosing, so that two processes cannot choose the same point.
        # The samplers' states are committed with the runs, so that a kill cannot part them.
        with self._store.transaction(write=True) as records:
            evidence = self._look(records)
            if (n := min(n, budget - len(evidence.runs))) < 1:
                raise Exhausted(f"Used the budget of {budget} runs.")
            proposals = propose(evidence, lambda: self._design)
            runs = [next(proposals)]
            with suppress(Exhausted):
                while len(runs) < n:
                    runs.append(next(proposals))
            for run in runs:
                records.add(run, managed)
            if self._plan.record["warm_start"] and runs[-1].origin == "model":
                for output in self._plan.outputs if evidence.fits else ():
                    records.put_warm_start(output, evidence.posterior(output).state())
        return runs

    def _outcome(self, y: Any) -> dict[str, Any]:
        plan = self._plan
        try:
            outputs = read_outcome(y, plan.responses, plan.outputs)
        except RunFailed as error:
            return _failure(error)
        y = outputs[plan.responses[0]]
        return {"status": "done", "y": y, "outputs": outputs, "reason": None}

    def _record(self, which: Any, change: dict[str, Any]) -> Run:
        with self._store.transaction(write=True) as records:
            runs = records.runs()
            old = self._find(which, runs)
            new = dataclasses.replace(old, **change)
            if old.id > len(runs):
                records.add(new)
            elif old.status == "done" and new != old:
                raise InputError(
                    f"Run {old.id} already has the result {old.y}, which was kept. "
                    "To add a replicate, tell its inputs in place of its id."
                )
            else:
                records.finish(new)
        return new

    def _find(self, which: Any, runs: list[Run]) -> Run:
        """The run that `which` names: by id, by the inputs of a pending one, or else a new one."""
        if isinstance(which, Run | numbers.Integral):
            number = which.id if isinstance(which, Run) else int(which)
            if not 1 <= number <= len(runs):
                raise InputError(f"There is no run {number}; the campaign has {len(runs)} run(s).")
            if isinstance(which, Run) and which.x != runs[number - 1].x:
                raise InputError(
                    f"Run {number} of this campaign has other inputs. If you changed them, or the "
                    "run is another campaign's, tell `run.x` in place of the run."
                )
            return runs[number - 1]
        point = self.space.check(which)
        pending = [run for run in runs if run.status == "pending"]
        same = is_among(self.space.encode([run.x for run in pending]), self.space.encode([point]))
        return pending[same.argmax()] if same.any() else Run(len(runs) + 1, point)


def _failure(reason: object) -> dict[str, Any]:
    # A program's message may hold bytes that are no text, which SQLite would refuse.
    text = str(reason).encode(errors="replace").decode()
    return {"status": "failed", "y": None, "outputs": {}, "reason": text}
