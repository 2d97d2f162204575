"""What every kind of exported file holds: the formulas, and what a caller must know of them."""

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

_N_CHECKS = 3  # among the runs; one more lies beyond them
_CHECK_TOLERANCE = 1e-4  # of an output's range; a noise-free fit loses many digits to rounding
_MOST_LISTED = 12  # outputs, in a description


class Input(NamedTuple):
    """`low` to `high` is the range that the runs cover, or that of a category's index."""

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
    """What the formulas give at a few points, a row each, and by how much an output may differ."""

    x: Array
    mean: Array
    sd: Array
    extrapolates: Array
    tolerance: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A formula with its labels. `extrapolates` is one more expression of the same point."""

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
        """Lines of plain text."""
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
        """The same as JSON values, with every output."""
        return {
            "inputs": [each._asdict() for each in self.inputs],
            "outputs": [each._asdict() for each in self.outputs],
            "checks": {name: values.tolist() for name, values in self.checks._asdict().items()},
        }


def accuracy(formula: Formula) -> str:
    """Say how near a formula is to the emulator."""
    return (
        f"It keeps {count(formula.n_draws, 'draw')}. As a root mean square, its mean is "
        f"{formula.distance:.2g} posterior standard deviations from the full posterior's, and its "
        f"sd {formula.sd_distance:.2g}."
    )


def one_line(text: str) -> str:
    """The text, with line breaks and other unprintable characters spelt out as escapes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _check_points(emulator: Any, inputs: list[Input]) -> Array:
    """Points between runs, though not halfway, where trees split; and one beyond the runs."""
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
