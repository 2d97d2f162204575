"""A SIMD vector of `LANES` floats, which compiled code can treat as a single number.

Numba does not keep a tile of a matrix product in registers or vectorise `exp`, and at a hundred
rows a call to LAPACK is mostly overhead. With this type, each lane holds one point and the compiled
functions read like scalar code. The Python body of each function documents it, and runs when
compilation is switched off. Its decorator supplies the equivalent LLVM instructions.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from bayesego._types import Array

Lanes: TypeAlias = Any
Emitter: TypeAlias = Callable[..., Any]


def _has_avx512() -> bool:
    if (chosen := getattr(config, "CPU_FEATURES", None)) is not None:
        return "+avx512f" in chosen
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot read every processor's features
        return False


# The triangular solve keeps four vectors in registers, which should fill half of the register file.
LANES = 32 if _has_avx512() else 8

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)  # allows fused multiply-add, and nothing else of fast-math
# Adding this to a small integer leaves the integer in the low bits, biased like an exponent.
_BIAS = 2.0**52 + 1023


class LanesType(types.Type):
    """The Numba type of the vector."""


_TYPE = LanesType("lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _declare(function: Any, result: Any, forms: list[tuple[Any, ...]], lower: Emitter) -> None:
    """Register `function` with Numba, for arguments whose types match any of `forms`."""

    def result_for(*args: Any) -> Any:
        return result if any(all(map(isinstance, args, form)) for form in forms) else None

    # Numba reads the number of arguments from the signature.
    typers = (
        lambda a: result_for(a),
        lambda a, b: result_for(a, b),
        lambda a, b, c: result_for(a, b, c),
        lambda a, b, c, d: result_for(a, b, c, d),
    )
    type_callable(function)(lambda context: typers[len(forms[0]) - 1])
    for form in forms:
        lower_builtin(function, *form)(lower)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return a vector unchanged, or broadcast a scalar to every lane."""
    if kind == _TYPE:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(arity: int, emit: Emitter, *, numbers: bool = False) -> Callable[[Any], Any]:
    """Declare a function of vectors.

    Some arguments may be scalars, or all of them with `numbers`.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    def decorate(function: Any) -> Any:
        forms = itertools.product((LanesType, types.Number), repeat=arity)
        _declare(function, _TYPE, [form for form in forms if numbers or LanesType in form], lower)
        return function

    return decorate


def _llvm(name: str) -> Emitter:
    def emit(builder: Any, x: Any) -> Any:
        kind, full_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])

    return emit


def _arithmetic(instruction: str, *operators: Any) -> None:
    for function in operators:
        _lanewise(2, lambda b, x, y: getattr(b, instruction)(x, y, flags=_FUSE))(function)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)
_lanewise(1, lambda b, x: b.fneg(x))(operator.neg)


@_lanewise(1, lambda b, x: x, numbers=True)
def splat(x: float) -> Lanes:
    return np.full(LANES, x)


@_lanewise(1, _llvm("sqrt"))
def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


@_lanewise(1, _llvm("fabs"))
def absolute(x: Lanes) -> Lanes:
    return np.abs(x)


@_lanewise(1, _llvm("rint"))
def nearest(x: Lanes) -> Lanes:
    return np.rint(x)


@_lanewise(4, lambda b, x, y, yes, no: b.select(b.fcmp_ordered("<", x, y), yes, no))
def where_less(x: Lanes, y: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    return np.where(x < y, yes, no)


@_lanewise(2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    return np.where(x < y, y, x)


@_lanewise(2, lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    return np.where(y < x, y, x)


def _emit_power_of_two(builder: Any, k: Any) -> Any:
    bits = builder.bitcast(builder.fadd(k, _FLOATS([_BIAS] * LANES)), _BITS)
    return builder.bitcast(builder.shl(bits, _BITS([52] * LANES)), _FLOATS)


@_lanewise(1, _emit_power_of_two)
def power_of_two(k: Lanes) -> Lanes:
    """2^k, for integer k between -1022 and 1023."""
    return 2.0**k


def _emit_exponent(builder: Any, x: Any) -> Any:
    field = builder.lshr(builder.bitcast(x, _BITS), _BITS([52] * LANES))
    biased = builder.or_(field, builder.bitcast(_FLOATS([2.0**52] * LANES), _BITS))
    return builder.fsub(builder.bitcast(biased, _FLOATS), _FLOATS([_BIAS] * LANES))


@_lanewise(1, _emit_exponent)
def exponent(x: Lanes) -> Lanes:
    """The floor of log2(x), for positive normal x."""
    return np.frexp(x)[1] - 1.0


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, from the highest power down."""
    return np.polyval(coefficients, x)


def load(flat: Array, start: int) -> Lanes:
    """Read from a contiguous 1-D float array, which must be long enough."""
    return flat[start : start + LANES].copy()


def store(flat: Array, start: int, x: Lanes) -> None:
    flat[start : start + LANES] = x


def _lower_polynomial(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    numbers = cgutils.unpack_tuple(builder, args[1])
    total, *others = (_broadcast(context, builder, number, types.float64) for number in numbers)
    for coefficient in others:
        total = builder.fadd(builder.fmul(total, args[0], flags=_FUSE), coefficient, flags=_FUSE)
    return total


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


def _lower_store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


_declare(polynomial, _TYPE, [(LanesType, types.UniTuple)], _lower_polynomial)
_declare(load, _TYPE, [(types.Array, types.Integer)], _lower_load)
_declare(store, types.none, [(types.Array, types.Integer, LanesType)], _lower_store)
