"""Reading a table as runs: the response, the inputs with their ranges, and each row's status."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import argument, count
from bayesego.errors import MAX_INPUTS, InputError, unknown
from bayesego.space import Space
from bayesego.space.censoring import as_reported
from bayesego.space.derivatives import derivative_name, is_derivative
from bayesego.space.inputs import Choice
from bayesego.space.outputs import error_name, replicates_differ
from bayesego.tables.bounds import Bounds, Override, describe_input, read_overrides
from bayesego.tables.columns import default_inputs, inferred_conditions, input_of, response_of
from bayesego.tables.families import with_curves_shortened
from bayesego.tables.formats import recognise
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, find_all, match
from bayesego.tables.outcomes import (
    discarded,
    is_status,
    needs_error,
    read_outcomes,
    unfinished_rows,
)
from bayesego.tables.penalties import Screening, set_aside_penalties
from bayesego.tables.points import (
    choices_in,
    points_in,
    values_of,
    without_failures,
)
from bayesego.tables.relations import likely_results
from bayesego.tables.standard_errors import (
    error_source,
    looks_like_error,
    read_errors,
    read_exported_errors,
)
from bayesego.tables.table import Source, Table, open_table


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of a table. `frame` holds inputs and outputs, indexed by the file's row numbers.

    `status` is "done", "failed" or "pending" for each row. `X`, `U`, `y` and `error` cover only the
    rows that are done. `notes` list what was skipped or assumed, and `warnings` what may have been
    misread.

    For a censored result such as ">5000", `frame` and `y` hold the bound. `censored` maps each
    output that has one to an array with an element for each row: 1 if the true result is above the
    number, -1 if it is below, and 0 if the number is exact.
    """

    source: str
    space: Space
    response: str
    frame: pd.DataFrame
    status: Array
    notes: list[str]
    candidates: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # those that the names do not state
    censored: dict[str, Array] = field(default_factory=dict)

    @property
    def reported(self) -> pd.DataFrame:
        """`frame`, with each censored result as text such as ">5000"."""
        texts = {
            name: np.array(list(map(as_reported, self.frame[name], sides)), dtype=object)
            for name, sides in self.censored.items()
        }
        return self.frame.assign(**texts)

    def sides(self, outputs: Sequence[str]) -> Array:
        """The side on which each row is censored, or 0, with a column for each of these outputs."""
        exact = np.zeros(len(self.frame), dtype=int)
        return np.column_stack([self.censored.get(name, exact) for name in outputs])

    @property
    def X(self) -> pd.DataFrame:
        return self.frame.loc[self.status == "done", self.space.names]

    @cached_property
    def U(self) -> Array:
        return np.hstack([i.encode(self.X[name]) for name, i in self.space.inputs.items()])

    @property
    def y(self) -> Array:
        return self.frame[self.response].to_numpy()[self.status == "done"]

    @property
    def error(self) -> Array | None:
        """The known standard errors of `y`, which `frame` holds as `se(response)`."""
        column = self.frame.get(error_name(self.response))
        return None if column is None else column.to_numpy()[self.status == "done"]

    @property
    def has_replicates(self) -> bool:
        """Whether runs with the same inputs gave different responses."""
        sides = self.sides([self.response])[self.status == "done", 0]
        return replicates_differ(self.U, self.y, sides)

    def rows(self, status: str) -> list[int]:
        """The numbers, in the file, of the rows with a status."""
        return self.frame.index[self.status == status].tolist()

    @property
    def file(self) -> str:
        """The source, if it is a file."""
        return self.source if os.path.exists(self.source) else ""

    @property
    def remarks(self) -> list[str]:
        """All the notes and warnings on how the runs were read, for the user of a fit."""
        counts = {status: len(self.rows(status)) for status in ("failed", "pending")}
        left_out = [f"Left out {n:,} {status} run(s)." for status, n in counts.items() if n]
        return [*left_out, *self.notes, *self.warnings]

    def describe(self, outputs: str = "") -> str:
        """Say which rows, columns and bounds are used, and what was skipped."""
        counts = [count(len(self.y), "finished run")]
        for status in ("failed", "pending"):
            if rows := self.rows(status):
                counts.append(f"{len(rows):,} {status} ({rows_text(rows)})")
        width = max(map(len, self.space.names))
        inputs = [f"  {n:{width}}  {describe_input(i)}" for n, i in self.space.inputs.items()]
        head = [
            f"{self.source}: {', '.join(counts)}.",
            f"Response: {outputs or self.response}",
            "Inputs:",
        ]
        return "\n".join([*head, *inputs, *self.notes])


def read_runs(
    path: Source,
    response: str | None = None,
    inputs: str | Sequence[str] | None = None,
    *,
    bounds: Bounds = None,
    outputs: Sequence[str] = (),
    candidates: Source | None = None,
    error: Any = None,
    keep_penalties: bool = False,
    encoding: str | None = None,
) -> Runs:
    """Read runs from a table with one row for each, as the command line does.

    Args:
        path: A file, as for `read_table`, or a DataFrame.
        response: The column of the response. By default it is the last numeric column, unless the
            file is recognised as the output of a known program.
        inputs: The columns of the inputs. By default these are all the columns except indexes,
            dates, notes and known results. A column that looks like a result gets a warning.
        bounds: Strings such as "r=1:1000:log", or inputs by name as `Campaign` takes them.
        outputs: The columns of other results to read.
        candidates: A table of allowed designs. It decides the default inputs, and widens their
            ranges.
        error: The response's standard errors: a column's name, a number for all, or an array.
            By default the column that `bayesego export` writes. Errors in another unit are
            converted.
        keep_penalties: Treat values such as 99999 or 1e30 as results, and not as failed runs.
        encoding: The encoding of a text file, such as "cp1251". UTF-8, UTF-16 and cp1252 are
            recognised without it.
    """
    all_inputs = not inputs and candidates is None
    table = open_table(path, expected=response, all_inputs=all_inputs, encoding=encoding)
    screening: Screening = "none" if keep_penalties else "all"
    return runs_in(table, response, inputs, bounds, outputs, candidates, error, screening=screening)


def runs_in(
    table: Table,
    response: str | None,
    inputs: str | Sequence[str] | None,
    bounds: Bounds,
    outputs: Sequence[str],
    candidates: Source | None,
    error: Any,
    partial: bool = False,
    screening: Screening = "all",
) -> Runs:
    """`read_runs` for a table that is open. With `partial`, a run that gave any output is done."""
    pool = None if candidates is None else open_table(candidates)
    overrides = {
        find(name, table.names): override for name, override in read_overrides(bounds).items()
    }
    named = find_all(inputs or (), table.names)
    others = [name if name in table.columns else find(name, table.names) for name in outputs]
    known = recognise(table)
    error, all_rows = error_source(table, error), table.rows
    errors = [error] if isinstance(error, str) else []
    response = response_of(table, response, known, [*overrides, *named, *others, *errors])
    results = list(dict.fromkeys([response, *others]))
    if response in errors:
        raise InputError(f"{response!r} cannot be its own error. Name another column.")
    for name in {*results, *errors} & {*named, *overrides}:
        raise InputError(f"{name!r} cannot be both an input and an output. Drop one of its roles.")
    for name in set(overrides) - set(named) if named else ():
        raise InputError(f"{name!r} has bounds but is not among the inputs. Add it, or drop them.")

    names = named or default_inputs(table, results + errors, known, overrides, pool)
    if len(names) > MAX_INPUTS:
        raise InputError(
            f"{table.source} has {len(names)} inputs, over the limit of {MAX_INPUTS}. "
            f"Choose some with {argument('inputs')}."
        )
    if known.is_complete:
        table = _with_none(
            table, [name for name in names if not overrides.get(name, Override()).when]
        )
    for name, rule in inferred_conditions(table, names).items() if known.is_complete else ():
        override = overrides.get(name, Override())
        overrides[name] = replace(override, when=override.when or rule)
    table = _without_strays(table, names, response, overrides)
    space = Space(
        {name: input_of(table, name, overrides.get(name, Override()), pool) for name in names}
    )
    columns = {name: values_of(table, name, input_) for name, input_ in space.inputs.items()}
    columns = space.at_rest(columns, {name: table.is_blank(name) for name in space.conditions})
    table, censored = table.without_signs(results)
    outcomes, status = read_outcomes(table, results, names)
    if partial:
        status[np.isfinite(list(outcomes.values())).any(axis=0)] = "done"
    # A bound such as ">9999" is never a penalty, so it is hidden while penalties are looked for.
    exact = outcomes | {n: np.where(own, np.nan, outcomes[n]) for n, own in censored.items()}
    was_done = status == "done"
    set_aside_penalties(table, exact, status, names, screening)
    for name, own in censored.items():
        own[np.isnan(outcomes[name]) | (was_done & (status == "failed"))] = 0
        outcomes[name] = np.where(own, outcomes[name], exact[name])
        if own.any():
            table.note(
                f"{name!r} is censored in {rows_text(table.rows[own != 0])}, so the number there "
                "is used as a bound."
            )
    used = {*names, *results, *errors}
    if not partial:  # several outputs have their errors read one by one, and use no gradients
        stated = (status == "done") & needs_error(table, error, censored.get(response))
        outcomes |= _errors(table, response, error, names, stated, all_rows)
        derivatives = _derivative_columns(table, response, names)
        outcomes |= {name: table.numbers(column) for name, column in derivatives.items()}
        used |= {*outcomes, *derivatives.values()}
    unused = [name for name in table.names if name not in used and not is_status(table, name)]
    if named and unused:
        table.note(f"Not used: {', '.join(with_curves_shortened(unused))}.")
    frame = pd.DataFrame(columns | outcomes, index=table.rows)
    allowed = None if pool is None else without_failures(points_in(pool, space), pool)
    notes = table.notes + [f"{pool.source}: {note}" for note in pool.notes] if pool else table.notes
    units = table.units_apart(frame.columns)
    parts = notes, allowed, table.warnings, units, censored
    runs = Runs(table.source, space, response, frame, status, *parts)
    if not named and pool is None:
        _look_for_results(runs, table, overrides)
    for text in table.warnings:
        warnings.warn(text, stacklevel=2)
    return runs


def _errors(
    table: Table, response: str, error: Any, inputs: list[str], done: Array, all_rows: Array
) -> dict[str, Array]:
    """The column of `Runs.frame` that holds the response's errors, if there are any."""
    exported, values = error_name(response), None
    if error is not None:
        values = read_errors(table, error, done, all_rows, response)
    elif exported in table.columns and exported not in inputs:
        error, values = exported, read_exported_errors(table, response, done)
    elif unused := [n for n in table.names if n not in inputs and looks_like_error(n, [response])]:
        table.note(f"If {unused[0]!r} holds standard errors, {argument('error')} will use them.")
    if isinstance(error, str) and values is not None:
        table.note(f"Standard errors: {error!r}.")
    return {} if values is None else {exported: values}


def _derivative_columns(table: Table, response: str, inputs: list[str]) -> dict[str, str]:
    """The columns of the response's derivatives, by the names that `Runs.frame` gives them."""
    found = {}
    plain = [name for name in table.names if not is_derivative(name)]
    for column in (name for name in table.names if is_derivative(name) and name not in inputs):
        parts = column[2:-1].split(")/d(", 1)
        of, by = (match(part, plain) for part in parts)
        if of == response and by in inputs:
            found[derivative_name(response, by)] = column
        elif of == response and by is None and get_close_matches(parts[1], inputs, cutoff=0.75):
            raise InputError(f"In the column {column!r}: {unknown('input', parts[1], inputs)}")
        elif of is None and get_close_matches(parts[0], [response], cutoff=0.75):
            raise InputError(f"In the column {column!r}: {unknown('output', parts[0], [response])}")
    return found


def _look_for_results(runs: Runs, table: Table, overrides: dict[str, Override]) -> None:
    before = table.names[: table.names.index(runs.response)]
    found = likely_results(runs.X, len(set(before) & set(runs.space.names)))
    for name in [name for name in found if name not in overrides]:
        table.warn(
            f"{name!r} is taken for an input, but the other inputs predict it, as they would a "
            f"result. Name the true inputs with {argument('inputs')}."
        )


def _with_none(table: Table, names: list[str]) -> Table:
    """Read an empty cell as the choice None, unless it is an inactive conditional input."""
    finished, conditional = ~unfinished_rows(table), inferred_conditions(table, names)
    filled = {
        name: np.where(table.is_blank(name), "None", table.columns[name])
        for name in names
        if name not in conditional
        and table.is_blank(name)[finished].any()
        and not table.is_numeric(name)
    }
    return replace(table, columns=table.columns | filled) if filled else table


def _without_strays(
    table: Table, names: list[str], response: str, overrides: dict[str, Override]
) -> Table:
    """Drop the rows that are not runs of these inputs."""
    needed = [name for name in names if overrides.get(name, Override()).when is None]
    empty = np.array([table.is_blank(name) for name in needed or names])
    unfinished = empty.all(axis=0) | (empty.any(axis=0) & table.is_blank(response))
    strays = {"inputs are missing": unfinished, "the status is discarded": discarded(table, names)}
    for name in names:
        if name in overrides and overrides[name].choices:
            unlisted = pd.isna(choices_in(table, name, Choice(overrides[name].choices or ())))
            strays[f"{name!r} is none of its choices"] = unlisted & (table.columns[name] != "")
    for reason, stray in strays.items():
        if stray.any():
            table.note(f"Skipped {rows_text(table.rows[stray])}: {reason}.")
    stray = np.any(list(strays.values()), axis=0)
    return table.subset(~stray) if stray.any() else table
