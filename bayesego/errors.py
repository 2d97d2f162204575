"""The exceptions that bayesego raises, its size limits, and checks that several modules share."""

import difflib
import numbers
from collections.abc import Iterable

MAX_INPUTS = 100
MAX_ROWS = 100_000
MAX_GP_ROWS = 5_000
MAX_CANDIDATES = 10_000_000
MAX_FILE_BYTES = 50 * 1024**2


class InputError(ValueError):
    """An argument or a file is invalid. The message gives the cause and the remedy."""


class Exhausted(InputError):
    """No run can be proposed, because the budget or a finite search space is used up."""


class RunFailed(Exception):
    """Raise this from your function to record a failed run, with the message as its reason."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `known`, with the nearest as a hint."""
    names = list(known)
    near = difflib.get_close_matches(str(name), names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return InputError(f"Unknown {what} {name!r}. {hint}Choose from: {', '.join(names)}.")


def check_count(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` if it is a whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if high is not None and int(value) > high:
        raise InputError(f"{name} is {int(value):,}, over the limit of {high:,}. Use fewer.")
    return int(value)
