"""The options of `Campaign` that each change to a running campaign replaces."""

from collections.abc import Mapping
from typing import Any

from bayesego.campaign.plan import Plan
from bayesego.errors import InputError, unknown

Options = dict[str, Any]


def add_input(plan: Plan, name: str, input_: Any, was: Any) -> Options:
    if name in (*plan.space.names, *plan.outputs):
        raise InputError(f"The campaign already has {name!r}. Choose another name.")
    listed = plan.record["candidates"]
    options = {"inputs": plan.space.inputs | {name: input_}, "was": {name: was}}
    return options | {"candidates": listed and [point | {name: was} for point in listed]}


def fix(plan: Plan, name: str, value: Any) -> Options:
    return {"fixed": plan.record.get("fixed", {}) | {name: value}}


def free(plan: Plan, name: str) -> Options:
    if name not in (fixed := plan.record.get("fixed", {})):
        raise unknown("fixed input", name, fixed or ["(none is fixed)"])
    return {"fixed": _without(fixed, name)}


def add_output(
    plan: Plan, name: str, low: float | None, high: float | None, goal: str | None
) -> Options:
    limits = {} if goal and (low, high) == (None, None) else {name: (low, high)}
    signs = plan.signs | ({name: _sign_of(goal)} if goal else {})
    return {"limits": plan.limits | limits} | _with_objectives(plan, signs)


def drop_output(plan: Plan, name: str) -> Options:
    if name not in plan.outputs:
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
    if len(signs) == 1:
        ((response, sign),) = signs.items()
        return {"goal": None, "response": response, "maximize": sign < 0}
    objectives = {name: "minimize" if sign > 0 else "maximize" for name, sign in signs.items()}
    reference = {n: v for n, v in plan.record["goal"].get("reference", {}).items() if n in signs}
    return {
        "goal": {"kind": "pareto", "objectives": objectives, "reference": reference},
        "maximize": False,
    }


def _sign_of(goal: str) -> int:
    if goal not in ("minimize", "maximize"):
        raise unknown("direction", goal, ["minimize", "maximize"])
    return 1 if goal == "minimize" else -1
