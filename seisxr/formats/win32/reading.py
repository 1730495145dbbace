"""Win32 data files: for each second, a block of samples from each channel."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.contract import File, Header
from seisxr.formats.win32.table import ChannelFile, Entry, load_tables
from seisxr.model.time.syntax import SECOND

# The file header, a date and time in binary-coded decimal, and a duration of ten tenths.
_START = re.compile(
    rb"\0{4}[\x19-\x21].[\x01-\x12][\x01-\x31][\0-\x23][\0-\x59][\0-\x61].\0\0\0\x0a.{4}", re.S
)
_JAPAN = 9 * 3600 * SECOND
_INT32 = np.dtype(np.int32)
_READ_COST = 1 << 14  # one more call to read takes about as long as this many bytes
_LARGEST_HELD = 256 << 20
_NUMBERS_SHOWN = 8


def detect(file: File) -> bool:
    """Tell Win32 by its file header and the header of its first second."""
    return _START.match(file.head) is not None


def scan(
    file: File, *, channel_file: ChannelFile | None = None, jst: bool = True, full: bool = False
) -> Iterator[Header]:
    """Describe each run of seconds of each channel.

    `channel_file` names the channel tables; without one, channels are named by number. With `jst`,
    the file's clock is Japan time. With `full`, the table's fields go into ``misc``.
    """
    from seisxr.kernels.win32 import COUNT, KEY, OFFSET, TIME

    entries = {} if channel_file is None else load_tables(file, channel_file)
    blocks = _find_blocks(file)
    blocks = blocks[blocks[:, KEY].argsort(kind="stable")]
    steps = np.diff(blocks, axis=0)
    breaks = (steps[:, KEY] != 0) | (steps[:, COUNT] != 0) | (steps[:, TIME] != 100)
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(blocks)]
    runs = list(zip(blocks[edges[:-1]].tolist(), edges, edges[1:], strict=False))
    if entries:
        _report_doubts(file, {run[0][KEY] for run in runs}, entries)
    positions = {number: position for position, number in enumerate(entries)}
    runs.sort(key=lambda run: (positions.get(run[0][KEY] & 0xFFFF, len(entries)), run[0][OFFSET]))
    for block, first, stop in runs:
        key = block[KEY]
        count = block[COUNT]
        id, attrs = _describe(key, count, entries.get(key & 0xFFFF), full)
        start = block[TIME] * (SECOND // 100) - (_JAPAN if jst else 0)
        where = (count, blocks[first:stop, OFFSET:].copy())
        size = count * (stop - first)
        yield Header(id, start, Fraction(count), size, _INT32, where, attrs, slot=key)


def read(file: File, where: tuple[int, np.ndarray], window: slice, out: np.ndarray) -> None:
    """Decode a window. `where` has the samples a second, and each block's offset and length."""
    from seisxr.kernels.win32 import decode_blocks

    count, blocks = where
    blocks = blocks[window.start // count : -(-window.stop // count)]
    is_whole = len(out) == count * len(blocks)
    seconds = out.reshape(-1, count) if is_whole else np.empty((len(blocks), count), _INT32)
    if not decode_blocks(*_fetch(file, blocks), seconds):
        raise file.error(int(blocks[0, 0]), "the file changed after it was opened. Open it again.")
    if not is_whole:
        out[:] = seconds.ravel()[window.start % count :][: len(out)]


def _fetch(file: File, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give bytes that hold some blocks, and their offsets in those bytes.

    A channel is strewn all over its file. Its blocks are read alone until that has cost
    as much as reading the file, which then serves every other channel.
    """
    offsets, lengths = blocks.T
    spent: collections.Counter[str] = file.cached("win32 cost", collections.Counter)
    begin = int(offsets[0])
    span = int(offsets[-1] + lengths[-1]) - begin
    singly = len(blocks) * _READ_COST
    spent["bytes"] += min(span + _READ_COST, singly)
    if file.size <= min(spent["bytes"], _LARGEST_HELD):
        return file.cached("win32", lambda: _as_bytes(file.read_all())), offsets.copy()
    if span <= min(singly, _LARGEST_HELD):
        return _as_bytes(file.read(begin, span)), offsets - begin
    raw = b"".join(file.read(*block) for block in blocks.tolist())
    return _as_bytes(raw), lengths.cumsum() - lengths


def _as_bytes(raw: bytes) -> np.ndarray:
    return np.frombuffer(raw, np.uint8)


def _find_blocks(file: File) -> np.ndarray:
    from seisxr.kernels.win32 import COLUMNS, find_blocks

    if not file.head.startswith(bytes(4)):
        raise file.error(
            0, "there is no Win32 header. The older WIN format is not read; convert it to Win32."
        )
    data = _as_bytes(file.read_all())
    count, skipped, place = find_blocks(data, np.empty((0, COLUMNS), np.int64))
    if not count:
        raise file.error(4, "there is no whole Win32 block. It is cut short, or another format.")
    find_blocks(data, blocks := np.empty((count, COLUMNS), np.int64))
    if skipped:
        text = f"skipped {skipped} bytes from here on that are damaged or cut short."
        file.warn(place, f"{text} Every other block was read.")
    elif place < file.size:
        file.warn(place, "a second is shorter than its header says. Its whole blocks were read.")
    return blocks


def _describe(key: int, fs: int, entry: Entry | None, full: bool) -> tuple[str, dict[str, Any]]:
    organisation = key >> 24
    network = key >> 16 & 255
    number = key & 0xFFFF
    location = f"{network & 15:x}{organisation & 15:x}"
    misc = {"organisation": organisation, "network": network, "number": number} if full else {}
    if entry is None:
        return f".{number:04x}.{location}.", {"misc": misc}
    return entry.id(location, fs), entry.attrs | {"misc": misc | entry.fields if full else misc}


def _report_doubts(file: File, keys: set[int], entries: dict[int, Entry]) -> None:
    """Warn about the channels in this file that the tables do not describe beyond doubt."""
    numbers = collections.Counter(key & 0xFFFF for key in sorted(keys))
    missing = [number for number in numbers if number not in entries]
    if missing:
        file.warn(
            _listed(missing),
            "not in the channel table, so named by number and left in counts. "
            "Give the table of this network and date as channel_file.",
        )
    shared = [number for number, count in numbers.items() if count > 1 and number in entries]
    if shared:
        file.warn(
            _listed(shared),
            "used by several networks, and the channel table does not say which it describes. "
            "It was applied to all; check the location codes.",
        )
    doubts = [(n, doubt) for n in numbers if n in entries for doubt in entries[n].doubts]
    for number, doubt in doubts[:_NUMBERS_SHOWN]:
        file.warn(_listed([number]), doubt)
    rest = doubts[_NUMBERS_SHOWN:]
    if rest:
        file.warn(
            _listed([number for number, _ in rest]), "the channel table is doubtful here too."
        )


def _listed(numbers: list[int]) -> str:
    shown = ", ".join(f"{number:04x}" for number in numbers[:_NUMBERS_SHOWN])
    more = len(numbers) - _NUMBERS_SHOWN
    return f"channel {shown}" + (f" and {more} more" if more > 0 else "")
