"""Matching each row of a table of results to its run, and finding the run's actual inputs."""

from typing import NamedTuple

import numpy as np

from bayesego.campaign.run import Run
from bayesego.space import Choice, Point, Space
from bayesego.tables.names import match
from bayesego.tables.points import match_columns, points_in, values_of
from bayesego.tables.table import Table

# Two differences from the proposed inputs, as shares of an input's range. Below the first, a
# spreadsheet may have rounded the value. Above the second, the id may belong to another campaign.
_ROUNDING, _MAKING = 1e-3, 0.1
_OF_VALUE = 0.02  # for a narrow range, the second difference is relative to the value instead


class Subject(NamedTuple):
    """A row's inputs `x`, and the `run` that it belongs to, if any.

    `other` is a run whose id the row has, but whose inputs are too different.
    """

    x: Point
    run: Run | None = None
    other: Run | None = None

    @property
    def made(self) -> Point:
        """The inputs that differ from those stored for the run."""
        stored = self.x if self.run is None else self.run.x
        return {name: value for name, value in self.x.items() if value != stored[name]}


def subjects_of(
    table: Table, id_column: str | None, space: Space, runs: list[Run]
) -> list[Subject]:
    """For each row, the run that its id names, or else its inputs alone."""
    by_id = {float(run.id): run for run in runs}
    named: list[Run | None] = [None] * len(table.rows)
    if id_column is not None and table.is_numeric(id_column):
        named = [by_id.get(number) for number in table.numbers(id_column)]
    present = [name for name in space.names if match(name, table.names)]
    rows: list[Point] = [{} for _ in named]
    if id_column is not None and not present and None in named:
        raise table.error(named.index(None), id_column, "there is no such run. Correct the id.")
    if id_column is None or None in named:
        rows = space.check_all(points_in(table, space))
    else:  # an input that is left out, or left empty, then has its proposed value
        for name, column in match_columns(table, present).items():
            filled = ~table.is_blank(column)
            values = values_of(table.subset(filled), column, space.inputs[name])
            for place, value in zip(np.flatnonzero(filled), values, strict=True):
                rows[place][name] = space.inputs[name].check(value)
    return [subject_of(space, run, row) for run, row in zip(named, rows, strict=True)]


def subject_of(space: Space, run: Run | None, given: Point) -> Subject:
    """Identify the run of a result that comes with a run's id, with inputs, or with both."""
    if run is None:
        return Subject(given)
    x = dict(run.x)
    idle = {name for name, rows in space.idle({n: [v] for n, v in x.items()}).items() if rows[0]}
    for name in given.keys() - idle:
        value, input_ = given[name], space.inputs[name]
        known = [x[name], (run.asked or x)[name]]
        if value in known:
            continue
        if isinstance(input_, Choice):
            return Subject(run.x | given, other=run)
        distances = np.abs(input_.encode(known) - input_.encode([value]))[:, 0]
        if distances.min() < _ROUNDING and any(_is_rounded(value, exact) for exact in known):
            continue
        if distances.min() > _MAKING and abs(value - x[name]) > _OF_VALUE * abs(value):
            return Subject(run.x | given, other=run)
        x[name] = value
    return Subject(x, run)


def _is_rounded(value: float, exact: float) -> bool:
    """Whether the value is the exact one with fewer digits."""
    digits = len(np.format_float_scientific(value, trim="-").partition("e")[0].strip("-")) - 1
    unit = 10.0 ** (np.floor(np.log10(abs(value))) - max(digits - 1, 0)) if value else np.inf
    return bool(abs(value - exact) <= max(0.501 * unit, 1e-7 * abs(exact)))
