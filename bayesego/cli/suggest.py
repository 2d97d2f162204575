"""`bayesego suggest`: the next runs for a table of finished ones."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesego.cli import options, output
from bayesego.cli.shapes import Monotone, ResponseRange, read_shape


def command(
    path: options.RunsFile,
    response: Annotated[
        list[str] | None,
        Option(
            "--response",
            "-r",
            metavar="COLUMN",
            help="The column to optimise; by default the last column of numbers. Repeat it for up "
            "to eight objectives, each with a direction or a wanted value, as in "
            "-r strength:max -r cost:min -r viscosity:1400.",
        ),
    ] = None,
    n: Annotated[int, Option("-n", min=1, metavar="N", help="How many runs to propose.")] = 1,
    maximize: options.Maximize = False,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    constraints: options.Constraints = None,
    free_sum: Annotated[
        bool, Option("--free-sum", help="Do not keep a sum of inputs that all the runs share.")
    ] = False,
    limit: Annotated[
        list[str] | None,
        Option(metavar="NAME=LO:HI", help="An output constraint; either end may be left out."),
    ] = None,
    candidates: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the only designs allowed.")
    ] = None,
    when: Annotated[
        list[str] | None,
        Option(metavar="NAME=RULE", help="An input that is active only where a rule holds."),
    ] = None,
    fidelity: Annotated[
        str | None,
        Option(metavar="NAME=A:COST,B:COST", help="The fidelity's column and costs, lowest first."),
    ] = None,
    given: options.Given = None,
    noise: options.Noise = False,
    error: options.Error = None,
    keep_penalties: options.KeepPenalties = False,
    monotone: Monotone = None,
    response_range: ResponseRange = None,
    criterion: options.Criterion = None,
    surrogate: options.Surrogate = None,
    seed: options.Seed = None,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Propose the next runs for a table of finished ones.

    A row with an empty response is a pending run, and one with NaN or #N/A a failed run.
    The proposals keep away from both. If some inputs have the same sum in every run, as in a
    mixture, the proposals have that sum too.
    """
    from bayesego.campaign.suggest import suggest
    from bayesego.cli.distributions import read_limits
    from bayesego.tables.bounds import read_overrides, with_conditions, with_fidelity

    output.check_output(out, path, candidates, surrogate)
    proposals = suggest(
        path,
        response,
        n,
        maximize=maximize,
        inputs=inputs,
        bounds=with_fidelity(with_conditions(read_overrides(bounds), when or []), fidelity),
        constraints=constraints or (),
        free_sum=free_sum,
        limits=read_limits(limit or []),
        candidates=candidates,
        given=given,
        noise=noise,
        error=error,
        keep_penalties=keep_penalties,
        **read_shape(monotone, response_range),
        criterion=criterion or "ei",
        surrogate=surrogate,
        rng=seed,
        on_note=output.say,
    )
    output.check_no_results(out, list(proposals))
    output.deliver_rows(proposals, out, as_json, digits=12)
