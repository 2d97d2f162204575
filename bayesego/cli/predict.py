"""`bayesego predict`: a saved fit's predictions at the rows of a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bayesego._progress import progress
from bayesego.cli import options, output
from bayesego.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesego.emulator import Emulator

_BLOCK_ROWS = 2000


def command(
    fit: Annotated[Path, Argument(metavar="FIT", help="A fit saved by `bayesego fit`.")],
    path: Annotated[Path, Argument(metavar="POINTS", help="A table with a column per input.")],
    level: Annotated[
        float, Option(metavar="P", help="The probability between low and high.")
    ] = 0.9,
    noise: Annotated[
        bool, Option("--noise", help="Predict a new run, noise included, not the surface.")
    ] = False,
    out: options.RowsOutput = None,
    as_json: options.Json = False,
) -> None:
    """Predict at new points with a saved fit.

    The table comes back with the columns mean, sd, low and high added. With several outputs,
    each point has a row for each.
    """
    import pandas as pd

    from bayesego.emulator import Emulator
    from bayesego.emulator.emulator import COLUMNS, beside
    from bayesego.emulator.points import points_of_table
    from bayesego.tables.table import open_table

    output.check_output(out, fit, path)
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level:g}.")
    emulator, table = Emulator.load(fit), open_table(path)
    points = points_of_table(table, emulator.space)
    heading = f"Predicting {emulator.output} at {len(points):,} point(s) from {', '.join(points)}."
    output.say("\n".join([heading, *table.notes]))
    for warning in filter(None, [emulator.flatness, *emulator.support.messages(points)]):
        output.warn(warning)

    given = pd.DataFrame({name: table.as_given(name) for name in table.names})
    predicted = _predict(emulator, points, level, noise)
    rows = beside(given.loc[given.index.repeat(len(predicted) // len(given))], predicted)
    if (added := tuple(rows)[-len(COLUMNS) :]) != COLUMNS:
        output.warn(f"Some names are taken, so the results are in {', '.join(added)}.")
    output.deliver_rows(rows, out, as_json)


def _predict(
    emulator: "Emulator", points: "pd.DataFrame", level: float, noise: bool
) -> "pd.DataFrame":
    import pandas as pd

    blocks = []
    with progress("Predicting", len(points)) as update:
        for start in range(0, len(points), _BLOCK_ROWS):
            block = points.iloc[start : start + _BLOCK_ROWS]
            blocks.append(emulator.summary_at(block, level, noise))
            update(start + len(block))
    return pd.concat(blocks)
