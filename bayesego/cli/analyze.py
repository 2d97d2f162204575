"""`bayesego analyze`: the engineering report on a table of runs or a campaign."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.cli.runs import load_outputs, stored_emulator, stored_kind
from bayesego.cli.settings import Effort, Settings, configured, sampled_again
from bayesego.cli.shapes import Monotone, ResponseRange, read_shape
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.emulator import Emulator

_FIXED = {
    "campaign": "A campaign has its own inputs, bounds, errors, shape and direction. Drop those "
    "options, or write its runs to a table with `bayesego export` and analyse that.",
    "fit": "A saved fit has its own inputs, bounds, errors, shape and transform. Drop those "
    "options, or give them to `bayesego fit`.",
}


def command(
    path: Annotated[
        Path, Argument(metavar="RUNS", help="A table of runs, a campaign's .db or a saved fit.")
    ],
    response: options.Responses = None,
    out: options.Page = None,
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
    correlate: Annotated[
        list[str] | None,
        Option(metavar="A,B=R", help="The rank correlation of two inputs. Repeat it."),
    ] = None,
    vary_as: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A table of observed inputs, which then vary together as there."
        ),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOW",
            help='How a design variable scatters as built: a standard deviation such as "t=0.04" '
            'or "R1=2%", or the distribution of an added error. Repeat it.',
        ),
    ] = None,
    limit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LO:HI",
            help='The range allowed to an output, or as "stress<=250". Repeat it. The inputs in '
            "--vary are then the environment, and the others are chosen.",
        ),
    ] = None,
    risk: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]P",
            help="The probability with which every limit, or the one named, may be broken. "
            "Default: 0.001.",
        ),
    ] = None,
    maximize: Annotated[
        bool | None,
        Option("--maximize/--minimize", help="Which optimum to locate. Default: both."),
    ] = None,
    transform: options.Transform = None,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    error: options.Error = None,
    keep_penalties: options.KeepPenalties = False,
    monotone: Monotone = None,
    response_range: ResponseRange = None,
    surrogate: options.Surrogate = None,
    effort: Effort = None,
    settings: Settings = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Report how far the model can be trusted, what drives the response, and what is at risk."""
    from bayesego.analysis.risk import check_thresholds
    from bayesego.cli.distributions import DesignOptions, read_joint, read_limits
    from bayesego.emulator import emulate
    from bayesego.report.analysis import analyze
    from bayesego.surrogates.diagnostics import ConvergenceWarning
    from bayesego.tables.names import find

    output.check_page(out, path, surrogate, vary_as)
    check_thresholds(above, below)
    design = DesignOptions(tolerance or [], read_limits(limit or []), risk or [])
    shape = read_shape(monotone, response_range)
    if kind := stored_kind(path):
        is_directed = kind == "campaign" and maximize is not None
        if any([inputs, bounds, transform, error, keep_penalties, is_directed, *shape.values()]):
            raise InputError(_FIXED[kind])
        emulator = _stored(path, kind, response, surrogate, noise, seed)
        emulator = sampled_again(emulator, settings, seed)
        if maximize is not None:
            emulator.directions = dict.fromkeys([emulator.output, *emulator.outputs], maximize)
        distributions = read_joint(vary or [], correlate or [], vary_as, emulator.space)
        terms = design.arguments(emulator.space, emulator.outputs, emulator.limits)
    else:
        model = configured(surrogate, settings, effort=effort)
        if limit and not response:
            raise InputError("With --limit, say which output to optimise, with --response.")
        outputs = response and list(dict.fromkeys([*response, *design.limits]))
        runs = load_outputs(
            path, outputs, inputs, bounds, error=error, keep_penalties=keep_penalties
        )
        distributions = read_joint(vary or [], correlate or [], vary_as, runs.space)
        terms = design.arguments(runs.space, runs.outputs.names, [])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a finding
            emulator = emulate(
                runs,
                surrogate=model,
                noise=noise,
                maximize=maximize,
                transform=transform,
                **shape,
                rng=seed,
            )
        if limit and response and not response[1:]:
            emulator = emulator[find(response[0], emulator.outputs, "output")]

    report = analyze(
        emulator, distributions, above=above, below=below, effort=effort, rng=seed, **terms
    )
    if out is not None:
        report.save(out)
    if as_json:
        output.show_json(report.to_record() | {"file": out})
    else:
        output.show_findings(report.findings)
    output.say(f"Wrote {out}." if out else "For the page with its figures, add -o report.html.")


def _stored(
    path: Path,
    kind: str,
    response: list[str] | None,
    surrogate: str | None,
    noise: bool,
    seed: int | None,
) -> "Emulator":
    from bayesego.emulator.fitting import refit

    emulator = stored_emulator(path, kind, response)
    return refit(emulator, surrogate, noise=noise, rng=seed) if surrogate or noise else emulator
