"""The roles of the columns in files that programs write: Dakota's, and this package's own."""

import re
from dataclasses import dataclass, field

import numpy as np

from bayesego._types import Array
from bayesego.tables.layout import HEAD_ROWS
from bayesego.tables.names import fold
from bayesego.tables.outcomes import said_to_fail
from bayesego.tables.table import Table

RESULT = "a result"

_DAKOTA_RESULT = re.compile(r"(obj_fn|least_sq_term|response_fn|nln_ineq_con|nln_eq_con)(_\d+)*")
_DAKOTA_LABELS = {"eval_id": "an index", "interface": "Dakota's interface"}
_STUDY = {"problem", "method", "replicate", "run", "y", "best", "regret"}
_PREDICTION = ("mean", "sd", "low", "high")


@dataclass(frozen=True)
class Format:
    """What a file's header tells of its columns.

    Attributes:
        others: What each column is that is known to be no input.
        response: The result to take if the user names none.
        results_last: Whether every column after a result is one too.
    """

    others: dict[str, str] = field(default_factory=dict)
    response: str | None = None
    results_last: bool = False

    def roles(self, names: list[str], results: list[str]) -> dict[str, str]:
        """`others`, and the columns that follow some known `results`."""
        after = names[min(map(names.index, results)) :] if self.results_last else []
        return dict.fromkeys(after, RESULT) | self.others


def recognise(table: Table) -> Format:
    """The format of a table; an empty one if no known program wrote it."""
    found = _export(table) or _study(table) or _dakota(table.names) or Format()
    for start in range(len(table.names) - len(_PREDICTION) + 1):
        names = table.names[start : start + len(_PREDICTION)]
        if tuple(re.sub("^(predicted_)+", "", fold(name)) for name in names) == _PREDICTION:
            others = found.others | dict.fromkeys(names, "a prediction")
            found = Format(others, names[0], found.results_last)
    return found


def _dakota(names: list[str]) -> Format | None:
    """Dakota writes perhaps an id and an interface, then the variables, then the responses."""
    keys = [fold(name).lstrip("% ") for name in names]
    results = [j for j, key in enumerate(keys) if _DAKOTA_RESULT.fullmatch(key)]
    if not results and names[0].lower() != "%eval_id" and keys[:2] != list(_DAKOTA_LABELS):
        return None
    labels = {names[j]: _DAKOTA_LABELS[k] for j, k in enumerate(keys[:2]) if k in _DAKOTA_LABELS}
    objective = next((names[j] for j in results if keys[j].startswith("obj_fn")), None)
    after = names[results[0] :] if results else []
    return Format(labels | dict.fromkeys(after, RESULT), objective, True)


def _study(table: Table) -> Format | None:
    """A study's runs.csv keeps the inputs as `x.NAME`."""
    if not set(table.names) >= _STUDY:
        return None
    if len(problems := set(table.labels("problem"))) > 1:
        table.warn(f"The rows are of {len(problems)} problems. Keep those of one problem only.")
    records = [name for name in table.names if not name.startswith("x.")]
    return Format(dict.fromkeys(records, "a study's record"), "y")


def _export(table: Table) -> Format | None:
    """A campaign's export: id, status, the inputs, the outputs, and reason."""
    keys = [re.sub("^(run_)+", "", fold(name)) for name in table.names]
    if keys[:2] != ["id", "status"] or "reason" not in keys[4:]:
        return None
    end = len(keys) - 1 - keys[::-1].index("reason")
    others = {table.names[0]: "an index", table.names[1]: "notes", table.names[end]: "notes"}
    unfinished = said_to_fail(table) | (table.columns[table.names[1]] == "pending")
    proposed = None
    for j, name in enumerate(table.names[2:end], start=2):
        cells = table.columns[name]
        # A run has all its inputs before it has any result.
        if j > 2 and (table.is_blank(name)[unfinished].any() or _computed(cells, proposed)):
            return Format(others | dict.fromkeys(table.names[j:end], RESULT), name, True)
        digits = _digits(cells[:HEAD_ROWS])
        if proposed is None and (rounded := (digits >= 10) & (digits <= 13)).mean() > 0.3:
            proposed = np.flatnonzero(rounded)
    return Format(others, None, True)


def _computed(cells: Array, proposed: Array | None) -> bool:
    """Whether, in rows whose real inputs were rounded to 12 digits, a column is otherwise."""
    if proposed is None or len(proposed) < 3:
        return False
    digits = _digits(cells[proposed])
    short = len(set(cells[proposed].tolist())) == len(proposed) >= 8 and digits.max() < 10
    return bool(np.median(digits) > 15 or (short and np.median(digits) >= 4))


def _digits(cells: Array) -> Array:
    """The significant digits of each cell that holds a fraction; 0 for any other."""
    found = (re.fullmatch(r"-?(\d*)[.,](\d*[1-9])0*([eE].*)?", cell) for cell in cells.tolist())
    return np.array([len((m[1] + m[2]).lstrip("0")) if m else 0 for m in found] or [0])
