"""Seeing one run through: evaluate it, try again if need be, and commit its result at once."""

import itertools
import pickle
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesego.campaign.ledger import Ledger
from bayesego.campaign.run import Run
from bayesego.errors import InputError, RunFailed
from bayesego.parallel import Pool, WorkerDied
from bayesego.simulators.retrying import PassingFailure, Retrying, evaluate


class Evaluator:
    """Called on the pool's threads, so that no result waits in memory for the next fit."""

    def __init__(
        self, f: Callable[[Any], Any], ledger: Ledger, pool: Pool, retrying: Retrying
    ) -> None:
        self.f, self.ledger, self.pool, self.retrying = f, ledger, pool, retrying
        self._halted = threading.Event()

    def __call__(self, run: Run, time_left: Callable[[], float]) -> tuple[Run, RunFailed | None]:
        """The run as it then stands, and its failure if it failed.

        A failure that is not the design's fault is not stored, and leaves the run pending.
        """
        for wait in itertools.chain(self.retrying.waits(), [None]):
            outcome = self._attempt(run)
            result = self.ledger.read(outcome, run)
            if result.status == "done":
                return self.ledger.settle(run, result), None
            failure = outcome if isinstance(outcome, RunFailed) else RunFailed(result.reason)
            if self.retrying.signs.are_in(str(failure)):
                failure = PassingFailure(str(failure))
            passing = isinstance(failure, PassingFailure)
            if wait is None or wait > time_left() or not (passing or self.retrying.any_failure):
                break
            if not self._halted.is_set():
                message = f"Run {run.id} will be tried again in {wait:g} s: {failure}"
                warnings.warn(message, stacklevel=1)
            if self._halted.wait(wait):
                break
        if passing or run.origin == "check" or self._halted.is_set():
            return run, failure
        return self.ledger.settle(run, result), failure

    def halt(self) -> None:
        """From now on try nothing again, and store no failure."""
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
        space = self.ledger.plan.space
        values = [run.x[name] for name in space.names]
        if not space.is_vector:
            return dict(zip(space.names, values, strict=True))
        return np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float)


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
