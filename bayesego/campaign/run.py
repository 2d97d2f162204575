"""One run of the simulator, and how its outcome is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bayesego.errors import InputError, RunFailed


@dataclass(frozen=True)
class Run:
    """A snapshot of a run: `x` holds its inputs by name, and `y` its response once it is done.

    `interval` is None for an observed `y`. Where it is set, `y` is the posterior's estimate
    and `interval` holds the truth with probability 0.9.
    """

    id: int
    x: dict[str, Any]
    y: float | None = None
    status: Literal["pending", "done", "failed"] = "pending"
    outputs: dict[str, float] = field(default_factory=dict, repr=False)
    reason: str | None = None
    interval: tuple[float, float] | None = None
    # Who chose it: the first design, the model, or the user.
    origin: Literal["design", "model", "user"] = field(default="user", repr=False)
    improvement: float | None = field(default=None, repr=False)  # the largest EI at that time
    seconds: float | None = field(default=None, repr=False, compare=False)  # spent choosing it


def read_outcome(outcome: Any, responses: Sequence[str], needed: Sequence[str]) -> dict[str, float]:
    """A number, one number per response, or a dict, as outputs by name.

    Raises `RunFailed` if a needed output is NaN, infinite or None.
    """
    if not hasattr(outcome, "keys"):
        values = np.ravel(np.asarray(outcome, dtype=object))
        if len(values) == 1 and not math.isfinite(_number(responses[0], values[0], True)):
            raise RunFailed(f"{responses[0]} is {values[0]}")
        if len(values) != len(responses):
            raise InputError(
                f"Expected {len(responses)} number(s) for {', '.join(responses)}, not {outcome!r}."
            )
        outcome = dict(zip(responses, values, strict=True))
    outputs = {str(name): _number(name, value, name in needed) for name, value in outcome.items()}
    for name in needed:
        if not math.isfinite(outputs.get(name, 0.0)):
            raise RunFailed(f"{name} is {outcome[name]}")
    if missing := [name for name in needed if name not in outputs]:
        raise InputError(
            f"The result lacks {', '.join(missing)}. Give a dict with: {', '.join(needed)}."
        )
    return {name: value for name, value in outputs.items() if math.isfinite(value)}


def _number(name: str, value: Any, needed: bool) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        if needed and value is not None:
            raise InputError(f"{name} must be a number, not {value!r}.") from None
        return math.nan
