"""Inferring a campaign's inputs from its table of candidates."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesego.errors import InputError
from bayesego.space import Choice, Space
from bayesego.space.inputs import Input, Ordinal
from bayesego.space.space import is_gap
from bayesego.tables.bounds import Override
from bayesego.tables.candidates import candidate_roles, is_code, is_measured_on_grid
from bayesego.tables.columns import inferred_conditions, input_of
from bayesego.tables.names import match, match_each
from bayesego.tables.points import refuse
from bayesego.tables.relations import likely_results
from bayesego.tables.table import Table, open_table


def infer_inputs(
    candidates: Any, outputs: Sequence[str], known: Mapping[str, Any] | None = None
) -> Any:
    """The inputs that vary among the candidates, which are in a file or a DataFrame.

    The columns of `outputs` are not inputs. If the inputs are `known` already, as in a stored
    campaign, they are only widened to hold the candidates. Unnamed columns give a list.
    """
    frame = candidates if isinstance(candidates, pd.DataFrame) else None
    is_vector = frame is not None and isinstance(frame.columns, pd.RangeIndex)
    if frame is not None and is_vector:
        frame = frame.rename(columns=lambda j: f"x{j + 1}")
    table = open_table(candidates if frame is None else frame)
    if not len(table.rows):
        raise InputError("There are no candidates. Give one row for each allowed design.")
    old = Space(known).inputs if known else {}
    if old:
        columns = match_each(list(old), table.names)
    else:
        columns = {n: n for n in (table.names if is_vector else _input_names(table, outputs))}
    rules, inputs = inferred_conditions(table, list(columns.values())), dict(old)
    for name, column in columns.items():
        if not (when := old[name].when if old else rules.get(name)):
            remedy = "Fill it in, or remove the column if it is not an input."
            refuse(table, column, table.is_blank(column), f"is not a value of an input. {remedy}")
        inputs[name] = _input(table, frame, column, when, old.get(name))
    return list(inputs.values()) if is_vector else inputs


def _input_names(table: Table, outputs: Sequence[str]) -> list[str]:
    roles = candidate_roles(table, outputs)
    names = [name for name, reason in roles.items() if reason is None]
    if not names:
        reasons = ", ".join(f"{name!r} ({reason})" for name, reason in roles.items())
        raise InputError(
            f"No column of the candidates looks like an input: {reasons}. State the inputs."
        )
    designs = replace(table, columns={name: table.columns[name] for name in names}).to_frame()
    if "y" in outputs and {"x", "y"} <= {*table.names} and designs.duplicated().any():
        raise InputError(
            "The candidates have the columns 'x' and 'y', but 'y' is the name of the response. "
            "Give the response another name, or state the inputs."
        )
    remedy = "If it is a result, name it as the response or remove it; if not, state the inputs."
    if not any(match(name, table.names) for name in outputs) and is_measured_on_grid(designs):
        doubts = [f"{names.pop()!r} looks like a result, so it is not used as an input."]
    else:
        found = likely_results(designs.dropna(axis=1), len(names))
        doubts = [f"{name!r} is used as an input, but the others predict it." for name in found]
    for text in [*table.warnings, *(f"The candidates' column {d} {remedy}" for d in doubts)]:
        warnings.warn(text, stacklevel=2)
    return names


def _input(
    table: Table, frame: pd.DataFrame | None, name: str, when: str | None, old: Input | None
) -> Input:
    """The input in one column. It keeps the kind, scale and values of an `old` one."""
    if isinstance(old, Ordinal) or getattr(old, "step", None) or hasattr(old, "costs"):
        return old  # type: ignore[return-value]
    if old is not None and not isinstance(old, Choice):
        seen = np.append(table.numbers(name)[~table.is_blank(name)], old.bounds)
        return Override(type(old), log=old.log, when=when).to_input(name, seen)
    column = None if frame is None else frame[name]
    new: Any
    if column is not None and (old or column.dtype.kind not in "iuf" or is_code(table, name)):
        # Values in Python are exact, whereas the text in a file is tidied.
        values = sorted((v for v in column.drop_duplicates().tolist() if not is_gap(v)), key=str)
        new = Override(Choice, choices=tuple(values), when=when).to_input(name)
    else:
        new = input_of(table, name, Override(Choice if old else None, when=when), table)
    if old is None:
        return new
    known = {str(value).casefold() for value in old.values} if frame is None else set()
    added = [v for v in new.values if v not in old.values and str(v).casefold() not in known]
    return Choice([*old.values, *added], when=when)
