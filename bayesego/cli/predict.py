"""`bayesego predict`: a saved fit's predictions at the rows of a table."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.errors import InputError


def command(
    fit: Annotated[Path, Argument(metavar="FIT", help="A fit saved by `bayesego fit`.")],
    path: Annotated[Path, Argument(metavar="POINTS", help="A table with a column per input.")],
    level: Annotated[
        float, Option(metavar="P", help="The probability between low and high.")
    ] = 0.9,
    noise: Annotated[
        bool, Option("--noise", help="Predict a new run, noise included, not the surface.")
    ] = False,
    gradient: Annotated[
        bool, Option("--gradient", help="Add the derivative by each numeric input, and its sd.")
    ] = False,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Predict at new points with a saved fit.

    The table comes back with the columns mean, sd, low and high added. With several outputs,
    each point has a row for each.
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
