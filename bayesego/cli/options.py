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
        help="The response. Default: the last numbers.",
    ),
]
Responses = Annotated[
    list[str] | None,
    Option(
        "--response",
        "-r",
        metavar="A,B,...",
        help="The response. Default: the last numbers. For several, repeat it, list them, or give "
        "a pattern like 't*'.",
    ),
]
KeepPenalties = Annotated[
    bool,
    Option(
        "--keep-penalties", help="Fit values such as 99999, which count as failed runs without it."
    ),
]
Inputs = Annotated[
    list[str] | None,
    Option(
        "--inputs",
        metavar="A,B,...",
        help="The input columns. Default: all others but indexes, dates and notes.",
    ),
]
Bounds = Annotated[
    list[str] | None,
    Option(
        "--bounds",
        "-b",
        metavar="NAME=LO:HI",
        help="An input's range, perhaps ending in :log, :int or :real; or NAME=A,B,C for "
        "categories. Also LO:HI:STEP, and A,B,C:ordered for listed numbers. Repeat it for each "
        "input.",
    ),
]
Given = Annotated[
    list[str] | None,
    Option("--given", metavar="NAME=VALUE", help="An input that cannot be chosen this time."),
]
MaxCost = Annotated[
    float | None, Option("--max-cost", metavar="COST", help="The most that all runs may cost.")
]
Constraints = Annotated[
    list[str] | None,
    Option("--constraint", metavar="TEXT", help='A rule for the inputs, such as "a + b <= 1".'),
]
Surrogate = Annotated[
    str | None,
    Option(
        "--surrogate",
        "-s",
        metavar="NAME",
        help="auto (the default), bart, gp, treed_gp, kriging, or a .toml or .py model file.",
    ),
]
Criterion = Annotated[
    str | None,
    Option(
        "--criterion",
        metavar="NAME",
        help="The acquisition function. ei (the default): expected improvement, with local "
        "refinement and restarts. ei1: without them. Also ei2 or ei5 (bolder), pi, lcb or "
        "thompson.",
    ),
]
Seed = Annotated[
    int | None, Option("--seed", min=0, metavar="N", help="Make the result repeatable.")
]
Noise = Annotated[bool, Option("--noise", help="Repeating a run would give another value.")]
Error = Annotated[
    str | None,
    Option(
        "--error",
        metavar="COLUMN",
        help="The response's known standard errors, or one number for all. Implies --noise.",
    ),
]
Transform = Annotated[
    str | None,
    Option(
        "--transform",
        metavar="NAME",
        help="Model log (ln y), reciprocal (-1/y) or neglog (-ln(-y)). Answers and thresholds stay "
        "in the units of y.",
    ),
]
Maximize = Annotated[bool, Option("--maximize", help="Seek the largest response.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Page = Annotated[
    Path | None, Option("--output", "-o", metavar="PAGE", help="Write the report, as .html.")
]
RowsOutput = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the rows for a spreadsheet: .csv, .tsv or .xlsx. Piped rows are for scripts.",
    ),
]
Confidence = Annotated[
    float | None, Option(metavar="P", help="The probability to be sure with; 0.9 by default.")
]
