"""Reading further runs in the same way as an emulator's original runs, and joining the two."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import argument, count
from bayesego.emulator.context import Context
from bayesego.emulator.dataset import Dataset
from bayesego.emulator.reading import read
from bayesego.errors import InputError
from bayesego.space import Space
from bayesego.space.inputs import Choice, Input, Integer, Ordinal, Real
from bayesego.space.penalties import penalties_among
from bayesego.surrogates.columns import checked, encode, in_order, model_box, named_columns
from bayesego.tables.bounds import Override, read_overrides
from bayesego.tables.layout import rows_text
from bayesego.tables.names import match
from bayesego.tables.points import match_columns
from bayesego.tables.table import Table, open_table
from bayesego.tables.units import unit_in


def read_more(old: Dataset, context: Context, runs: Any, error: Any, gradients: Any) -> Dataset:
    """Read the new runs, under the old runs' names. Their `space` is used only for reading."""
    reading, names, outputs = context.reading, old.space.names, old.outputs.names
    table = open_table(runs, expected=outputs[0], encoding=reading.get("encoding"))
    if not len(table.rows):
        raise InputError(f"{table.source} has a header but no rows. Add one row for each run.")
    columns = _columns(table, names, outputs, context.units)
    overrides = read_overrides({columns[name]: old.space.inputs[name] for name in names})
    for name in set(names) - _declared(context):
        override = overrides[columns[name]]
        is_choice = override.kind is Choice
        overrides[columns[name]] = (
            Override(Choice, when=override.when) if is_choice else _as_real(override)
        )
    wanted, source = [columns[name] for name in outputs], _usable(reading.get("error"), table)
    if isinstance(source, Mapping) and not old.several:  # one output was taken from several
        source = source.get(outputs[0])
    new = read(
        runs,
        wanted if old.several else wanted[0],
        [columns[name] for name in names],
        overrides,
        source if error is None else error,
        gradients=gradients,
        keep_penalties=True,
        encoding=reading.get("encoding"),
    )
    assert new.runs is not None
    assert new.failed is not None
    for note in (note for note in new.notes if note.endswith("is none of its choices.")):
        warnings.warn(note, stacklevel=4)
    order = [new.outputs.names.index(name) for name in wanted]
    new = dataclasses.replace(
        new,
        outputs=old.outputs._replace(Y=new.outputs.Y[:, order]),
        censored=None if new.censored is None else new.censored[:, order],
        runs=new.runs.set_axis(names, axis=1),
        failed=new.failed.set_axis(names, axis=1),
    )
    return new if reading.get("keep_penalties") else _without_penalties(old, new)


def as_table(runs: Any, response: Any, names: list[str], outputs: list[str]) -> Any:
    """Convert the arguments of `update` to one file or DataFrame."""
    if isinstance(runs, tuple) and len(runs) == 2 and response is None:
        runs, response = runs
    if not isinstance(runs, str | os.PathLike):
        return _as_frame(runs, response, names, outputs)
    if response is not None:
        raise InputError(
            "A file of new runs must hold the outputs too, under the emulator's names for them. "
            "Do not give the response separately."
        )
    return runs


def has_results(runs: Any, output: str, context: Context) -> bool:
    """Whether a file or a data frame has a column for this output."""
    table = open_table(runs, expected=output, encoding=context.reading.get("encoding"))
    others = [name for name in table.names if name not in context.space.names]
    return match(output, others) is not None


def _as_frame(X: Any, y: Any, names: list[str], outputs: list[str]) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame) and named_columns(X, names) is not None:
        frame = X
    elif (columns := named_columns(X, names)) is not None:
        frame = pd.DataFrame(columns)
    elif y is None:
        raise InputError("An array holds only the inputs. Give the responses too, as update(X, y).")
    else:
        frame = pd.DataFrame(in_order(X, names)).infer_objects()
    if y is None or isinstance(y, str):
        return frame if y is None else frame.rename(columns={y: outputs[0]})
    if isinstance(y, pd.Series | pd.DataFrame) and set(y.index) == set(frame.index):
        y = y if y.index.equals(frame.index) else y.reindex(frame.index)
    if isinstance(y, Mapping | pd.DataFrame) and set(outputs) <= set(y):
        y = np.transpose([y[name] for name in outputs])
    values = np.array(y, dtype=object)
    if values.size != len(frame) * len(outputs) or (values.ndim == 2 and len(values) != len(frame)):
        raise InputError(
            f"y has the shape {values.shape}, for {count(len(frame), 'run')} of "
            f"{count(len(outputs), 'output')}. Give a row for each run."
        )
    found = pd.DataFrame(values.reshape(len(frame), -1), frame.index, outputs).infer_objects()
    return pd.concat([frame.drop(columns=outputs, errors="ignore"), found], axis=1)


def _columns(
    table: Table, names: list[str], outputs: list[str], units: Mapping[str, str]
) -> dict[str, str]:
    """The table's column for each input and output."""
    columns = match_columns(table, names)
    others = [name for name in table.names if name not in columns.values()]
    for name in outputs:
        if (column := name if name in table.columns else match(name, others)) is None:
            raise InputError(
                f"{table.source} has no column for the output {name!r}. Add the column, even if "
                "it is empty."
            )
        columns[name] = column
    for name, column in columns.items():
        was, now = unit_in(name) or units.get(name), table.unit(column)
        if was and now and was != now:
            raise InputError(f"{name!r} is in {was}, but the new runs are in {now}. Convert them.")
    return columns


def _declared(context: Context) -> set[str]:
    """The inputs whose ranges the user declared, rather than those inferred from the runs."""
    return set(context.space.names if context.sequential else context.reading.get("declared", ()))


def _as_real(override: Override) -> Override:
    return dataclasses.replace(override, kind=Real, step=None, values=None)


def _usable(error: Any, table: Table) -> Any:
    """The original source of standard errors, without any columns that this table lacks."""
    if isinstance(error, Mapping):
        return {name: e for name, e in error.items() if _usable(e, table) is not None} or None
    return None if isinstance(error, str) and not match(error, table.names) else error


def _without_penalties(old: Dataset, new: Dataset) -> Dataset:
    """Mark penalty values as failed. A few runs cannot reveal one, so the old runs are used too."""
    assert new.runs is not None
    Y, groups = np.vstack([old.outputs.Y, new.outputs.Y]), np.array(old.outputs.groups)
    Y[_sides(old, new) != 0] = np.nan  # a bound is never a penalty
    levels = (pd.DataFrame(Y[:, groups == name]).mean(axis=1) for name in set(groups))
    found = np.any([penalties_among(level.to_numpy()) for level in levels], axis=0)[len(old.U) :]
    if not found.any():
        return new
    note = (
        f"The results in {rows_text(new.runs.index[found])} look like a penalty value, so those "
        "runs count as failed. If the results are real, make a new fit with "
        f"{argument('keep_penalties', True)}."
    )
    warnings.warn(note, stacklevel=5)
    failed = pd.concat([new.failed, new.runs[found]])
    return dataclasses.replace(new.subset(~found), failed=failed, notes=[*new.notes, note])


def widened(context: Context, new: Dataset) -> Space:
    """The space, with its inferred ranges and categories extended to include the new runs."""
    space, seen = context.space, pd.concat([new.runs, new.failed])
    idle, declared = space.idle(seen), _declared(context)
    inputs = {
        name: own
        if name in declared
        else _holding(own, seen[name][~idle.get(name, np.zeros(len(seen), bool))])
        for name, own in space.inputs.items()
    }
    return space if inputs == space.inputs else Space(inputs, space.constraints)


def _holding(input_: Input, values: pd.Series) -> Input:
    if isinstance(input_, Choice):
        added = [value for value in values.unique() if not _is_among(value, input_)]
        return Choice([*input_.values, *added], when=input_.when) if added else input_
    if not len(values) or isinstance(input_, Ordinal):
        return input_
    low, high = min(input_.low, values.min()), max(input_.high, values.max())
    if isinstance(input_, Integer) and not (values % 1).any():
        return dataclasses.replace(input_, low=int(low), high=int(high))
    return Real(float(low), float(high), input_.log, when=input_.when)


def _is_among(value: Any, input_: Choice) -> bool:
    try:
        encode(Space({"input": Choice(input_.values)}), {"input": [value]})
    except InputError:
        return False
    return True


def joined(old: Dataset, new: Dataset, space: Space) -> Dataset:
    """The old runs followed by the new ones that do not duplicate them, coded by `space`."""
    old, new = _recoded(old, space), _recoded(new, space)
    repeats, notes = _repeats(old, new), list(new.notes)
    if repeats.any():
        notes.append(f"Skipped {count(int(repeats.sum()), 'run')} that the emulator already has.")
        new = new.subset(~repeats)
    assert old.runs is not None
    assert new.runs is not None
    if old.errors is not None and new.errors is None and len(new.U):
        notes.append(
            "The new runs have no standard errors, so they were given a typical one from the old "
            "runs."
        )

    def stacked(part: str, like: Array | None, width: int) -> Array | None:
        if getattr(old, part) is None and getattr(new, part) is None:
            return None
        fill = np.nan if like is None else like
        return np.vstack(
            [
                np.full((len(own.U), width), fill) if (v := getattr(own, part)) is None else v
                for own in (old, new)
            ]
        )

    runs = pd.concat([old.runs, new.runs])
    if not runs.index.is_unique or runs.index.dtype != old.runs.index.dtype:
        last = old.runs.index.max() if old.runs.index.dtype.kind in "iu" else len(old.runs)
        runs.index = old.runs.index.append(pd.RangeIndex(last + 1, last + 1 + len(new.runs)))
    Y = np.vstack([old.outputs.Y, new.outputs.Y])
    were_exact = old.errors is None and not old.noisy
    errors = stacked("errors", np.zeros(1) if were_exact else None, Y.shape[1])
    both = Dataset.of(
        space,
        np.vstack([old.U, new.U]),
        old.outputs._replace(Y=Y),
        np.full(len(Y), "done"),
        errors=errors,
        slopes=stacked("slopes", None, old.U.shape[1]),
        noise=old.noisy and not old.noise_is_inferred,
        runs=runs,
        several=old.several,
        shapes=old.shapes,
        censored=_sides(old, new),
    )
    failed = [own for own in (old.failed, new.failed) if own is not None and len(own)]
    return dataclasses.replace(
        both,
        failed=pd.concat(failed).drop_duplicates() if failed else None,
        notes=[f"In the added runs: {note}" for note in notes],
    )


def _sides(*parts: Dataset) -> Array:
    """The censoring of the runs of each dataset in turn."""
    exact = (np.zeros(part.outputs.Y.shape, dtype=int) for part in parts)
    return np.vstack(
        [own if p.censored is None else p.censored for p, own in zip(parts, exact, strict=True)]
    )


def _recoded(dataset: Dataset, space: Space) -> Dataset:
    if dataset.space is space:
        return dataset
    assert dataset.runs is not None
    runs = dataset.runs.copy()
    for name, input_ in space.inputs.items():
        if isinstance(input_, Choice):
            runs[name] = pd.Series(checked(name, input_, runs[name]), runs.index).infer_objects()
        elif isinstance(input_, Integer):
            runs[name] = runs[name].astype(int)
    U, slopes = encode(space, runs), None
    if dataset.slopes is not None:
        slopes = np.full(U.shape, np.nan)
        was, now = (np.ptp(model_box(own), axis=1) for own in (dataset.space, space))
        for name, columns in zip(space.names, dataset.space.columns.values(), strict=True):
            i, j = columns.start, space.columns[name].start
            slopes[:, j] = dataset.slopes[:, i] * now[j] / was[i]
    return dataclasses.replace(dataset, space=space, U=U, slopes=slopes, runs=runs)


def _repeats(old: Dataset, new: Dataset) -> Array:
    """Which new runs duplicate old ones. Under noise, a few matches are kept as replicates."""
    Y = np.vstack([old.outputs.Y, new.outputs.Y])
    mantissa, exponent = np.frexp(np.nan_to_num(Y, nan=np.inf))
    rows = np.hstack([np.vstack([old.U, new.U]).round(9), mantissa.round(9), exponent])
    rows = np.hstack([rows, _sides(old, new)])
    was, now = np.split(np.unique(rows, axis=0, return_inverse=True)[1], [len(old.U)])
    repeats = np.isin(now, was)
    return repeats & (not old.noisy or repeats.all() or np.isin(was, now).all())
