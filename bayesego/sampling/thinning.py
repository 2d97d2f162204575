"""Keeping a few of many draws or rows."""

from typing import Any, TypeVar

_Rows = TypeVar("_Rows", bound=Any)


def thinned(rows: _Rows, most: int) -> _Rows:
    """At most so many rows of an array, a list or a table, evenly spaced from the first."""
    return rows[:: -(-len(rows) // max(most, 1)) or 1]
