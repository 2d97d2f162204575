"""Resuming a campaign from the script or spec that made it, without undoing later edits.

This is a three-way merge. Where edits such as `fix` have changed the settings, the file also stores
what was last declared to `Campaign`. A setting that is declared as before keeps its stored value,
and one that is declared differently takes effect.
"""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from bayesego.campaign.goals import registry as goals
from bayesego.campaign.observations.standard_errors import sources_of
from bayesego.campaign.planning import library
from bayesego.campaign.planning.setup import Setup, inputs_in, set_up
from bayesego.campaign.settings.options import Options
from bayesego.campaign.settings.stored import Declaration, Settings
from bayesego.space import Space
from bayesego.space.outputs import checked_limits

# The options that describe the problem, each with the value that turns it off.
_OFF = {
    "fixed": {},
    "limits": {},
    "constraints": (),
    "candidates": False,
    "noise": False,
    "keep_penalties": False,
    "monotone": {},
    "response_range": {},
}


class SpecInputs(dict[str, Any]):
    """The inputs of a spec. A spec states the whole problem, so what it leaves out is off.

    Attributes:
        are_inferred: Whether the spec has only candidates, from which the inputs were inferred.
    """

    are_inferred = False


def start_or_resume(options: Options, stored: Settings | None) -> Setup:
    """The setup for the arguments of `Campaign`, and for the settings in its file if it has any."""
    keeps_omitted = stored is not None and not isinstance(options.inputs, SpecInputs)
    options = _with_candidates_read(options, stored)
    omitted = [key for key in _OFF if getattr(options, key) is None]
    options = replace(
        options, **{key: getattr(stored, key) if keeps_omitted else _OFF[key] for key in omitted}
    )
    declared, is_vector = stored.declared if stored else Declaration(), False
    if stored and declared.added:
        given = Space(inputs_in(options))
        # An added input that the caller now declares is no longer treated as an edit.
        declared = replace(declared, added=[n for n in declared.added if n not in given.inputs])
        options = _with_added_inputs(options, given, declared.added, stored)
        is_vector = given.is_vector
    for key in ("fixed", "limits"):
        if key in omitted and keeps_omitted:
            continue
        before, now = getattr(declared, key), _checked(key, options)
        # In a call, unlike in a spec, a newly given empty dict clears the edits too.
        clears = now == {} and key not in omitted and before != {}
        if stored and not clears:
            options = replace(options, **{key: _merged(before or {}, now, getattr(stored, key))})
        declared = replace(declared, **{key: now or (None if key in omitted else {})})
    if stored:
        options, declared = _with_edited_objectives(options, declared, stored)
        options = replace(options, error=_errors_still_needed(options, declared))
    return set_up(options, declared, stored, is_vector=is_vector)


def _with_candidates_read(options: Options, stored: Settings | None) -> Options:
    """Infer the inputs from the candidates if none are stated, and read candidates from a file."""
    inputs, candidates = inputs_in(options), options.candidates
    if candidates is None or candidates is False:
        return options
    if isinstance(candidates, Mapping):
        candidates = library.frame_of(candidates)
    if getattr(inputs, "are_inferred", isinstance(inputs, Mapping) and not inputs):
        from bayesego.campaign.planning.inferring import infer_inputs  # it loads pandas

        if not library.is_file(candidates):
            candidates = library.frame_of(candidates)
        known = stored.inputs if stored else inputs
        if stored:  # `_with_added_inputs` restores these, with their earlier values
            known = {n: i for n, i in known.items() if n not in stored.declared.added}
        inputs = infer_inputs(candidates, _output_names(options), known)
        options = replace(options, inputs=inputs)
        if isinstance(inputs, list):
            candidates = candidates.astype(object).to_numpy().tolist()
    if library.is_file(candidates):
        candidates = library.read_library(candidates, Space(inputs))
    return replace(options, candidates=candidates)


def _output_names(options: Options) -> list[str]:
    goal, error, limits = goals.resolve(options.goal), options.error, options.limits
    named = [
        *goal.signs(options.response, False),
        *goal.sources(),
        *(limits if isinstance(limits, Mapping) else ()),
        *(error.values() if isinstance(error, Mapping) else [error]),
    ]
    return [name for name in named if isinstance(name, str)]


def _merged(before: Mapping[str, Any], given: Mapping[str, Any], stored: Any) -> dict[str, Any]:
    changed = {name for name in {*before, *given} if before.get(name) != given.get(name)}
    merged = dict(stored) | {name: value for name, value in given.items() if name in changed}
    return {name: value for name, value in merged.items() if name in given or name not in changed}


def _checked(key: str, options: Options) -> dict[str, Any]:
    if key == "limits":
        return checked_limits(options.limits or {})
    if not options.fixed:
        return {}
    goal, given = goals.resolve(options.goal), Space(inputs_in(options))
    return goal.bind(given).complete(given).check_some(options.fixed, key)


def _with_added_inputs(
    options: Options, given: Space, added: list[str], stored: Settings
) -> Options:
    """Restore the inputs that were added by `add_input`."""
    inputs = given.inputs | {name: stored.inputs[name] for name in added}
    was = {name: stored.was[name] for name in added}
    return replace(
        options,
        inputs=inputs,
        design=_completed(options.design, was, len(inputs)),
        candidates=_completed(options.candidates, was, len(inputs)),
    )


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
    options: Options, declared: Declaration, stored: Settings
) -> tuple[Options, Declaration]:
    if declared.objectives is None:
        return options, declared
    if not goals.has_editable_objectives(goal := goals.resolve(options.goal)):
        return options, declared
    given, edited = goal.signs(options.response, options.maximize), Setup(stored)
    signs = _merged(declared.objectives, given, edited.signs)
    if signs and signs != given:
        options = replace(options, **goals.for_objectives(signs, edited.goal, goal))
    return options, replace(declared, objectives=given)


def _errors_still_needed(options: Options, declared: Declaration) -> Any:
    """`error` describes the outputs as they were declared, some of which may have been dropped."""
    limits = declared.limits or {}
    if options.error is None or (not declared.objectives and limits.keys() <= {*options.limits}):
        return options.error
    signs = goals.resolve(options.goal).signs(options.response, options.maximize)
    responses, needed = list(declared.objectives or signs), [*signs, *options.limits]
    sources = sources_of(options.error, responses, [*responses, *limits, *needed])
    return {output: source for output, source in sources.items() if output in needed}
