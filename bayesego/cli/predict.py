"""`bayesego predict`: a saved fit's predictions at the rows of a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bayesego.cli import options, output
from bayesego.cli.progress import progress
from bayesego.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesego.surrogates.posterior import Posterior
    from bayesego.tables.table import Table

COLUMNS = ("mean", "sd", "low", "high")

# Every design leaves a rim unexplored. This much of an input's range beyond it passes quietly.
_RIM = 0.05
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

    The table comes back with the columns mean, sd, low and high added.
    """
    import pandas as pd

    from bayesego.cli.emulator import model_columns, stored_space
    from bayesego.surrogates.storage import load
    from bayesego.tables.points import points_in
    from bayesego.tables.table import open_table

    output.check_output(out, fit, path)
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level:g}.")
    posterior = load(fit)
    space, table = stored_space(posterior), open_table(path)
    X, _ = model_columns(space, points_in(table, space))
    what = posterior.metadata.get("response", "the response")
    heading = f"Predicting {what} at {len(X):,} point(s) from {', '.join(space.names)}."
    output.say("\n".join([heading, *table.notes]))
    _warn_of_extrapolation(posterior, X, table)

    given = pd.DataFrame({name: table.as_given(name) for name in table.names})
    predictions = _predict(posterior, X, level, noise)
    while set(predictions) & set(given):
        predictions = predictions.add_prefix("predicted_")
    if tuple(predictions) != COLUMNS:
        output.warn(f"Some names are taken, so the results are in {', '.join(predictions)}.")
    output.deliver_rows(given.join(predictions), out, as_json)


def _predict(
    posterior: "Posterior", X: "pd.DataFrame", level: float, noise: bool
) -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    tail = (1 - level) / 2
    blocks = []
    with progress("Predicting", len(X)) as update:
        for start in range(0, len(X), _BLOCK_ROWS):
            block = posterior.reduce(
                X.iloc[start : start + _BLOCK_ROWS],
                lambda p: np.stack([p.mean(), p.sd(), p.quantile(tail), p.quantile(1 - tail)]),
                noise=noise,
            )
            blocks.append(block.T)
            update(start + len(block.T))
    return pd.DataFrame(np.vstack(blocks), columns=COLUMNS)


def _warn_of_extrapolation(posterior: "Posterior", X: "pd.DataFrame", table: "Table") -> None:
    from bayesego.tables.layout import rows_text

    runs = posterior.data.X
    for name, low, high in zip(X, runs.min(axis=0), runs.max(axis=0), strict=True):
        rim = _RIM * (high - low)
        beyond = ~X[name].between(low - rim, high + rim).to_numpy()
        if beyond.any():
            output.warn(
                f"Extrapolating in {rows_text(table.rows[beyond])}: {name} is outside the range "
                f"of the fitted runs, {low:.6g} to {high:.6g}. Trust those predictions less."
            )
