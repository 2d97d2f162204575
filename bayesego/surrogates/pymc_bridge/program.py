"""A user's function, run on some data inside a PyMC model."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors

from bayesego._types import Array
from bayesego._user_code import failure
from bayesego.errors import InputError

T = TypeVar("T")

# A compiled function has one set of buffers, so only one thread may use it at a time.
LOCK = threading.RLock()
_MODELS_KEPT = 8
_kept: dict[tuple[Any, str], dict[str, Any]] = {}


class Program:
    """`model` is the PyMC model, `X` and `y` its data, and `result` what the function returned.

    The function receives whichever of the `offered` values it has arguments for. Arrays are passed
    as `pm.Data`.
    """

    def __init__(self, function: Callable[..., Any], U: Array, z: Array, **offered: Any) -> None:
        self.function, self.U, self.z = function, U, z
        dim = U.shape[1]
        wanted = inspect.signature(function).parameters
        extras = {name: value for name, value in (offered | {"dim": dim}).items() if name in wanted}
        arrays = {name: value for name, value in extras.items() if isinstance(value, np.ndarray)}
        self.data = {"X": U, "y_data": z, **arrays}
        with pm.Model(coords={"input": range(dim)}, model=None) as self.model:
            self.X = pm.Data("X", U, shape=(None, dim))
            self.y = pm.Data("y_data", z)
            extras |= {name: pm.Data(name, value) for name, value in arrays.items()}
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
            raise InputError(f"{failure(error, where)} Correct the model.") from error

    def shared(self, name: str, build: Callable[[], T]) -> T:
        """Build something once for all programs that differ only in the values of their data."""
        with LOCK:
            kept = _kept[self._key] = _kept.pop(self._key, {})  # the most recently used comes last
            if len(_kept) > _MODELS_KEPT:
                del _kept[next(iter(_kept))]
            if name not in kept:
                kept[name] = build()
            return kept[name]

    @cached_property
    def _key(self) -> tuple[Any, str]:
        return self.function, self._fingerprint()

    def _fingerprint(self) -> str:
        """A digest of the model's graph, in which the data count only as placeholders.

        Models with the same digest differ only in their `pm.Data`, and can share compiled code. A
        model that takes constants from the data's values gets a new digest whenever those change.
        """
        model, digest = self.model, hashlib.sha256()
        digest.update(repr([value.name for value in model.value_vars]).encode())
        for variable in ancestors([*model.basic_RVs, *model.potentials, *model.deterministics]):
            if variable.owner is not None:
                digest.update(str(variable.owner.op).encode())
            elif isinstance(variable, Constant):
                digest.update(_content(variable.data))
            elif isinstance(variable, SharedVariable) and variable.name not in self.data:
                digest.update(_content(variable.get_value(borrow=True)))
        return digest.hexdigest()


def _content(value: Any) -> bytes:
    if isinstance(value, np.random.Generator):  # a variable's generator does not affect its density
        return b""
    if isinstance(value, np.ndarray):
        return repr(value.shape).encode() + value.tobytes()
    return repr(value).encode()
