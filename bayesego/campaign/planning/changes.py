"""Checking that a change of settings is compatible with a campaign's stored runs."""

from collections.abc import Mapping
from typing import Any

from bayesego.campaign.goals import registry as goals
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.settings.plan import Plan
from bayesego.campaign.settings.stored import Settings
from bayesego.errors import InputError
from bayesego.space import Choice, Point, Real, Space
from bayesego.space.inputs import Input


def added_values(space: Space, was: Any, stored: Settings | None) -> Point:
    """For each new input that `was` names, its value in the stored runs."""
    values = space.check_some(was or {}, "was")
    return {name: value for name, value in values.items() if stored and name not in stored.inputs}


def check_resumable(plan: Plan, goal: Goal, stored: Settings, added: Point, path: Any) -> None:
    """Raise an `InputError` unless the stored runs keep their meaning under the new settings.

    Bounds may change, and choices, inputs and outputs may be added.
    """
    old, new = Space(stored.inputs).inputs, plan.space.inputs
    problems, remedy = [], "Restore those settings, or name a new file."
    if {*old, *added} != set(new):
        problems.append(f"its inputs are {', '.join(old)}, not {', '.join(new)}")
        remedy += (
            " To add an input, give the value that it had with `was`. To stop varying one, hold "
            "it with `fixed`."
        )
    for name in old.keys() & new.keys():
        was, now = old[name], new[name]
        if not is_same_kind(was, now):
            problems.append(f"its input {name!r} is {was}, not {now}")
        elif was.when is not None and now.when != was.when:  # its value is unknown where inactive
            problems.append(f"its input {name!r} is active only when {was.when}")
    if problem := _change_of_goal(plan, goal, stored):
        problems.append(problem)
    if problems:
        raise InputError(
            f"{path or 'This'} holds another campaign: {'; '.join(problems)}. It was left "
            f"unchanged. {remedy}"
        )


def is_same_kind(was: Input, now: Input) -> bool:
    """Whether the values of an input as it `was` keep their meaning."""
    if isinstance(was, Choice) and isinstance(now, Choice):
        return set(was.values) <= set(now.values)
    if isinstance(was, Choice) or isinstance(now, Choice):
        return False
    return isinstance(was, Real) == isinstance(now, Real) and was.log == now.log


def _change_of_goal(plan: Plan, goal: Goal, stored: Settings) -> str | None:
    """How the goal differs from the stored one, if that would change what the runs mean."""
    other_kind = f"its goal is {stored.goal['kind']}, not {goal.kind}"
    if (before := goals.as_stored(stored.goal, goal)) is None:
        return other_kind
    signs = before.signs(stored.response, stored.maximize)
    if all(map(goals.has_editable_objectives, (before, goal))) and _extends(signs, plan.signs):
        return None
    if before.kind != goal.kind:
        return other_kind
    if signs != plan.signs:
        return f"it {_aims(before, signs)}, whereas this one {_aims(goal, plan.signs)}"
    if goal.derivation() != before.derivation():
        return f"its runs' {plan.responses[0]} was computed from another target"
    return None


def _extends(old: Mapping[str, int], new: Mapping[str, int]) -> bool:
    """Whether objectives were only added or dropped, with the first kept."""
    fewer, more = sorted((list(old.items()), list(new.items())), key=len)
    return fewer[0] == more[0] and set(fewer) < set(more)


def _aims(goal: Goal, signs: Mapping[str, int]) -> str:
    aims = {name: f"{'min' if s > 0 else 'max'}imises {name}" for name, s in signs.items()}
    aims |= {name: f"aims for {name} = {value:g}" for name, value in goal.wanted_values().items()}
    return " and ".join(aims.values())
