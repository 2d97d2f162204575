"""The one loop for all goals: keep the workers busy until a rule says stop.

Failures in a row may come from a region where no design works, or from a simulator that has
stopped working. The loop tells them apart by a check: it repeats a run that once succeeded.
"""

import itertools
import warnings
from collections import deque
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from bayesego.campaign.run import Run
from bayesego.campaign.running.evaluator import Evaluator
from bayesego.campaign.running.stopping import Stopping
from bayesego.errors import Exhausted, InputError, RunFailed
from bayesego.parallel import finished
from bayesego.simulators.retrying import PassingFailure


class Outage(InputError):
    """The simulator has stopped working. The runs that this cost are left to be repeated."""


class Loop:
    def __init__(
        self, evaluator: Evaluator, stopping: Stopping, callback: Callable[[Run], Any]
    ) -> None:
        self.evaluator, self.stopping, self.callback = evaluator, stopping, callback
        self.ledger, self.pool = evaluator.ledger, evaluator.pool
        self.reason: str | None = None
        self.outage: RunFailed | None = None
        self.last_failure: RunFailed | None = None
        # Each run under way, with the streak at its start: those are what its success vouches for.
        self.running: dict[Future[Any], tuple[Run, set[int]]] = {}
        self.streak: set[int] = set()  # the failures that no later success has vouched for
        self._resume()

    def run(self) -> str:
        try:
            while True:
                while done := [future for future in self.running if future.done()]:
                    self._collect(done[0])
                if len(self.running) < self.pool.size and (run := self._next()):
                    future = self.pool.start(self.evaluator, run, self.stopping.time_left)
                    self.running[future] = run, set(self.streak)
                elif self.running:
                    finished(self.running)
                else:
                    break
        except BaseException:
            self._abandon()
            raise
        return self._conclude()

    def _resume(self) -> None:
        """Interrupted runs start again, and so does a last streak that no check has vouched for."""
        with self.ledger.store.transaction() as records:
            runs, managed = records.runs(), records.managed()
        self.any_success = any(run.status == "done" for run in runs)
        self.n_checks = sum(run.origin == "check" for run in runs)
        failed = self._last_failures()
        if self.any_success and len(failed) < self.stopping.rules.failure_streak:
            self.streak, failed = failed, set()
        self.ledger.reopen(failed)
        # If nothing has ever worked and these fail anew, new points get their turn.
        self.n_excused = 0 if self.any_success else len(failed)
        self.unfinished = deque(r for r in managed if r.status == "pending" or r.id in failed)

    def _next(self) -> Run | None:
        """The run to start now, if any. Runs in progress are always left to finish."""
        checking = any(run.origin == "check" for run, _ in self.running.values())
        if self.reason is not None or self.outage is not None or checking:
            return None
        # Each check that passes doubles the streak that calls for the next.
        if (
            len(self.streak)
            >= (self.stopping.rules.failure_streak << self.n_checks) + self.n_excused
        ):
            if not self.any_success:
                return None
            if check := self._check():
                return check
        if self.unfinished:
            return self.unfinished.popleft()
        self.reason = self.stopping.reason(self.ledger.look()) or self.evaluator.why_unsuited()
        if self.reason is not None:
            return None
        try:
            budget, max_cost = self.stopping.budget, self.stopping.rules.max_cost
            return self.ledger.ask(1, budget, managed=True, max_cost=max_cost)[0]
        except Exhausted as error:
            self.reason = str(error)
            return None

    def _check(self) -> Run | None:
        """The latest success again, if the budget allows. It is stored only if it succeeds."""
        evidence = self.ledger.look()
        if self.stopping.reason(evidence) is None and self.stopping.can_pay(evidence):
            for run in reversed(evidence.runs):
                if run.status == "done" and evidence.observations.space.contains([run.x])[0]:
                    return Run(len(evidence.runs) + 1, run.x, origin="check")
        return None

    def _collect(self, future: Future[Any]) -> None:
        _, vouched_for = self.running.pop(future)
        run, failure = future.result()
        if run.status == "pending":
            self.outage = self.outage or failure
            self.evaluator.halt()
            return
        if failure is None:
            self.any_success, self.n_excused = True, 0
            self.n_checks += run.origin == "check"
            self.streak -= vouched_for
        else:
            self.streak.add(run.id)
            self.last_failure = failure
        if self.callback(run):
            self.reason = self.reason or "Stopped by the callback."

    def _conclude(self) -> str:
        if isinstance(self.outage, PassingFailure):
            raise Outage(
                "Stopped, since a passing failure has not passed. No result is lost: run again "
                f"once it is mended, and the pending runs are repeated. It said:\n{self.outage}"
            ) from self.outage.__cause__
        if self.outage is not None:
            self.ledger.reopen(self.streak)
            raise Outage(
                f"Stopped, since {len(self.streak)} runs in a row failed, and so did a design "
                "that worked before. Mend the simulator and run again; those runs are pending, "
                "and will be repeated. If it fails at random, give retries or a longer "
                f"failure_streak. It said:\n{self.outage}"
            ) from self.outage.__cause__
        if self.last_failure is not None and not self.any_success:
            raise InputError(
                "Every run so far has failed, so the set-up is the likely cause. Mend it and run "
                "again; these runs will be repeated. If most designs are bound to fail, give a "
                f"longer failure_streak. The last one said:\n{self.last_failure}"
            ) from self.last_failure.__cause__
        if len(self._last_failures()) >= self.stopping.rules.failure_streak:
            warnings.warn(
                "The last runs all failed. If the simulator was at fault, mend it and run again: "
                "they will be repeated.",
                stacklevel=3,
            )
        return self.reason or ""

    def _last_failures(self) -> set[int]:
        """The failures after the last success."""
        with self.ledger.store.transaction() as records:
            last = itertools.takewhile(lambda run: run.status != "done", records.managed()[::-1])
        return {run.id for run in last if run.status == "failed"}

    def _abandon(self) -> None:
        """End the runs under way. A failure just now may be the interruption's own doing."""
        self.evaluator.halt()
        if self.running and hasattr(self.evaluator.f, "cancel"):
            self.evaluator.f.cancel()
        with suppress(Exception, KeyboardInterrupt):
            futures.wait(self.running, timeout=0.5)  # for commits that have begun
            self.ledger.reopen(
                {run.id for run, _ in self.running.values() if run.origin != "check"}
            )
