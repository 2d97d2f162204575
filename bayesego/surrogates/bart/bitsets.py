"""Sets of rows as bitsets: row i is bit i % 64 of word i // 64.

A word masks 64 values at once. Numba does not find that form by itself, so four primitives spell
it out as LLVM vectors, which LLVM maps to whatever the processor has. Arrays of one value per row
must be contiguous and padded to whole words; `padded` makes them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from bayesego._types import Array
from bayesego.surrogates.bart.inlining import inlined

WORD = 64
_CACHE_LINE = 64


def n_words(n_rows: int) -> int:
    """The length of a bitset over `n_rows` rows."""
    return -(-n_rows // WORD)


def all_rows(n_rows: int) -> Array:
    """The set of the rows 0 to `n_rows` - 1."""
    present = np.arange(n_words(n_rows) * WORD) < n_rows
    return np.packbits(present, bitorder="little").view(np.uint64)


def padded(values: Array, dtype: DTypeLike) -> Array:
    """Copy to the start of a cache line, with zeros that fill the last axis to whole words."""
    *outer, n_rows = values.shape
    shape = (*outer, n_words(n_rows) * WORD)
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    array = memory[start : start + n_bytes].view(dtype).reshape(shape)
    array[..., :n_rows] = values
    return array


@inlined
def split_rows(rows: Array, bins: Array, cut: int, left: Array, right: Array) -> int:
    """Put the rows with bin < cut in `left` and the others in `right`; count the first."""
    count = 0
    for word in range(len(rows)):
        members, below = rows[word], _below(bins, word, cut)
        left[word] = members & below
        right[word] = members & ~below
        count += _popcount(members & below)
    return count


@inlined
def sum_rows(values: Array, rows: Array) -> float:
    """values[rows].sum()"""
    total = 0.0
    for word in range(len(rows)):
        total += _masked_sum(values, word, rows[word])
    return total


@inlined
def add_to_rows(values: Array, rows: Array, amount: float) -> None:
    """values[rows] += amount"""
    for word in range(len(rows)):
        _masked_add(values, word, rows[word], amount)


@inlined
def add_and_sum_rows(values: Array, rows: Array, amount: float) -> float:
    """`add_to_rows` and then `sum_rows`, in one pass."""
    total = 0.0
    for word in range(len(rows)):
        members = rows[word]
        _masked_add(values, word, members, amount)
        total += _masked_sum(values, word, members)
    return total


@inlined
def copy_rows(source: Array, target: Array) -> None:
    """target[:] = source, without the test for overlap, which allocates."""
    for word in range(len(source)):
        target[word] = source[word]


@intrinsic
def _popcount(_typing: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _sig, args: builder.ctpop(args[0])


@intrinsic
def _below(_typing: Any, bins: Any, word: Any, cut: Any) -> Any:
    """The bits of one word's rows whose bin is below `cut`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = builder.load(_block(context, builder, signature, args), align=2)
        below = builder.icmp_signed("<", block, _repeat(builder, args[2]))
        return builder.bitcast(below, ir.IntType(WORD))

    return types.uint64(bins, types.intp, types.int16), generate


@intrinsic
def _masked_add(_typing: Any, values: Any, word: Any, bits: Any, amount: Any) -> Any:
    """Add `amount` to those of one word's values whose bit is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _block(context, builder, signature, args)
        block = builder.load(place, align=8)
        raised = builder.fadd(block, _repeat(builder, args[3]))
        builder.store(_where(builder, args[2], raised, block), place, align=8)
        return context.get_dummy_value()

    return types.none(values, types.intp, types.uint64, types.float64), generate


@intrinsic
def _masked_sum(_typing: Any, values: Any, word: Any, bits: Any) -> Any:
    """Sum those of one word's values whose bit is set, in the same order on any processor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = builder.load(_block(context, builder, signature, args), align=8)
        terms = _where(builder, args[2], block, ir.Constant(block.type, None))
        while (half := terms.type.count // 2) > 0:
            low = _lanes(builder, terms, list(range(half)))
            high = _lanes(builder, terms, list(range(half, 2 * half)))
            terms = builder.fadd(low, high)
        return builder.extract_element(terms, ir.IntType(32)(0))

    return types.float64(values, types.intp, types.uint64), generate


def _block(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to the 64 elements of the array `args[0]` that belong to the word `args[1]`."""
    array_type = signature.args[0]
    vector = ir.VectorType(context.get_data_type(array_type.dtype), WORD)
    data = context.make_array(array_type)(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], args[1].type(WORD))])
    return builder.bitcast(first, vector.as_pointer())


def _where(builder: Any, bits: Any, if_set: Any, otherwise: Any) -> Any:
    mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WORD))
    return builder.select(mask, if_set, otherwise)


def _lanes(builder: Any, vector: Any, lanes: list[int]) -> Any:
    index = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, index)


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), None)
    return _lanes(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * WORD)
