"""The edits of a running campaign. Each returns the options of `Campaign` that it replaces.

An edit that is already in force changes nothing, so a script that creates a campaign and then edits
it can be run again.
"""

from collections.abc import Callable, Mapping
from typing import Any

from msgspec.structs import replace

from bayesego.campaign.goals import registry as goals
from bayesego.campaign.goals.pareto import aim_of
from bayesego.campaign.planning.setup import Setup, set_up
from bayesego.campaign.settings.options import Options
from bayesego.errors import InputError, unknown
from bayesego.space import Space

Changes = dict[str, Any]  # fields of `Options`


def edited(old: Setup, path: Any, edit: Callable[..., Changes], *arguments: Any) -> Setup:
    """The setup with the options that `edit(old, *arguments)` gives."""
    stored, declared = old.settings, old.settings.declared
    as_it_is = Options(
        **stored.method(),
        inputs=dict(old.space.inputs),
        path=path,
        goal=old.goal,
        response=stored.response,
        maximize=stored.maximize,
        noise=stored.noise,
        keep_penalties=stored.keep_penalties,
        monotone=stored.monotone,
        response_range=stored.response_range,
        limits=stored.limits,
        constraints=stored.constraints,
        fixed=stored.fixed,
        candidates=stored.candidates,
    )
    options = replace(as_it_is, **edit(old, *arguments))
    added = [*declared.added, *(options.was or ())]
    declared = replace(declared, objectives=declared.objectives or old.signs, added=added)
    return set_up(options, declared, stored, old.given_surrogate, stored.is_vector)


def add_input(plan: Setup, name: str, input_: Any, was: Any) -> Changes:
    if name in plan.settings.declared.added:
        is_same = Space(plan.space.inputs | {name: input_}).to_record() == plan.settings.inputs
        if is_same and plan.space.check_some({name: was}, "was")[name] == plan.settings.was[name]:
            return {}
    if name in (*plan.space.names, *plan.outputs):
        raise InputError(f"The campaign already has {name!r}. Choose another name.")
    listed = plan.settings.candidates
    options = {"inputs": plan.space.inputs | {name: input_}, "was": {name: was}}
    return options | {"candidates": listed and [point | {name: was} for point in listed]}


def fix(plan: Setup, name: str, value: Any) -> Changes:
    return {"fixed": plan.settings.fixed | {name: value}}


def free(plan: Setup, name: str) -> Changes:
    fixed = plan.settings.fixed
    if name not in fixed and name not in (plan.settings.declared.fixed or ()):
        raise unknown("fixed input", name, fixed or ["(none is fixed)"])
    return {"fixed": _without(fixed, name)}


def add_output(
    plan: Setup, name: str, low: float | None, high: float | None, goal: str | float | None
) -> Changes:
    aims = {} if goal is None else {name: aim_of(name, goal)}
    limits = {} if aims and (low, high) == (None, None) else {name: (low, high)}
    signs = plan.signs | dict.fromkeys(aims, -1 if goal == "maximize" else 1)
    return {"limits": plan.limits | limits} | _with_objectives(plan, signs, aims)


def drop_output(plan: Setup, name: str) -> Changes:
    declared = plan.settings.declared
    if name not in (*plan.outputs, *(declared.limits or ()), *(declared.objectives or ())):
        raise unknown("output", name, plan.outputs)
    objectives = _with_objectives(plan, _without(plan.signs, name), {})
    return {"limits": _without(plan.limits, name)} | objectives


def _without(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != name}


def _with_objectives(plan: Setup, signs: Mapping[str, int], aims: Mapping[str, Any]) -> Changes:
    """The options that make these the campaign's objectives."""
    wanted = {name: None if isinstance(aim, str) else aim for name, aim in aims.items()}
    if signs == plan.signs and all(plan.goal.wanted_values().get(n) == wanted[n] for n in aims):
        return {}
    if not goals.has_editable_objectives(plan.goal) or not signs:
        raise InputError(
            "This goal's outputs cannot be changed. Only objectives can be added or dropped, and "
            "at least one must remain."
        )
    return goals.for_objectives(signs, plan.goal, aims=aims)
