"""Which columns of a table of candidates are inputs, and on which scale each is searched."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.space.derivatives import is_derivative
from bayesego.tables.names import match
from bayesego.tables.outcomes import is_status
from bayesego.tables.roles import COUNTS_UP, SELDOM_REPEATS, categories, why_not_input
from bayesego.tables.standard_errors import looks_like_error
from bayesego.tables.table import Table

_FEWEST_IN_GRID = 30


def candidate_roles(pool: Table, results: Sequence[str] = ()) -> dict[str, str | None]:
    """For each column, the reason why it is not an input, or None if it is one.

    The rules for a table of runs apply first. A column that they reject is an input all the same
    if its values repeat and the other inputs do not imply them, as with 40 ligands at three
    temperatures, or if there is no other input.
    """
    outputs = {match(name, pool.names) for name in results}
    codes = {name: pd.factorize(np.array(categories(pool, name)))[0] for name in pool.names}
    roles: dict[str, str | None] = {}
    for name in pool.names:
        if name in outputs or is_derivative(name) or looks_like_error(name, results):
            roles[name] = "a result"
        else:
            is_constant = not codes[name].any() and not pool.is_blank(name).all()
            roles[name] = "it never varies" if is_constant else why_not_input(pool, name)

    repeating = {
        name for name in roles if 3 * (codes[name].max(initial=0) + 1) <= 2 * len(pool.rows)
    }

    def n_groups(*more: str) -> int:
        used = [name for name in repeating if roles[name] is None] + list(more)
        return len(np.unique([codes[name] for name in used], axis=1).T) if used else 1

    rejected = [
        name
        for name, reason in roles.items()
        if reason in (COUNTS_UP, SELDOM_REPEATS, "it names each run")
        or (reason in ("an index", "notes") and not pool.is_numeric(name))
        if not pool.is_blank(name).any() and not is_status(pool, name)
    ]
    for name in sorted(rejected, key=lambda name: roles[name] not in (COUNTS_UP, SELDOM_REPEATS)):
        is_needed = name in repeating or None not in roles.values()
        if roles[name] == "notes":  # an operator's name, unless nothing else differs
            is_needed &= all(other in repeating for other in roles if roles[other] is None)
        if is_needed and n_groups(name) > n_groups():
            roles[name] = None
    first: dict[bytes, str] = {}
    for name in [name for name in roles if roles[name] is None and not pool.is_numeric(name)]:
        # A ligand's formula beside its name would count every change of ligand twice.
        if (twin := first.setdefault(codes[name].tobytes(), name)) != name:
            roles[name] = f"another name for {twin!r}"
    return roles


def is_measured_on_grid(designs: pd.DataFrame) -> bool:
    """Whether the last column has the look of a result, measured on a grid of the others."""
    others, last = designs.iloc[:, :-1], designs.iloc[:, -1]
    return (
        others.shape[1] > 1
        and pd.api.types.is_float_dtype(last)
        and 4 * last.nunique() > len(designs) >= _FEWEST_IN_GRID
        and last.nunique() > others.nunique().max()
        and not others.duplicated().any()
        and math.prod(others.nunique().tolist()) <= 2 * len(designs)
    )


def spans_decades(values: Array) -> bool:
    """Whether the values cover a factor of 100 or more, and are spread evenly on a log scale."""
    if not len(values) or values.min() <= 0:
        return False
    logs = np.log10(np.unique(values) / values.min())
    return bool(len(logs) > 2 and logs[-1] > 2 - 1e-9 and np.median(logs) <= 0.6 * logs[-1])
