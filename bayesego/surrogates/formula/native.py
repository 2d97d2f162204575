"""A program as machine code, by the LLVM that comes with Numba.

Numba itself would spend many seconds on inferring types that are all known to be doubles.
"""

import ctypes
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils

from bayesego._numerics.elementary import _LOG2_HEAD, _LOG2_TAIL
from bayesego._numerics.simd import LANES
from bayesego._progress import progress
from bayesego.surrogates.formula.expression import Axis
from bayesego.surrogates.formula.loops import Assign, Entry, Loop, Operand, Program, Sort, Statement

_DOUBLE, _WHOLE, _INT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_POINTER = _DOUBLE.as_pointer()
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_INTRINSICS = {"absolute": "fabs", "power": "pow"}  # the others have NumPy's names
_MOST_ON_STACK = 2**14  # the most numbers kept on the stack; larger temporaries use the heap
_MOST_IN_LANES = 2**17  # above this many temporaries per point, points are not vectorised


class Native:
    """The functions of a program with one output, which take the addresses of C arrays.

    `rows(X, n, Y)` computes n points one by one, and `lanes` computes `LANES` of them at a time.
    `first(x)` returns the first value at one point. Each is compiled when it is first needed.
    """

    def __init__(self, program: Program, n_inputs: int, n_outputs: int) -> None:
        self.program, self.sizes = program, {"x": n_inputs, "y0": n_outputs}
        self._tables = {k: np.ascontiguousarray(v.detail) for k, v in program.tables.items()}
        self._engines: list[Any] = []  # they own the machine code

    def __reduce__(self) -> tuple[Any, ...]:
        return Native, (self.program, *self.sizes.values())

    @cached_property
    def rows(self) -> Any:
        return _ROWS(self._one_by_one.get_function_address("rows"))

    @cached_property
    def first(self) -> Any:
        kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)
        return kind(self._one_by_one.get_function_address("first"))

    @cached_property
    def lanes(self) -> Any:
        program = self.program
        if sum(program.temporaries.values()) > _MOST_IN_LANES or _searches(program.body, program):
            return self.rows
        return _ROWS(self._engine(LANES).get_function_address("rows"))

    @cached_property
    def _one_by_one(self) -> Any:
        return self._engine(1)

    @progress("Compiling the emulator")
    def _engine(self, width: int) -> Any:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot read every processor's features
            features = ""
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            binding.get_host_cpu_name(), features, opt=2, codemodel="jitdefault", jit=True
        )
        addresses = {name: table.ctypes.data for name, table in self._tables.items()}
        source = _Writer(self.program, self.sizes, addresses, width).module
        source.triple, source.data_layout = machine.triple, str(machine.target_data)
        module = binding.parse_assembly(str(source))
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_unrolling = width == 1
        tuning.loop_interleaving = False  # loops over runs are too short to benefit
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        self._engines.append(engine := binding.create_mcjit_compiler(module, machine))
        engine.finalize_object()
        return engine


_ROWS = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)


def _searches(body: Sequence[Statement], program: Program) -> bool:
    """Whether the code sorts or has a point-dependent index, which prevents vectorising."""

    def is_fixed(index: Axis | Operand) -> bool:
        return isinstance(index, Axis) or (
            isinstance(index, Entry) and index.array in program.tables
        )

    def found(statement: Statement) -> Iterator[bool]:
        if isinstance(statement, Assign):
            entries = (arg for arg in statement.args if isinstance(arg, Entry))
            yield from (not is_fixed(index) for entry in entries for _, index in entry.terms)
        else:
            yield isinstance(statement, Sort) or _searches(statement.body, program)

    return any(any(found(statement)) for statement in body)


class _Writer:
    """Writes LLVM IR. Each number in the program becomes a vector of `width` points."""

    def __init__(
        self, program: Program, sizes: dict[str, int], tables: dict[str, int], width: int
    ) -> None:
        self.module, self._width, self._tables = ir.Module(), width, tables
        self._number = self._vector_of(_DOUBLE)
        rows = self._function("rows", ir.VoidType(), _POINTER, _WHOLE, _POINTER)
        rows.attributes.add("noinline")
        self._builder = b = ir.IRBuilder(rows.append_basic_block())
        self._places: dict[str, Any] = {}
        self._indices: dict[Axis, Any] = {}
        allocated = self._reserve(sizes | program.temporaries)
        X, n, Y = rows.args
        with cgutils.for_range_slice(b, _WHOLE(0), n, _WHOLE(width), _WHOLE) as (start, _):
            for outer, inner in self._transposed(X, "x", sizes["x"], start, n):
                b.store(b.load(outer), inner)
            self._write(program.body)
            for outer, inner in self._transposed(Y, "y0", sizes["y0"], start, n):
                b.store(b.load(inner), outer)
        for block in allocated:
            b.call(self._function("free", ir.VoidType(), _POINTER), [block])
        b.ret_void()

        first = self._function("first", _DOUBLE, _POINTER)
        b = ir.IRBuilder(first.append_basic_block())
        b.call(rows, [first.args[0], _WHOLE(1), y := b.alloca(_DOUBLE, sizes["y0"])])
        b.ret(b.load(y))

    def _vector_of(self, kind: Any) -> Any:
        return kind if self._width == 1 else ir.VectorType(kind, self._width)

    def _function(self, name: str, result: Any, *args: Any) -> Any:
        return cgutils.get_or_insert_function(self.module, ir.FunctionType(result, args), name)

    def _reserve(self, sizes: dict[str, int]) -> list[Any]:
        """Make room for the arrays, aligned to cache lines. Return the blocks to be freed."""
        b, allocated, room = self._builder, [], _MOST_ON_STACK
        for name, size in sorted(sizes.items(), key=lambda item: item[1]):
            if (room := room - size * self._width) >= 0:
                first = b.alloca(_DOUBLE, size * self._width)
                first.align = 64
            else:
                malloc = self._function("malloc", _POINTER, _WHOLE)
                allocated.append(block := b.call(malloc, [_WHOLE(8 * size * self._width + 64)]))
                skipped = b.and_(b.neg(b.ptrtoint(block, _WHOLE)), _WHOLE(63))
                first = b.gep(block, [b.lshr(skipped, _WHOLE(3))])
            self._places[name] = b.bitcast(first, self._number.as_pointer())
        return allocated

    def _transposed(self, rows: Any, name: str, size: int, start: Any, n: Any) -> Iterator[Any]:
        """Emit loops, and yield the address of an entry in the caller's rows and that of its lane.

        Lanes beyond the last row repeat that row.
        """
        b, width = self._builder, _WHOLE(self._width)
        with cgutils.for_range(b, width) as lane, cgutils.for_range(b, _WHOLE(size)) as column:
            row = b.add(start, lane.index)
            row = b.select(b.icmp_signed("<", row, n), row, b.sub(n, _WHOLE(1)))
            outer = b.gep(rows, [b.add(b.mul(row, _WHOLE(size)), column.index)])
            lanes = b.bitcast(self._places[name], _POINTER)
            yield outer, b.gep(lanes, [b.add(b.mul(column.index, width), lane.index)])

    def _write(self, body: Sequence[Statement]) -> None:
        b = self._builder
        for statement in body:
            match statement:
                case Loop(axis=axis):
                    with cgutils.for_range(b, self._whole(statement.stop)) as loop:
                        self._indices[axis] = loop.index
                        self._write(statement.body)
                case Sort(first, size):
                    self._sort(self._address(first), size)
                case Assign(target, op, args):
                    value = self._computed(op, *map(self._value, args))
                    if op == "add" and target == args[0]:  # so that a sum can be vectorised
                        value.flags.append("reassoc")
                    b.store(value, self._address(target), align=8)

    def _address(self, place: str | Entry) -> Any:
        b = self._builder
        if isinstance(place, str):
            if place not in self._places:
                self._places[place] = cgutils.alloca_once(b, self._number)
            return self._places[place]
        offset = _WHOLE(place.start)
        for stride, index in place.terms:
            offset = b.add(offset, b.mul(_WHOLE(stride), self._whole(index)))
        if place.array in self._tables:
            return b.gep(_WHOLE(self._tables[place.array]).inttoptr(_POINTER), [offset])
        return b.gep(self._places[place.array], [offset])

    def _whole(self, index: Axis | Operand) -> Any:
        if isinstance(index, Axis):
            return self._indices[index]
        if isinstance(index, float):
            return _WHOLE(int(index))
        return self._builder.fptosi(self._builder.load(self._address(index)), _WHOLE)

    def _value(self, operand: Operand) -> Any:
        b = self._builder
        value = (
            _DOUBLE(operand)
            if isinstance(operand, float)
            else b.load(self._address(operand), align=8)
        )
        if value.type == self._number:
            return value
        first = b.insert_element(self._number(None), value, _INT(0))
        return b.shuffle_vector(first, first, self._vector_of(_INT)(None))

    def _computed(self, op: str, *args: Any) -> Any:
        b = self._builder
        if op == "copy":
            return args[0]
        if op in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[op])(*args, flags=["contract"])
        if op in _COMPARISONS:
            return b.uitofp(b.fcmp_ordered(_COMPARISONS[op], *args), self._number)
        if op in ("minimum", "maximum"):
            return b.select(b.fcmp_ordered("<" if op == "minimum" else ">", *args), *args)
        if op == "where":
            return b.select(b.fcmp_unordered("!=", args[0], self._value(0.0)), *args[1:])
        if op in ("exp", "expm1"):
            return self._exponential(args[0], less=float(op == "expm1"))
        if op in ("tan", "tanh"):  # older versions of LLVM lack these
            return self._tangent(op, args[0])
        suffix = "f64" if self._width == 1 else f"v{self._width}f64"
        name = f"llvm.{_INTRINSICS.get(op, op)}.{suffix}"
        return b.call(self._function(name, self._number, *(arg.type for arg in args)), args)

    def _apply(self, op: str, *args: Any) -> Any:
        return self._computed(op, *(self._value(a) if isinstance(a, float) else a for a in args))

    def _exponential(self, x: Any, less: float) -> Any:
        """exp(x) - less, as 2^k expm1(r) + (2^k - less). A call to libm would not be vectorised."""
        b, f, bits = self._builder, self._apply, self._vector_of(_WHOLE)
        x = f("minimum", f("maximum", x, -700.0), 709.0)
        k = f("rint", f("multiply", x, 1 / math.log(2)))
        r = x
        for part in (_LOG2_HEAD, _LOG2_TAIL):
            r = f("subtract", r, f("multiply", k, part))
        series = f("multiply", r, 1 / math.factorial(13))
        for order in range(12, 0, -1):
            series = f("multiply", r, f("add", series, 1 / math.factorial(order)))
        biased = b.bitcast(f("add", k, 2.0**52 + 1023), bits)
        power = b.bitcast(b.shl(biased, bits(52)), self._number)
        return f("add", f("multiply", power, series), f("subtract", power, less))

    def _tangent(self, op: str, x: Any) -> Any:
        f = self._apply
        if op == "tan":
            return f("divide", f("sin", x), f("cos", x))
        grown = f("expm1", f("add", x, x))
        return f("divide", grown, f("add", grown, 2.0))

    def _sort(self, first: Any, size: int) -> None:
        """Emit an insertion sort, because what formulas sort is already nearly in order."""
        b = self._builder
        with cgutils.for_range(b, _WHOLE(size), _WHOLE(1)) as loop:
            done, steps = b.append_basic_block(), (loop.index, _WHOLE(0), _WHOLE(-1))
            with cgutils.for_range_slice(b, *steps, inc=False) as (k, _):
                places = b.gep(first, [b.sub(k, _WHOLE(1))]), b.gep(first, [k])
                left, right = map(b.load, places)
                with b.if_then(b.fcmp_ordered("<=", left, right)):
                    b.branch(done)
                b.store(right, places[0])
                b.store(left, places[1])
            b.branch(done)
            b.position_at_end(done)
