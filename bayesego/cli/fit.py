"""`bayesego fit`: fit a surrogate to a table of runs, check its chains, and save it."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesego._progress import progress
from bayesego.cli import options, output
from bayesego.cli.runs import load_outputs
from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.surrogates.base import Surrogate


def command(
    path: options.RunsFile,
    response: options.Responses = None,
    out: Annotated[
        Path | None, Option("--output", "-o", metavar="FIT", help="Save the fit, for `predict`.")
    ] = None,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    error: options.Error = None,
    keep_penalties: options.KeepPenalties = False,
    surrogate: options.Surrogate = None,
    transform: options.Transform = None,
    chains: Annotated[
        int | None,
        Option(min=1, max=64, metavar="N", help="MCMC chains. Default: the surrogate's, 1."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="A setting of the surrogate, such as effort=thorough.",
        ),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fit a surrogate to a table of runs, and check its chains."""
    from bayesego.emulator import emulate
    from bayesego.surrogates.diagnostics import diagnose

    output.check_output(out, path, surrogate)
    _protect_tables(out)
    model = _configure(surrogate, chains, settings or [])
    runs = load_outputs(path, response, inputs, bounds, error, keep_penalties)
    if runs.noisy and runs.errors is None and not (noise or model.noise):
        output.say("Runs with the same inputs differ, so the fit allows for noise.")

    with progress("Fitting"):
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
        _show_parameters(diagnosis.rows)
    for warning in filter(None, [emulator.flatness, *diagnosis.warnings]):
        output.warn(warning)
    if diagnosis.warnings:
        output.say("To change a setting, add --set NAME=VALUE.")
    output.say(f"Saved {out}." if out else "Nothing was saved. To keep the fit, add -o FIT.npz.")


def _protect_tables(out: Path | None) -> None:
    if out and out.is_file() and out.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".db"):
        raise InputError(f"{out} holds data, which a fit would replace. Name it like fit.npz.")


def _configure(name: str | None, chains: int | None, settings: list[str]) -> "Surrogate":
    from bayesego.surrogates import registry

    model = registry.resolve(name)
    for setting, count in Counter(name for name, _ in map(_setting, set(settings))).items():
        if count > 1:
            raise InputError(f"--set gives {setting} {count} values. Keep one.")
    if settings:
        model = registry.from_record(model.to_record() | dict(map(_setting, settings)))
    return model.replace(n_chains=chains) if chains and model.has_setting("n_chains") else model


def _setting(text: str) -> tuple[str, Any]:
    """A value is read as in a TOML file, but a word needs no quotes."""
    import tomllib

    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise InputError(f"Cannot read the setting {text!r}. Write NAME=VALUE, such as thin=40.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def _show_parameters(rows: tuple[dict[str, Any], ...]) -> None:
    import pandas as pd

    if rows:
        frame = pd.DataFrame(rows).round({"r_hat": 2, "ess_bulk": 0, "ess_tail": 0})
        output.show_text("")
        output.show_table(frame, digits=4)
