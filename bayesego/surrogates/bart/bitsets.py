"""Sets of rows as bitsets: row i is bit i % 64 of word i // 64.

One word masks 64 values at once. Numba does not find this optimisation by itself, so the operations
here are written as LLVM vectors, which LLVM maps to the processor's instructions. They work in
compiled code only. A bitset has at least one word. Arrays with one value per row must be contiguous
and padded to whole words, as `padded` makes them. The sums also accept such an array sliced back to
its true length.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import DTypeLike

from bayesego._types import Array

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy would miss

WORD = 64
_CACHE_LINE = 64
_LANES = 8  # the number of running sums, fixed so that rounding is the same on any processor
_MASK = ir.VectorType(ir.IntType(1), WORD)
_LANES_OF_NIBBLE = ir.Constant(
    ir.ArrayType(ir.VectorType(ir.IntType(64), 4), 16),
    [[-(nibble >> lane & 1) for lane in range(4)] for nibble in range(16)],
)


def n_words(n_rows: int) -> int:
    """The length of a bitset over `n_rows` rows."""
    return -(-n_rows // WORD)


def all_rows(n_rows: int) -> Array:
    """The set of the rows 0 to `n_rows` - 1."""
    present = np.arange(n_words(n_rows) * WORD) < n_rows
    return np.packbits(present, bitorder="little").view(np.uint64)


def neighbours_together(bins: Array) -> Array:
    """Order the rows so that each word holds neighbouring points, like the leaves of a k-d tree.

    Most words then contain none of a node's rows. Sums skip those words, so large trees cost little
    more than small ones.
    """
    if len(bins) <= WORD:
        return np.arange(len(bins))
    order = np.argsort(bins[:, np.ptp(bins, axis=0).argmax()], kind="stable")
    halves = np.split(order, [n_words(len(bins)) // 2 * WORD])
    return np.concatenate([half[neighbours_together(bins[half])] for half in halves])


def padded(values: Array, dtype: DTypeLike) -> Array:
    """Copy to the start of a cache line, with zeros that fill the last axis to whole words."""
    *outer, n_rows = values.shape
    shape = (*outer, n_words(n_rows) * WORD)
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    array = memory[start : start + n_bytes].view(dtype).reshape(shape)
    array[..., :n_rows] = values
    return array


@intrinsic
def split_rows(_typing: Any, rows: Any, bins: Any, cut: Any, left: Any, right: Any) -> Any:
    """left = rows & (bins < cut), right = rows & ~left. Returns the number of rows in left."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, bins, cut, left, right = _unpack(context, builder, signature, args)
        count = cgutils.alloca_once_value(builder, ir.IntType(WORD)(0))
        with _each_word(builder, rows) as word:
            members = builder.load(builder.gep(rows.data, [word]))
            goes_left = builder.and_(members, _below(builder, bins, word, cut))
            builder.store(goes_left, builder.gep(left.data, [word]))
            builder.store(builder.xor(members, goes_left), builder.gep(right.data, [word]))
            builder.store(builder.add(builder.load(count), builder.ctpop(goes_left)), count)
        return builder.load(count)

    return types.int64(rows, bins, types.int16, left, right), generate


@intrinsic
def sum_rows(_typing: Any, values: Any, rows: Any) -> Any:
    """values[rows].sum()"""
    return types.float64(values, rows), _add_and_sum


@intrinsic
def add_to_rows(_typing: Any, values: Any, rows: Any, amount: Any) -> Any:
    """values[rows] += amount. Returns values[rows].sum(), which costs nothing if it is unused."""
    return types.float64(values, rows, types.float64), _add_and_sum


@intrinsic
def copy_rows(_typing: Any, source: Any, target: Any) -> Any:
    """target[:] = source"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, target = _unpack(context, builder, signature, args)
        with _each_word(builder, source) as word:
            members = builder.load(builder.gep(source.data, [word]))
            builder.store(members, builder.gep(target.data, [word]))
        return context.get_dummy_value()

    return types.none(source, target), generate


@intrinsic
def word_below(_typing: Any, bins: Any, word: Any, cut: Any) -> Any:
    """One word of the set bins < cut."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _below(builder, *_unpack(context, builder, signature, args))

    return types.uint64(bins, types.intp, types.int16), generate


@intrinsic
def local_values(_typing: Any) -> Any:
    """A pointer to one word of values on the stack, which LLVM can hold in registers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = cgutils.alloca_once(builder, ir.VectorType(ir.DoubleType(), WORD))
        return builder.bitcast(place, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(), generate


@intrinsic
def add_to_word(_typing: Any, values: Any, members: Any, amount: Any) -> Any:
    """values[members] += amount, for `local_values` and a single word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        amounts = _repeat(builder, args[2])
        place = builder.bitcast(args[0], amounts.type.as_pointer())
        block = builder.load(place)
        if _has_mask_registers(context):  # one masked addition
            mask = builder.bitcast(args[1], _MASK)
            block = builder.select(mask, builder.fadd(block, amounts), block)
        else:
            block = builder.fadd(block, _masked(context, builder, amounts, args[1]))
        builder.store(block, place)
        return context.get_dummy_value()

    return types.none(values, types.uint64, types.float64), generate


def _below(builder: Any, bins: Any, word: Any, cut: Any) -> Any:
    block = builder.load(_block(builder, bins, word), align=2)
    return builder.bitcast(builder.icmp_signed("<", block, _repeat(builder, cut)), ir.IntType(WORD))


def _add_and_sum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values, rows, *amount = _unpack(context, builder, signature, args)
    sums = cgutils.alloca_once_value(builder, ir.VectorType(ir.DoubleType(), _LANES)(None))

    def visit(word: Any, members: Any, width: int) -> None:
        vector = ir.VectorType(ir.DoubleType(), width)
        place = builder.bitcast(_block(builder, values, word), vector.as_pointer())
        block = builder.load(place, align=8)
        if amount:
            # Add zero to the other rows. Skipping them would need a masked store, which stalls the
            # next load.
            added = _masked(context, builder, _repeat(builder, amount[0], width), members)
            block = builder.fadd(block, added)
            builder.store(block, place, align=8)
        terms = _fold(builder, _masked(context, builder, block, members), _LANES)
        builder.store(builder.fadd(builder.load(sums), terms), sums)

    with _each_word(builder, rows) as word:
        members = builder.load(builder.gep(rows.data, [word]))
        with builder.if_then(builder.icmp_unsigned("!=", members, members.type(0))):
            # Designs are small, so it pays to process only half of a last word that is half empty.
            left = builder.sub(values.nitems, builder.mul(word, word.type(WORD)))
            with builder.if_else(builder.icmp_signed(">", left, word.type(WORD // 2))) as branches:
                for branch, width in zip(branches, (WORD, WORD // 2), strict=True):
                    with branch:
                        visit(word, members, width)
    return builder.extract_element(_fold(builder, builder.load(sums), 1), ir.IntType(32)(0))


def _masked(context: Any, builder: Any, values: Any, members: Any) -> Any:
    """Zero the values that are not members, in a whole word or its first half."""
    width, word = values.type.count, members.type
    if _has_mask_registers(context):
        mask = _lanes(builder, builder.bitcast(members, _MASK), range(width))
        return builder.select(mask, values, values.type(None))
    # Without mask registers, LLVM widens the bits by a long chain of shuffles. Looking up four
    # lanes at a time is quicker.
    table = context.insert_unique_const(builder.module, "lanes_of_nibble", _LANES_OF_NIBBLE)
    nibbles = [builder.and_(builder.lshr(members, word(at)), word(15)) for at in range(0, width, 4)]
    parts = [builder.load(builder.gep(table, [word(0), nibble])) for nibble in nibbles]
    while len(parts) > 1:
        both = _indices(range(2 * parts[0].type.count))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(low, high, both) for low, high in pairs]
    bits = builder.and_(builder.bitcast(values, parts[0].type), parts[0])
    return builder.bitcast(bits, values.type)


def _has_mask_registers(context: Any) -> bool:
    _triple, _processor, features = context.codegen().magic_tuple()
    return "+avx512f" in features


def _unpack(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Unpack the arguments, exposing each array's `data` and `nitems`."""
    return [
        context.make_array(kind)(context, builder, arg) if isinstance(kind, types.Array) else arg
        for kind, arg in zip(signature.args, args, strict=True)
    ]


@contextmanager
def _each_word(builder: Any, rows: Any) -> Iterator[Any]:
    """Emit a loop over the words. It mostly runs once or twice, so LLVM must not unroll it."""
    index = rows.nitems.type
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    word = builder.phi(index)
    yield word
    following = builder.add(word, index(1))
    word.add_incoming(index(0), before)
    word.add_incoming(following, builder.block)
    latch = builder.cbranch(builder.icmp_signed("<", following, rows.nitems), body, after)
    latch.set_metadata("llvm.loop", _loop_hints(builder.module))
    builder.position_at_end(after)


def _loop_hints(module: Any) -> Any:
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
    ]
    loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
    loop.operands = (loop, *hints)  # LLVM wants a loop's node to begin with itself
    return loop


def _block(builder: Any, array: Any, word: Any) -> Any:
    """A pointer to the 64 elements that belong to a word."""
    vector = ir.VectorType(array.data.type.pointee, WORD)
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [word])


def _fold(builder: Any, vector: Any, length: int) -> Any:
    """Add the upper half to the lower until `length` lanes are left."""
    while (half := vector.type.count // 2) >= length:
        low, high = (_lanes(builder, vector, range(at, at + half)) for at in (0, half))
        vector = builder.fadd(low, high)
    return vector


def _lanes(builder: Any, vector: Any, lanes: range | list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _indices(lanes))


def _indices(lanes: range | list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))


def _repeat(builder: Any, scalar: Any, width: int = WORD) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), None)
    return _lanes(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * width)
