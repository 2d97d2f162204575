"""`bayesego predict`: a saved fit's predictions at the rows of a table."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.errors import InputError


def command(
    fit: Annotated[Path, Argument(metavar="FIT", help="A fit saved by `bayesego fit`.")],
    path: Annotated[
        Path, Argument(metavar="POINTS", help="A table of points, with a column for each input.")
    ],
    level: Annotated[
        float,
        Option(
            metavar="P",
            help="The probability of the credible interval from low to high. Default: 0.9.",
        ),
    ] = 0.9,
    noise: Annotated[
        bool,
        Option(
            "--noise",
            help="Include the noise, to predict a new observation instead of the underlying "
            "response.",
        ),
    ] = False,
    gradient: Annotated[
        bool,
        Option(
            "--gradient",
            help="Add the derivative with respect to each numeric input, and its standard "
            "deviation.",
        ),
    ] = False,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Predict at new points with a saved fit.

    The result is the table of points with four more columns: the posterior mean, its standard
    deviation (sd), and the ends of a credible interval (low and high). With several outputs, each
    point has one row for each output.
    """
    from bayesego.emulator import Emulator
    from bayesego.emulator.table_predictions import predict_table
    from bayesego.tables.table import open_table

    output.check_output(out, fit, path)
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level:g}.")
    emulator, table = Emulator.load(fit), open_table(path)
    rows = predict_table(emulator, table, level, noise, gradient)
    names = ", ".join(emulator.space.names)
    heading = f"Predicted {emulator.output} at {len(table.rows):,} point(s) from {names}."
    output.say("\n".join([heading, *table.notes]))
    output.deliver_rows(rows, out, as_json)
