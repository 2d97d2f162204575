"""Arguments, numbers and lists as they read in a message, a finding or a table."""

import math
import numbers
from collections.abc import Iterable
from contextvars import ContextVar

IN_COMMAND: ContextVar[bool] = ContextVar("in_command", default=False)


def argument(name: str, value: str | bool | None = None, option: str | None = None) -> str:
    """Such as `free_sum=True` in Python and `--free-sum` in a command.

    `option` is the command's name for it, if that is another.
    """
    if not IN_COMMAND.get():
        return f"`{name}`" if value is None else f"{name}={value!r}"
    flag = f"--{option or name.replace('_', '-')}"
    return f'{flag} "{value}"' if isinstance(value, str) else flag


def either(python: str, command: str) -> str:
    """The one of two remedies that the reader can follow."""
    return command if IN_COMMAND.get() else python


def number(value: object, digits: int = 4) -> str:
    """A number to `digits` significant figures. Text stays as it is, and a gap is a dash."""
    if value is None:
        return "\N{EN DASH}"
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return str(value)
    x = float(value) + 0.0  # adding zero drops the sign of -0.0
    if math.isnan(x):
        return "\N{EN DASH}"
    return f"{x:.0f}" if 10**digits - 1 <= abs(x) < 1e9 else f"{x:.{digits}g}"


def percent(share: float) -> str:
    """A share as a percentage, which says 0% or 100% only if that is exact."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.98 < share < 1 else f"{share:.0%}"


def chance(value: float, low: float, high: float) -> str:
    """As `share`, but a small probability keeps its digits."""
    if high > 0.01 or not high:
        return share(value, low, high)
    return f"{value:.2g} ({low:.2g} to {high:.2g})"


def count(n: int, noun: str) -> str:
    """'1 run', '2 runs'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listing(items: Iterable[object], most: int = 6) -> str:
    """'a', 'a and b', 'a, b and c'; a long list ends with how many more there are."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def threshold(above: float | None, below: float | None, digits: int) -> str:
    """'above 3', 'below 1', or 'below 1 or above 3'."""
    sides = (("below", below), ("above", above))
    return " or ".join(
        f"{side} {number(limit, digits)}" for side, limit in sides if limit is not None
    )


def span(low: float, high: float) -> str:
    """'1.2 to 3.4', with digits enough to tell the ends apart."""
    digits = digits_between(low, high)
    ends = dict.fromkeys(number(end, digits) for end in (low, high))
    return " to ".join(ends)


def estimate(value: float, low: float, high: float, resolution: float = 0.0) -> str:
    """'2.5 (1.2 to 3.4)', without digits for differences much finer than `resolution`."""
    digits = digits_between(low, max(high, low + resolution))
    middle, start, end = (number(x, digits) for x in (value, low, high))
    return middle if start == end else f"{middle} ({start} to {end})"


def share(value: float, low: float, high: float) -> str:
    """'25% (12% to 34%)'."""
    ends = " to ".join(dict.fromkeys(map(percent, (low, high))))
    return ends if ends == percent(value) else f"{percent(value)} ({ends})"


def digits_between(low: float, high: float) -> int:
    """Significant figures that show the gap between two numbers."""
    if not 0 < high - low < math.inf:
        return 4
    return min(max(math.ceil(math.log10(max(-low, high) / (high - low))) + 1, 3), 15)
