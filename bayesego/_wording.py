"""Formatting of arguments, numbers and lists for messages, findings and tables."""

import math
import numbers
from collections.abc import Iterable
from contextvars import ContextVar

IN_COMMAND: ContextVar[bool] = ContextVar("in_command", default=False)


def argument(name: str, value: str | bool | None = None, option: str | None = None) -> str:
    """Format an argument as the user would type it: `free_sum=True` or `--free-sum`.

    `option` is the name of the command-line option, if it differs from the argument's.
    """
    if not IN_COMMAND.get():
        return f"`{name}`" if value is None else f"{name}={value!r}"
    flag = f"--{option or name.replace('_', '-')}"
    return f'{flag} "{value}"' if isinstance(value, str) else flag


def either(python: str, command: str) -> str:
    """Return the wording that suits the caller, which is either Python or the command line."""
    return command if IN_COMMAND.get() else python


def number(value: object, digits: int = 4) -> str:
    """Format a number to `digits` significant figures. Text is unchanged, and NaN is a dash."""
    if value is None:
        return "\N{EN DASH}"
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return str(value)
    x = float(value) + 0.0  # adding zero drops the sign of -0.0
    if math.isnan(x):
        return "\N{EN DASH}"
    return f"{x:.0f}" if 10**digits - 1 <= abs(x) < 1e9 else f"{x:.{digits}g}"


def percent(share: float) -> str:
    """Format a fraction as a percentage, which is 0% or 100% only if that is exact."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.98 < share < 1 else f"{share:.0%}"


def chance(value: float, low: float, high: float) -> str:
    """Format a probability like `share`, but keep the significant figures of a small one."""
    if high > 0.01 or not high:
        return share(value, low, high)
    return f"{value:.2g} ({low:.2g} to {high:.2g})"


def count(n: int, noun: str) -> str:
    """Format a count with its noun, such as '1 run' or '2 runs'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(items: Iterable[object], most: int = 6) -> str:
    """Format a list as 'a, b and c'. A long list ends with the number of items left out."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def threshold(above: float | None, below: float | None, digits: int) -> str:
    """Format thresholds as 'above 3', 'below 1', or 'below 1 or above 3'."""
    sides = (("below", below), ("above", above))
    return " or ".join(
        f"{side} {number(limit, digits)}" for side, limit in sides if limit is not None
    )


def span(low: float, high: float) -> str:
    """Format a range as '1.2 to 3.4', with enough digits to distinguish its ends."""
    digits = digits_between(low, high)
    ends = dict.fromkeys(number(end, digits) for end in (low, high))
    return " to ".join(ends)


def estimate(value: float, low: float, high: float, resolution: float = 0.0) -> str:
    """Format an estimate as '2.5 (1.2 to 3.4)', omitting digits much finer than `resolution`."""
    digits = digits_between(low, max(high, low + resolution))
    middle, start, end = (number(x, digits) for x in (value, low, high))
    return middle if start == end else f"{middle} ({start} to {end})"


def share(value: float, low: float, high: float) -> str:
    """Format a fraction with its interval, such as '25% (12% to 34%)'."""
    ends = " to ".join(dict.fromkeys(map(percent, (low, high))))
    return ends if ends == percent(value) else f"{percent(value)} ({ends})"


def digits_between(low: float, high: float) -> int:
    """Return how many significant figures are needed to distinguish two numbers."""
    if not 0 < high - low < math.inf:
        return 4
    return min(max(math.ceil(math.log10(max(-low, high) / (high - low))) + 1, 3), 15)
