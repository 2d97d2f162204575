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
    codes = {name: _codes(pool, name) for name in pool.names}
    roles: dict[str, str | None] = {}
    for name in pool.names:
        if name in outputs or is_derivative(name) or looks_like_error(name, results):
            roles[name] = "a result"
        else:
            is_constant = not codes[name].any() and not pool.is_blank(name).all()
            roles[name] = "it never varies" if is_constant else why_not_input(pool, name)
    repeats = {name: 3 * len(np.unique(codes[name])) <= 2 * len(pool.rows) for name in roles}

    def n_groups(names: list[str]) -> int:
        return np.unique([codes[name] for name in names], axis=1).shape[1] if names else 1

    def adds_designs(name: str, beside_unique: bool) -> bool:
        inputs = [other for other, reason in roles.items() if reason is None]
        if (inputs and not repeats[name]) or is_status(pool, name):
            return False
        # A column of unique numbers would imply every other, so it may be set aside.
        others = [other for other in inputs if repeats[other] or not beside_unique]
        return n_groups([*others, name]) > n_groups(others)

    for name in [name for name in roles if roles[name] in (COUNTS_UP, SELDOM_REPEATS)]:
        if not pool.is_blank(name).any() and adds_designs(name, beside_unique=True):
            roles[name] = None
    for name in [name for name in roles if roles[name] not in (None, "a result", "dates")]:
        is_count = pool.is_numeric(name) and roles[name] == "an index" and not is_code(pool, name)
        if is_count or not adds_designs(name, beside_unique=False):  # such as a replicate's number
            continue
        if roles[name] == "notes" and pool.is_blank(name).any():
            pool.warn(
                f"Some candidates differ only in {name!r}, which is read as notes because it has "
                "empty cells. If it is an input, fill them in."
            )
        else:
            roles[name] = None
    first: dict[bytes, str] = {}
    for name in [name for name in roles if roles[name] is None and not pool.is_numeric(name)]:
        # A ligand's formula beside its name would count every change of ligand twice.
        if (twin := first.setdefault(codes[name].tobytes(), name)) != name:
            roles[name] = f"another name for {twin!r}"
    return roles


def is_code(pool: Table, name: str) -> bool:
    """Whether a column's numbers only name categories, as in `ligand_id`."""
    return name.lower().endswith(("_id", " id")) and why_not_input(pool, name) == "an index"


def _codes(pool: Table, name: str) -> Array:
    """A number for each distinct value of a column, in order of appearance."""
    cells = pool.columns[name].tolist() if pool.is_numeric(name) else categories(pool, name)
    return pd.factorize(np.array(cells, dtype=object))[0]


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
