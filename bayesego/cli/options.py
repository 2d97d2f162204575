"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RunsFile = Annotated[
    Path, Argument(metavar="RUNS", help="A table with one row per run: CSV, TSV, text or xlsx.")
]
Response = Annotated[
    str | None,
    Option(
        "--response",
        "-r",
        metavar="COLUMN",
        help="The column to model. Default: the last numeric column.",
    ),
]
Responses = Annotated[
    list[str] | None,
    Option(
        "--response",
        "-r",
        metavar="A,B,...",
        help="The column to model. Default: the last numeric column. For several outputs, repeat "
        "the option, list them, or give a pattern such as 't*'.",
    ),
]
KeepPenalties = Annotated[
    bool,
    Option(
        "--keep-penalties",
        help="Treat values such as 99999 as real results. By default they count as failed runs.",
    ),
]
Inputs = Annotated[
    list[str] | None,
    Option(
        "--inputs",
        metavar="A,B,...",
        help="The input columns. Default: all other columns except indexes, dates and notes.",
    ),
]
Bounds = Annotated[
    list[str] | None,
    Option(
        "--bounds",
        "-b",
        metavar="NAME=LO:HI",
        help="The range of an input, optionally followed by :log, :int, :real, or :STEP for a "
        "grid spacing. Write NAME=A,B,C for categories, or NAME=A,B,C:ordered for a list of "
        "numbers. Repeat the option for each input.",
    ),
]
Given = Annotated[
    list[str] | None,
    Option(
        "--given",
        metavar="NAME=VALUE",
        help="The current value of an input that you cannot control. The proposals use this value.",
    ),
]
MaxCost = Annotated[
    float | None,
    Option(
        "--max-cost",
        metavar="COST",
        help="The maximum total cost of all runs, using the cost of each fidelity level.",
    ),
]
Constraints = Annotated[
    list[str] | None,
    Option(
        "--constraint",
        metavar="TEXT",
        help='A constraint on the inputs, such as "a + b <= 1". Repeat the option for several.',
    ),
]
Surrogate = Annotated[
    str | None,
    Option(
        "--surrogate",
        "-s",
        metavar="NAME",
        help="The surrogate model: auto (the default), bart, gp, treed_gp, kriging, or a .toml or "
        ".py model file.",
    ),
]
Criterion = Annotated[
    str | None,
    Option(
        "--criterion",
        metavar="NAME",
        help="The acquisition function: ei (the default; expected improvement with local "
        "refinement and restarts), ei1 (plain expected improvement), ei2 or ei5 (powers of the "
        "improvement, which explore more), pi (probability of improvement), lcb (lower confidence "
        "bound) or thompson (Thompson sampling).",
    ),
]
Seed = Annotated[
    int | None,
    Option("--seed", min=0, metavar="N", help="The random seed, for a reproducible result."),
]
Noise = Annotated[
    bool,
    Option(
        "--noise", help="Treat the response as noisy: repeating a run would give a different value."
    ),
]
Error = Annotated[
    str | None,
    Option(
        "--error",
        metavar="COLUMN",
        help="The column that holds the response's known standard errors, or one number for all "
        "runs. Implies --noise.",
    ),
]
Transform = Annotated[
    str | None,
    Option(
        "--transform",
        metavar="NAME",
        help="Model a transform of the response: log (ln y), reciprocal (-1/y) or neglog "
        "(-ln(-y)). Results and thresholds stay in the original units.",
    ),
]
Maximize = Annotated[
    bool, Option("--maximize", help="Maximise the response instead of minimising it.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Page = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Write an HTML report to this file.")
]
RowsOutput = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the table to a .csv, .tsv or .xlsx file that is safe to open in a "
        "spreadsheet. Default: standard output.",
    ),
]
Confidence = Annotated[
    float | None, Option(metavar="P", help="The probability that --within requires. Default: 0.9.")
]
