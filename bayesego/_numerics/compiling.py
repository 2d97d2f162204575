"""The decorators with which the package compiles its functions."""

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
    """A dispatcher that restores a KeyboardInterrupt which Numba has wrapped in a SystemError."""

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

    Division by zero gives inf or NaN, as in NumPy, which also saves a check on each division. A
    function that is called from Python must not return a named tuple, because Numba crashes if
    Ctrl-C arrives while it is building one.
    """
    if function is None:
        return partial(compiled, **options)
    dispatcher = numba.njit(nogil=True, **_OPTIONS | options)(function)
    if dispatcher is not function:  # under NUMBA_DISABLE_JIT, njit returns the function itself
        dispatcher.__class__ = _Interruptible
        if not options.get("no_cpython_wrapper"):  # an inner function is cached with its callers
            keep_on_disk(dispatcher, _say_once)
    return dispatcher


def _without_reference_counts() -> dict[str, bool]:
    """Return Numba's private option to skip reference counting, if it exists.

    It affects speed only.
    """
    try:
        return {"_nrt": False} if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt") else {}
    except AttributeError:
        return {}


# For a function that takes well under a microsecond, passing a dozen arrays and counting references
# to each would cost more than the work itself. A function with this decorator is inlined into its
# caller, and cannot allocate memory.
inlined: Any = register_jitable(forceinline=True, **_OPTIONS, **_without_reference_counts())


@cache
def _say_once(notice: str) -> None:
    print(notice, file=sys.stderr)


class _CompileNotice(event.Listener):
    """Tell the user why the first call is slow. Code loaded from the cache raises no event."""

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].__module__ or ""  # generated functions have none
        if module.startswith("bayesego."):
            _say_once("Compiling bayesego's numerical code. This happens once.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
