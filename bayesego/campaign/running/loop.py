"""The loop that every goal uses, which keeps the workers busy until a stopping rule applies.

Consecutive failures may come from a region where no design works, or from a simulator that has
stopped working. The loop distinguishes them with a check run, which repeats a run that succeeded.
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
from bayesego.simulators.retrying import TransientFailure


class Outage(InputError):
    """The simulator has stopped working. The affected runs are left pending, to be repeated."""


class Loop:
    def __init__(
        self, evaluator: Evaluator, stopping: Stopping, callback: Callable[[Run], Any]
    ) -> None:
        self.evaluator, self.stopping, self.callback = evaluator, stopping, callback
        self.ledger, self.pool = evaluator.ledger, evaluator.pool
        self.reason: str | None = None
        self.outage: RunFailed | None = None
        self.last_failure: RunFailed | None = None
        # Each run in progress, with the failures that preceded it. If the run succeeds, the
        # simulator was working, so those failures were real.
        self.running: dict[Future[Any], tuple[Run, set[int]]] = {}
        self.streak: set[int] = set()  # the failures that no later success has confirmed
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
        """Queue the interrupted runs, and any final streak of failures that was not checked."""
        with self.ledger.store.transaction() as records:
            runs, managed = records.runs(), records.managed()
        self.any_success = any(run.status == "done" for run in runs)
        self.n_checks = sum(run.origin == "check" for run in runs)
        failed = self._last_failures()
        if self.any_success and len(failed) < self.stopping.rules.failure_streak:
            self.streak, failed = failed, set()
        self.ledger.reopen(failed)
        # If no run has ever succeeded and these fail again, go on to try new points.
        self.n_repeated = 0 if self.any_success else len(failed)
        self.unfinished = deque(r for r in managed if r.status == "pending" or r.id in failed)

    def _next(self) -> Run | None:
        """Return the run to start now, if any. Runs in progress are always allowed to finish."""
        checking = any(run.origin == "check" for run, _ in self.running.values())
        if self.reason is not None or self.outage is not None or checking:
            return None
        # Each successful check doubles the length of the streak that triggers the next.
        if (
            len(self.streak)
            >= (self.stopping.rules.failure_streak << self.n_checks) + self.n_repeated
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
        """Return a repeat of the last success, if the budget allows. It is stored only if done."""
        evidence = self.ledger.look()
        if self.stopping.reason(evidence) is None and self.stopping.can_pay(evidence):
            for run in reversed(evidence.runs):
                if run.status == "done" and evidence.observations.space.contains([run.x])[0]:
                    return Run(len(evidence.runs) + 1, run.x, origin="check")
        return None

    def _collect(self, future: Future[Any]) -> None:
        _, confirmed = self.running.pop(future)
        run, failure = future.result()
        if run.status == "pending":
            self.outage = self.outage or failure
            self.evaluator.halt()
            return
        if failure is None:
            self.any_success, self.n_repeated = True, 0
            self.n_checks += run.origin == "check"
            self.streak -= confirmed
        else:
            self.streak.add(run.id)
            self.last_failure = failure
        if self.callback(run):
            self.reason = self.reason or "Stopped by the callback."

    def _conclude(self) -> str:
        if isinstance(self.outage, TransientFailure):
            raise Outage(
                "Stopped because a transient failure persisted through every retry. No result is "
                "lost. Once the cause is fixed, run again to repeat the pending runs. The last "
                f"error was:\n{self.outage}"
            ) from self.outage.__cause__
        if self.outage is not None:
            self.ledger.reopen(self.streak)
            raise Outage(
                f"Stopped because {len(self.streak)} runs in a row failed, and so did a design "
                "that worked before. Those runs are pending. Fix the simulator and run again to "
                "repeat them. If it fails at random, set retries or a longer failure_streak. The "
                f"last error was:\n{self.outage}"
            ) from self.outage.__cause__
        if self.last_failure is not None and not self.any_success:
            raise InputError(
                "Every run so far has failed, so the set-up is the likely cause. Fix it and run "
                "again to repeat these runs. If you expect most designs to fail, set a longer "
                f"failure_streak. The last error was:\n{self.last_failure}"
            ) from self.last_failure.__cause__
        if len(self._last_failures()) >= self.stopping.rules.failure_streak:
            warnings.warn(
                "The last runs all failed. If the simulator was at fault, fix it and run again to "
                "repeat them.",
                stacklevel=3,
            )
        return self.reason or ""

    def _last_failures(self) -> set[int]:
        """The failures after the last success."""
        with self.ledger.store.transaction() as records:
            last = itertools.takewhile(lambda run: run.status != "done", records.managed()[::-1])
        return {run.id for run in last if run.status == "failed"}

    def _abandon(self) -> None:
        """End the runs in progress and leave them pending, even if the interrupt made them fail."""
        self.evaluator.halt()
        if self.running and hasattr(self.evaluator.f, "cancel"):
            self.evaluator.f.cancel()
        with suppress(Exception, KeyboardInterrupt):
            futures.wait(self.running, timeout=0.5)  # for commits that have begun
            self.ledger.reopen(
                {run.id for run, _ in self.running.values() if run.origin != "check"}
            )
