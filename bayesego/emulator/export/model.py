"""The contents common to every export format: the formulas and their metadata."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._version import __version__
from bayesego._wording import count, listing
from bayesego.emulator.formula import Formula, as_numbers
from bayesego.space.inputs import Choice
from bayesego.surrogates.formula.expression import Expr, evaluate
from bayesego.tables.units import unit_in

_N_CHECKS = 3  # check points among the runs; one more is outside them
_CHECK_TOLERANCE = 1e-4  # of an output's range; a noise-free fit loses many digits to rounding
_MOST_LISTED = 12  # outputs, in a description


class Input(NamedTuple):
    """An exported input. `low` to `high` is the range of its runs, or of its category index."""

    name: str
    unit: str
    low: float
    high: float
    categories: list[Any]
    when: str | None

    def in_words(self) -> str:
        values = ", ".join(f"{k} = {value}" for k, value in enumerate(self.categories))
        values = values or f"{self.low:.12g} to {self.high:.12g} {self.unit}".strip()
        return values + f"; ignored unless {self.when}" * bool(self.when)


class Output(NamedTuple):
    name: str
    unit: str
    position: float | None  # along its curve

    def in_words(self) -> str:
        unit = f", in {self.unit}" * bool(self.unit)
        return self.name + unit + ("" if self.position is None else f", at {self.position:.12g}")


class Checks(NamedTuple):
    """The expected results at a few points, one row each, and the tolerance of each output."""

    x: Array
    mean: Array
    sd: Array
    extrapolates: Array
    tolerance: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A formula with its metadata. `extrapolates` is the formula of the extrapolation flag."""

    summary: list[str]
    inputs: list[Input]
    outputs: list[Output]
    mean: Expr
    sd: Expr
    extrapolates: Expr
    checks: Checks

    @classmethod
    def of(cls, emulator: Any, formula: Formula) -> Self:
        def unit(name: str, group: str) -> str:
            return emulator.units.get(name) or unit_in(group)

        inputs = []
        for name, each in emulator.space.inputs.items():
            if isinstance(each, Choice):
                inputs.append(Input(name, "", 0, len(each.values) - 1, [*each.values], each.when))
            else:
                low, high = emulator.support.covered_range(name)
                inputs.append(Input(name, unit(name, name), low, high, [], each.when))
        labels = zip(emulator.outputs, emulator.table.groups, emulator.positions, strict=True)
        outputs = [Output(n, unit(n, g), None if math.isnan(p) else p) for n, g, p in labels]
        mean, sd, flag = formula.mean, formula.sd, emulator.support.formula(formula.x)
        summary = [
            f"An emulator of {emulator.output}, fitted to {count(len(emulator.runs), 'run')} by "
            f"bayesego {__version__}.",
            "It gives the posterior mean and standard deviation of the noise-free response.",
            accuracy(formula),
        ]
        checks = _checks(_check_points(emulator, inputs), [mean, sd, flag], emulator.table.Y)
        return cls(summary, inputs, outputs, mean, sd, flag, checks)

    def description(self) -> list[str]:
        """The metadata as lines of plain text."""
        lines = [*self.summary, "", "Inputs, with the ranges that the runs cover:"]
        lines += [f"  x[{j}]  {each.name}: {each.in_words()}" for j, each in enumerate(self.inputs)]
        lines += ["", "Outputs:"]
        lines += [f"  [{k}]  {o.in_words()}" for k, o in enumerate(self.outputs[:_MOST_LISTED])]
        if (more := len(self.outputs) - _MOST_LISTED) > 0:
            lines.append(f"  and {more} more")
        lines += ["", "Check values:"]
        for x, mean, sd, flag in zip(*self.checks[:4], strict=True):
            point = ", ".join(map(repr, x.tolist()))
            lines.append(f"  x = {point}" + " (extrapolates)" * bool(flag))
            for label, values in (("mean", mean), ("sd", sd)):
                lines.append(f"    {label} = {listing((f'{v:.9g}' for v in values), 4)}")
        return list(map(one_line, lines))

    def record(self) -> dict[str, Any]:
        """The metadata as JSON values, including every output."""
        return {
            "inputs": [each._asdict() for each in self.inputs],
            "outputs": [each._asdict() for each in self.outputs],
            "checks": {name: values.tolist() for name, values in self.checks._asdict().items()},
        }


def accuracy(formula: Formula) -> str:
    """Describe how closely a formula approximates the full posterior."""
    return (
        f"It keeps {count(formula.n_draws, 'draw')}. Its root mean square difference from the "
        f"full posterior is {formula.distance:.2g} posterior standard deviations in the mean, and "
        f"{formula.sd_distance:.2g} in the sd."
    )


def one_line(text: str) -> str:
    """The text, with line breaks and other unprintable characters spelt out as escapes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _check_points(emulator: Any, inputs: list[Input]) -> Array:
    """Points between runs, avoiding the midpoints where trees split, and one outside the runs."""
    runs, space = emulator.data.U, emulator.space
    first, second = np.random.default_rng(0).integers(len(runs), size=(2, _N_CHECKS))
    X = as_numbers(space, pd.DataFrame(space.decode(0.91 * runs[first] + 0.09 * runs[second])))
    for j, each in enumerate(inputs):
        if not each.categories and not each.when:
            X = np.vstack([X, X[0]])
            X[-1, j] = each.high + 0.25 * (each.high - each.low)
            break
    return X


def _checks(X: Array, expressions: Sequence[Expr], Y: Array) -> Checks:
    mean, sd, flags = evaluate(expressions, X)
    every = np.vstack([Y, mean, mean + sd])
    tolerance = _CHECK_TOLERANCE * (np.nanmax(every, axis=0) - np.nanmin(every, axis=0))
    return Checks(X, mean, sd, flags.astype(int), tolerance + 1e-12 * np.abs(mean).max(axis=0))
