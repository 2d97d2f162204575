"""One run of the simulator."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Run:
    """One evaluation of the simulator or experiment, as it stood when it was read.

    Attributes:
        id: The run's number, counted from 1.
        x: Its inputs by name.
        y: Its response, once it is done. A censored response is a float that equals its bound,
            prints with its sign, and has the attribute `side`: 1 for ">" and -1 for "<".
        status: "pending", "done", "failed" or "discarded".
        outputs: All its outputs by name: numbers, strings, and arrays as tuples. A censored output
            is a string such as ">5000".
        reason: Why it failed, or was discarded.
        interval: None if `y` was observed. Otherwise `y` is a posterior estimate, and this is
            its 90% credible interval.
        origin: What chose it: the initial "design", the "model" or the "user". A "check" repeats
            an earlier run, to find out whether the simulator still works.
        improvement: The largest expected improvement when it was chosen.
        seconds: The time spent choosing it.
        asked: The proposed inputs, if the actual inputs in `x` differ from them.
    """

    id: int
    x: dict[str, Any]
    y: float | None = None
    status: Literal["pending", "done", "failed", "discarded"] = "pending"
    outputs: dict[str, Any] = field(default_factory=dict, repr=False)
    reason: str | None = None
    interval: tuple[float, float] | None = None
    origin: Literal["design", "model", "user", "check"] = field(default="user", repr=False)
    improvement: float | None = field(default=None, repr=False)
    seconds: float | None = field(default=None, repr=False, compare=False)
    asked: dict[str, Any] | None = field(default=None, repr=False)
