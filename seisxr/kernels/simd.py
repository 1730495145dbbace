"""Vector operations for numba kernels, written as LLVM vectors so that any CPU can run them.

A recursive filter cannot be vectorised along time, and the compiler will not keep the states
of many signals in registers by itself. A `Lanes` value is one float64 from each of 16 signals.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from seisxr.kernels.numba_internals import check_bounds

WIDTH = 16


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("seisxr.Lanes")


_LANES = _Lanes()
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_I32 = ir.IntType(32)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _VECTOR)


def lanes_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    """Point at `width` consecutive elements of a contiguous 1-D array."""
    view = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        for position in (index, builder.add(index, index.type(width - 1))):
            check_bounds(context, builder, position, view.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(view.data, [index]), vector.as_pointer())


def broadcast_lanes(builder: Any, value: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, width), None))


def _widened(builder: Any, value: Any, dtype: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), value.type.count)
    if isinstance(dtype, types.Integer):
        return (builder.sitofp if dtype.signed else builder.uitofp)(value, doubles)
    return value if dtype == types.float64 else builder.fpext(value, doubles)


def _narrowed(builder: Any, value: Any, dtype: Any) -> Any:
    singles = ir.VectorType(ir.FloatType(), value.type.count)
    return value if dtype == types.float64 else builder.fptrunc(value, singles)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the rows and columns of four vectors of four."""

    def pick(first: Any, second: Any, *order: int) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(_I32, 4)(list(order)))

    low, high = ([pick(*rows[i : i + 2], k, k + 4, k + 1, k + 5) for i in (0, 2)] for k in (0, 2))
    return [pick(*pair, k, k + 1, k + 4, k + 5) for pair in (low, high) for k in (0, 2)]


def _square(context: Any, builder: Any, signature: Any, args: Any) -> tuple[list[Any], list[Any]]:
    """Point at four samples of each of four signals, and at their four rows in a buffer."""
    values, origins, row, buffer, lane = args[:5]
    in_signals, in_rows = [], []
    for k in range(4):
        start = builder.add(builder.extract_value(origins, k), row)
        in_signals.append(lanes_pointer(context, builder, signature.args[0], values, start, 4))
        index = builder.add(builder.mul(builder.add(row, row.type(k)), row.type(WIDTH)), lane)
        in_rows.append(lanes_pointer(context, builder, signature.args[3], buffer, index, 4))
    return in_signals, in_rows


@intrinsic
def gather_square(typing: Any, values: Any, origins: Any, row: Any, buffer: Any, lane: Any) -> Any:
    """Copy ``values[origins[j] + row + k]`` to row ``row + k`` of lane ``lane + j``; j, k < 4."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sources, targets = _square(context, builder, signature, args)
        rows = _transposed(builder, [builder.load(source, align=1) for source in sources])
        for value, target in zip(rows, targets, strict=True):
            builder.store(_widened(builder, value, values.dtype), target, align=1)
        return context.get_dummy_value()

    return types.void(values, origins, types.int64, buffer, types.int64), build


@intrinsic
def scatter_square(
    typing: Any, values: Any, origins: Any, row: Any, buffer: Any, lane: Any, offsets: Any
) -> Any:
    """Undo `gather_square`, adding each lane's offset."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        targets, sources = _square(context, builder, signature, args)
        shift = builder.load(lanes_pointer(context, builder, offsets, args[5], args[4], 4), align=1)
        sums = (builder.fadd(builder.load(source, align=1), shift) for source in sources)
        rows = _transposed(builder, [_narrowed(builder, value, values.dtype) for value in sums])
        for value, target in zip(rows, targets, strict=True):
            builder.store(value, target, align=1)
        return context.get_dummy_value()

    return types.void(values, origins, types.int64, buffer, types.int64, offsets), build


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read ``array[index : index + WIDTH]`` as float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(lanes_pointer(context, builder, array, *args, WIDTH), align=1)
        return _widened(builder, value, array.dtype)

    return _LANES(array, types.int64), build


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write ``array[index : index + WIDTH]``, of float32 or float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = _narrowed(builder, args[2], array.dtype)
        builder.store(value, lanes_pointer(context, builder, array, *args[:2], WIDTH), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return _LANES(types.float64), lambda c, builder, s, args: broadcast_lanes(
        builder, args[0], WIDTH
    )


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    """Give ``first + second``."""
    return _LANES(_LANES, _LANES), lambda c, builder, s, args: builder.fadd(*args)


@intrinsic
def muladd(typing: Any, factor: Any, lanes: Any, term: Any) -> Any:
    """Give ``factor * lanes + term``, for one number `factor`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(
            broadcast_lanes(builder, args[0], WIDTH), args[1], flags=["contract"]
        )
        return builder.fadd(product, args[2], flags=["contract"])

    return _LANES(types.float64, _LANES, _LANES), build


@intrinsic
def unpack_fields(typing: Any, word: Any, shifts: Any, row: Any, out: Any, index: Any) -> Any:
    """Write eight signed bit fields of a 32-bit word to ``out[index : index + 8]``.

    Field ``k`` is ``word << shifts[16 * row + k] >> shifts[16 * row + 8 + k]``.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, table, number, target, position = args
        left = builder.mul(number, number.type(16))
        right = builder.add(left, left.type(8))
        fields = broadcast_lanes(builder, value, 8)
        for shift, start in ((builder.shl, left), (builder.ashr, right)):
            amounts = builder.load(
                lanes_pointer(context, builder, shifts, table, start, 8), align=1
            )
            fields = shift(fields, amounts)
        builder.store(fields, lanes_pointer(context, builder, out, target, position, 8), align=1)
        return context.get_dummy_value()

    return types.void(types.uint32, shifts, types.int64, out, types.int64), build


@intrinsic
def read_word(typing: Any, data: Any, index: Any, big_endian: Any) -> Any:
    """Read the unsigned 32-bit integer at ``data[index : index + 4]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        raw = builder.load(lanes_pointer(context, builder, data, *args[:2], 4), align=1)
        word = builder.bitcast(raw, _I32)  # numba runs on little-endian machines only
        return builder.zext(builder.select(args[2], builder.bswap(word), word), ir.IntType(64))

    return types.int64(data, types.int64, types.boolean), build
