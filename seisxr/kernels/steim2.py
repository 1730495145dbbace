"""Packing integers as Steim-2 frames."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel

FRAME = 16  # words: one of codes, and fifteen of differences
_MOST = 7  # differences in a word

# By the number of differences in a word: the bits of each, the word's code, and its top two bits.
_BITS = (0, 30, 15, 10, 8, 6, 5, 4)
_CODES = np.array([0, 2, 2, 2, 1, 3, 3, 3], np.uint32)
_TOPS = np.array([0, 1, 2, 3, 0, 0, 1, 2], np.uint32) << 30


def _field_tables() -> tuple[np.ndarray, np.ndarray]:
    """Give the mask and the shift of each place in each kind of word. Unused ones have no bits."""
    masks = np.zeros((_MOST + 1, 8), np.uint32)
    shifts = np.zeros((_MOST + 1, 8), np.uint32)
    for count, bits in enumerate(_BITS):
        masks[count, :count] = (1 << bits) - 1
        shifts[count, :count] = bits * np.arange(count)[::-1]
    return masks, shifts


_MASKS, _SHIFTS = _field_tables()


def pack_frames(samples: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Pack int32, whose steps fit 30 bits, into records of so many frames.

    Returns the words of each record, in native byte order, and its number of samples.
    """
    size = len(samples)
    steps = np.zeros(size + _MOST, np.int32)
    np.subtract(samples[1:], samples[:-1], steps[1:size])
    room = np.zeros(size + _MOST, np.uint8)
    records = size // ((FRAME - 1) * frames - 2) + 1
    words = np.zeros((records, FRAME * frames), np.uint32)
    counts = np.zeros(records, np.int64)
    fixed = samples.view()
    fixed.flags.writeable = False  # one type to compile for
    used = _pack(fixed, steps, room, np.empty(size, np.uint8), words, counts)
    return words[:used], counts[:used]


@kernel
def _pack(
    samples: np.ndarray,
    steps: np.ndarray,
    room: np.ndarray,
    fitting: np.ndarray,
    words: np.ndarray,
    counts: np.ndarray,
) -> int:
    # The first two loops have no branches, so they run in vector lanes.
    size = len(fitting)
    for i in range(size):  # the most differences in a word that can hold this one
        own = np.int32(steps[i] ^ (steps[i] >> 31))
        wide = 1 + (own < 16384) + (own < 512) + (own < 128)
        room[i] = wide + (own < 32) + (own < 16) + (own < 8)
    for i in range(size):  # the most that fit a word which starts here
        least = room[i]
        count = np.uint8(1)
        for k in range(1, _MOST):
            least = min(least, room[i + k])
            count = np.uint8(count + (least > np.uint8(k)))
        fitting[i] = count

    at = np.uint64(0)  # unsigned, so that no index is tested for its sign
    record = 0
    while at < size:
        first = at
        out = words[record]
        for frame in range(0, len(out), FRAME):
            codes = np.uint32(0)
            for place in range(1 if frame else 3, FRAME):
                if at >= size:
                    break
                count = fitting[at]
                word = _TOPS[count]
                for k in range(_MOST):
                    step = np.uint32(steps[at + np.uint64(k)])
                    word |= np.uint32((step & _MASKS[count, k]) << _SHIFTS[count, k])
                out[frame + place] = word
                codes |= np.uint32(_CODES[count] << (30 - 2 * place))
                at += count
            out[frame] = codes
        out[1] = samples[first]
        out[2] = samples[at - np.uint64(1)]
        counts[record] = at - first
        record += 1
    return record
