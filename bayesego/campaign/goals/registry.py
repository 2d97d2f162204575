"""Building goals from their records and from specs. Only this module knows them by kind."""

import inspect
from collections.abc import Mapping
from typing import Any

from bayesego.campaign.goals.base import Goal
from bayesego.campaign.goals.explore import Explore
from bayesego.campaign.goals.functional import Functional
from bayesego.campaign.goals.minimum import Minimum
from bayesego.campaign.goals.pareto import Pareto
from bayesego.errors import InputError, unknown
from bayesego.space.joint import Dependence

_KINDS = ("minimum", "contour", "explore", "pareto", "robust", "calibrate", "functional", "failure")


def class_of(kind: Any) -> type[Goal]:
    """Some are imported only on demand, since they load the analyses and pandas."""
    match str(kind):
        case "minimum":
            return Minimum
        case "pareto":
            return Pareto
        case "explore":
            return Explore
        case "functional":
            return Functional
        case "contour":
            from bayesego.campaign.goals.contour import Contour

            return Contour
        case "robust":
            from bayesego.campaign.goals.robust import Robust

            return Robust
        case "calibrate":
            from bayesego.campaign.goals.calibrate import Calibrate

            return Calibrate
        case "failure":
            from bayesego.campaign.goals.failure import Failure

            return Failure
    if _is_users_own(str(kind)):
        raise InputError(f"The goal {kind} is not part of bayesego. Pass it to Campaign again.")
    raise unknown("kind of goal", str(kind), _KINDS)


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
    cls = class_of(kind := arguments.pop("kind", ""))
    if "correlation" in arguments:  # as a spec joins its distributions
        key = cls.distributions_argument
        arguments[key] = Dependence(arguments.get(key) or {}, arguments.pop("correlation"))
    parameters = inspect.signature(cls).parameters
    for key in arguments.keys() - parameters.keys():
        raise unknown(f"key of the goal {kind}", key, ["kind", *parameters])
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"The goal {kind} needs the key {name!r}. Add it.")
    return cls(**arguments)


def as_stored(record: Mapping[str, Any], given: Goal) -> Goal | None:
    """A stored goal. A user's own class cannot be rebuilt, but the `given` goal may be of it."""
    if not _is_users_own(record["kind"]):
        return from_record(record)
    return given if given.kind == record["kind"] else None


def with_directions(
    record: Mapping[str, Any] | None, aims: Mapping[str, str | float]
) -> Mapping[str, Any] | None:
    """A goal's record, given each objective's direction or wanted value.

    Several objectives, or a wanted value, need the goal `Pareto`.
    """
    is_plain = len(aims) < 2 and all(isinstance(aim, str) for aim in aims.values())
    if is_plain and (record or {}).get("kind") != "pareto":
        return record
    record = {"kind": "pareto", "objectives": aims, **(record or {})}
    if record["kind"] != "pareto":
        raise InputError(
            f"[goal] is {record['kind']!r}, which cannot be combined with several objectives or "
            'with a wanted value. Give one output goal = "minimize" or "maximize", or drop [goal].'
        )
    return record


def has_editable_objectives(goal: Goal) -> bool:
    """Whether it is just a list of objectives, which `for_objectives` can lengthen or shorten."""
    return type(goal) in (Minimum, Pareto)


def for_objectives(
    signs: Mapping[str, int], *earlier: Goal, aims: Mapping[str, str | float] | None = None
) -> dict[str, Any]:
    """The options of `Campaign` that optimise these outputs, in the directions of their signs.

    They keep the wanted values and reference values of the `earlier` goals. Where those disagree
    the last prevails, and new `aims` prevail over all.
    """
    fronts = [goal for goal in earlier if isinstance(goal, Pareto)]
    known = {n: aim for goal in fronts for n, aim in goal.objectives.items()} | dict(aims or {})
    wanted = {n: aim for n, aim in known.items() if not isinstance(aim, str)}
    objectives = {n: wanted.get(n, "minimize" if s > 0 else "maximize") for n, s in signs.items()}
    if with_directions(None, objectives) is None:
        ((response, sign),) = signs.items()
        return {"goal": None, "response": response, "maximize": sign < 0}
    reference = {n: value for goal in fronts for n, value in goal.reference.items() if n in signs}
    return {"goal": Pareto(objectives, reference=reference), "maximize": False}


def _is_users_own(kind: str) -> bool:
    return ":" in kind
