"""Distinguishing a transient failure, such as a missing licence, from one caused by the design."""

import errno
import re
from collections.abc import Callable, Iterator
from typing import Any

from bayesego._settings import NonNegative, Whole, check
from bayesego.errors import InputError, RunFailed
from bayesego.simulators.outputs import compile_pattern

_RETRIES = 5
_LONGEST_WAIT = 3600.0
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TransientFailure(RunFailed):
    """A failure that the design did not cause, and that may not recur."""


class Signs:
    """The patterns, exit statuses and exception classes that mark a failure as transient."""

    def __init__(self, retry_on: Any = ()) -> None:
        self.patterns: list[re.Pattern[str]] = []
        self.statuses: list[int] = []
        self.exceptions: tuple[type[Exception], ...] = ()
        for sign in retry_on if isinstance(retry_on, list | tuple | set) else [retry_on]:
            if isinstance(sign, re.Pattern) or (isinstance(sign, str) and sign):
                self.patterns.append(compile_pattern(sign) if isinstance(sign, str) else sign)
            elif type(sign) is int and sign:
                self.statuses.append(sign)
            elif isinstance(sign, type) and issubclass(sign, Exception):
                self.exceptions += (sign,)
            elif sign is not None:
                raise InputError(
                    "retry_on takes patterns, exit statuses other than 0, and classes of "
                    f"exception, not {sign!r}."
                )

    def __bool__(self) -> bool:
        return bool(self.patterns or self.statuses or self.exceptions)

    def are_in(self, reason: str) -> bool:
        """Whether a reason matches. `Program` and `subprocess` both write "exit status N"."""
        statuses = {int(number) for number in re.findall(r"exit status (\d+)", reason)}
        return any(p.search(reason) for p in self.patterns) or bool(statuses & {*self.statuses})


class Retrying:
    """Which failures are retried, and after what waits. See `Campaign.run` for the options."""

    def __init__(self, retry_on: Any, retries: int | None, wait: float) -> None:
        check("retries", retries, Whole | None)
        check("retry_wait", wait, NonNegative)
        self.signs = Signs(retry_on)
        self.any_failure = retries is not None and not self.signs
        self._retries, self._wait = _RETRIES if retries is None else retries, wait

    def waits(self) -> Iterator[float]:
        wait = float(self._wait)
        for _ in range(self._retries):
            yield wait
            wait = max(wait, min(2 * wait, _LONGEST_WAIT))


def evaluate(f: Callable[[Any], Any], argument: Any, transient: tuple[type[Exception], ...]) -> Any:
    """Return f's result, or a `RunFailed` with the reason. A full disk is raised instead."""
    try:
        return f(argument)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            raise
        kind = TransientFailure if isinstance(error, (TransientFailure, *transient)) else RunFailed
        if isinstance(error, RunFailed):
            return kind(str(error))
        failure = kind(f"{type(error).__name__}: {error}")
        failure.__cause__ = error  # pickling drops it, so that any exception can cross processes
        return failure
