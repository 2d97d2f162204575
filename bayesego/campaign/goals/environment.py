"""A space split into controls and an environment of weighted points."""

import numpy as np

from bayesego._types import Array
from bayesego.campaign.goals import distributions as weighted
from bayesego.errors import InputError
from bayesego.space import Space

MAX_POINTS = 500


class Environment:
    """`controls` is the space of the other inputs; `weights` belong to the K joint points."""

    def __init__(self, factors: weighted.Factors, space: Space) -> None:
        weighted.check_within(factors, space)
        names = weighted.names_of(factors)
        controls = {name: input_ for name, input_ in space.inputs.items() if name not in names}
        if not controls:
            raise InputError("Every input is environmental. Leave at least one as a control.")
        try:
            self.controls = Space(controls, space.constraints)
        except InputError as error:
            raise InputError(f"Constraints may only involve the controls. {error}") from None
        sizes = [len(factor["weights"]) for factor in factors.values()]
        if (size := np.prod(sizes, dtype=float)) > MAX_POINTS:
            raise InputError(
                f"The environment has {size:,.0f} combinations, over the limit of {MAX_POINTS}. "
                "Use fewer points, or give one joint sample under a tuple of names."
            )
        self.weights = np.ones(int(size))
        self._points = np.zeros((int(size), space.dim))
        combinations = np.indices(sizes).reshape(len(sizes), -1)
        for factor, index in zip(factors.values(), combinations, strict=True):
            weighted.place(self._points, space, factor, index)
            self.weights *= np.array(factor["weights"])[index]
        self.columns = np.r_[*(space.columns[name] for name in controls)]

    def cross(self, C: Array) -> Array:
        """Each row of controls in every environment: K rows of the whole space per row of C."""
        U = np.tile(self._points, (len(C), 1))
        U[:, self.columns] = C.repeat(len(self.weights), axis=0)
        return U

    def by_control(self, values: Array) -> Array:
        """Values at `cross(C)` with the last axis split into (control, environment)."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights))
