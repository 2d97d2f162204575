"""`bayesego analyze`: the engineering report on a table of runs or a campaign."""

import dataclasses
import itertools
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.cli.progress import progress
from bayesego.cli.runs import load_runs
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.analysis.fitting import Fit
    from bayesego.report.analysis import Report

_SQLITE = b"SQLite format 3\0"


def command(
    path: Annotated[
        Path, Argument(metavar="RUNS", help="A table with one row per run, or a campaign's .db.")
    ],
    response: options.Response = None,
    out: Annotated[
        Path | None, Option("--output", "-o", metavar="PAGE", help="Write the report, as .html.")
    ] = None,
    above: Annotated[
        float | None,
        Option("--above", "--threshold", metavar="Y", help="A response above this is a risk."),
    ] = None,
    below: Annotated[
        float | None, Option(metavar="Y", help="A response below this is a risk.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOW",
            help='How an input varies: a SciPy distribution such as "r=norm(100, 2)", a range '
            "LO:HI, values A,B,C or one value. Repeat it. Default: over its whole range.",
        ),
    ] = None,
    maximize: Annotated[
        bool | None,
        Option("--maximize/--minimize", help="Which optimum to locate. Default: both."),
    ] = None,
    transform: Annotated[
        str | None,
        Option(metavar="NAME", help="Analyse log (ln y), reciprocal (-1/y) or neglog (-ln(-y))."),
    ] = None,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    surrogate: options.Surrogate = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Report how far the model can be trusted, what drives the response, and what is at risk."""
    from bayesego.analysis.fitting import fit
    from bayesego.analysis.risk import check_thresholds
    from bayesego.analysis.transforms import transform_runs
    from bayesego.cli.distributions import read_distributions
    from bayesego.report.analysis import analyze

    output.check_output(out, path, surrogate)
    if out is not None and out.is_file() and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} exists and is not a page. Name the report like report.html.")
    check_thresholds(above, below)
    if _is_campaign(path):
        if inputs or bounds or transform or maximize is not None:
            raise InputError(
                "A campaign has its own inputs, bounds and direction. Drop those options, or "
                "write its runs to a table with `bayesego export` and analyse that."
            )
        fitted = _fit_campaign(path, response, surrogate, noise, seed)
        distributions = read_distributions(vary or [], fitted.space)
    else:
        runs = load_runs(path, response, inputs, bounds)
        distributions = read_distributions(vary or [], runs.space)
        if transform:
            runs, (above, below) = transform_runs(runs, transform, [above, below])
        with progress("Fitting"):
            fitted = fit(runs, surrogate=surrogate, noise=noise, maximize=maximize, rng=seed)

    with progress("Analysing") as update:
        steps = itertools.count(1)

        def announce(note: str) -> None:
            update(next(steps), note)

        report = analyze(
            fitted, distributions, above=above, below=below, rng=seed, progress=announce
        )
        if out is not None:
            announce("Drawing the page")
            report.save(out)
    if as_json:
        output.show_json(report.to_record() | {"file": out})
    else:
        _show_findings(report)
    output.say(f"Wrote {out}." if out else "For the page with its figures, add -o report.html.")


def _is_campaign(path: Path) -> bool:
    if not path.is_file():  # reading a pipe's first bytes would lose them
        return path.suffix.lower() == ".db"
    with path.open("rb") as stream:
        return path.suffix.lower() == ".db" or stream.read(len(_SQLITE)) == _SQLITE


def _fit_campaign(
    path: Path, response: str | None, surrogate: str | None, noise: bool, seed: int | None
) -> "Fit":
    from bayesego.analysis.fitting import as_fit, with_noise
    from bayesego.campaign.campaign import Campaign

    with progress("Fitting"):
        fitted = as_fit(Campaign.open(path), response)
        if not (surrogate or noise):
            return fitted
        own, data = fitted.posterior.surrogate, fitted.posterior.data
        model = with_noise(surrogate or own, noise or own.noise)
        posterior = model.fit(data.X, data.y, bounds=data.bounds, rng=seed)
    return dataclasses.replace(fitted, posterior=posterior)


def _show_findings(report: "Report") -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    for row in report.findings.itertuples():
        text = f"{row.topic}{' (!)' * row.warning}: {row.text}"
        wrap = sys.stdout.isatty()
        output.show_text(textwrap.fill(text, width, subsequent_indent="  ") if wrap else text)
