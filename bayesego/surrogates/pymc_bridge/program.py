"""A user's function, run on some data inside a PyMC model."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors

from bayesego._types import Array
from bayesego.errors import InputError
from bayesego.surrogates.model_code import failure


class Program:
    """`model` is the PyMC model, `X` and `y` its data, and `result` what the function returned."""

    def __init__(self, function: Callable[..., Any], U: Array, z: Array, **offered: Any) -> None:
        self.function, self.U, self.z = function, U, z
        dim = U.shape[1]
        wanted = inspect.signature(function).parameters
        extras = {name: value for name, value in (offered | {"dim": dim}).items() if name in wanted}
        with pm.Model(coords={"input": range(dim)}, model=None) as self.model:
            self.X = pm.Data("X", U, shape=(None, dim))
            self.y = pm.Data("y_data", z)
            self.result = self.call(function, self.X, self.y, **extras)
        if not self.model.free_RVs or not (self.model.observed_RVs or self.model.potentials):
            raise InputError(
                "The PyMC model needs at least one prior and a likelihood for y. Add them inside "
                "the function, without opening a `pm.Model()` of your own."
            )

    def call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Call the user's code, and report its errors by their line in the model's file."""
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            code = getattr(self.function, "__code__", None)
            where = "The PyMC model" if code is None else code.co_filename
            raise InputError(f"{failure(error, where)} Mend the model.") from error

    def fingerprint(self) -> str:
        """A digest of the model's graph, in which X and y count only as placeholders.

        Models that agree in it differ only in `pm.Data`, and can share compiled code. One that
        takes constants from the values of the data differs whenever they do.
        """
        model, digest = self.model, hashlib.sha256()
        digest.update(repr([value.name for value in model.value_vars]).encode())
        for variable in ancestors([*model.basic_RVs, *model.potentials, *model.deterministics]):
            if variable.owner is not None:
                digest.update(str(variable.owner.op).encode())
            elif isinstance(variable, Constant):
                digest.update(_content(variable.data))
            elif isinstance(variable, SharedVariable) and variable not in (self.X, self.y):
                digest.update(_content(variable.get_value(borrow=True)))
        return digest.hexdigest()


def _content(value: Any) -> bytes:
    if isinstance(value, np.random.Generator):  # a variable's generator has no part in its density
        return b""
    if isinstance(value, np.ndarray):
        return repr(value.shape).encode() + value.tobytes()
    return repr(value).encode()
