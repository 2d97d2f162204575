"""What a campaign is for: one module for each kind of goal."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from bayesego.campaign.goals.base import Goal
from bayesego.errors import InputError, unknown
from bayesego.space.joint import Dependence

_KINDS = ("minimum", "contour", "explore", "pareto", "robust", "calibrate", "functional", "failure")


def resolve(goal: Goal | Mapping[str, Any] | None) -> Goal:
    """A goal as it is, from a table, or the minimum for None."""
    if isinstance(goal, Goal):
        return goal
    if goal is None or isinstance(goal, Mapping):
        return from_record(goal or {"kind": "minimum"})
    raise InputError(f"goal must be a goal such as Contour(0.95) or Explore(), not {goal!r}.")


def from_record(record: Mapping[str, Any]) -> Goal:
    """Build a goal from its `kind` and the arguments of its class."""
    arguments = dict(record)
    kind = str(arguments.pop("kind", ""))
    if ":" in kind:
        raise InputError(f"The goal {kind} is not part of bayesego. Pass it to Campaign again.")
    if kind not in _KINDS:
        raise unknown("kind of goal", kind, _KINDS)
    if "correlation" in arguments:  # as a spec joins its distributions
        key = {"robust": "environment", "calibrate": "priors"}.get(kind, "distributions")
        arguments[key] = Dependence(arguments.get(key) or {}, arguments.pop("correlation"))
    cls = getattr(import_module(f"{__name__}.{kind}"), kind.capitalize())
    parameters = inspect.signature(cls).parameters
    for key in arguments.keys() - parameters.keys():
        raise unknown(f"key of the goal {kind}", key, ["kind", *parameters])
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"The goal {kind} needs the key {name!r}. Add it.")
    return cls(**arguments)
