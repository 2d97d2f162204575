"""The weighted points that stand for inputs' distributions in a goal, and in its stored record."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.distribution_forms import Discrete, Distributions, read_factors
from bayesego.space.inputs import Choice, Input, Real

MAX_POINTS = 500

# Independent factors by label, each with the fields of a `Discrete`.
Records = dict[str, dict[str, Any]]


def discretise(given: Distributions, inputs: Mapping[str, Input], n: int | None = None) -> Records:
    """Turn each distribution into `n` points; by default, the more factors the fewer."""
    factors = read_factors(given, inputs)
    n = n or {1: 15, 2: 7, 3: 5}.get(len(factors), 3)
    return {label: dataclasses.asdict(factor.discretise(n)) for label, factor in factors.items()}


def weights_by_input(records: Records) -> dict[str, dict[Any, float]]:
    """The weight of each value, for each input taken alone."""
    factors = (Discrete(**record) for record in records.values())
    return {name: factor.shares(name) for factor in factors for name in factor.names}


def implied_inputs(records: Records) -> dict[str, Input]:
    """The inputs that just hold the points."""
    inputs: dict[str, Input] = {}
    for name, shares in weights_by_input(records).items():
        listed = len(shares) == 1 or any(isinstance(value, str) for value in shares)
        inputs[name] = Choice(list(shares)) if listed else Real(min(shares), max(shares))
    return inputs


def factors_within(records: Records, space: Space) -> list[Discrete]:
    """The factors, unless one leaves the space."""
    for name, shares in weights_by_input(records).items():
        if name not in space.inputs:
            raise unknown("input", name, space.names)
        for value in shares:
            if not space.inputs[name].contains(space.inputs[name].check(value)):
                raise InputError(
                    f"The distribution of {name!r} reaches {value!r}, outside that input's "
                    "bounds. Widen them, or truncate the distribution."
                )
    return [Discrete(**record) for record in records.values()]


class Environment:
    """`controls` is the space of the other inputs; `weights` belong to the K joint points."""

    def __init__(self, records: Records, space: Space) -> None:
        factors = factors_within(records, space)
        names = [name for factor in factors for name in factor.names]
        controls = {name: input_ for name, input_ in space.inputs.items() if name not in names}
        if not controls:
            raise InputError("Every input is environmental. Leave at least one as a control.")
        try:
            held = {name: value for name, value in space.held.items() if name in controls}
            self.controls = space.part(controls, space.constraints).holding(held)
        except InputError as error:
            raise InputError(f"Constraints may only involve the controls. {error}") from None
        sizes = [len(factor.weights) for factor in factors]
        if (size := np.prod(sizes, dtype=float)) > MAX_POINTS:
            raise InputError(
                f"The environment has {size:,.0f} combinations, over the limit of {MAX_POINTS}. "
                "Use fewer points, or give one joint sample under a tuple of names."
            )
        self._space, self.weights = space, np.ones(int(size))
        self._points = np.zeros((int(size), space.dim))
        combinations = np.indices(sizes).reshape(len(sizes), -1)
        for factor, index in zip(factors, combinations, strict=True):
            factor.place(self._points, space, index)
            self.weights *= np.array(factor.weights)[index]
        self.columns = np.r_[*(space.columns[name] for name in controls)]

    def cross(self, C: Array) -> Array:
        """Each row of controls in every environment: K rows of the whole space per row of C."""
        U = np.tile(self._points, (len(C), 1))
        U[:, self.columns] = C.repeat(len(self.weights), axis=0)
        return self._space.settled(U)

    def by_control(self, values: Array) -> Array:
        """Values at `cross(C)` with the last axis split into (control, environment)."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights))
