"""`bayesego suggest`: the next runs for a table of finished ones."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesego._progress import progress
from bayesego.cli import campaigns, options, output
from bayesego.cli.runs import load_runs
from bayesego.errors import Exhausted, InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.run import Run
    from bayesego.tables import Runs
    from bayesego.tables.table import Table

MAX_BATCH = 1000
_AIM = re.compile(r"(.+?)\s*:\s*(max|min)(?:imi[sz]e)?", re.IGNORECASE)

Limits = dict[str, tuple[float | None, float | None]]


def command(
    path: options.RunsFile,
    response: Annotated[
        list[str] | None,
        Option(
            "--response",
            "-r",
            metavar="COLUMN",
            help="The response. Default: the last numbers. For trade-offs repeat it, as in "
            "-r strength:max -r cost:min.",
        ),
    ] = None,
    n: Annotated[
        int, Option("-n", min=1, max=MAX_BATCH, metavar="N", help="How many runs to propose.")
    ] = 1,
    maximize: options.Maximize = False,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    constraints: options.Constraints = None,
    free_sum: Annotated[
        bool, Option("--free-sum", help="Let inputs leave a sum that they have in every run.")
    ] = False,
    limit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LO:HI", help="The range allowed to another output; an end may be open."
        ),
    ] = None,
    candidates: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the only designs allowed.")
    ] = None,
    when: Annotated[
        list[str] | None,
        Option(metavar="NAME=RULE", help="An input that matters only where a rule holds."),
    ] = None,
    fidelity: Annotated[
        str | None,
        Option(metavar="NAME=A:COST,B:COST", help="The levels' column, roughest level first."),
    ] = None,
    given: options.Given = None,
    noise: options.Noise = False,
    error: options.Error = None,
    criterion: options.Criterion = None,
    surrogate: options.Surrogate = None,
    seed: options.Seed = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Propose the next runs for a table of finished ones.

    A row with an empty response is a pending run, and one with NaN or #N/A a failed run.
    The proposals keep away from both. Inputs that have the same sum in every run keep it.
    """
    from bayesego.campaign.campaign import Campaign
    from bayesego.campaign.goals.pareto import Pareto
    from bayesego.campaign.planning.library import with_labels
    from bayesego.cli.suggest_blends import blend_rules, on_their_totals
    from bayesego.tables.bounds import read_wishes, with_conditions, with_fidelity
    from bayesego.tables.names import find, spell_constraints
    from bayesego.tables.points import frame_of

    output.check_output(out, path, candidates, surrogate)
    limits, aims = _read_limits(limit or []), _read_aims(response or [], maximize, path)
    wishes = with_fidelity(with_conditions(read_wishes(bounds), when or []), fidelity)
    runs = load_runs(
        path,
        next(iter(aims), None),
        inputs,
        wishes,
        outputs=[*list(aims)[1:], *limits],
        candidates=candidates,
        error=error,
        for_search=True,
    )
    columns = list(runs.frame.columns)
    limits = {find(name, columns): ends for name, ends in limits.items()}
    if len({find(name, columns) for name in aims}) < len(aims):
        raise InputError(f"{' and '.join(aims)} name one response twice. Keep one.")
    aims = {find(name, columns): up for name, up in aims.items()} or {runs.response: maximize}
    labels = _library_labels(candidates, runs, path)
    output.check_no_results(out, [*runs.space.names, *(labels["columns"] if labels else ())])
    rules = spell_constraints(constraints, runs.space.names)
    is_free = free_sum or candidates is not None
    kept, sums = (
        ([], []) if is_free else blend_rules(runs, rules, _whole_table(path) if inputs else None)
    )
    directions = {name: "maximize" if up else "minimize" for name, up in aims.items()}
    campaign = Campaign(
        runs.space.inputs,
        surrogate=surrogate,
        goal=Pareto(directions) if len(aims) > 1 else None,
        rng=seed,
        n_init=_first_design_size(runs, n),
        maximize=len(aims) == 1 and aims[runs.response],
        noise=noise,
        response=runs.response,
        limits=limits,
        constraints=[*rules, *sums],
        candidates=runs.candidates,
        criterion=(criterion or "ei").lower(),
    )
    _tell(campaign, runs, on_their_totals(runs, kept, campaign.space))
    with progress("Choosing"):
        verdict = _verdict(campaign, runs, aims)
        proposals = _ask(campaign, n, campaigns.read_given(given, runs.space.names))
    output.say(verdict)
    if len(aims) == 1 or all(run.origin == "design" for run in proposals):
        output.say(_outlook(proposals))
    points = [run.x for run in proposals]
    frame = with_labels(frame_of(points, runs.space.names), {"labels": labels}, points)
    output.deliver_rows(frame, out, as_json, digits=12)


def _whole_table(path: Path) -> "Table | None":
    """The table with all its columns; None for a pipe, which can be read only once."""
    from bayesego.tables.table import open_table
    from bayesego.tables.workbook import split_sheet

    return open_table(path) if split_sheet(path)[0].is_file() else None


def _read_aims(texts: list[str], maximize: bool, path: Path) -> dict[str, bool]:
    """Whether each response is maximised, from texts such as "lift", "lift:max" or "a:max,b"."""
    from bayesego.tables.names import match

    table = _whole_table(path) if any("," in text or ":" in text for text in texts) else None
    stated: dict[str, bool | None] = {}
    for text in texts:
        if table is not None and match(text, table.names):
            stated[text] = None
            continue
        whole = _AIM.fullmatch(text)
        is_one = table is not None and whole is not None and match(whole[1], table.names)
        for part in [text] if is_one else re.split(r",(?![^(\[]*[)\]])", text):
            found = _AIM.fullmatch(part := part.strip())
            name, up = (found[1], found[2].lower() == "max") if found else (part, None)
            if stated.setdefault(name, up) != up:
                raise InputError(f"The response {name!r} is given twice. Keep one.")
    unstated = [name for name, up in stated.items() if up is None]
    if maximize and len(unstated) > 1:
        example = " ".join(f"-r {n}:{'min' if k else 'max'}" for k, n in enumerate(unstated))
        raise InputError(
            f"--maximize does not say which of {', '.join(unstated)} to maximise. Give each its "
            f"direction, as in {example}, or keep one response and give the others a --limit."
        )
    if maximize and stated and not unstated and not all(stated.values()):
        raise InputError("--maximize contradicts the :min of a response. Drop one of them.")
    if len(stated) > 3:
        raise InputError("A trade-off takes two or three responses. Give the others a --limit.")
    return {name: maximize if up is None else up for name, up in stated.items()}


def _library_labels(candidates: Path | None, runs: "Runs", path: Path) -> dict[str, Any] | None:
    """The names of the candidates, for `with_labels`. Their other columns are named as unused."""
    from bayesego.campaign.planning.library import labels_record
    from bayesego.tables.names import match
    from bayesego.tables.outcomes import is_status, said_to_fail
    from bayesego.tables.points import labels_in, points_in, refuse_misspelt

    if candidates is None or (pool := _whole_table(candidates)) is None:
        return None
    used = {column for name in runs.space.names if (column := match(name, pool.names))}
    labels = labels_in(pool, list(runs.frame.columns))
    unused = [n for n in pool.names if n not in {*used, *labels} and not is_status(pool, n)]
    if table := _whole_table(path):
        absent = [n for n in table.names if n not in runs.frame and not match(n, pool.names)]
        refuse_misspelt([n for n in unused if not match(n, table.names)], absent, pool.source)
    if unused:
        output.say(f"{pool.source}: not used: {', '.join(map(repr, unused))}.")
    library = points_in(pool, runs.space).assign(**labels)
    return labels_record(runs.space, library[~said_to_fail(pool, used)])


def _read_limits(texts: list[str]) -> Limits:
    """Read "cm=-0.1:0.2", "cm>=-0.1" or "stress<250"."""
    from bayesego.space.numerals import read_number

    forms = "NAME=LOW:HIGH, NAME<=HIGH or NAME>=LOW"
    limits: Limits = {}
    for text in texts:
        if found := re.fullmatch(r"(.+)=([^:]*):([^:]*)", text):
            name, low, high = found.groups()
        elif found := re.fullmatch(r"([^<>]+)(?:>=?([^<>]+)|<=?([^<>]+))", text):
            name, low, high = found.groups("")
        else:
            raise InputError(f"Cannot read the limit {text!r}. Write {forms}.")
        old_low, old_high = limits.get(name.strip(), (None, None))
        limits[name.strip()] = (
            read_number(low, text, forms) if low.strip() else old_low,
            read_number(high, text, forms) if high.strip() else old_high,
        )
    return limits


def _first_design_size(runs: "Runs", n: int) -> int:
    """Fill space until there is one finished run more than inputs, and at least three."""
    enough = len(runs.y) > max(len(runs.space.names), 2)
    return 0 if enough else len(runs.frame) + n


def _ask(campaign: "Campaign", n: int, given: dict[str, str]) -> list["Run"]:
    from bayesego.space.inputs import Integer

    try:
        return campaign.ask(n, given=given)
    except Exhausted as error:
        whole = [name for name, i in campaign.space.inputs.items() if isinstance(i, Integer)]
        if whole and campaign.settings["candidates"] is None:
            hint = f'If {whole[0]} need not be whole, pass --bounds "{whole[0]}=real".'
            raise Exhausted(f"{error} {hint}") from None
        raise


def _tell(campaign: "Campaign", runs: "Runs", X: "pd.DataFrame") -> None:
    """Give the campaign every row, with whichever of its outputs were measured."""
    from bayesego.campaign.observations.as_made import on_near_steps
    from bayesego.tables.layout import rows_text

    rows = runs.frame.drop(columns=runs.space.names).to_dict("records")
    waiting = runs.status == "pending"
    # A weighed value lies beside its step. Told as what was made of that step, it can be best.
    meant = X.assign(**{n: on_near_steps(i, X[n].to_numpy()) for n, i in runs.space.inputs.items()})
    weighed = ~waiting & (meant != X).any(axis=1).to_numpy()
    later = waiting | weighed
    campaign.extend(meant, [None if wait else row for wait, row in zip(later, rows, strict=True)])
    made = X.to_dict("records")
    campaign.tell_many((k + 1, rows[k], made[k]) for k in weighed.nonzero()[0].tolist())
    measured = runs.frame[campaign.outputs].notna().to_numpy()
    for place in (waiting & measured[:, 0]).nonzero()[0].tolist():
        campaign.correct(place + 1, {name: v for name, v in rows[place].items() if v == v})
    unused = waiting & ~measured[:, 0] & measured.any(axis=1)
    if (used := measured.any(axis=1) & ~measured.all(axis=1) & ~unused).any():
        named = rows_text(runs.frame.index[used])
        output.say(f"Some results are missing in {named}. The others there are fitted.")
    if unused.any():
        named = rows_text(runs.frame.index[unused])
        output.say(f"The results in {named} are not used until {runs.response} is filled in.")


def _verdict(campaign: "Campaign", runs: "Runs", aims: dict[str, bool]) -> str:
    from bayesego.tables.layout import rows_text

    verbs = [f"{'maximising' if up else 'minimising'} {name}" for name, up in aims.items()]
    aim, best = f"M{' and '.join(verbs)[1:]}.", campaign.best
    if len(aims) > 1 and (ids := campaign.summary().values.get("ids")):
        rows = runs.frame.index[sorted(number - 1 for number in ids)]
        return f"{aim} Best trade-offs so far: {rows_text(rows)}."
    if best is None:
        return f"{aim} No finished run is within the bounds and limits yet."
    found = f"{aim} Best so far: {best.y:.6g} in row {runs.frame.index[best.id - 1]}"
    if best.interval is None:
        return f"{found}."
    low, high = best.interval
    return f"{found}, as estimated from noisy runs (90% interval {low:.4g} to {high:.4g})."


def _outlook(proposals: list["Run"]) -> str:
    if all(run.origin == "design" for run in proposals):
        return "There are too few finished runs for a model, so the proposals fill the space."
    gains = [f"{run.improvement:.3g}" for run in proposals if run.improvement is not None]
    if not gains:
        return "The proposals explore, since the runs give no improvement to expect yet."
    return f"Expected improvement: {', '.join(gains[:10])}{', ...' * (len(gains) > 10)}"
