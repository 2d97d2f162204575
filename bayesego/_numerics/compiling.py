"""The one way in which the package compiles a function."""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from bayesego._numerics.disk_cache import keep_on_disk
from bayesego._numerics.pipeline import Pipeline

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": Pipeline}


class _Interruptible(CPUDispatcher):
    """Numba calls Python to wrap a result, and reports a Ctrl-C met there as a SystemError."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().__call__(*arguments, **keywords)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause or error from None


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with Numba, without the GIL and cached on disk: `@compiled`, `@compiled(inline=...)`.

    Division by zero gives inf or NaN as in NumPy, which also spares a test per division.
    A function that Python calls must not return a named tuple: Numba crashes if Ctrl-C comes as it
    builds one.
    """
    if function is None:
        return partial(compiled, **options)
    dispatcher = numba.njit(nogil=True, **_OPTIONS | options)(function)
    if dispatcher is not function:  # it is under NUMBA_DISABLE_JIT
        dispatcher.__class__ = _Interruptible
        if not options.get("no_cpython_wrapper"):  # an inner function is kept inside its callers
            keep_on_disk(dispatcher, _say_once)
    return dispatcher


def _without_reference_counts() -> dict[str, bool]:
    """Numba's option for this is private. Without it the code is slower, and otherwise the same."""
    try:
        return {"_nrt": False} if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt") else {}
    except AttributeError:
        return {}


# For a function that takes well under a microsecond, a call that passes a dozen arrays and counts
# references to each would cost more than the work. It is merged into its caller, and cannot
# allocate.
inlined: Any = register_jitable(forceinline=True, **_OPTIONS, **_without_reference_counts())


@cache
def _say_once(notice: str) -> None:
    print(notice, file=sys.stderr)


class _CompileNotice(event.Listener):
    """Say why the first use is slow. Code read from the cache raises no event."""

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].__module__ or ""  # generated functions have none
        if module.startswith("bayesego."):
            _say_once("Compiling bayesego's numerical code. This happens once.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
