"""The options of `Campaign` that each change to a running campaign replaces.

A script that makes a campaign and then edits it can be run again: an edit that is already in
force changes nothing.
"""

from collections.abc import Callable, Mapping
from typing import Any

from bayesego.campaign.planning.changes import objective_options, options_of
from bayesego.campaign.planning.resuming import Options, declaration, keep_declaration
from bayesego.campaign.settings.plan import Plan, make_plan
from bayesego.errors import InputError, unknown
from bayesego.space import Space


def edited(old: Plan, path: Any, edit: Callable[..., Options], *arguments: Any) -> Plan:
    """The plan with the options that `edit(old, *arguments)` gives."""
    options = options_of(old, path) | {"is_vector": old.space.is_vector}
    plan = make_plan(options | edit(old, *arguments), old.record, old._surrogate)
    declared = {"objectives": old.signs} | declaration(old.record)
    keep_declaration(plan, declared | {"added": [*declared["added"], *plan.added]})
    return plan


def add_input(plan: Plan, name: str, input_: Any, was: Any) -> Options:
    if name in declaration(plan.record)["added"]:
        is_same = Space(plan.space.inputs | {name: input_}).to_record() == plan.record["inputs"]
        if is_same and plan.space.check_some({name: was}, "was")[name] == plan.record["was"][name]:
            return {}
    if name in (*plan.space.names, *plan.outputs):
        raise InputError(f"The campaign already has {name!r}. Choose another name.")
    listed = plan.record["candidates"]
    options = {"inputs": plan.space.inputs | {name: input_}, "was": {name: was}}
    return options | {"candidates": listed and [point | {name: was} for point in listed]}


def fix(plan: Plan, name: str, value: Any) -> Options:
    return {"fixed": plan.record.get("fixed", {}) | {name: value}}


def free(plan: Plan, name: str) -> Options:
    fixed = plan.record.get("fixed", {})
    if name not in fixed and name not in (declaration(plan.record)["fixed"] or ()):
        raise unknown("fixed input", name, fixed or ["(none is fixed)"])
    return {"fixed": _without(fixed, name)}


def add_output(
    plan: Plan, name: str, low: float | None, high: float | None, goal: str | None
) -> Options:
    limits = {} if goal and (low, high) == (None, None) else {name: (low, high)}
    signs = plan.signs | ({name: _sign_of(goal)} if goal else {})
    return {"limits": plan.limits | limits} | _with_objectives(plan, signs)


def drop_output(plan: Plan, name: str) -> Options:
    declared = declaration(plan.record)
    if name not in (*plan.outputs, *(declared["limits"] or ()), *declared.get("objectives", ())):
        raise unknown("output", name, plan.outputs)
    objectives = _with_objectives(plan, _without(plan.signs, name))
    return {"limits": _without(plan.limits, name)} | objectives


def _without(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != name}


def _with_objectives(plan: Plan, signs: Mapping[str, int]) -> Options:
    """The options that make these the campaign's objectives."""
    if signs == plan.signs:
        return {}
    if plan.record["goal"]["kind"] not in ("minimum", "pareto") or not signs:
        raise InputError(
            "The goal needs its outputs as they are. Only objectives can be added or dropped."
        )
    return objective_options(signs, plan.record["goal"].get("reference", {}))


def _sign_of(goal: str) -> int:
    if goal not in ("minimize", "maximize"):
        raise unknown("direction", goal, ["minimize", "maximize"])
    return 1 if goal == "minimize" else -1
