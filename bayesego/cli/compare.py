"""`bayesego compare`: cross-validate surrogates on the same folds."""

import sys
import warnings
from typing import Annotated

from typer import Option

from bayesego.cli import options, output
from bayesego.cli.settings import Effort
from bayesego.cli.shapes import Monotone, ResponseRange, read_shape


def command(
    path: options.RunsFile,
    response: options.Response = None,
    surrogates: Annotated[
        list[str] | None,
        Option(
            "--surrogate",
            "--surrogates",
            "-s",
            metavar="A,B,...",
            help="The surrogates to compare, as names or model files. "
            "Default: auto, bart, gp, treed_gp and kriging.",
        ),
    ] = None,
    folds: Annotated[
        int, Option(min=2, metavar="N", help="The number of cross-validation folds.")
    ] = 5,
    inputs: options.Inputs = None,
    bounds: options.Bounds = None,
    noise: options.Noise = False,
    error: options.Error = None,
    keep_penalties: options.KeepPenalties = False,
    monotone: Monotone = None,
    response_range: ResponseRange = None,
    effort: Effort = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Compare surrogates by cross-validation on a table of runs."""
    from bayesego.analysis.comparison import DEFAULTS, compare
    from bayesego.analysis.fitting import FlatResponseWarning
    from bayesego.tables import read_runs

    names = [name.strip() for text in surrogates or DEFAULTS for name in text.split(",")]
    names = list(dict.fromkeys(filter(None, names)))
    runs = read_runs(
        path, response, inputs, bounds=bounds, error=error, keep_penalties=keep_penalties
    )
    output.say(runs.describe())
    if runs.has_replicates and not (noise or error):
        output.say("Runs with the same inputs have different results, so the fits allow for noise.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FlatResponseWarning)  # the verdict reports this
        table = compare(
            runs,
            surrogates=names,
            noise=noise,
            **read_shape(monotone, response_range),
            folds=folds,
            effort=effort,
            rng=seed,
        )

    for name, why in table.attrs["refused"].items():
        output.warn(f"{name} was left out. {why}")
    if as_json:
        output.show_json({"response": runs.response, "scores": table.reset_index(), **table.attrs})
        return
    output.show_rows(table.reset_index(), digits=3)
    output.say(
        "Lower scores are better. Each _se column is the standard error of the difference from "
        "the first row."
    )
    # When the output is piped, the verdict goes to stderr so that the rows remain valid CSV.
    (output.show_text if sys.stdout.isatty() else output.say)(table.attrs["verdict"])
