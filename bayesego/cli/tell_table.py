"""Telling a campaign the results in a table."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesego.campaign.campaign import Campaign
from bayesego.campaign.run import Run
from bayesego.errors import RunFailed
from bayesego.space import Point
from bayesego.space.derivatives import is_derivative
from bayesego.space.outputs import as_curve, error_name
from bayesego.tables.families import family_of, is_pattern, several_columns
from bayesego.tables.names import find, match
from bayesego.tables.outcomes import discarded, read_outcomes
from bayesego.tables.points import points_in
from bayesego.tables.standard_errors import error_source, read_errors
from bayesego.tables.table import Table, open_table

# As a share of an input's range: a spreadsheet may have saved fewer digits than it was given.
_ROUNDING = 1e-3

Outcome = dict[str, Any] | RunFailed


def tell_table(
    campaign: Campaign, path: str | os.PathLike[str], error: str | None = None
) -> tuple[list[Run], list[str]]:
    """Record the rows that are news, so that a growing table can be told again and again.

    Returns their runs, and notes for the user. Nothing is recorded unless every row is sound.
    """
    table, runs = open_table(path), campaign.runs
    named = _columns(table, campaign)
    outcomes = _outcomes(table, campaign, named)
    extras = _extras(table, campaign, outcomes, error)
    subjects = _subjects(table, campaign, runs)
    told = {
        _key(run.x, _outcome_of(run, named)) for run in runs if run.status in ("done", "failed")
    }
    news: list[tuple[Run | Point, Outcome]] = []
    ids: set[int] = set()
    for place, outcome in outcomes.items():
        subject = subjects[place]
        if isinstance(subject, Run):
            is_told = subject.status != "pending" and _key(subject.x, outcome) in told
            if is_told or subject.status == "discarded":
                continue
            if subject.status == "done" or subject.id in ids:
                problem = (
                    f"run {subject.id} already has another result. Mend or delete the row, or use "
                    "`tell --correct`."
                )
                raise table.error(place, next(iter(named.values()))[0], problem)
            ids.add(subject.id)
        elif _key(subject, outcome) in told:
            continue
        news.append((subject, outcome | extras[place] if place in extras else outcome))
    left_out = {"with no result yet": len(subjects) - len(outcomes)}
    left_out["told before"] = len(outcomes) - len(news)
    counts = [f"Left out {n} row(s) {why}." for why, n in left_out.items() if n]
    return campaign.tell_many(news), [*table.notes, *table.warnings, *counts]


def _outcomes(table: Table, campaign: Campaign, named: dict[str, list[str]]) -> dict[int, Outcome]:
    """The outcome of each row that has ended, by its place in the table."""
    columns = [column for own in named.values() for column in own]
    inputs = [column for name in campaign.space.names if (column := match(name, table.names))]
    values, status = read_outcomes(table, columns, inputs)
    if campaign.goal.sources() or len(columns) > len(named):  # then some may be missing
        status[np.isfinite(list(values.values())).any(axis=0)] = "done"
    status[discarded(table, inputs)] = "pending"

    def result(place: int, own: list[str]) -> Any:
        if len(own) == 1:
            return float(values[own[0]][place])
        pairs = [(family_of(column)[1], float(values[column][place])) for column in own]  # type: ignore[index]
        return tuple(zip(*(pair for pair in pairs if not np.isnan(pair[1])), strict=True)) or np.nan

    reason = _own_column(table, campaign, "reason")
    reasons = table.labels(reason) if reason else [""] * len(status)
    return {
        place: {name: result(place, own) for name, own in named.items()}
        if status[place] == "done"
        else RunFailed(reasons[place] or f"no result in {table.source}")
        for place in np.flatnonzero(status != "pending").tolist()
    }


def _columns(table: Table, campaign: Campaign) -> dict[str, list[str]]:
    """The column of each output that runs must give, or the columns of its curve."""
    sources = campaign.goal.sources()
    found: dict[str, list[str]] = {}
    for name in [*sources, *campaign.outputs[bool(sources) :]]:
        curve = (
            several_columns(name, table.names) if not is_pattern(name) and "," not in name else None
        )
        if (
            curve
            or match(name, table.names)
            or name not in sources
            or not (found or name != sources[-1])
        ):
            found[name] = curve or [find(name, table.names)]
    return found


def _extras(
    table: Table, campaign: Campaign, outcomes: dict[int, Outcome], error: str | None
) -> dict[int, Any]:
    """The standard errors and derivatives of each row that has a result, as further outputs."""
    done = np.array([isinstance(outcomes.get(k), dict) for k in range(len(table.rows))], bool)
    found: dict[int, Any] = {place: {} for place in np.flatnonzero(done).tolist()}
    for output in campaign.outputs:
        named = [error_name(output), campaign.settings.get("error", {}).get(output)]
        columns = [
            column for n in named if isinstance(n, str) and (column := match(n, table.names))
        ]
        sources = [(column, done & ~table.is_blank(column)) for column in reversed(columns)]
        if error is not None and output == campaign.outputs[0]:
            sources.append((error_source(table, error), done))
        for source, rows in sources:
            values = read_errors(table, source, rows, table.rows)
            for place in np.flatnonzero(rows).tolist():
                found[place][error_name(output)] = values[place]
    for column in filter(is_derivative, table.names):
        for place in np.flatnonzero(done & np.isfinite(table.numbers(column))).tolist():
            found[place][column] = table.numbers(column)[place]
    return found


def _subjects(table: Table, campaign: Campaign, runs: list[Run]) -> list[Run | Point]:
    """For each row, the run that its id names, or else its inputs."""
    space, column = campaign.space, _own_column(table, campaign, "id")
    by_id = {float(run.id): run for run in runs}
    named: list[Any] = [None] * len(table.rows)
    if column is not None and table.is_numeric(column):
        named = [by_id.get(number) for number in table.numbers(column)]
    if column is not None and not any(match(name, table.names) for name in space.names):
        if None in named:
            raise table.error(named.index(None), column, "there is no such run. Mend the id.")
        return named
    points = space.check_all(points_in(table, space))
    # An id with other inputs is another campaign's, or the design was changed by hand.
    claimed = [point if run is None else run.x for run, point in zip(named, points, strict=True)]
    agree = np.abs(space.encode(claimed) - space.encode(points)).max(axis=1) < _ROUNDING
    rows = zip(named, points, agree, strict=True)
    return [run if run and ok else point for run, point, ok in rows]


def _own_column(table: Table, campaign: Campaign, name: str) -> str | None:
    """A column as `export` names it, which steps aside for an input or output of that name."""
    while name in (*campaign.space.names, *campaign.outputs):
        name = f"run_{name}"
    return match(name, table.names)


def _outcome_of(run: Run, names: Iterable[str]) -> Outcome:
    if run.status == "failed":
        return RunFailed(run.reason)
    return {name: run.outputs.get(name) for name in names}


def _key(point: Point, outcome: Outcome) -> tuple[Any, ...]:
    """What makes two rows the same: their inputs, and their results or that they have none."""
    results = (
        None if isinstance(outcome, RunFailed) else frozenset(map(_comparable, outcome.items()))
    )
    return frozenset(point.items()), results


def _comparable(output: tuple[str, Any]) -> tuple[str, Any]:
    name, value = output
    values = as_curve(name, value)[1] if isinstance(value, tuple) else np.array([value], float)
    return name, tuple(values[~np.isnan(values)])
