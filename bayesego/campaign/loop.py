"""The one loop for all goals: keep the workers busy until a rule says stop."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesego.campaign.run import Run
from bayesego.campaign.stopping import Stopping
from bayesego.campaign.workers import Workers
from bayesego.errors import Exhausted, InputError, RunFailed

if TYPE_CHECKING:
    from bayesego.campaign.campaign import Campaign

# With this many failures and no success, the set-up is more likely at fault than the designs.
_FIRST_FAILURES = 5


class Loop:
    def __init__(
        self,
        campaign: "Campaign",
        workers: Workers,
        stopping: Stopping,
        callback: Callable[[Any, Run], Any] | None,
    ) -> None:
        self.campaign, self.workers, self.stopping = campaign, workers, stopping
        self.callback = callback
        self.reason: str | None = None
        self.last_failure: RunFailed | None = None
        with campaign._store.transaction() as records:
            self.any_success = any(run.status == "done" for run in records.runs())
            # Interrupted runs start again. So do failed ones if nothing has ever worked, since
            # the user will have mended the set-up; if they fail anew, new points get their turn.
            again = ("pending",) if self.any_success else ("pending", "failed")
            self.unfinished = deque(r for r in records.runs(managed_only=True) if r.status in again)
        self.failures_left = _FIRST_FAILURES + sum(r.status == "failed" for r in self.unfinished)

    def run(self) -> str:
        try:
            while True:
                while finished := self.workers.take_finished(wait=False):
                    self._record(*finished)
                if len(self.workers.running) < self.workers.size and (run := self._next()):
                    self.workers.start(run, self._argument(run))
                elif self.workers.running:
                    self._record(*self.workers.take_finished(wait=True))  # type: ignore[misc]
                else:
                    break
        except BaseException:
            self._keep_finished()
            raise
        if self.last_failure is not None and not self.any_success:
            raise InputError(
                "Every run so far has failed, so the set-up is the likely cause. Mend it and run "
                f"again; these runs will be repeated. The last one said:\n{self.last_failure}"
            ) from self.last_failure.__cause__
        return self.reason or ""

    def _next(self) -> Run | None:
        """The run to start now, if any. Runs in progress are always left to finish."""
        if self.reason is not None or (self.failures_left <= 0 and not self.any_success):
            return None
        if self.unfinished:
            return self.unfinished.popleft()
        self.reason = self.stopping.reason(self.campaign._look())
        if self.reason is not None:
            return None
        try:
            return self.campaign._ask(1, self.stopping.budget, managed=True)[0]
        except Exhausted as error:
            self.reason = str(error)
            return None

    def _argument(self, run: Run) -> Any:
        if getattr(self.workers.f, "takes_run", False):
            return run
        space = self.campaign.space
        values = [run.x[name] for name in space.names]
        if not space.is_vector:
            return dict(zip(space.names, values, strict=True))
        return np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float)

    def _record(self, run: Run, outcome: Any) -> None:
        if isinstance(outcome, RunFailed):
            run = self.campaign.fail(run.id, str(outcome))
        else:
            run = self.campaign.tell(run.id, outcome)
        if run.status == "done":
            self.any_success = True
        else:
            self.failures_left -= 1
            self.last_failure = outcome if isinstance(outcome, RunFailed) else RunFailed(run.reason)
        if self.callback is not None and self.callback(self.campaign, run):
            self.reason = self.reason or "Stopped by the callback."

    def _keep_finished(self) -> None:
        """Store results that came in just before an interruption. A failure at that moment may
        be the interruption's own doing, so such a run stays pending."""
        with suppress(Exception, KeyboardInterrupt):
            while finished := self.workers.take_finished(wait=False):
                if not isinstance(finished[1], RunFailed):
                    self.campaign.tell(finished[0].id, finished[1])
