"""The sample formats of SEG-Y, and reading windows of traces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seisxr.formats.contract import File

IBM = 1
FIXED_POINT = 4

_BLOCK = 1 << 18  # bytes decoded at a time: they stay in the cache
_SKIPPED = 2048  # bytes between two rows that cost less to read than to seek over
_IBM_SCALES = np.outer([1.0, -1.0], 2.0 ** (4 * np.arange(128) - 280)).ravel()  # by first byte


class Encoding(NamedTuple):
    name: str
    width: int  # bytes
    dtype: np.dtype  # once decoded


def _plain(name: str) -> Encoding:
    return Encoding(name, np.dtype(name).itemsize, np.dtype(name))


ENCODINGS = {
    IBM: Encoding("ibm", 4, np.dtype("f4")),
    2: _plain("int32"),
    3: _plain("int16"),
    FIXED_POINT: Encoding("fixed point with gain", 4, np.dtype("f4")),
    5: _plain("float32"),
    6: _plain("float64"),
    7: Encoding("int24", 3, np.dtype("i4")),
    8: _plain("int8"),
    9: _plain("int64"),
    10: _plain("uint32"),
    11: _plain("uint16"),
    12: _plain("uint64"),
    15: Encoding("uint24", 3, np.dtype("u4")),
    16: _plain("uint8"),
}
_PLAIN = {name for name, _, dtype in ENCODINGS.values() if name == dtype.name}


class Where(NamedTuple):
    """Where the samples of evenly spaced traces lie."""

    offset: int  # of the first trace's first sample
    stride: int  # bytes from one trace to the next
    code: int
    order: str


def read(file: File, where: Where, window: slice, out: np.ndarray) -> None:
    """Decode a window of one trace."""
    offset, _, code, order = where
    name, width, dtype = ENCODINGS[code]
    offset += window.start * width
    if name in _PLAIN:
        file.read_samples(offset, dtype.newbyteorder(order), out)  # type: ignore[arg-type]
    elif len(out) <= _BLOCK:  # a gather has thousands of short traces: spare them the loops
        raw = np.frombuffer(file.read(offset, len(out) * width), np.uint8)
        _decode(file, raw[None], code, order, out[None])
    else:
        read_array(file, where, window, slice(0, 1), out[None])


def read_array(file: File, where: Where, window: slice, channels: slice, out: np.ndarray) -> None:
    """Decode a window of consecutive traces."""
    offset, stride, code, order = where
    width = ENCODINGS[code].width
    offset += channels.start * stride + window.start * width
    for column in range(0, out.shape[1], _BLOCK):
        part = out[:, column : column + _BLOCK]
        size = part.shape[1] * width
        for row, raw in rows(file, offset + column * width, stride, len(part), size):
            _decode(file, raw, code, order, part[row : row + len(raw)])


def rows(
    file: File, offset: int, stride: int, count: int, size: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Read `count` rows of `size` bytes. Yield blocks of them, each with its first row's number.

    A block lasts only until the next one is read.
    """
    is_dense = 0 <= stride - size <= _SKIPPED
    pitch = stride if is_dense else size
    step = max(_BLOCK // pitch, 1)
    buffer = np.empty((min(step, count), pitch), np.uint8)
    for first in range(0, count, step):
        block = buffer[: count - first]
        if is_dense:
            file.read_into(offset + first * stride, block.reshape(-1)[: block.size - pitch + size])
        else:
            for number, row in enumerate(block, first):
                file.read_into(offset + number * stride, row)
        yield first, block[:, :size]


def _decode(file: File, raw: np.ndarray, code: int, order: str, out: np.ndarray) -> None:
    if code == IBM:
        words = raw.view(order + "i4").astype(np.int32)
        values = _IBM_SCALES.take(raw[:, 0 if order == ">" else 3 :: 4], mode="clip")
        words &= 0xFFFFFF
        values *= words
        try:
            with np.errstate(over="raise", under="ignore"):
                out[...] = values
        except FloatingPointError:  # numpy raises once every value is in place
            text = "IBM floats beyond the range of float32 became infinite."
            file.warn("the samples", f"{text} The header may name the wrong sample format.")
    elif code == FIXED_POINT:
        words = raw.view(order + "i4")
        signed = np.where(words & 0x8000, -(words & 0x7FFF), words & 0x7FFF)
        out[...] = np.ldexp(signed, -(words >> 16 & 0xFF))
    elif ENCODINGS[code].width == 3:
        high, middle, low = (raw[:, at::3] for at in ((0, 1, 2) if order == ">" else (2, 1, 0)))
        out[...] = high.view(out.dtype.kind + "1")
        for byte in (middle, low):
            out <<= 8
            out |= byte
    else:
        out[...] = raw.view(out.dtype.newbyteorder(order))  # type: ignore[arg-type]


def encode_ibm(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Give the nearest IBM floats as 32-bit words, and tell whether they are exact.

    The values must be finite, and within the range of float32.
    """
    sizes = np.abs(values.astype(np.float64))
    # A value that rounds up to a power of 16 takes the next exponent.
    exponents = np.maximum(-(-np.frexp(sizes * (1 + 2.0**-25))[1] // 4), -64)
    exact = np.ldexp(sizes, 24 - 4 * exponents)
    mantissas = np.rint(exact)
    words = ((exponents + 64).astype(np.uint32) << 24) * (mantissas > 0)
    words |= mantissas.astype(np.uint32) | (values < 0).astype(np.uint32) << 31
    return words, bool((mantissas == exact).all())
