"""Finding and checking the measured outputs in a table of runs, before the runs are fitted."""

from typing import Any

import numpy as np

from bayesego.analysis.calibration.observed import Simulated, refuse_other_unit
from bayesego.analysis.calibration.priors import Prior
from bayesego.analysis.calibration.probes import locate
from bayesego.analysis.calibration.reading import read_observed
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.ties import is_explained
from bayesego.errors import InputError
from bayesego.tables.families import longest_family
from bayesego.tables.names import match
from bayesego.tables.outcomes import unfinished_rows
from bayesego.tables.roles import why_not_input
from bayesego.tables.standard_errors import looks_like_error
from bayesego.tables.table import Source, Table, open_table


def observed_outputs(source: Source, observed: Source, error: str | None) -> list[str]:
    """The columns of the runs that are measured outputs, rather than settings.

    A table is assumed to list its inputs first. So the outputs are the columns in both tables, from
    the first one that is censored or that the earlier columns predict, or else just the last.
    """
    runs, seen = open_table(source), open_table(observed)
    runs = runs.subset(~unfinished_rows(runs) | unfinished_rows(runs).all())
    runs, censored = runs.without_signs(runs.names)
    numeric = [name for name in _data_columns(runs) if runs.is_numeric(name)]
    measured = [n for n in seen.names if n != error and not looks_like_error(n, seen.names)]
    shared = {column for name in measured if (column := match(name, numeric))}
    for name in seen.names:
        refuse_other_unit(name, [column for column in numeric if column not in shared])
    if (curve := longest_family(numeric)) and not shared & set(curve) and numeric[-1] in curve:
        return curve
    if not shared:
        raise InputError(
            f"No column of {seen.source} ({', '.join(seen.names[:20])}) is among those of "
            f"{runs.source} ({', '.join(runs.names[:20])}). Name the outputs alike in both."
        )
    both = [name for name in numeric if name in shared]
    for k, name in enumerate(both[:-1]):
        if name in censored or _is_output(runs, name, both):
            return both[k:]
    return both[-1:]


def _data_columns(runs: Table) -> list[str]:
    return [name for name in runs.names if why_not_input(runs, name) not in ("an index", "notes")]


def _is_output(runs: Table, name: str, shared: list[str]) -> bool:
    """Whether a column that both tables have is an output, given that no earlier one is.

    A design may correlate one setting with another, so being predictable is not enough. An output
    must also depend on the parameters, which are the earlier columns that were not measured.
    """
    columns = _data_columns(runs)
    earlier = columns[: columns.index(name)]
    numeric = [n for n in earlier if runs.is_numeric(n)]
    if set(earlier) <= set(shared) or not numeric:
        return False
    values = np.column_stack([runs.numbers(n) for n in [*numeric, name]])
    X, y = np.split(values[np.isfinite(values).all(axis=1)], [-1], axis=1)
    if not len(y) or not is_explained(y, X, 1e-3):
        return False
    is_setting = np.isin(numeric, shared)
    if not is_setting.all() and is_explained(y, X[:, ~is_setting], 0.01, given=X[:, is_setting]):
        return True
    raise InputError(
        f"Cannot tell whether {name!r} is a setting of the experiment or a measured output. Name "
        f"the outputs with --response, such as --response {shared[-1]!r}."
    )


def check_observed(runs: Dataset, observed: Source, error: Any, priors: Any, along: Any) -> None:
    """Check the measurements first, so that a mistake does not waste the time of a fit."""
    simulated = Simulated.of_outputs(runs.outputs)
    measured = read_observed(observed, runs.space, error, along, simulated)
    Prior(runs.space, measured, priors)
    locate(measured, runs.space, runs.outputs)
