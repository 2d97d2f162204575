"""`bayesego calibrate`: infer a simulator's parameters from measurements."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesego._progress import progress
from bayesego.cli import options, output
from bayesego.cli.runs import load_outputs, stored_kind
from bayesego.cli.settings import Effort, Settings, configured
from bayesego.cli.shapes import Monotone, ResponseRange, read_shape
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.analysis.calibration.history import Wave


def command(
    path: Annotated[
        Path,
        Argument(
            metavar="RUNS",
            help="A table of runs, a campaign, a saved fit, or a spec whose goal is calibrate. A "
            "spec's campaign is run first.",
        ),
    ],
    observed: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of the measurements. The inputs that it has no column for are the "
            "parameters to calibrate.",
        ),
    ] = None,
    out: options.Page = None,
    response: Annotated[
        list[str] | None,
        Option(
            "--response",
            "-r",
            metavar="A,B,...",
            help="The outputs to use, as a list or a pattern. Default: those that were measured.",
        ),
    ] = None,
    error: Annotated[
        str | None,
        Option(
            metavar="SD",
            help="The standard deviation of the measurement error, or the column that holds it. "
            "Default: inferred.",
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HOW",
            help='The prior of a parameter, such as "k=norm(3, 0.5)" or k=1:8. Repeat the option '
            "for each parameter. Default: uniform over its range.",
        ),
    ] = None,
    discrepancy: Annotated[
        bool | None,
        Option(
            "--discrepancy/--no-discrepancy",
            help="Whether to model a systematic difference between the simulator and reality. "
            "Default: yes, if the measurements have input settings or include a curve.",
        ),
    ] = None,
    error_length: Annotated[
        float | None,
        Option(
            min=0,
            metavar="L",
            help="The correlation length of the measurement errors along a curve.",
        ),
    ] = None,
    along: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column of --observed that holds the positions along a curve.",
        ),
    ] = None,
    draws: Annotated[
        Path | None, Option(metavar="FILE", help="Write the posterior draws to this table.")
    ] = None,
    n_draws: Annotated[
        int | None,
        Option(
            min=100,
            metavar="N",
            help="The number of posterior draws. Default: 2,000, or 1,000 if the emulator is slow.",
        ),
    ] = None,
    wave: Annotated[
        int | None,
        Option(
            min=0,
            metavar="N",
            help="Do history matching instead of calibration, and propose N runs for the next "
            "wave.",
        ),
    ] = None,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    keep_penalties: options.KeepPenalties = False,
    monotone: Monotone = None,
    response_range: ResponseRange = None,
    surrogate: options.Surrogate = None,
    effort: Effort = None,
    settings: Settings = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Infer a simulator's parameters from measurements."""
    from bayesego.analysis.calibration.from_table import check_observed, observed_outputs
    from bayesego.analysis.calibration.history import history_match
    from bayesego.analysis.calibration.result import calibrate
    from bayesego.cli.distributions import read_vary
    from bayesego.emulator import emulate
    from bayesego.report.calibration import CalibrationReport
    from bayesego.tables import write_table

    output.check_page(out, path, observed, surrogate)
    output.check_output(draws, path, observed)
    if wave is not None and (out or draws or discrepancy or error_length):
        raise InputError(
            "--wave cannot be combined with -o, --draws, --discrepancy or --error-length, because "
            "history matching does not compute a posterior."
        )
    of_table = response, inputs, bounds, noise, keep_penalties, surrogate, effort, settings
    shape = read_shape(monotone, response_range)
    source, model = (
        _stored(path, any([*of_table, *shape.values()])),
        configured(surrogate, settings, effort=effort),
    )
    if (runs := source) is None:
        if observed is None:
            raise InputError("Give the measurements, with --observed FILE.")
        outputs = response or observed_outputs(path, observed, error)
        runs = load_outputs(path, outputs, inputs, bounds, keep_penalties=keep_penalties)
    given: dict[str, Any] = {
        "error": error,
        "priors": read_vary(prior or [], runs.space) or None,
        "along": along,
    }
    if source is None and observed is not None:
        check_observed(runs, observed, **given)
    with progress("Fitting and calibrating"):
        source = source or emulate(runs, surrogate=model, noise=noise, **shape, rng=seed)
        if wave is not None:
            return _show_wave(
                history_match(source, observed, **given, rng=seed), wave, seed, as_json
            )
        given |= {"discrepancy": discrepancy, "error_length": error_length, "n_draws": n_draws}
        report = CalibrationReport(calibrate(source, observed, **given, rng=seed))
        if draws is not None:
            write_table(report.calibration.draws, draws)
        if out is not None:
            report.save(out)
        record = report.to_record()
    if as_json:
        output.show_json(record | {"file": out})
    else:
        output.show_findings(report.findings)
        output.show_text("")
        output.show_table(report.calibration.summary().reset_index(), digits=4)
    output.say(f"Wrote {out}." if out else "For an HTML report with figures, add -o report.html.")


def _stored(path: Path, has_table_options: bool) -> Any:
    """Return the campaign or the emulator that `path` holds, or None if it is a table."""
    from bayesego.campaign.campaign import Campaign
    from bayesego.cli import optimize
    from bayesego.emulator import Emulator

    kind = "spec" if path.suffix.lower() == ".toml" else stored_kind(path)
    if kind and has_table_options:
        raise InputError(
            f"A {kind} has its own inputs, outputs and surrogate. Remove those options."
        )
    if kind == "spec":
        with redirect_stdout(sys.stderr):
            optimize.command(path)
        path = path.parent / f"{path.stem}.db"
    return kind and (Emulator.load(path) if kind == "fit" else Campaign.open(path))


def _show_wave(wave: "Wave", n: int, seed: int | None, as_json: bool) -> None:
    design = wave.design(n, seed) if n and wave.left else wave.points[:0]
    if as_json:
        facts = {"left": wave.left, "emulator_share": wave.emulator_share, "notes": wave.notes}
        output.show_json(facts | {"ranges": wave.summary().reset_index(), "runs": design})
    elif len(design):
        output.say(str(wave))
        output.show_rows(design, digits=12)
    else:
        output.show_text(str(wave))
