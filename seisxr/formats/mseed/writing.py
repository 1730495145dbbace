"""Writing miniSEED through libmseed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.formats import losses
from seisxr.formats.contract import Target
from seisxr.formats.mseed.records import rate_of, records_in
from seisxr.formats.mseed.swapping import to_little_endian
from seisxr.model.channel import label_of
from seisxr.model.computing import stream
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.timeline import Timeline
from seisxr.model.times import SECOND, parse_time

_NAME = "miniSEED"
# Each encoding's code, the type that it must fit, and libmseed's letter for its samples.
_ENCODINGS: dict[str, tuple[int, Any, str]] = {
    "int16": (1, np.int16, "i"),
    "int32": (3, np.int32, "i"),
    "float32": (4, np.float32, "f"),
    "float64": (5, np.float64, "d"),
    "steim1": (10, np.int32, "i"),
    "steim2": (11, np.int32, "i"),
}
_STEP_BITS = {"steim1": 32, "steim2": 30}


def write(
    channels: Sequence[xr.DataArray],
    target: Target,
    *,
    version: Literal[2, 3] | None = None,
    encoding: str | None = None,
    record_length: int = 4096,
    byte_order: Literal["big", "little"] = "big",
) -> None:
    """Write all channels to one file. docs/formats/mseed-sac.md describes the options."""
    version = version or (3 if target.name.lower().endswith((".mseed3", ".ms3")) else 2)
    encoding = None if encoding is None else str(encoding).lower()
    _check_options(version, encoding, record_length, byte_order)
    logs = [da for da in channels if not da.size and da.attrs["misc"].get("log")]
    others = [da for da in channels if da.size or not da.attrs["misc"].get("log")]
    channels = losses.with_samples(_NAME, others) if others or not logs else []
    losses.warn_of_lost_fields(_NAME, channels, "gain", "units", "loc", "resp")
    packers = [_Packer(da, version, record_length) for da in (*channels, *logs)]
    timelines = [losses.regular(_NAME, da) for da in channels]
    for packer, timeline in zip(packers, timelines, strict=False):
        packer.set_rate(timeline)

    def all_records() -> Iterator[bytes]:
        for number, position, block in stream([da.data for da in channels]):
            times = timelines[number].part(position, position + len(block))
            for start, first, size in zip(times.starts, times.bounds, times.sizes, strict=False):
                yield packers[number].pack(int(start), block[first : first + size], encoding)
        for packer, da in zip(packers[len(channels) :], logs, strict=True):
            for time, text in da.attrs["misc"]["log"]:
                yield packer.records(parse_time(time), 0, text, "t")

    with target.open() as file:
        for records in all_records():
            file.write(
                to_little_endian(records, record_length) if byte_order == "little" else records
            )


def _check_options(version: int, encoding: str | None, length: int, byte_order: str) -> None:
    if version not in (2, 3):
        raise SeisValueError(f"The miniSEED version must be 2 or 3, not {version!r}.")
    if encoding is not None and encoding not in _ENCODINGS:
        raise SeisValueError(
            f"Cannot write the encoding {encoding!r}. Use {', '.join(_ENCODINGS)}."
        )
    if length not in [1 << power for power in range(7, 17)]:
        raise SeisValueError(f"record_length must be a power of two, 128 to 65536, not {length!r}.")
    if byte_order not in ("big", "little") or (byte_order == "little" and version == 3):
        raise SeisValueError(
            "byte_order must be 'big' or 'little', and only version 2 has a choice."
        )


class _Packer:
    """Makes the records of one channel."""

    def __init__(self, da: xr.DataArray, version: int, record_length: int) -> None:
        import pymseed

        widths = (2, 5, 2, 3) if version == 2 else (8, 8, 8, 32)
        *codes, last = losses.ascii_codes(f"{_NAME} {version}", da, widths)
        is_extended = last.count("_") == 2 and version == 3
        parts = last.split("_") if is_extended else [last[:1], last[1:2], last[2:]]
        if any("_" in code for code in (*codes, *parts)) or (len(last) > 3 and not is_extended):
            raise losses.refuse(_NAME, da, "a code has '_', or the channel code over 3 letters.")
        if da.dtype.kind == "c":
            raise losses.refuse(_NAME, da, "its samples are complex.")
        self._da, self._version, self._record = da, version, pymseed.MS3Record()
        self._record.sourceid = "FDSN:" + "_".join([*codes, *parts])
        self._record.formatversion, self._record.reclen = version, record_length

    def set_rate(self, timeline: Timeline) -> None:
        """Set the rate, and warn if version 2 cannot hold the times."""
        from seisxr.kernels.mseed_scan import RATE_A, RATE_B

        rate = timeline.rate
        self._record.samprate = float(rate) if rate >= 1 else -float(1 / rate)
        if self._version == 3:
            return
        remedy = "Pass version=3 to keep it."
        if (timeline.starts % 1000).any() and timeline.period.denominator == 1:
            warn(f"{_NAME} 2 rounds the start of {label_of(self._da)} to a microsecond. {remedy}")
        sample = np.frombuffer(bytearray(self.records(0, 3, np.zeros(1, np.int32), "i")), np.uint8)
        stored = rate_of(*records_in(sample, True, False)[0][0, [RATE_A, RATE_B]].tolist())
        if stored != rate:
            drift = float(abs(1 / stored - 1 / rate) * int(timeline.sizes.max()))
            if drift * SECOND >= 1000:
                warn(
                    f"{_NAME} 2 stores the rate of {label_of(self._da)}, {float(rate)!r} Hz, as "
                    f"{float(stored)!r} Hz, which is off by up to {drift:.2g} s. {remedy}"
                )

    def pack(self, start: int, samples: np.ndarray, encoding: str | None) -> bytes:
        """Give the records of gap-free samples."""
        name = encoding or _natural_encoding(samples)
        code, dtype, letter = _ENCODINGS[name]
        converted, is_exact = losses.cast(samples, dtype)
        if not is_exact and name == "float32":
            warn(f"The samples of {label_of(self._da)} were rounded to float32.")
        elif not (is_exact and _steps_fit(converted, name)):
            cause = f"its samples do not fit the encoding {name}. Pass encoding='float64'."
            raise losses.refuse(_NAME, self._da, cause)
        contiguous = np.ascontiguousarray(converted, np.int32 if letter == "i" else dtype)
        return self.records(start, code, contiguous, letter)

    def records(self, start: int, code: int, samples: Any, letter: str) -> bytes:
        import pymseed

        self._record.starttime = start if self._version == 3 else (start + 500) // 1000 * 1000
        self._record.encoding = code
        try:
            return b"".join(self._record.generate(samples, letter))
        except pymseed.PymseedError as error:
            raise losses.refuse(_NAME, self._da, str(error)) from error


def _natural_encoding(samples: np.ndarray) -> str:
    if samples.dtype.kind == "f":
        return "float64" if samples.itemsize > 4 else "float32"
    if samples.dtype == np.int16:
        return "int16"
    return "steim2" if _steps_fit(samples, "steim2") else "int32"


def _steps_fit(samples: np.ndarray, encoding: str) -> bool:
    limit = 1 << _STEP_BITS.get(encoding, 0) >> 1
    if not limit or int(samples.max()) - int(samples.min()) < limit:
        return True
    steps = np.diff(samples.astype(np.int64))
    return bool(-limit <= steps.min() and steps.max() < limit)
