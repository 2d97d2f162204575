"""The next runs for a table of finished ones, through a campaign that is not kept."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesego._progress import progress
from bayesego._types import Seed
from bayesego._wording import argument
from bayesego.campaign.campaign import Campaign
from bayesego.campaign.goals import registry as goals
from bayesego.campaign.observations.as_made import on_near_steps
from bayesego.campaign.planning.library import labels_record, with_labels
from bayesego.campaign.run import Run
from bayesego.errors import Exhausted, InputError, check_count
from bayesego.space import Integer
from bayesego.surrogates.registry import SurrogateLike
from bayesego.tables.aims import Aim, Responses, likely_names, read_aims
from bayesego.tables.blend_rules import blend_rules, on_their_totals
from bayesego.tables.bounds import Bounds
from bayesego.tables.layout import rows_text
from bayesego.tables.names import find, match, read_assignments, spell_constraints
from bayesego.tables.outcomes import is_status, said_to_fail
from bayesego.tables.points import frame_of, labels_in, points_in, refuse_misspelt
from bayesego.tables.runs import Runs, runs_in
from bayesego.tables.table import Source, Table, open_table, with_named_index

MAX_BATCH = 1000

Say = Callable[[str], None]


def suggest(
    runs: Source,
    response: Responses = None,
    n: int = 1,
    *,
    maximize: bool = False,
    inputs: str | Sequence[str] | None = None,
    bounds: Bounds = None,
    constraints: str | Sequence[str] = (),
    free_sum: bool = False,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    candidates: Source | None = None,
    given: Mapping[str, Any] | Sequence[str] | None = None,
    noise: bool = False,
    error: Any = None,
    keep_penalties: bool = False,
    monotone: Any = None,
    response_range: Any = None,
    criterion: str = "ei",
    surrogate: SurrogateLike = None,
    encoding: str | None = None,
    rng: Seed = None,
    on_note: Say | None = None,
) -> pd.DataFrame:
    """Propose the next runs for a table of finished ones, as `bayesego suggest` does.

    The proposals keep away from pending and failed runs. In a file, a row whose response is empty
    is pending. NaN marks a failed run, unless a column named `status` says "pending".

    Args:
        runs: A file or a DataFrame with one row per run.
        response: The column to optimise; by default the last column of numbers. Up to eight
            objectives are given as `{"strength": "maximize", "viscosity": 1400}` or as
            `["strength:max", "viscosity:1400"]`. A number is a wanted value, which that column
            should be as near as possible.
        n: How many runs to propose, up to 1,000.
        maximize: Whether to maximise the response.
        inputs: The columns of the inputs. By default, those that look like inputs.
        bounds: Inputs by name, as `Campaign` takes them, or texts such as "r=1:1000:log".
            By default, each input has the range that the runs cover.
        constraints: Input constraints, such as "a + b <= 1".
        free_sum: Whether the proposals may change a sum of inputs that is the same in all the
            runs, such as a mixture's total of 100.
        limits: Output constraints, as (low, high) by name, with None for an open end.
        candidates: A file or a DataFrame that lists the only designs allowed.
        given: The values of inputs that cannot be chosen this time, by name or as texts such as
            "humidity=40".
        noise: Whether repeating a run gives a different result.
        error: The standard errors of the first response: a column's name, one number for all the
            runs, or an array.
        keep_penalties: Whether to fit values such as 99999, which otherwise count as failed runs.
        monotone: The inputs in which the response is known to be monotone, as for `emulate`.
        response_range: The known range of the response, as for `emulate`.
        criterion: The acquisition function, as for `Campaign`.
        surrogate: A name, an object or a model file; "auto" by default.
        encoding: A text file's encoding, such as "cp1251". UTF-8, UTF-16 and cp1252 are detected.
        rng: A seed or a NumPy generator.
        on_note: A function, such as `print`, that is called with each note as it arises.

    Returns:
        A row for each proposal, with any columns that identify the candidates and then the inputs.
        `attrs["notes"]` says how the table was read, and which runs are best so far.
    """
    notes = []

    def say(note: str) -> None:
        notes.append(note)
        if on_note is not None:
            on_note(note)

    check_count("n", n, 1, MAX_BATCH)
    if not isinstance(limits := limits or {}, Mapping):
        raise InputError(f"limits must map an output's name to (low, high), not {limits!r}.")
    pool = (
        None if candidates is None else open_table(with_named_index(candidates), encoding=encoding)
    )
    table = open_table(
        runs, expected=likely_names(response), all_inputs=not (inputs or pool), encoding=encoding
    )
    aims = read_aims(response, maximize, table.names)
    goal = goals.resolve(goals.with_directions(None, aims))
    limits = {find(name, table.names): ends for name, ends in limits.items()}
    # Values that may or may not be penalties are left to the campaign, which knows what is poor.
    read = runs_in(
        table,
        next(iter(aims), None),
        inputs,
        bounds,
        [*list(aims)[1:], *limits],
        pool,
        error,
        screening="none" if keep_penalties else "codes",
    )
    say(read.describe(", ".join(aims)))
    aims, names = aims or {read.response: "maximize" if maximize else "minimize"}, read.space.names
    labels = pool and _library_labels(pool, table, read, say)
    rules = spell_constraints([constraints] if isinstance(constraints, str) else constraints, names)
    is_free = free_sum or pool is not None
    kept, sums = ([], {}) if is_free else blend_rules(read, rules, table if inputs else None)
    for note in sums.values():
        say(note)
    campaign = Campaign(
        read.space.inputs,
        surrogate=surrogate,
        goal=goal,
        rng=rng,
        # Fill space until there is one finished run more than inputs, and at least three.
        n_init=0 if len(read.y) > max(len(names), 2) else len(read.frame) + n,
        maximize=list(aims.values()) == ["maximize"],
        noise=noise,
        keep_penalties=keep_penalties,
        monotone=monotone,
        response_range=response_range,
        response=read.response,
        limits=limits,
        constraints=[*rules, *sums],
        candidates=read.candidates,
        criterion=criterion.lower(),
    )
    _tell(campaign, read, on_their_totals(read, kept, campaign.space), say)
    with progress("Choosing"):
        verdict = _verdict(campaign, read, aims)
        proposals = _ask(campaign, n, read_assignments(given, names))
    say(verdict)
    if len(aims) == 1 or all(run.origin == "design" for run in proposals):
        say(_outlook(proposals))
    points = [run.x for run in proposals]
    frame = with_labels(frame_of(points, names), {"labels": labels}, points)
    if isinstance(runs, pd.DataFrame):  # a table holds truth values as text, and "FALSE" is true
        for name in frame.columns.intersection(runs.select_dtypes("bool").columns):
            frame[name] = frame[name].astype(str).str.upper() == "TRUE"
    frame.attrs["notes"] = notes
    return frame


def _library_labels(pool: Table, table: Table, runs: Runs, say: Say) -> dict[str, Any] | None:
    """The names of the candidates, for `with_labels`. Their other columns are named as unused."""
    used = {column for name in runs.space.names if (column := match(name, pool.names))}
    labels = labels_in(pool, list(runs.frame.columns))
    unused = [n for n in pool.names if n not in {*used, *labels} and not is_status(pool, n)]
    absent = [n for n in table.names if n not in runs.frame and not match(n, pool.names)]
    refuse_misspelt([n for n in unused if not match(n, table.names)], absent, pool.source)
    if unused:
        say(f"{pool.source}: not used: {', '.join(map(repr, unused))}.")
    library = points_in(pool, runs.space).assign(**labels)
    return labels_record(runs.space, library[~said_to_fail(pool, used)])


def _tell(campaign: Campaign, runs: Runs, X: pd.DataFrame, say: Say) -> None:
    """Give the campaign every row, with whichever of its outputs were measured."""
    rows = runs.reported.drop(columns=runs.space.names).to_dict("records")
    waiting = runs.status == "pending"
    # A weighed amount is slightly off its grid. Recorded as made for the nearest grid value, the
    # run can still be the best.
    meant = X.assign(**{n: on_near_steps(i, X[n].to_numpy()) for n, i in runs.space.inputs.items()})
    weighed = ~waiting & (meant != X).any(axis=1).to_numpy()
    later = waiting | weighed
    campaign.extend(meant, [None if wait else row for wait, row in zip(later, rows, strict=True)])
    made = X.to_dict("records")
    campaign.tell_many((k + 1, rows[k], made[k]) for k in weighed.nonzero()[0].tolist())
    measured = runs.frame[campaign.outputs].notna().to_numpy()
    for place in (waiting & measured.any(axis=1)).nonzero()[0].tolist():
        campaign.correct(place + 1, {name: v for name, v in rows[place].items() if v == v})
    if (partial := measured.any(axis=1) & ~measured.all(axis=1)).any():
        named = rows_text(runs.frame.index[partial])
        say(f"Some results are missing in {named}. The others there are fitted.")


def _ask(campaign: Campaign, n: int, given: dict[str, Any]) -> list[Run]:
    try:
        return campaign.ask(n, given=given)
    except Exhausted as error:
        whole = [name for name, i in campaign.space.inputs.items() if isinstance(i, Integer)]
        if whole and campaign.settings["candidates"] is None:
            remedy = argument("bounds", f"{whole[0]}=real")
            raise Exhausted(f"{error} If {whole[0]} need not be whole, pass {remedy}.") from None
        raise


def _verdict(campaign: Campaign, runs: Runs, aims: dict[str, Aim]) -> str:
    *most, last = (
        f"{aim[:3]}imising {name}" if isinstance(aim, str) else f"aiming for {name} = {aim:g}"
        for name, aim in aims.items()
    )
    listed = " and ".join([", ".join(most), last] if most else [last])
    aim, best = f"{listed[0].upper()}{listed[1:]}.", campaign.best
    if len(aims) > 1 and (ids := campaign.summary().values.get("ids")):
        rows = runs.frame.index[sorted(number - 1 for number in ids)]
        return f"{aim} Best trade-offs so far: {rows_text(rows)}."
    if best is None and runs.censored:
        return f"{aim} {campaign.summary()}"
    if best is None:
        return f"{aim} No finished run is within the bounds and limits yet."
    found = f"{aim} Best so far: {best.y:.6g} in row {runs.frame.index[best.id - 1]}"
    if best.interval is None:
        return f"{found}."
    low, high = best.interval
    return f"{found}, as estimated from noisy runs (90% interval {low:.4g} to {high:.4g})."


def _outlook(proposals: list[Run]) -> str:
    if all(run.origin == "design" for run in proposals):
        return "There are too few finished runs for a model, so the proposals fill the space."
    gains = [f"{run.improvement:.3g}" for run in proposals if run.improvement is not None]
    if not gains:
        return "The proposals explore, since the runs give no improvement to expect yet."
    return f"Expected improvement: {', '.join(gains[:10])}{', ...' * (len(gains) > 10)}"
