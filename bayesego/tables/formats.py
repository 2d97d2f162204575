"""The roles of the columns in files that programs write: Dakota, Optuna, Ax and this package."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego.errors import MAX_INPUTS
from bayesego.space.derivatives import is_derivative
from bayesego.space.outputs import curve_and_position, error_name
from bayesego.tables.cells import is_export
from bayesego.tables.layout import HEAD_ROWS
from bayesego.tables.names import fold
from bayesego.tables.outcomes import unfinished_rows
from bayesego.tables.relations import likely_results
from bayesego.tables.roles import names_samples
from bayesego.tables.table import Table

RESULT = "a result"

_DAKOTA_RESULT = re.compile(r"(obj_fn|least_sq_term|response_fn|nln_ineq_con|nln_eq_con)(_\d+)*")
_DAKOTA_LABELS = {"eval_id": "an index", "interface": "Dakota's interface"}
# As `trials_dataframe` names them, and as the dashboard does.
_OPTUNA_INPUT = re.compile(r"params_.+|Param .+")
_OPTUNA_RESULT = re.compile(r"values?(_.+)?|Value|Objective \d+")
_AX_RECORD = re.compile(
    r"trial_index|arm_name|(trial_)?status|generat(ion_(method|node)|or_model)|is_feasible"
    r"|((fail|failure|status|abandoned)_)?reason|time_(created|completed)|unnamed: 0"
)
_STUDY = {"problem", "method", "replicate", "run", "y", "best", "regret"}
_PREDICTION = ("mean", "sd", "low", "high")


@dataclass(frozen=True)
class Format:
    """What a recognised file format implies about the columns.

    Attributes:
        others: A description of each column that is known not to be an input.
        response: The column to use as the response if the user names none.
        results_last: Whether every column after a result is one too.
        results_first: Whether every column before a result is one too.
        is_complete: Whether the other columns are inputs or results, whatever they are called.
    """

    others: dict[str, str] = field(default_factory=dict)
    response: str | None = None
    results_last: bool = False
    results_first: bool = False
    is_complete: bool = False

    def roles(self, names: list[str], results: list[str]) -> dict[str, str]:
        """Return `others`, plus the columns that must be results given the known `results`."""
        chosen = set(results)
        places = [j for j, name in enumerate(names) if name in chosen]
        beyond = names[places[0] :] if self.results_last else []
        if self.results_first:
            beyond = names[: places[-1]]
        return dict.fromkeys(beyond, RESULT) | self.others


def recognise(table: Table) -> Format:
    """The format of a table; an empty one if no known program wrote it."""
    names = table.names
    found = _export(table) or _study(table) or _optuna(names) or _ax(table) or _dakota(names)
    found = found or Format()
    keys = [re.sub("^(predicted_)+", "", fold(name)) for name in names]
    for start in range(len(names) - len(_PREDICTION) + 1):
        if tuple(keys[start : start + len(_PREDICTION)]) == _PREDICTION:
            predicted = dict.fromkeys(names[start : start + len(_PREDICTION)], "a prediction")
            found = replace(found, others=found.others | predicted, response=names[start])
    return found


def _optuna(names: list[str]) -> Format | None:
    """Optuna names the objectives `value` or `values_NAME`, and the inputs `params_NAME`."""
    results = list(filter(_OPTUNA_RESULT.fullmatch, names))
    records = [name for name in names if not _OPTUNA_INPUT.fullmatch(name)]
    if not results or len(records) == len(names):
        return None
    others = dict.fromkeys(records, "Optuna's record") | dict.fromkeys(results, RESULT)
    return Format(others, results[0], is_complete=True)


def _ax(table: Table) -> Format | None:
    """Ax writes bookkeeping, metrics and parameters, without marking where each group ends."""
    names = table.names
    if not {"trial_index", "arm_name"} <= set(names):
        return None
    records = [name for name in names if _AX_RECORD.fullmatch(fold(name)) or name in table.unnamed]
    rest = [name for name in names if name not in records]
    others = dict.fromkeys(records, "Ax's record")
    unfinished = unfinished_rows(table)
    metrics = [name for name in rest if table.is_numeric(name) or table.is_blank(name).all()]
    # A trial has all its parameters before it has any metric.
    awaited = [n for n in metrics if unfinished.any() and table.is_blank(n)[unfinished].any()]
    awaited = [
        n for n in awaited if 2 * table.is_blank(n)[~unfinished].sum() <= (~unfinished).sum()
    ]
    if not metrics or not rest[1:]:
        return Format(others)
    # One version has a column `status`, and the metrics last.
    if "status" in names and "generation_node" in names:
        found = awaited or metrics[-1:]
        return Format(others | dict.fromkeys(found, RESULT), found[0], True, is_complete=True)
    # Early versions put these two columns between the metrics and the parameters.
    border = max(names.index(name) for name in ("trial_index", "is_feasible") if name in names)
    before = [name for name in metrics if names.index(name) < border]
    found = (before if len(before) < len(rest) else []) or awaited or metrics[:1]
    others |= dict.fromkeys(rest[: rest.index(found[-1]) + 1], RESULT)
    return Format(others, found[0], results_first=True, is_complete=True)


def _dakota(names: list[str]) -> Format | None:
    """Dakota writes an optional id and interface, then the variables, then the responses."""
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
        table.warn(f"The rows are from {len(problems)} problems. Keep those of one problem only.")
    records = [name for name in table.names if not name.startswith("x.")]
    return Format(dict.fromkeys(records, "a study's record"), "y")


def _export(table: Table) -> Format | None:
    """A campaign's export: id, status, any sample names, the inputs, the outputs, and reason."""
    names = table.names
    if not is_export(names):
        return None
    end = max(j for j, name in enumerate(names) if re.fullmatch("(run_)*reason", fold(name)))
    others = {names[0]: "an index", names[1]: "notes", names[end]: "notes"}
    unfinished = unfinished_rows(table.subset(np.ones(len(table.rows), dtype=bool), names[1:2]))
    derived = {name.partition(")/d(")[0][2:] for name in names if is_derivative(name)}
    curves = Counter(found[0] for name in names if (found := curve_and_position(name)))
    labels = list(takewhile(lambda name: names_samples(table, name), names[2 : end - 2]))
    others |= dict.fromkeys(labels, "it names the samples")
    proposed, start, first, is_marked = None, 2 + len(labels), end - 1, False
    for j, name in enumerate(names[start:end], start=start):
        cells, curve = table.columns[name], curve_and_position(name)
        is_result = error_name(name) in table.columns or name in derived
        is_result |= curve is not None and curves[curve[0]] > 1
        bare, censored = table.without_signs([name])
        is_result |= bool(censored) and bare.is_numeric(name) and not censored[name].all()
        # A run has all its inputs before it has any result.
        if j > start and (
            is_result or table.is_blank(name)[unfinished].any() or _computed(cells, proposed)
        ):
            first, is_marked = j, True
            break
        digits = _digits(cells[:HEAD_ROWS])
        if proposed is None and (rounded := (digits >= 10) & (digits <= 13)).mean() > 0.3:
            proposed = np.flatnonzero(rounded)
    if not (is_marked and unfinished.any()) and proposed is None:  # the inputs were typed by hand
        # A response is called y by default, but next to x or z that name is probably a coordinate.
        usual = ("run_y",) if {"x", "z", "run_y"} & {*names} else ("y",)
        outputs = [name for name in names[start + 1 : first + 1] if name in usual]
        if not outputs:
            outputs = leading_results(table, names[start:first][::-1])
            others |= dict.fromkeys(outputs, f"{RESULT}: the inputs predict it")
        if outputs:
            first, is_marked = min(map(names.index, outputs)), True
    if not is_marked:
        return Format(others, None, True, is_complete=True)
    results = dict.fromkeys(names[first:end], RESULT)
    return Format(results | others, names[first], True, is_complete=True)


def leading_results(table: Table, names: list[str]) -> list[str]:
    """Return the leading columns that the remaining columns predict."""
    if not 1 < len(names) <= 2 * MAX_INPUTS:
        return []
    finished = table.subset(~unfinished_rows(table), names)
    X = pd.DataFrame({name: finished.as_given(name) for name in names}).dropna()
    predicted = likely_results(X, 0)
    return list(takewhile(predicted.__contains__, names[:-1]))


def _computed(cells: Array, proposed: Array | None) -> bool:
    """Whether a column lacks the 12-digit rounding that proposed inputs have in those rows."""
    if proposed is None or len(proposed) < 3:
        return False
    digits = _digits(cells[proposed])
    short = len(set(cells[proposed].tolist())) == len(proposed) >= 8 and digits.max() < 10
    return bool(np.median(digits) > 15 or (short and np.median(digits) >= 4))


def _digits(cells: Array) -> Array:
    """The significant digits of each cell that holds a fraction; 0 for any other."""
    found = (re.fullmatch(r"-?(\d*)[.,](\d*[1-9])0*([eE].*)?", cell) for cell in cells.tolist())
    return np.array([len((m[1] + m[2]).lstrip("0")) if m else 0 for m in found] or [0])
