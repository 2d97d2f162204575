"""Resuming a campaign from the script or spec that made it, without undoing later edits.

It is a three-way merge. The stored settings remember what was last declared to `Campaign`, where
edits such as `fix` have made them differ. Whatever is declared as before stays as it is stored,
and whatever is declared differently takes effect.
"""

from collections.abc import Mapping
from typing import Any

from bayesego.campaign import goals
from bayesego.campaign.observations.standard_errors import sources_of
from bayesego.campaign.planning.changes import objective_options
from bayesego.campaign.settings.plan import Plan, checked_limits, inputs_in, make_plan
from bayesego.space import Space

Options = dict[str, Any]

# The options that describe the problem, each with the value that turns it off.
_OFF = {"fixed": {}, "limits": {}, "constraints": (), "candidates": False, "noise": False}


class SpecInputs(dict[str, Any]):
    """The inputs of a spec. A spec states the whole problem, so what it leaves out is off."""


def plan_for(options: Mapping[str, Any], stored: Mapping[str, Any] | None) -> Plan:
    """The plan for the arguments of `Campaign`, and for the settings in its file if it has any."""
    is_spec = isinstance(options["inputs"], SpecInputs)
    options = dict(options)
    omitted = [key for key in _OFF if options[key] is None]
    for key in omitted:
        options[key] = _OFF[key] if is_spec or not stored else stored.get(key, _OFF[key])
    declared = declaration(stored) if stored else {}
    if stored:
        options |= _with_added_inputs(options, stored, declared)
    for key in ("fixed", "limits"):
        if key in omitted and not is_spec:
            continue
        given = _checked(key, options)
        # In a call, unlike in a spec, a newly given empty dict clears the edits too.
        clears = given == {} and key not in omitted and declared.get(key) != {}
        if stored and not clears:
            options[key] = _merged(declared[key] or {}, given, stored.get(key, {}))
        declared[key] = given or (None if key in omitted else {})
    if stored and "objectives" in declared:
        options |= _with_edited_objectives(options, stored, declared)
    if stored and options["error"] is not None:
        options["error"] = _errors_still_needed(options, declared)
    plan = make_plan(options, stored)
    keep_declaration(plan, declared)
    return plan


def declaration(record: Mapping[str, Any]) -> Options:
    """What was last declared. `added` names the inputs that only `add_input` has brought."""
    plain: Options = {key: record.get(key) or None for key in ("fixed", "limits")} | {"added": []}
    return plain | record.get("declared", {})


def keep_declaration(plan: Plan, declared: Mapping[str, Any]) -> None:
    """Note in the plan's record where it differs from what was declared."""
    plain = declaration(plan.record) | {"objectives": plan.signs}
    if differences := {key: value for key, value in declared.items() if value != plain[key]}:
        plan.record["declared"] = differences


def _merged(before: Mapping[str, Any], given: Mapping[str, Any], stored: Any) -> Options:
    changed = {name for name in {*before, *given} if before.get(name) != given.get(name)}
    merged = dict(stored) | {name: value for name, value in given.items() if name in changed}
    return {name: value for name, value in merged.items() if name in given or name not in changed}


def _checked(key: str, options: Options) -> Options:
    if key == "limits":
        return checked_limits(options[key] or {})
    if not options[key]:
        return {}
    goal, given = goals.resolve(options["goal"]), Space(inputs_in(options))
    return goal.bind(given).complete(given).check_some(options[key], key)


def _with_added_inputs(options: Options, stored: Mapping[str, Any], declared: Options) -> Options:
    """Put back the inputs that `add_input` brought, unless the caller has come to name them."""
    if not declared["added"]:
        return {}
    given = Space(inputs_in(options))
    declared["added"] = [name for name in declared["added"] if name not in given.inputs]
    inputs = given.inputs | {name: stored["inputs"][name] for name in declared["added"]}
    was = {name: stored["was"][name] for name in declared["added"]}
    completed = {
        key: _completed(options[key], was, len(inputs)) for key in ("design", "candidates")
    }
    return {"inputs": inputs, "is_vector": given.is_vector} | completed


def _completed(points: Any, values: Mapping[str, Any], n_inputs: int) -> Any:
    """Rows, dicts or a DataFrame, with these values where they lack those last inputs."""
    if points is None or points is False:
        return points
    if hasattr(points, "columns"):
        return points.assign(**{name: v for name, v in values.items() if name not in points})
    return [
        {**values, **point}
        if hasattr(point, "keys")
        else [*(point if hasattr(point, "__len__") else [point]), *values.values()][:n_inputs]
        for point in points
    ]


def _with_edited_objectives(
    options: Options, stored: Mapping[str, Any], declared: Options
) -> Options:
    goal = goals.resolve(options["goal"])
    if (record := goal.to_record())["kind"] not in ("minimum", "pareto"):
        return {}
    given = goal.signs(options["response"], options["maximize"])
    signs = _merged(declared["objectives"], given, Plan(dict(stored)).signs)
    declared["objectives"] = given
    reference = stored["goal"].get("reference", {}) | record.get("reference", {})
    return {} if signs == given or not signs else objective_options(signs, reference)


def _errors_still_needed(options: Options, declared: Options) -> Any:
    """`error` describes the outputs as they were declared, some of which may have been dropped."""
    if not declared.get("objectives") and (declared["limits"] or {}).keys() <= {*options["limits"]}:
        return options["error"]
    signs = goals.resolve(options["goal"]).signs(options["response"], options["maximize"])
    responses, needed = list(declared.get("objectives", signs)), [*signs, *options["limits"]]
    known = [*responses, *(declared["limits"] or ()), *needed]
    sources = sources_of(options["error"], responses, known)
    return {output: source for output, source in sources.items() if output in needed}
