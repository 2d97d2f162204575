"""Numba's compiler pipeline, without the work that this package's functions do not need.

Numba optimises each function and generates machine code for it, and then does both again inside
every caller. Here an inner function (one that only compiled code calls) stays as LLVM IR until it
is linked into a function that Python calls. This relies on private hooks; without them, Numba
compiles as usual. Functions of other packages, and Numba's own, are not affected.
"""

import gc
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_ENVIRONMENT = "_ZN08NumbaEnv"  # prefix of the pointer to a function's Python objects


class Pipeline(compiler.Compiler):
    """For the `pipeline_class` option of `numba.njit`."""

    def compile_extra(self, function: Any) -> Any:
        # Compilation creates millions of objects, which the garbage collector would scan
        # repeatedly.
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
    """The LLVM IR of an inner function and its callees, kept only for linking."""

    _final_module: Any

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        # A missing hook raises here, while it is still possible to fall back to Numba's library.
        self.instructions, self.keep_for_linking = self._final_module, self._get_module_for_linking

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the IR, and load only the environment pointers, which Numba sets afterwards."""
        stub = self.create_ir_module(self.name)
        for variable in self.instructions.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                pointer = ir.GlobalVariable(stub, ir.IntType(8).as_pointer(), variable.name)
                pointer.linkage, pointer.initializer = "common", pointer.value_type(None)
        self._finalized = True
        self.keep_for_linking()
        self._final_module = binding.parse_assembly(str(stub))
        super()._finalize_final_module()
