"""The arguments of `Campaign` and `Campaign.run`, which are documented in those docstrings.

The defaults are given only in those two signatures. `minimize` and specs take the names of the
arguments from here, and specs also take their types.
"""

import os
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from bayesego._settings import HUGE, Count, NonNegative, Positive, Text, Whole, check
from bayesego.errors import MAX_ROWS, InputError, check_count

StepModel = Literal["simplified", "full"]

# Infinity is allowed: it is a rule that never stops.
_Limit = Annotated[float, Meta(gt=0, description="a positive number")]
_Seconds = Annotated[float, Meta(gt=0, description="a positive number of seconds")]
_Target = Annotated[float, Meta(gt=-HUGE, description="a number")]
_Confidence = Annotated[
    float, Meta(gt=0, le=0.995, description="a probability above 0, and at most 0.995")
]


class Method(msgspec.Struct, kw_only=True, frozen=True):
    """How runs are chosen. These have the same form in Python, in a spec and in a stored file."""

    corners: bool
    criterion: Text
    search: Text
    n_candidates: Count | None
    warm_start: bool

    def method(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Method.__struct_fields__}


class Options(Method, kw_only=True, frozen=True):
    """The arguments of `Campaign`, as the user gave them. None means that one was left out."""

    inputs: Any
    path: str | os.PathLike[str] | None
    goal: Any
    response: str
    maximize: bool
    surrogate: Any = None
    step_model: StepModel | None = None
    rng: Any = None
    n_init: int | None = None
    design: Any = None
    noise: bool | None = None
    keep_penalties: bool | None = None
    monotone: Any = None
    response_range: Any = None
    error: Any = None
    limits: Any = None
    constraints: Any = None
    fixed: Any = None
    was: Any = None
    candidates: Any = None


class RunOptions(msgspec.Struct, kw_only=True, frozen=True):
    """The arguments of `Campaign.run`, checked."""

    budget: Count | None
    max_cost: _Limit | None
    workers: Count | None
    executor: Any
    max_time: _Seconds | None
    target: _Target | None
    tolerance: _Limit | None
    within: Positive | None
    confidence: _Confidence
    patience: Count
    retry_on: Any
    retries: Whole | None
    retry_wait: NonNegative
    failure_streak: Count
    callback: Any

    def __post_init__(self) -> None:
        rules = self.budget, self.max_cost, self.max_time, self.target, self.tolerance, self.within
        if all(rule is None for rule in rules):
            raise InputError("Say when to stop: give a budget of runs, or max_cost.")
        if self.budget is not None:
            check_count("budget", self.budget, 1, MAX_ROWS)
        for name, kind in typed_fields(RunOptions).items():
            check(name, getattr(self, name), kind)


def typed_fields(struct: type[msgspec.Struct]) -> dict[str, Any]:
    """The type of each field that has one."""
    return {f.name: f.type for f in msgspec.structs.fields(struct) if f.type is not Any}
