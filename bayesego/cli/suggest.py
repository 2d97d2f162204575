"""`bayesego suggest`: the next runs for a table of finished ones."""

import re
import shlex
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

MAX_BATCH = 1000

Limits = dict[str, tuple[float | None, float | None]]


def command(
    path: options.RunsFile,
    response: options.Response = None,
    n: Annotated[
        int, Option("-n", min=1, max=MAX_BATCH, metavar="N", help="How many runs to propose.")
    ] = 1,
    maximize: options.Maximize = False,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    constraints: options.Constraints = None,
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
    The proposals keep away from both.
    """
    from bayesego.campaign.campaign import Campaign
    from bayesego.tables.bounds import read_wishes, with_conditions, with_fidelity
    from bayesego.tables.names import find, spell_constraints
    from bayesego.tables.points import frame_of

    output.check_output(out, path, candidates, surrogate)
    limits = _read_limits(limit or [])
    wishes = with_fidelity(with_conditions(read_wishes(bounds), when or []), fidelity)
    runs = load_runs(
        path, response, inputs, wishes, outputs=list(limits), candidates=candidates, error=error
    )
    limits = {find(name, list(runs.frame.columns)): ends for name, ends in limits.items()}
    output.check_no_results(out, runs.space.names)
    campaign = Campaign(
        runs.space.inputs,
        surrogate=surrogate,
        rng=seed,
        n_init=_first_design_size(runs, n),
        maximize=maximize,
        noise=noise,
        response=runs.response,
        limits=limits,
        constraints=spell_constraints(constraints, runs.space.names),
        candidates=runs.candidates,
        criterion=(criterion or "ei").lower(),
    )
    campaign.extend(runs.frame, _outcomes(runs))
    with progress("Choosing"):
        best = campaign.best
        proposals = _ask(campaign, n, campaigns.read_given(given, runs.space.names))
    output.say(_verdict(best, runs, maximize))
    output.say(_outlook(proposals))

    frame = frame_of([run.x for run in proposals], runs.space.names)
    _warn_of_broken_blends(runs, frame)
    output.deliver_rows(frame, out, as_json, digits=12)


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


def _outcomes(runs: "Runs") -> list[Any]:
    results = runs.frame.drop(columns=runs.space.names).to_dict("records")
    unfinished = {"pending": None, "failed": {runs.response: float("nan")}}
    return [unfinished.get(status, row) for status, row in zip(runs.status, results, strict=True)]


def _warn_of_broken_blends(runs: "Runs", proposals: "pd.DataFrame") -> None:
    from bayesego.tables.relations import constant_sum

    X = runs.X.iloc[:2000]
    if not (names := next(filter(None, (constant_sum(X, name) for name in X)), None)):
        return
    total = float(f"{X[names].sum(axis=1).median():.4g}")
    if ((proposals[names].sum(axis=1) - total).abs() > 0.01 * abs(total)).any():
        rule = " + ".join(name if name.isidentifier() else f"`{name}`" for name in names)
        output.warn(
            f"In every run {len(names)} inputs sum to {total:g}, and in the proposals they do not. "
            f"If they must, add: --constraint {shlex.quote(f'{rule} == {total:g}')}"
        )


def _verdict(best: "Run | None", runs: "Runs", maximize: bool) -> str:
    aim = f"{'Maximising' if maximize else 'Minimising'} {runs.response}."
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
