"""Evaluating one run: call the function, retry if necessary, and commit the result at once."""

import itertools
import pickle
import threading
import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from bayesego.campaign.run import Run
from bayesego.campaign.running.ledger import Ledger
from bayesego.errors import InputError, RunFailed
from bayesego.parallel import Pool, WorkerDied
from bayesego.simulators.retrying import Retrying, TransientFailure, evaluate


class Evaluator:
    """Evaluates runs on the pool's threads, so that committing a result never waits for a fit."""

    def __init__(
        self, f: Callable[[Any], Any], ledger: Ledger, pool: Pool, retrying: Retrying
    ) -> None:
        self.f, self.ledger, self.pool, self.retrying = f, ledger, pool, retrying
        self._halted = threading.Event()
        self._first_plan = ledger.current()

    def __call__(self, run: Run, time_left: Callable[[], float]) -> tuple[Run, RunFailed | None]:
        """Evaluate a run, and return its updated state together with its failure, if any.

        A failure that the design did not cause is not stored, and leaves the run pending.
        """
        expected = self.ledger.plan.outputs
        for wait in itertools.chain(self.retrying.waits(), [None]):
            outcome = self._attempt(run)
            plan = self.ledger.current()
            added = [name for name in plan.outputs if name not in self._first_plan.outputs]
            dropped = any(name not in plan.responses for name in self._first_plan.responses)
            if dropped and np.shape(outcome) == (len(self._first_plan.responses),):
                outcome = dict(zip(self._first_plan.responses, outcome, strict=True))
            result = self.ledger.read(outcome, run, spared=added)
            if result.status == "done":
                run = self.ledger.settle(run, result)
                _check_gives(result.outputs, [name for name in added if name in expected])
                return run, None
            failure = outcome if isinstance(outcome, RunFailed) else RunFailed(result.reason)
            if self.retrying.signs.are_in(str(failure)):
                failure = TransientFailure(str(failure))
            transient = isinstance(failure, TransientFailure)
            if wait is None or wait > time_left() or not (transient or self.retrying.any_failure):
                break
            if not self._halted.is_set():
                message = f"Run {run.id} will be tried again in {wait:g} s: {failure}"
                warnings.warn(message, stacklevel=1)
            if self._halted.wait(wait):
                break
        if transient or run.origin == "check" or self._halted.is_set():
            return run, failure
        return self.ledger.settle(run, result), failure

    def why_unsuited(self) -> str | None:
        """Return a reason to stop if an input has been added that `f` cannot receive by name."""
        space = self.ledger.plan.space
        added = [name for name in space.names if name not in self._first_plan.space.names]
        if added and (space.is_vector or getattr(self.f, "takes_run", False)):
            return (
                f"Stopped because the input {', '.join(added)} was added. Resume with a simulator "
                "that accepts it."
            )
        return None

    def halt(self) -> None:
        """Stop retrying runs, and stop storing failures."""
        self._halted.set()

    def _attempt(self, run: Run) -> Any:
        try:
            return self.pool.call(
                evaluate, self.f, self._argument(run), self.retrying.signs.exceptions
            )
        except WorkerDied as error:
            return RunFailed(str(error))

    def _argument(self, run: Run) -> Any:
        if getattr(self.f, "takes_run", False):
            return run
        plan = self.ledger.plan
        space, x = plan.space, plan.settings.was | run.x
        values = [x[name] for name in space.names]
        if not space.is_vector:
            return dict(zip(space.names, values, strict=True))
        return np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float)


def _check_gives(outputs: Collection[str], added: list[str]) -> None:
    if lacking := [name for name in added if name not in outputs]:
        raise InputError(
            f"The result lacks {', '.join(lacking)}, which was added while the campaign ran. "
            "Every result is kept. Resume with a function that returns it, or drop that output."
        )


def check_function(f: Any, executor: Any) -> None:
    if not callable(f):
        raise InputError(f"f must be a function of the inputs, not {f!r}.")
    try:
        if executor == "processes":
            pickle.dumps(f)
    except Exception as error:
        raise InputError(
            f"f cannot be sent to another process ({error}). Define it at the top level "
            "of a module, or use executor='threads'."
        ) from None
