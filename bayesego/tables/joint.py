"""Dependent inputs, either specified by the user or estimated from a table of observations."""

import os
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.joint import Dependence, are_positions
from bayesego.space.tabulated import Tabulated
from bayesego.tables.names import match
from bayesego.tables.points import points_in, refuse_misspelt
from bayesego.tables.table import Table, read_table

_FEW_VALUES = 12


class Joint(Dependence):
    """A joint distribution of dependent inputs: their marginals, joined by a Gaussian copula.

    It can be used wherever `distributions` are accepted.

    Args:
        distributions: The marginal distributions, as a dict by input name, or as a list for the
            inputs x1, x2 and so on.
        correlation: Spearman's rank correlations. Give a matrix in the order of `distributions`, a
            DataFrame labelled by input name, a single number if there are two inputs, or a dict
            such as `{("load", "wind"): 0.6}`. Tied values share their mean rank, and categories are
            ranked in the order in which they are given.

    Examples:
        >>> from scipy import stats
        >>> inputs = be.Joint({"load": stats.norm(10, 2), "wind": stats.weibull_min(2)}, 0.6)
    """

    @classmethod
    def from_table(cls, rows: Any) -> Self:
        """Estimate a joint distribution from observed values of the inputs.

        Args:
            rows: A file, a DataFrame, a dict of columns or a 2-D array, with at least five rows,
                one for each observation. The categories of a text column are ranked by their mean
                rank in the column that they predict best.

        Returns:
            A `Joint` with the observed marginal distributions and rank correlations.
        """
        if isinstance(rows, str | os.PathLike):
            rows = read_table(rows)
        frame = pd.DataFrame(rows).infer_objects()
        numbers = frame.select_dtypes(["number", "bool"]).astype(float)
        if (gaps := frame.isna().any(axis=1) | np.isinf(numbers).any(axis=1)).any():
            raise InputError(
                f"The table of inputs has gaps in rows {frame.index[gaps][:10].tolist()}. "
                "Fill them in, or leave those rows out."
            )
        if len(frame) < 5 or frame.empty:
            raise InputError(f"A distribution needs at least 5 rows, and there are {len(frame)}.")
        ranks, marginals = numbers.rank(), {}
        for name, column in frame.items():
            if name in numbers:
                marginals[name] = _marginal(column)
            else:
                order = _ordered_texts(column, ranks)
                weights = column.value_counts()[order].tolist()
                marginals[name] = {"values": order, "weights": weights}
                ranks[name] = column.astype(object).map(order.index).rank()
        # Shrink slightly, since exactly dependent inputs, as in a mixture, would make it singular.
        spearman = (1 - 1e-4) * ranks[frame.columns].corr().fillna(0.0).to_numpy()
        np.fill_diagonal(spearman, 1.0)
        by_place = are_positions(frame.columns)
        return cls.nearest(list(marginals.values()) if by_place else marginals, spearman)


def observed_inputs(table: Table, space: Space) -> pd.DataFrame:
    """The columns of a table that are inputs of the space. A note names the others."""
    columns = {name: column for name in space.names if (column := match(name, table.names))}
    unused = [name for name in table.names if name not in columns.values()]
    refuse_misspelt(unused, space.inputs.keys() - columns.keys(), table.source)
    if unused:
        table.note(f"{table.source}: not used: {', '.join(map(repr, unused))}.")
    return points_in(table, space.part(columns or space.names))


def _marginal(column: Any) -> Any:
    shares = column.value_counts()
    if len(shares) <= min(_FEW_VALUES, len(column) / 3) or column.dtype.kind == "b":
        return {"values": shares.index.tolist(), "weights": shares.tolist()}
    values = column.to_numpy(float)
    return Tabulated.of_sample(values).to_record() | {"whole": not (values % 1).any()}


def _ordered_texts(column: Any, ranks: Any) -> list[Any]:
    """Order a column's categories by their mean rank in the column that they predict best."""
    if getattr(column.dtype, "ordered", False):
        return column.sort_values().unique().tolist()
    if ranks.empty:
        return column.unique().tolist()
    groups = ranks.groupby(column.astype(object), sort=False)
    explained = (groups.transform("mean").var() / ranks.var()).fillna(0.0)
    return groups.mean()[explained.idxmax()].sort_values(kind="stable").index.tolist()
