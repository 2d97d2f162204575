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
    record: Mapping[str, Any] | None, directions: Mapping[str, str]
) -> Mapping[str, Any] | None:
    """A spec's [goal], given its outputs' directions. Several of those ask for a Pareto front."""
    if len(directions) < 2 and (record or {}).get("kind") != "pareto":
        return record
    record = {"kind": "pareto", "objectives": directions, **(record or {})}
    if record["kind"] != "pareto":
        raise InputError(
            f"Several outputs have a goal, which asks for a Pareto front, but [goal] is "
            f"{record['kind']!r}. Keep the goal of one output only."
        )
    return record


def has_editable_objectives(goal: Goal) -> bool:
    """Whether it is just a list of objectives, which `for_objectives` can lengthen or shorten."""
    return type(goal) in (Minimum, Pareto)


def for_objectives(signs: Mapping[str, int], *earlier: Goal) -> dict[str, Any]:
    """The options of `Campaign` that seek the minimum of each output times its sign.

    They keep any reference values of the `earlier` goals, the last of which prevails.
    """
    if len(signs) == 1:
        ((response, sign),) = signs.items()
        return {"goal": None, "response": response, "maximize": sign < 0}
    objectives = {name: "minimize" if sign > 0 else "maximize" for name, sign in signs.items()}
    fronts = [goal for goal in earlier if isinstance(goal, Pareto)]
    reference = {n: value for goal in fronts for n, value in goal.reference.items() if n in signs}
    return {"goal": Pareto(objectives, reference=reference), "maximize": False}


def _is_users_own(kind: str) -> bool:
    return ":" in kind
