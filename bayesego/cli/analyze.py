"""`bayesego analyze`: write a report on a table of runs, a campaign or a saved fit."""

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
    "campaign": "A campaign has its own inputs, bounds, errors, shape and direction. Remove those "
    "options, or write its runs to a table with `bayesego export` and analyse that table.",
    "fit": "A saved fit has its own inputs, bounds, errors, shape and transform. Remove those "
    "options, or give them to `bayesego fit`.",
}


def command(
    path: Annotated[
        Path,
        Argument(metavar="RUNS", help="A table of runs, a campaign's .db file or a saved fit."),
    ],
    response: options.Responses = None,
    out: options.Page = None,
    above: Annotated[
        float | None,
        Option(
            "--above",
            "--threshold",
            metavar="Y",
            help="Estimate the probability that the response exceeds this threshold.",
        ),
    ] = None,
    below: Annotated[
        float | None,
        Option(
            metavar="Y",
            help="Estimate the probability that the response falls below this threshold.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOW",
            help='The distribution of an input: a SciPy distribution such as "r=norm(100, 2)", a '
            "range LO:HI, a list of values A,B,C, or one fixed value. Repeat the option for each "
            "input. Default: uniform over the input's range.",
        ),
    ] = None,
    correlate: Annotated[
        list[str] | None,
        Option(
            metavar="A,B=R",
            help="The rank correlation of two inputs. Repeat the option for each pair.",
        ),
    ] = None,
    vary_as: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of observed input values, from which their joint distribution is taken.",
        ),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOW",
            help="The manufacturing tolerance of a design variable: a standard deviation such as "
            '"t=0.04" or "R1=2%", or the distribution of an additive error. Repeat the option for '
            "each variable.",
        ),
    ] = None,
    limit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LO:HI",
            help='An output constraint, as a range or in the form "stress<=250". Repeat the '
            "option for each output. The inputs in --vary are then treated as the environment, "
            "and the others as design variables.",
        ),
    ] = None,
    risk: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]P",
            help="The acceptable probability of violating each output constraint, or the one that "
            "is named. Default: 0.001.",
        ),
    ] = None,
    maximize: Annotated[
        bool | None,
        Option(
            "--maximize/--minimize",
            help="Whether to locate the maximum or the minimum. Default: both.",
        ),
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
    """Analyse the runs of a table, a campaign or a saved fit.

    The report covers validation, sensitivity analysis, the optimum, and the risk of failure.
    """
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
        # The report says so.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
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
    output.say(f"Wrote {out}." if out else "For an HTML report with figures, add -o report.html.")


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
