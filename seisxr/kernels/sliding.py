"""The inner loops of the matched filter: multiply spectra, transform back, scale and add.

A library's transform takes one block at a time, and the steps around it pass through memory.
Here 32 blocks go together and stay in the cache. A *row* holds one float32 of each. Sixteen are
taken as real parts and sixteen as imaginary ones, which a real template never mixes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from seisxr.kernels.compiling import kernel
from seisxr.kernels.simd import WIDTH, broadcast_lanes, lanes_pointer

ROW = 2 * WIDTH
SHORTEST = 256  # rows that fit the first-level cache, and the least length of a block

_FUSED = ["contract"]
_Complex = tuple[ir.Value, ir.Value]


class _Code:
    """Writes the vector instructions of an intrinsic. Arrays are named by their argument."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        self._context = context
        self._types = signature.args
        self._args = args
        self.builder = builder

    def at(self, array: int, index: ir.Value, offset: int = 0, width: int = WIDTH) -> ir.Value:
        index = self.builder.add(index, index.type(offset))
        own = (self._types[array], self._args[array])
        return lanes_pointer(self._context, self.builder, *own, index, width)

    def load(self, array: int, index: ir.Value, offset: int = 0) -> ir.Value:
        return self.builder.load(self.at(array, index, offset), align=1)

    def store(self, value: ir.Value, array: int, index: ir.Value, offset: int = 0) -> None:
        self.builder.store(value, self.at(array, index, offset), align=1)

    def number(self, array: int, index: ir.Value, offset: int) -> ir.Value:
        """Put one element in every lane."""
        one = self.builder.load(self.at(array, index, offset, width=1), align=1)
        return broadcast_lanes(
            self.builder, self.builder.extract_element(one, index.type(0)), WIDTH
        )

    def add(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self.builder.fadd(first, second, flags=_FUSED)

    def subtract(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self.builder.fsub(first, second, flags=_FUSED)

    def multiply(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self.builder.fmul(first, second, flags=_FUSED)

    def product(self, first: _Complex, second: _Complex) -> _Complex:
        real = self.subtract(self.multiply(first[0], second[0]), self.multiply(first[1], second[1]))
        imag = self.add(self.multiply(first[0], second[1]), self.multiply(first[1], second[0]))
        return real, imag

    def sum_and_difference(self, first: _Complex, second: _Complex) -> list[_Complex]:
        return [
            (operation(first[0], second[0]), operation(first[1], second[1]))
            for operation in (self.add, self.subtract)
        ]


@intrinsic
def _butterfly(
    typing: Any, source: Any, target: Any, row: Any, apart: Any, factors: Any, which: Any
) -> Any:
    """Combine two or four rows, each times the complex factor that `which` names for it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        code = _Code(context, builder, signature, args)
        integer = args[2].type
        places = []
        terms = []
        for k in range(which.count):
            own = builder.add(args[2], builder.mul(args[3], integer(k)))
            place = builder.mul(own, integer(ROW))
            index = builder.mul(builder.extract_value(args[5], k), integer(2))
            factor = (code.number(4, index, 0), code.number(4, index, 1))
            terms.append(code.product((code.load(0, place), code.load(0, place, WIDTH)), factor))
            places.append(place)
        results = code.sum_and_difference(*terms[:2])
        if which.count == 4:
            total, (real, imag) = code.sum_and_difference(*terms[2:])
            even = code.sum_and_difference(results[0], total)
            odd = code.sum_and_difference(results[1], (builder.fneg(imag), real))
            results = [even[0], odd[0], even[1], odd[1]]
        for (real, imag), place in zip(results, places, strict=True):
            code.store(real, 1, place)
            code.store(imag, 1, place, WIDTH)
        return context.get_dummy_value()

    indices = types.UniTuple(types.int64, which.count)
    return types.void(source, target, types.int64, types.int64, factors, indices), build


@intrinsic
def _transpose(typing: Any, rows: Any, index: Any, lanes: Any, place: Any, step: Any) -> Any:
    """Copy 16 lanes of 16 rows to `lanes`: the first to `place`, and each `step` after the last."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        code = _Code(context, builder, signature, args)
        half = WIDTH // 2
        mask = ir.VectorType(ir.IntType(32), WIDTH)
        zips = [mask([low + k // 2 + k % 2 * WIDTH for k in range(WIDTH)]) for low in (0, half)]
        vectors = [code.load(0, args[1], k * ROW) for k in range(WIDTH)]
        for _ in range(4):
            pairs = zip(vectors[:half], vectors[half:], strict=True)
            vectors = [builder.shuffle_vector(*pair, order) for pair in pairs for order in zips]
        for k, vector in enumerate(vectors):
            code.store(vector, 2, builder.add(args[3], builder.mul(args[4], args[4].type(k))))
        return context.get_dummy_value()

    return types.void(rows, types.int64, lanes, types.int64, types.int64), build


@kernel
def add_products(
    spectra: np.ndarray,
    template: np.ndarray,
    turns: np.ndarray,
    weights: np.ndarray,
    step: int,
    first: int,
    total: np.ndarray,
    work: np.ndarray,
    lanes: np.ndarray,
) -> float:
    """Add the weighted products of a template with the windows from `first` on to `total`.

    All arrays are float32. `spectra` has the rows of each group of blocks, and `template` pairs of
    parts; both are in bit-reversed order. `turns` has the pairs of the roots of unity. A block
    gives `step` windows, a multiple of 16, and `lanes` holds those of 16 blocks.

    Returns the sum of the squares of what was added.
    """
    length = len(turns) // 2
    energy = 0.0
    for group in range(len(spectra)):
        _transform(spectra[group], template, turns, work, length)
        for half in range(2):
            for row in range(0, step, WIDTH):
                _transpose(work, row * ROW + half * WIDTH, lanes, row, step)
            start = (group * ROW + half * WIDTH) * step
            begin = max(start, first)
            end = min(start + WIDTH * step, first + len(total))
            if begin < end:
                own = total[begin - first : end - first]
                energy += _add_weighted(lanes[begin - start :], weights[begin:], own)
    return energy


@kernel
def window_norms(samples: np.ndarray, size: int, norms: np.ndarray, sums: np.ndarray) -> None:
    """Give each window's norm about its own mean. `sums` has the shape (2, size).

    A window is the end of one run of `size` samples plus the start of the next, counted from the
    last sample of the first run. So no sum holds a sample from outside its window: a spike or NaN
    reaches no other, and a constant gives 0. `samples` goes on for two windows beyond the last.
    """
    share = 1 / size
    for start in range(0, len(norms), size):
        pivot = samples[start + size - 1]
        total = squares = 0.0
        for k in range(size - 1, -1, -1):
            value = samples[start + k] - pivot
            total += value
            squares += value * value
            sums[0, k] = total
            sums[1, k] = squares
        total = squares = 0.0
        for k in range(min(size, len(norms) - start)):
            whole = sums[0, k] + total
            norms[start + k] = np.sqrt(sums[1, k] + squares - whole * whole * share)
            value = samples[start + size + k] - pivot
            total += value
            squares += value * value


@kernel(inner=True, fastmath={"reassoc", "contract"})
def _add_weighted(values: np.ndarray, weights: np.ndarray, total: np.ndarray) -> np.float32:
    energy = np.float32(0)
    for k in range(len(total)):
        value = values[k] * weights[k]
        total[k] += value
        energy += value * value
    return energy


@kernel(inner=True)
def _transform(
    spectrum: np.ndarray, template: np.ndarray, turns: np.ndarray, work: np.ndarray, length: int
) -> None:
    """Fill `work` with the inverse transform of the product, by decimation in time."""
    for low in range(0, length, SHORTEST):
        for row in range(low, low + SHORTEST, 4):
            _butterfly(spectrum, work, row, 1, template, (row, row + 1, row + 2, row + 3))
        apart = 4
        while apart < SHORTEST:
            _stage(work, turns, low, low + SHORTEST, apart, length // (4 * apart))
            apart *= 4
    apart = SHORTEST
    while 4 * apart <= length:
        _stage(work, turns, 0, length, apart, length // (4 * apart))
        apart *= 4
    if apart < length:
        for row in range(apart):
            _butterfly(work, work, row, apart, turns, (0 * row, row))


@kernel(inner=True)
def _stage(work: np.ndarray, turns: np.ndarray, low: int, high: int, apart: int, turn: int) -> None:
    """Make one transform of each four neighbouring ones of the length `apart`."""
    for start in range(low, high, 4 * apart):
        for row in range(apart):
            k = row * turn
            _butterfly(work, work, start + row, apart, turns, (0 * k, 2 * k, k, 3 * k))
