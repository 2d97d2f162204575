"""Tables of candidates, and the columns that identify each candidate in the proposals."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayesego.errors import InputError
from bayesego.space import Point, Space

if TYPE_CHECKING:
    import pandas as pd


def is_file(candidates: Any) -> bool:
    return isinstance(candidates, str | os.PathLike)


def frame_of(candidates: Any) -> "pd.DataFrame":
    """Dicts, rows or a dict of columns as a DataFrame."""
    import pandas as pd

    try:
        frame = pd.DataFrame(candidates).infer_objects()
    except (ValueError, TypeError):
        raise InputError(
            "Give the candidates as a DataFrame, a file, or a list of dicts or rows."
        ) from None
    return frame if isinstance(frame.columns, pd.RangeIndex) else frame.rename(columns=str)


def read_library(path: str | os.PathLike[str], space: Space) -> "pd.DataFrame":
    """The candidates in a file that are not known to fail, with the columns that name them."""
    from bayesego.tables.points import labels_in, points_in, without_failures
    from bayesego.tables.table import open_table

    table = open_table(path)
    points = points_in(table, space).assign(**labels_in(table, space.names))
    return without_failures(points, table)


def labels_record(space: Space, candidates: Any, stored: Any = None) -> dict[str, Any] | None:
    """The names of the candidates as JSON values. Candidates without names keep `stored` ones."""
    if not hasattr(candidates, "columns"):
        return None if candidates is None or candidates is False else stored
    from bayesego.tables.points import labels_in
    from bayesego.tables.table import table_of

    top = space.at_top().held
    inputs = [name for name in space.names if name in candidates and name not in top]
    named_rows = candidates.index.name is not None or candidates.index.dtype.kind not in "iu"
    others = candidates.drop(columns=space.names, errors="ignore").rename(columns=str)
    if named_rows and (index := str(candidates.index.name or "candidate")) not in candidates:
        others = others.assign(**{index: list(map(str, candidates.index))})
    numbers = others.select_dtypes(["number", "bool"])
    serial = labels_in(table_of(numbers), []) if numbers.shape[1] else {}
    labels = {
        name: serial.get(name) or others[name].astype(object).fillna("").map(str).tolist()
        for name in others
        if name in serial or name not in numbers
    }
    if not labels:
        return stored
    points = space.check_all(candidates.assign(**top))
    return {
        "inputs": {name: [point[name] for point in points] for name in inputs},
        "columns": labels,
    }


def with_labels(
    frame: "pd.DataFrame", settings: Mapping[str, Any], points: Sequence[Point]
) -> "pd.DataFrame":
    """The frame, whose rows are these points, with each candidate's names before the inputs."""
    if not (record := settings.get("labels")):
        return frame
    designs = list(enumerate(zip(*record["inputs"].values(), strict=True)))
    first = {design: row for row, design in reversed(designs)}
    rows = [first.get(tuple(point[name] for name in record["inputs"])) for point in points]
    frame = frame.copy()
    for name, cells in record["columns"].items():
        while name in frame:
            name = f"candidate_{name}"
        place = min(list(frame.columns).index(input_) for input_ in record["inputs"])
        frame.insert(place, name, ["" if row is None else cells[row] for row in rows])
    return frame


def labelled_rows(
    rows: list[dict[str, Any]], record: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    """The rows of a result, with the candidates' names if the rows are designs."""
    if not (record and rows and rows[0].keys() >= record["inputs"].keys()):
        return rows
    import pandas as pd

    frame = with_labels(pd.DataFrame(rows), {"labels": record}, rows)
    return [{str(k): v for k, v in row.items()} for row in frame.to_dict("records")]
