"""One run of the simulator."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Run:
    """A snapshot of a run.

    Attributes:
        id: Its number, from 1.
        x: Its inputs by name.
        y: Its response, once it is done.
        status: "pending", "done", "failed" or "discarded".
        outputs: All that it gave, by name: numbers, and any texts and arrays (as tuples).
        reason: Why it failed, or was discarded.
        interval: None for an observed `y`. Where it is set, `y` is the posterior's estimate,
            and the interval holds the truth with probability 0.9.
        origin: Who chose it: the first "design", the "model" or the "user". A "check" repeats
            an earlier run, to learn whether the simulator still works.
        improvement: The largest expected improvement when it was chosen.
        seconds: The time spent choosing it.
        asked: The inputs that were asked for, if it was made with others.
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
