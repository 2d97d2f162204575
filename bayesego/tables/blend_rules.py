"""Constraints that make proposals keep the totals of the mixtures in a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import argument
from bayesego.errors import InputError
from bayesego.space import Choice, Space
from bayesego.space.constraints import Constraint
from bayesego.space.rules import is_rule
from bayesego.tables.blends import Blend, blends
from bayesego.tables.runs import Runs
from bayesego.tables.table import Table


def blend_rules(
    runs: Runs, rules: Sequence[str], table: Table | None
) -> tuple[list[Blend], dict[str, str]]:
    """Return the mixtures whose totals are kept, and the constraints to add, each with a note.

    A component that is in `table` but is not an input makes up the balance, so the constraint on
    the others is an inequality.
    """
    space, kept, added = runs.space, [], {}
    free_sum = argument("free_sum", True)
    numeric = [name for name, i in space.inputs.items() if not isinstance(i, Choice)]
    shares = runs.frame[[name for name in numeric if name not in space.conditions]]
    found = blends(shares)
    if table is not None:
        rest = shares.drop(columns=[name for blend in found for name in blend.names])
        found += blends(pd.concat([rest, _other_numbers(table, runs)], axis=1))
    for blend in found:
        own = blend._replace(names=[name for name in blend.names if name in shares])
        if not own.names or any(_limits_sum(text, own, space, numeric) for text in rules):
            continue
        whole = own.names == blend.names
        if not whole and _bounds(space, own)[1].sum() <= own.total:
            continue
        rule = own.rule("==" if whole else "<=")
        kept += [blend] * whole
        added[rule] = (
            f"In the runs, {', '.join(blend.names)} sum to {blend.total:g}, so the proposals "
            f"satisfy {rule}. Pass {free_sum} to remove this constraint."
        )
    if added:
        # Report a fault in the user's own constraints first.
        Space(space.inputs, rules).sample(1, 0)
        try:
            Space(space.inputs, [*rules, *added]).sample(1, 0)
        except InputError as error:
            raise InputError(f"{error} If the sum need not be kept, pass {free_sum}.") from None
    return kept, added


def _bounds(space: Space, blend: Blend) -> Array:
    """Two rows: the least and the greatest value of each share."""
    shares = (space.inputs[name] for name in blend.names)
    return np.array([share.bounds for share in shares if not isinstance(share, Choice)]).T


def _other_numbers(table: Table, runs: Runs) -> pd.DataFrame:
    """The table's columns of numbers that are neither inputs nor outputs, in the runs' rows."""
    columns = {}
    for name in table.names:
        if name not in runs.frame and table.is_numeric(name):
            try:
                columns[name] = table.numbers(name)
            except InputError:  # a column that is not used may hold anything
                continue
    return pd.DataFrame(columns, index=table.rows).reindex(runs.frame.index)


def _limits_sum(text: str, blend: Blend, space: Space, numeric: list[str]) -> bool:
    """Whether a constraint is about the plain sum of the shares, and so replaces their total."""
    if is_rule(text, space.inputs):
        return False
    constraint = Constraint(text, numeric)
    if not set(blend.names) <= set(constraint.names):
        return False
    steps = np.eye(len(blend.names) + 1)  # increase each component by 1, and then none
    columns = {name: np.ones(len(steps)) for name in constraint.names}
    columns |= {name: 1 + step for name, step in zip(blend.names, steps, strict=False)}
    gaps = constraint.gap(columns)
    return bool(gaps[0] != gaps[-1] and np.allclose(gaps[:-1], gaps[0]))


def on_their_totals(runs: Runs, kept: Sequence[Blend], space: Space) -> pd.DataFrame:
    """Return the inputs, with any rounding error added to the component that has most room.

    Only runs that would otherwise be infeasible are adjusted, so that they can be the best run.
    """
    X = runs.frame[space.names].copy()
    outside = ~space.contains(space.check_all(X)) if kept else np.zeros(len(X), bool)
    for blend in kept:
        shares = X[blend.names].to_numpy(float, copy=True)
        low, high = _bounds(space, blend)
        lacking = blend.total - shares.sum(axis=1)
        room = np.where(lacking[:, None] > 0, high - shares, shares - low)
        rows = np.flatnonzero(outside & (np.abs(lacking) <= blend.slack))
        # An ingredient that a run leaves out stays out.
        takers = (room * (shares > 0)).argmax(axis=1)[rows]
        shares[rows, takers] = np.clip(
            shares[rows, takers] + lacking[rows], low[takers], high[takers]
        )
        for name, column in zip(blend.names, shares.T, strict=True):
            X[name] = np.rint(column).astype(int) if X[name].dtype.kind == "i" else column
    return X
