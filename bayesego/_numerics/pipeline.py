"""Numba's compiler, less the work that the package's functions do not need.

Numba optimises each function and makes machine code of it, and does both again inside every caller.
Here an inner function, which only compiled code calls, stays as LLVM instructions until it is
linked into a function that Python calls. That takes private hooks, and where those are gone Numba
compiles as usual. Functions of other packages, and Numba's own, are not affected.
"""

import gc
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_ENVIRONMENT = "_ZN08NumbaEnv"  # starts the name of a function's pointer to its Python objects


class Pipeline(compiler.Compiler):
    """For the `pipeline_class` option of `numba.njit`."""

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects, which the collector would search again and again.
        was_collecting = gc.isenabled()
        try:
            gc.disable()
            self._choose_library(function.__qualname__)
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def _choose_library(self, name: str) -> None:
        with suppress(AttributeError, TypeError):
            if self.state.flags.no_cpython_wrapper:
                self.state.library = _InnerLibrary(self.state.targetctx.codegen(), name)


class _InnerLibrary(_Library):
    """The instructions of an inner function and of those that it calls, for linking only."""

    _final_module: Any

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        # If one of these is gone, it raises now, while Numba's own library can still take over.
        self.instructions, self.keep_for_linking = self._final_module, self._get_module_for_linking

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the instructions, and load only the environments, which Numba goes on to set."""
        stub = self.create_ir_module(self.name)
        for variable in self.instructions.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                pointer = ir.GlobalVariable(stub, ir.IntType(8).as_pointer(), variable.name)
                pointer.linkage, pointer.initializer = "common", pointer.value_type(None)
        self._finalized = True
        self.keep_for_linking()
        self._final_module = binding.parse_assembly(str(stub))
        super()._finalize_final_module()
