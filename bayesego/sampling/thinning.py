"""Thinning of draws or rows."""

from typing import Any, TypeVar

_Rows = TypeVar("_Rows", bound=Any)


def thinned(rows: _Rows, most: int) -> _Rows:
    """Keep at most `most` rows of an array, list or table, evenly spaced from the first."""
    return rows[:: -(-len(rows) // max(most, 1)) or 1]
