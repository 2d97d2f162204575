"""Recording a table of results in a campaign."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesego._types import Array
from bayesego._wording import either
from bayesego.campaign.goals.base import Goal
from bayesego.campaign.observations.table_rows import Subject, subjects_of
from bayesego.campaign.run import Run
from bayesego.errors import RunFailed
from bayesego.space import Space
from bayesego.space.censoring import Bound, side_of
from bayesego.space.derivatives import is_derivative
from bayesego.space.outputs import as_curve, error_name, level_of
from bayesego.tables.families import family_of, is_pattern, several_columns
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, match
from bayesego.tables.outcomes import discarded, needs_error, read_outcomes
from bayesego.tables.points import refuse_misspelt
from bayesego.tables.standard_errors import error_source, read_errors
from bayesego.tables.table import Source, Table, open_table, with_named_index

Outcome = dict[str, Any] | RunFailed
Measured = frozenset[tuple[str, tuple[float, ...]]]

_WAITING, _TOLD, _DISCARDED = "with no result yet", "already recorded", "of discarded runs"
_MEANWHILE = {"pending": "stays pending", "done": "cannot be best", "failed": "counts as failed"}


class Recipient(Protocol):
    """The part of `Campaign` that takes a table's results."""

    @property
    def space(self) -> Space: ...
    @property
    def goal(self) -> Goal: ...
    @property
    def outputs(self) -> list[str]: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def runs(self) -> list[Run]: ...
    @property
    def pending(self) -> list[Run]: ...
    def extend(self, points: Any, outcomes: Any) -> None: ...
    def tell_many(self, results: Iterable[tuple[Any, ...]]) -> list[Run]: ...
    def correct(self, run: Run, y: Any, reason: str, *, made: Mapping[str, Any]) -> Run: ...


class Told(NamedTuple):
    """The `runs` that a table added or completed, and `notes` on its other rows and columns."""

    runs: list[Run]
    notes: list[str]


def tell_table(
    campaign: Recipient, source: Source, error: str | float | None, encoding: str | None
) -> Told:
    """See `Campaign.tell_table`."""
    table = open_table(with_named_index(source), encoding=encoding)
    named = _columns(table, campaign)
    _account_for_columns(table, campaign, named, error)
    table, censored = table.without_signs([own[0] for own in named.values() if len(own) == 1])
    outcomes, unfinished = _outcomes(table, campaign, named, censored)
    extras = _extras(table, campaign, named, outcomes, error, censored)
    news, left_out = _news(table, campaign, named, outcomes)
    results, amendments = [], []
    for place, subject in news.items():
        outcome = outcomes[place]
        if isinstance(outcome, dict):
            earlier = subject.run.outputs if subject.run else {}
            outcome = outcome | earlier | _present(outcome) | extras[place]
            if place in unfinished or (subject.run and subject.run.status == "done"):
                amendments.append((subject, _present(outcome)))
                continue
        results.append((subject.run or subject.x, outcome, subject.made))
    runs = campaign.tell_many(results)
    for subject, outputs in amendments:
        if subject.run is None:
            campaign.extend([subject.x], [None])
        run = subject.run or campaign.pending[-1]
        runs.append(campaign.correct(run, outputs, f"from {table.source}", made=subject.made))
    remarks = _remarks(table, news, left_out, runs, [] if campaign.goal.sources() else list(named))
    for text in table.warnings:
        warnings.warn(text, stacklevel=3)
    return Told(runs, [*table.notes, *remarks])


def _news(
    table: Table, campaign: Recipient, named: dict[str, list[str]], outcomes: dict[int, Outcome]
) -> tuple[dict[int, Subject], dict[str, list[int]]]:
    """The rows that hold new results, by position, and the skipped rows, by the reason why."""
    runs, id_column = campaign.runs, _own_column(table, campaign, "id")
    at_point = defaultdict(list)
    for stored in runs:
        at_point[frozenset(stored.x.items())].append(stored)
    dropped = discarded(table, campaign.space.names)
    news, left_out, taken = {}, defaultdict(list), set()
    for place, subject in enumerate(subjects_of(table, id_column, campaign.space, runs)):
        if dropped[place] or (subject.run and subject.run.status == "discarded"):
            left_out[_DISCARDED].append(place)
            continue
        if place not in outcomes:
            left_out[_WAITING].append(place)
            continue
        new, run = _measured(outcomes[place], named), subject.run
        if run and subject.made and run.status != "pending" and not _agree(run, new, named):
            subject, run = Subject(subject.x), None  # a run near that one, of another campaign
        twins = [run] if run else at_point[frozenset(subject.x.items())]
        if not subject.made and any(_has_all(twin, new, named) for twin in twins):
            left_out[_TOLD].append(place)
            continue
        if run is None:  # it may complete a run of the same inputs
            open_ = (twin for twin in twins if twin.id not in taken and _lacks(twin, new, named))
            subject = subject._replace(run=(run := next(open_, None)))
        if run and (run.id in taken or (run.status == "done" and not _agree(run, new, named))):
            problem = (
                f"run {run.id} already has another result. Correct or delete the row, or use "
                f"`{either('Campaign.correct', 'tell --correct')}`."
            )
            raise table.error(place, next(iter(named.values()))[0], problem)
        taken |= {run.id} if run else set()
        news[place] = subject
    return news, left_out


def _remarks(
    table: Table,
    news: dict[int, Subject],
    left_out: dict[str, list[int]],
    runs: list[Run],
    needed: list[str],
) -> list[str]:
    """Notes on the rows that were skipped, or that were recorded in an unusual way."""
    remarks = [
        f"Left out {len(places)} row(s) {why}: {rows_text(table.rows[places])}."
        for why, places in left_out.items()
    ]
    if made := [place for place, subject in news.items() if subject.made]:
        remarks.append(f"Recorded the inputs as they were made in {rows_text(table.rows[made])}.")
    if far := [p for p, s in news.items() if s.other and s.other.status == "pending"]:
        remarks.append(
            f"The inputs in {rows_text(table.rows[far])} are far from those asked for under the "
            "same id, so they are new runs, and those ids stay pending. To end one, use "
            f"`{either('Campaign.discard', 'tell ID --discard')}`."
        )
    for run in runs:
        missing = [name for name in needed if name not in run.outputs]
        if missing and len(missing) < len(needed):
            remarks.append(
                f"Run {run.id} has no {' or '.join(missing)}. Its other results are fitted, but it "
                f"{_MEANWHILE[run.status]} until a table gives the rest."
            )
    return remarks


def _account_for_columns(
    table: Table, campaign: Recipient, named: dict[str, list[str]], error: str | float | None
) -> None:
    """Name the columns that are not used, and refuse one that looks like a misspelt one."""
    errors = [*map(error_name, campaign.outputs), *campaign.settings.get("error", {}).values()]
    names = [*campaign.space.names, *campaign.goal.sources(), *errors, error]
    known = [name for name in names if isinstance(name, str)]
    known += [_own_name(campaign, name) for name in ("id", "status", "reason")]
    found = {name: match(name, table.names) for name in known}
    used = {*found.values(), *(column for own in named.values() for column in own)}
    labels = campaign.settings.get("labels", {}).get("columns", {})
    used |= {*labels, *(f"candidate_{name}" for name in labels)}
    unused = [name for name in table.names if name not in used and not is_derivative(name)]
    absent = [name for name, column in found.items() if column is None and name not in named]
    refuse_misspelt(unused, set(absent) - {"reason"}, table.source)  # it only ever holds remarks
    if unused:
        table.note(f"Not recorded: the column(s) {', '.join(map(repr, unused))}.")


def _outcomes(
    table: Table, campaign: Recipient, named: dict[str, list[str]], censored: dict[str, Array]
) -> tuple[dict[int, Outcome], set[int]]:
    """The outcome of each row that has one, by position, and the rows that await more outputs."""
    columns = [column for own in named.values() for column in own]
    inputs = [column for name in campaign.space.names if (column := match(name, table.names))]
    values, status = read_outcomes(table, columns, inputs)
    gave = np.isfinite(list(values.values())).any(axis=0)
    may_have_gaps = bool(campaign.goal.sources()) or len(columns) > len(named)
    unfinished = (status == "pending") & gave & (not may_have_gaps)
    status[gave] = "done"
    status[discarded(table, inputs)] = "pending"

    def result(place: int, own: list[str]) -> Any:
        if len(own) == 1:
            value = float(values[own[0]][place])
            side = censored[own[0]][place] if own[0] in censored and np.isfinite(value) else 0
            return Bound(value, side) if side else value
        pairs = [(family_of(column)[1], float(values[column][place])) for column in own]  # type: ignore[index]
        return tuple(zip(*(pair for pair in pairs if not np.isnan(pair[1])), strict=True)) or np.nan

    reason = _own_column(table, campaign, "reason")
    reasons = table.labels(reason) if reason else [""] * len(status)
    outcomes: dict[int, Outcome] = {
        place: {name: result(place, own) for name, own in named.items()}
        if status[place] == "done"
        else RunFailed(reasons[place] or f"no result in {table.source}")
        for place in np.flatnonzero(status != "pending").tolist()
    }
    return outcomes, set(np.flatnonzero(unfinished).tolist())


def _columns(table: Table, campaign: Recipient) -> dict[str, list[str]]:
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
    table: Table,
    campaign: Recipient,
    results: dict[str, list[str]],
    outcomes: dict[int, Outcome],
    error: str | float | None,
    censored: dict[str, Array],
) -> dict[int, Any]:
    """The standard errors and derivatives of each row that has a result, as further outputs."""
    done = np.array([isinstance(outcomes.get(k), dict) for k in range(len(table.rows))], bool)
    found: dict[int, Any] = {place: {} for place in np.flatnonzero(done).tolist()}
    for output in campaign.outputs:
        named = [error_name(output), campaign.settings.get("error", {}).get(output)]
        columns = [
            column for n in named if isinstance(n, str) and (column := match(n, table.names))
        ]
        own = results.get(output, [])
        of = own[0] if len(own) == 1 else None
        gave = done.copy()
        if of is not None:
            gave[done] = [np.isfinite(outcomes[place][output]) for place in found]  # type: ignore[index]
        sources = [(column, gave & ~table.is_blank(column)) for column in reversed(columns)]
        if error is not None and output == campaign.outputs[0]:
            given = error_source(table, error)
            sources.append((given, gave & needs_error(table, given, censored.get(of or ""))))
        for source, rows in sources:
            values = read_errors(table, source, rows, table.rows, of=of)
            for place in np.flatnonzero(rows).tolist():
                found[place][error_name(output)] = values[place]
    for column in filter(is_derivative, table.names):
        for place in np.flatnonzero(done & np.isfinite(table.numbers(column))).tolist():
            found[place][column] = table.numbers(column)[place]
    return found


def _own_name(campaign: Recipient, name: str) -> str:
    """A column's name in an export, which is prefixed if an input or output has that name."""
    while name in (*campaign.space.names, *campaign.outputs):
        name = f"run_{name}"
    return name


def _own_column(table: Table, campaign: Recipient, name: str) -> str | None:
    return match(_own_name(campaign, name), table.names)


def _present(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in outputs.items() if value is not None and value == value}


def _measured(outcome: Outcome, names: Iterable[str]) -> Measured:
    """The numbers that an outcome gives for these outputs, in a form that can be compared."""
    outputs, found = {} if isinstance(outcome, RunFailed) else _present(outcome), []
    for name in outputs.keys() & set(names):
        value = outputs[name]
        number = level_of(name, value), side_of(value)
        values = as_curve(name, value)[1] if isinstance(value, tuple) else np.array(number)
        found.append((name, tuple(values[~np.isnan(values)])))
    return frozenset(found)


def _has_all(run: Run, new: Measured, names: Iterable[str]) -> bool:
    """Whether the run already has every result in a row. It may have gained others since."""
    if not new:
        return run.status == "failed"
    return run.status != "discarded" and new <= _measured(run.outputs, names)


def _agree(run: Run, new: Measured, names: Iterable[str]) -> bool:
    """Whether a row repeats or adds to what the run has, and contradicts none of it."""
    known = _measured(run.outputs, names)
    return len(dict(known | new)) == len(known | new) if new else not known


def _lacks(run: Run, new: Measured, names: Iterable[str]) -> bool:
    """Whether the run is still waiting for the outputs that a row with its inputs gives."""
    if not (known := _measured(run.outputs, names)) or not new:
        return run.status == "pending"
    return run.status != "discarded" and _agree(run, new, names) and not new <= known
