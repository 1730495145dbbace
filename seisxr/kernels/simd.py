"""Vector operations for numba kernels, written as LLVM vectors so that any CPU can run them.

A recursive filter cannot be vectorised along time, and the compiler will not keep the states
of many signals in registers by itself. A `Lanes` value is one float64 from each of 16 signals.

numba's cache does not notice edits here: delete ``kernels/__pycache__`` after one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

WIDTH = 16


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk."""
    if function is None:
        return functools.partial(kernel, **options)
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # no folder is writable: compile in each process
        return compiler()(function)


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


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    """Point at `width` consecutive elements of a contiguous 1-D array."""
    view = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        for position in (index, builder.add(index, index.type(width - 1))):
            cgutils.do_boundscheck(context, builder, position, view.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(view.data, [index]), vector.as_pointer())


def _broadcast(builder: Any, value: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, width), None))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read ``array[index : index + WIDTH]`` as float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, array, *args, WIDTH), align=1)
        if isinstance(array.dtype, types.Integer):
            return (builder.sitofp if array.dtype.signed else builder.uitofp)(value, _VECTOR)
        return value if array.dtype == types.float64 else builder.fpext(value, _VECTOR)

    return _LANES(array, types.int64), build


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write ``array[index : index + WIDTH]``, of float32 or float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[2]
        if array.dtype == types.float32:
            value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), WIDTH))
        builder.store(value, _pointer(context, builder, array, *args[:2], WIDTH), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return _LANES(types.float64), lambda c, builder, s, args: _broadcast(builder, args[0], WIDTH)


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    """Give ``first + second``."""
    return _LANES(_LANES, _LANES), lambda c, builder, s, args: builder.fadd(*args)


@intrinsic
def muladd(typing: Any, factor: Any, lanes: Any, term: Any) -> Any:
    """Give ``factor * lanes + term``, for one number `factor`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_broadcast(builder, args[0], WIDTH), args[1], flags=["contract"])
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
        fields = _broadcast(builder, value, 8)
        for shift, start in ((builder.shl, left), (builder.ashr, right)):
            amounts = builder.load(_pointer(context, builder, shifts, table, start, 8), align=1)
            fields = shift(fields, amounts)
        builder.store(fields, _pointer(context, builder, out, target, position, 8), align=1)
        return context.get_dummy_value()

    return types.void(types.uint32, shifts, types.int64, out, types.int64), build


@intrinsic
def read_word(typing: Any, data: Any, index: Any, big_endian: Any) -> Any:
    """Read the unsigned 32-bit integer at ``data[index : index + 4]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        raw = builder.load(_pointer(context, builder, data, *args[:2], 4), align=1)
        word = builder.bitcast(raw, _I32)  # numba runs on little-endian machines only
        return builder.zext(builder.select(args[2], builder.bswap(word), word), ir.IntType(64))

    return types.int64(data, types.int64, types.boolean), build
