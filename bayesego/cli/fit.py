"""`bayesego fit`: fit a surrogate to a table of runs, check its chains, and save it."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesego.cli import options, output
from bayesego.cli.runs import load_outputs
from bayesego.cli.settings import Effort, Settings, configured
from bayesego.cli.shapes import Monotone, ResponseRange, read_shape
from bayesego.errors import InputError


def command(
    path: options.RunsFile,
    response: options.Responses = None,
    out: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FIT",
            help="Save the fit to this .npz file, for `predict` and other commands.",
        ),
    ] = None,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    error: options.Error = None,
    keep_penalties: options.KeepPenalties = False,
    monotone: Monotone = None,
    response_range: ResponseRange = None,
    surrogate: options.Surrogate = None,
    transform: options.Transform = None,
    chains: Annotated[
        int | None,
        Option(
            min=1,
            max=64,
            metavar="N",
            help="The number of MCMC chains. Default: the surrogate's own setting, usually 1.",
        ),
    ] = None,
    effort: Effort = None,
    settings: Settings = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fit an emulator to a table of runs, and check its convergence."""
    from bayesego.emulator import emulate
    from bayesego.surrogates.diagnostics import ConvergenceWarning, diagnose

    output.check_output(out, path, surrogate)
    protect_tables(out)
    shape = read_shape(monotone, response_range)
    model = configured(surrogate, settings, effort=effort, n_chains=chains)
    runs = load_outputs(path, response, inputs, bounds, error, keep_penalties).with_shapes(**shape)
    if runs.noisy and runs.errors is None and not (noise or model.noise):
        output.say("Runs with the same inputs differ, so the fit allows for noise.")

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # reported below
        emulator = emulate(runs, surrogate=model, noise=noise, transform=transform, rng=seed)
    if out is not None:
        emulator.save(out)
    diagnosis = diagnose(emulator)

    if as_json:
        facts = {"description": emulator.describe(), "file": out, "n_runs": len(emulator.runs)}
        names = {"response": emulator.output, "inputs": runs.space.to_record()}
        output.show_json(facts | names | diagnosis.to_record())
    else:
        output.show_text(f"{emulator.describe()}\n{diagnosis.summary}")
        _show_parameters(diagnosis.rows, diagnosis.details)
    for warning in filter(None, [emulator.flatness, *diagnosis.warnings]):
        output.warn(warning)
    output.say(f"Saved {out}." if out else "Nothing was saved. To keep the fit, add -o FIT.npz.")


def protect_tables(out: Path | None) -> None:
    if out and out.is_file() and out.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".db"):
        raise InputError(
            f"{out} holds data, which the fit would overwrite. Choose a name such as fit.npz."
        )


def _show_parameters(rows: tuple[dict[str, Any], ...], details: str) -> None:
    import pandas as pd

    from bayesego.surrogates.diagnostics import r_hat_in_words

    if rows:
        frame = pd.DataFrame(rows).round({"ess_bulk": 0, "ess_tail": 0})
        output.show_text("")
        output.show_table(frame.assign(r_hat=frame.r_hat.map(r_hat_in_words)), digits=4)
        output.show_text(details)
