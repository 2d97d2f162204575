"""Before a table's runs are fitted: which outputs were measured, and if the measurements fit."""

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
from bayesego.tables.table import Source, open_table


def observed_outputs(source: Source, observed: Source, error: str | None) -> list[str]:
    """Of the columns that both tables have, the last and those that earlier columns predict."""
    runs, seen = open_table(source), open_table(observed)
    runs = runs.subset(~unfinished_rows(runs) | unfinished_rows(runs).all())
    numeric = [name for name in runs.names if runs.is_numeric(name)]
    measured = [n for n in seen.names if n != error and not looks_like_error(n, seen.names)]
    shared = {column for name in measured if (column := match(name, numeric))}
    shared = {name for name in shared if why_not_input(runs, name) not in ("an index", "notes")}
    for name in seen.names:
        refuse_other_unit(name, [column for column in numeric if column not in shared])
    if (curve := longest_family(numeric)) and not shared & set(curve) and numeric[-1] in curve:
        return curve
    if not shared:
        raise InputError(
            f"No column of {seen.source} ({', '.join(seen.names[:20])}) is among those of "
            f"{runs.source} ({', '.join(runs.names[:20])}). Name the outputs alike in both."
        )
    for k, name in enumerate(numeric):
        later = [column for column in numeric[k:] if column in shared]
        if name in shared and k:
            known = np.column_stack([runs.numbers(column) for column in numeric[: k + 1]])
            known = known[np.isfinite(known).all(axis=1)]
            if len(later) == 1 or is_explained(known[:, -1:], known[:, :-1], 1e-3):
                return later
    return [name for name in numeric if name in shared]


def check_observed(runs: Dataset, observed: Source, error: Any, priors: Any, along: Any) -> None:
    """Find mistakes in the measurements before the wait for the fit."""
    simulated = Simulated.of_outputs(runs.outputs)
    measured = read_observed(observed, runs.space, error, along, simulated)
    Prior(runs.space, measured, priors)
    locate(measured, runs.space, runs.outputs)
