"""Deciding which columns of a table are the response and the inputs, and each input's kind."""

from dataclasses import replace

import numpy as np

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import MAX_INPUTS, InputError
from bayesego.space.derivatives import is_derivative
from bayesego.space.inputs import Choice, Input
from bayesego.tables.bounds import Override
from bayesego.tables.candidates import candidate_roles, is_code, spans_decades
from bayesego.tables.families import with_curves_shortened
from bayesego.tables.formats import RESULT, Format, leading_results
from bayesego.tables.names import find, match
from bayesego.tables.outcomes import unfinished_rows
from bayesego.tables.points import match_columns, refuse
from bayesego.tables.roles import (
    COUNTS_UP,
    categories,
    could_be_response,
    note_near_misses,
    typo_remedy,
    why_not_input,
)
from bayesego.tables.standard_errors import looks_like_error
from bayesego.tables.table import Table


def response_of(table: Table, name: str | None, known: Format, other_roles: list[str]) -> str:
    """Return the named column, or else a known format's response, or the last numeric column."""
    if name is not None:
        return find(name, table.names)
    changes = f"use {argument('response')} to choose another."
    if known.response is not None and known.response not in other_roles:
        table.note(f"Took {known.response!r} as the response; {changes}")
        return known.response
    for name in reversed(table.names):
        free = name not in other_roles and not looks_like_error(name, table.names)
        free = free and not is_derivative(name) and known.others.get(name, RESULT) == RESULT
        if free and could_be_response(table, name):
            table.note(f"Took the last numeric column, {name!r}, as the response; {changes}")
            return name
    raise InputError(f"{table.source} has no column for a response. Add one, with a name.")


def default_inputs(
    table: Table,
    results: list[str],
    known: Format,
    overrides: dict[str, Override],
    pool: Table | None,
) -> list[str]:
    """Return the columns that look like inputs, and note why each other one was left out."""
    taken = set(results)
    others = [name for name in table.names if name not in taken]
    roles = known.roles(table.names, results)
    unknown = [name for name in others if name not in roles or len(others) < MAX_INPUTS]
    roles |= {name: "a result's error" for name in unknown if looks_like_error(name, results)}
    roles |= {name: "a derivative" for name in others if is_derivative(name)}
    if known.results_first:
        free = [name for name in others if name not in roles]
        roles |= dict.fromkeys(leading_results(table, free), f"{RESULT}: the inputs predict it")
    offered = None if pool is None else candidate_roles(pool, results)
    table.warnings.extend(pool.warnings if pool else ())
    reasons = {
        n: None if n in overrides else roles.get(n) or _why_left_out(table, n, known, offered)
        for n in others
    }
    if None not in reasons.values():  # the only input may well be a sweep with a spacing of 1
        reasons = {name: None if why == COUNTS_UP else why for name, why in reasons.items()}
    names = [name for name, reason in reasons.items() if reason is None]
    shown = with_curves_shortened([name for name, why in reasons.items() if why])
    if left_out := ", ".join(f"{label} ({reasons[name]})" for label, name in shown.items()):
        table.note(f"Not inputs: {left_out}. Use {argument('inputs')} to change that.")
    if not names:
        raise InputError(
            f"{table.source} has no column that looks like an input: it has the response "
            f"{results[0]!r}{' and ' + left_out if left_out else ' alone'}. "
            f"Add a column per input, or name them with {argument('inputs')}."
        )
    place = table.names.index
    after = [name for name in names if place(name) > place(results[0]) and name not in overrides]
    if after and place(names[0]) < place(results[0]):
        table.note(
            f"Took {', '.join(map(repr, after))}, after the response, as input(s). If they are "
            f"results, name the true inputs with {argument('inputs')}."
        )
    return names


def _why_left_out(
    table: Table, name: str, known: Format, offered: dict[str, str | None] | None
) -> str | None:
    if offered is not None:
        column = match(name, list(offered))
        return "not among the candidates" if column is None else offered[column]
    if known.is_complete and not table.is_blank(name).all() and name not in table.unnamed:
        return _why_constant(table, name)
    return why_not_input(table, name) or _why_constant(table, name)


def _why_constant(table: Table, name: str) -> str | None:
    seen = _seen(table, name, table.is_numeric(name))
    return "it never varies" if len(seen) > 1 and len(set(seen.tolist())) == 1 else None


def input_of(table: Table, name: str, override: Override, pool: Table | None) -> Input:
    """The input that a column holds, given what the user says of it and any candidates."""
    pool = None if override.costs else pool  # any candidate can be run at any level
    sources = [(table, name)] + ([(pool, match_columns(pool, [name])[name])] if pool else [])
    judge, column = sources[-1]
    is_text = (judge.columns[column] != "").any() and not judge.is_numeric(column)
    is_text = is_text or (pool is not None and is_code(pool, column))
    numeric = override.is_numeric or not (override.kind is Choice or is_text)
    if not numeric:
        override = replace(override, kind=Choice)
        labels = categories(table, name)
        gaps = (np.array(labels, dtype=object) == "") & (override.when is None)
        refuse(table, name, gaps, "is not a category. Fill it in.")
        note_near_misses(table, name, labels)
    seen = np.concatenate([_seen(t, n, numeric) for t, n in sources])
    if pool is not None and numeric and not override.is_numeric:
        override = replace(override, log=spans_decades(seen))
    if override.log:
        refuse(
            table, name, table.numbers(name) <= 0, "cannot lie on a log scale. Use a linear one."
        )
    if not numeric and name in table.levels:
        levels = table.levels[name]
        offered = set(seen.tolist()) - {*categories(table, name), *map(str, levels)}
        return override.to_input(name, np.array([*levels, *sorted(offered)], dtype=object))
    return override.to_input(name, seen if numeric else np.sort(seen))


def inferred_conditions(table: Table, names: list[str]) -> dict[str, str]:
    """Infer a condition for each input that is empty exactly at some values of another."""
    finished = table.subset(~unfinished_rows(table), names)
    gaps = {name: finished.is_blank(name) for name in names}
    switches = sorted((name for name in names if not gaps[name].any()), key=finished.is_numeric)
    rules = {}
    for name in (name for name in names if gaps[name].any() and not gaps[name].all()):
        found = (_rule_for(finished, switch, ~gaps[name]) for switch in switches)
        if rule := next(filter(None, found), None):
            rules[name] = rule
    return rules


def _rule_for(table: Table, switch: str, active: Array) -> str | None:
    """The categories of `switch` that give the `active` rows, or its least count that does."""
    if table.is_numeric(switch):
        counts = table.numbers(switch)
        is_count = not (counts % 1).any() and counts[active].min() > counts[~active].max()
        return f"`{switch}` >= {counts[active].min():.0f}" if is_count else None
    labels = np.array(categories(table, switch), dtype=object)
    chosen = set(labels[active])
    return f"`{switch}` in {sorted(chosen)!r}" if chosen.isdisjoint(labels[~active]) else None


def _seen(table: Table, name: str, numeric: bool) -> Array:
    if numeric:
        values = table.numbers(name, typo_remedy(name))
        return values[~np.isnan(values)]
    return np.array([label for label in categories(table, name) if label], dtype=object)
