"""Writing miniSEED through libmseed."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.chunked.samples import stream
from seisxr.formats.common import losses
from seisxr.formats.contract import Target
from seisxr.formats.mseed import flags, steim2
from seisxr.formats.mseed.records import rate_of, records_in
from seisxr.formats.mseed.swapping import to_little_endian
from seisxr.model import quality
from seisxr.model.channel import label_of
from seisxr.model.errors import FormatError, SeisValueError, warn
from seisxr.model.quality import Facts, Stretch
from seisxr.model.spans import rows_of
from seisxr.model.station.epochs import processing_steps
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import SECOND, parse_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed

Packed = bytes | memoryview  # whole records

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
_USE_3 = "Pass version=3 to keep it."
_LONG = 4096  # bytes in a record
_SHORT = 512
_POOL = 1000  # samples
_MANY = 100  # changes of facts
_KERNEL = 1 << 20  # samples below which libmseed is done before a kernel has loaded
_TICK = 100_000  # ns; the clock of version 2 without blockette 1001
# libmseed writes blockette 100 only for a rate that is far from any factor and multiplier, as this.
_ODD_RATE = 65537.0


def write(
    channels: Sequence[xr.DataArray],
    target: Target,
    *,
    version: Literal[2, 3] | None = None,
    encoding: str | None = None,
    record_length: int | None = None,
    byte_order: Literal["big", "little"] = "big",
) -> None:
    """Write all channels to one file. docs/formats/mseed-sac.md describes the options."""
    version = version or (3 if target.name.lower().endswith((".mseed3", ".ms3")) else 2)
    encoding = None if encoding is None else str(encoding).lower()
    _check_options(version, encoding, _LONG if record_length is None else record_length, byte_order)
    logs = [da for da in channels if not da.size and da.attrs["misc"].get("log")]
    others = [da for da in channels if da.size or not da.attrs["misc"].get("log")]
    channels = losses.with_samples(_NAME, others) if others or not logs else []
    losses.warn_of_lost_fields(_NAME, channels, "gain", "units", "loc", "resp")
    timelines = [losses.regular(_NAME, da) for da in channels]
    stretches = list(map(_stretches, channels, timelines))
    length = record_length or _fitting_length(timelines, stretches)
    lost: dict[str, list[str]] = {}  # the channels by what happened to them
    packers = [_Packer(da, version, length, lost) for da in (*channels, *logs)]
    for packer, timeline in zip(packers, timelines, strict=False):
        packer.set_rate(timeline)

    def all_records() -> Iterator[Packed]:
        for number, position, block in stream([da.data for da in channels]):
            own = list(quality.clipped(stretches[number], position, position + len(block)))
            starts = timelines[number].labels(np.array([part.first for part in own], np.int64))
            for start, (first, stop, facts) in zip(starts.tolist(), own, strict=True):
                samples = block[first - position : stop - position]
                yield packers[number].pack(start, samples, encoding, facts)
        for packer, da in zip(packers[len(channels) :], logs, strict=True):
            stated = {start: facts for start, _, facts in rows_of(da.attrs["misc"], quality.KEY)}
            for time, text in da.attrs["misc"]["log"]:
                start = parse_time(time)
                yield packer.records(start, 0, text, "t", stated.get(start, {}))

    with target.open() as file:
        for records in all_records():
            file.write(
                to_little_endian(bytes(records), length) if byte_order == "little" else records
            )
        for text, labels in lost.items():
            warn(text.format(listed(labels)))


def _stretches(da: xr.DataArray, timeline: Timeline) -> list[Stretch]:
    """Cut a channel where its facts change, as a record has one set of them."""
    own = quality.for_writing(timeline, rows_of(da.attrs["misc"], quality.KEY))
    is_crowded = len(own) > max(_MANY, 10 * timeline.size // _POOL)
    steps = processing_steps(da.attrs["notes"]) if is_crowded else []
    if not any(step.startswith(("resample(", "align(")) for step in steps):
        return own
    # At a lower rate, each change of timing quality would end a record after a few samples.
    pooled = []
    for first, *rest in quality.runs_of(timeline, own):
        pooled.append(first)
        for stretch in rest:
            last = pooled[-1]
            is_alike = last.facts | {"timing_quality": 0} == stretch.facts | {"timing_quality": 0}
            if is_alike and stretch.stop - last.first <= _POOL:
                facts = quality.blended([last.facts, stretch.facts])
                pooled[-1] = Stretch(last.first, stretch.stop, facts)
            else:
                pooled.append(stretch)
    return pooled


def _fitting_length(timelines: Sequence[Timeline], stretches: Sequence[list[Stretch]]) -> int:
    """Choose short records if changes of flags would leave long ones mostly empty."""
    every = [stretch.facts for own in stretches for stretch in own]
    changes = len(every) - sum(len(timeline.sizes) for timeline in timelines)
    samples = sum(timeline.size for timeline in timelines)
    needs_room = any(len(facts.get(flags.EXTRA_HEADERS, "")) > _SHORT // 8 for facts in every)
    return _SHORT if changes * 2 * _LONG > samples and not needs_room else _LONG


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

    def __init__(
        self, da: xr.DataArray, version: int, record_length: int, lost: dict[str, list[str]]
    ) -> None:
        import pymseed

        widths = (2, 5, 2, 3) if version == 2 else (8, 8, 8, 32)
        *codes, last = losses.ascii_codes(f"{_NAME} {version}", da, widths)
        rows = rows_of(da.attrs["misc"], quality.KEY)
        indent = rows[0][2].get(flags.INDENT, 0) if rows else 0
        if last and indent + len(last) <= 3:
            last = " " * indent + last
        is_extended = last.count("_") == 2 and version == 3
        parts = last.split("_") if is_extended else list(last.ljust(3))
        if any("_" in code for code in (*codes, *parts)) or (len(last) > 3 and not is_extended):
            raise losses.refuse(_NAME, da, "a code has '_', or the channel code over 3 letters.")
        if da.dtype.kind == "c":
            raise losses.refuse(_NAME, da, "its samples are complex.")
        self._da = da
        self._version = version
        self._length = record_length
        self._lost = lost
        self._rate = Fraction(0)
        self._needs_100 = False
        # Blockette 1001 has both the microseconds and a timing quality, which the source may lack.
        self._lacks_timing = bool(rows) and not any("timing_quality" in row[2] for row in rows)
        self._omits_1001 = False
        self._record = pymseed.MS3Record()
        self._record.formatversion = version
        self._record.reclen = record_length
        if version == 3:  # for version 2, libmseed needs three letters, be they blank
            parts = [part.strip() for part in parts]
        self._record.sourceid = "FDSN:" + "_".join([*codes, *parts])

    def set_rate(self, timeline: Timeline) -> None:
        """Set the rate, and note if version 2 cannot hold the times."""
        rate = timeline.rate
        self._record.samprate = float(rate) if rate >= 1 else -float(1 / rate)
        if self._version == 3:
            return
        if (timeline.starts % 1000).any() and timeline.period.denominator == 1:
            self._lose(f"{_NAME} 2 rounds the start of {{}} to a microsecond. {_USE_3}")
        stored = self._stored_rate()
        single = Fraction(float(np.float32(rate)))
        # The shortest record has no room for samples after three blockettes.
        if self._length > 128 and (stored is None or abs(single - rate) < abs(stored - rate)):
            stored = exact_rate(np.float32(rate))  # type: ignore[arg-type]
            self._needs_100 = True
            self._record.samprate = _ODD_RATE
        self._rate = rate
        self._omits_1001 = (
            self._lacks_timing and rate <= 1000 and not (timeline.starts % _TICK).any()
        )
        if stored is None:
            raise losses.refuse(_NAME, self._da, "its rate needs a record_length of 256 or more.")
        drift = float(abs(1 / stored - 1 / rate) * int(timeline.sizes.max()))
        if drift * SECOND >= 1000:
            self._lose(
                f"{_NAME} 2 stores the rate of {{}}, {float(rate)!r} Hz, as {float(stored)!r} Hz, "
                f"which is off by {float(abs(rate / stored - 1)) * 86_400:.2g} s a day. {_USE_3}"
            )

    def _stored_rate(self) -> Fraction | None:
        """Give the rate that libmseed would store, if it can store any."""
        from seisxr.kernels.mseed_scan import RATE_A, RATE_B

        try:
            sample = self.records(0, 3, np.zeros(1, np.int32), "i", {})
        except FormatError:
            return None
        table, _ = records_in(np.frombuffer(bytearray(sample), np.uint8), True, False)
        return rate_of(*table[0, [RATE_A, RATE_B]].tolist())

    def _lose(self, text: str) -> None:
        self._lost.setdefault(text, []).append(label_of(self._da))

    def pack(self, start: int, samples: np.ndarray, encoding: str | None, facts: Facts) -> Packed:
        """Give the records of gap-free samples."""
        name = encoding or _natural_encoding(samples)
        code, dtype, letter = _ENCODINGS[name]
        converted, is_exact = losses.cast(samples, dtype)
        if not is_exact and name == "float32":
            self._lose("The samples of {} were rounded to float32.")
        elif not (is_exact and (encoding is None or _steps_fit(converted, name))):
            cause = f"its samples do not fit the encoding {name}. Pass encoding='float64'."
            raise losses.refuse(_NAME, self._da, cause)
        contiguous = np.ascontiguousarray(converted, np.int32 if letter == "i" else dtype)
        return self.records(start, code, contiguous, letter, facts)

    def records(
        self, start: int, code: int, samples: ArrayLike, letter: str, facts: Facts
    ) -> Packed:
        """Give the records of samples or text in the encoding `code`."""
        self._record.encoding = code
        if facts.get(flags.OTHER_BLOCKETTES):
            self._lose("The detection, calibration or other blockettes of {} are not written.")
        if self._version == 2:
            return self._records_2(start, samples, letter, facts)
        self._record.starttime = start
        self._record.pubversion = quality.version_of(facts.get("quality"))
        self._record.flags, extra = flags.flags_3(facts)
        return self._generate(samples, letter, extra)

    def _records_2(self, start: int, samples: Any, letter: str, facts: Facts) -> Packed:
        version = quality.version_of(facts.get("quality"))
        if version > 4:
            self._lose(f"{_NAME} 2 has no letter for the publication version of {{}}. {_USE_3}")
        if flags.EXTRA_HEADERS in facts:
            self._lose(f"{_NAME} 2 has no place for some extra headers of {{}}. {_USE_3}")
        self._record.starttime = (start + 500) // 1000 * 1000
        self._record.pubversion = version if version <= 4 else 0
        timing = facts.get("timing_quality")
        if timing is None and self._needs_100:
            timing = 0  # for the microseconds, which are in the same blockette
        extra = flags.timing_2(timing)
        if self._packs_itself(len(samples)):
            model = self._generate(samples[:1], letter, extra)
            records = steim2.records_like(model, samples, int(SECOND / self._rate) // _TICK)
        else:
            packed = bytearray(self._generate(samples, letter, extra))
            records = np.frombuffer(packed, np.uint8).reshape(-1, self._length)
        records[:, 36:39] = list(flags.flags_2(facts))
        has_1001 = records[:, 39].max(initial=0) > 1 + self._needs_100
        if self._needs_100 or (has_1001 and self._omits_1001):
            self._restamp(records, start)
        if has_1001 and self._rate and self._lacks_timing and not self._omits_1001:
            self._lose(
                f"{_NAME} 2 holds the microseconds of {{}} only beside a timing quality, so 0 is "
                "written for an unknown one. Pass version=3 to leave it out."
            )
        return records.reshape(-1).data

    def _packs_itself(self, size: int) -> bool:
        """Tell a long run of Steim-2 whose records differ by whole ticks, so share a header."""
        if self._record.encoding != _ENCODINGS["steim2"][0] or self._needs_100 or size < _KERNEL:
            return False
        return steim2.can_pack(self._length) and SECOND / self._rate % _TICK == 0

    def _restamp(self, records: np.ndarray, start: int) -> None:
        """Set the times, rate and blockettes of records where libmseed has no way to."""
        counts = records[:, 30:32].copy().view(">u2").ravel().astype(np.int64)
        times = Timeline(self._rate, start, counts.sum()).times(0, counts.cumsum() - counts)
        nominal = _factor_and_multiplier(self._rate)
        for record, time in zip(records, times.tolist(), strict=True):
            # Blockette 1001 adds -50 to 49 microseconds to the ticks.
            ticks, rest = divmod((time + 500) // 1000 + 50, 100)
            when = np.datetime64(ticks * 100, "us").item().timetuple()
            clock = (when.tm_year, when.tm_yday, when.tm_hour, when.tm_min, when.tm_sec)
            struct.pack_into(">HHBBBxH", record.data, 20, *clock, ticks % 10_000)
            pointer = 46
            while link := int.from_bytes(record[pointer : pointer + 2].tobytes()):
                kind = int.from_bytes(record[link : link + 2].tobytes())
                if kind == 1001 and self._omits_1001:
                    record[pointer : pointer + 2] = record[link + 2 : link + 4]
                    record[link : link + 8] = 0
                    record[39] -= 1
                    continue
                if kind == 1001:
                    struct.pack_into("b", record.data, link + 5, rest - 50)
                elif kind == 100:
                    struct.pack_into(">f", record.data, link + 4, float(self._rate))
                    struct.pack_into(">hh", record.data, 32, *nominal)
                pointer = link + 2

    def _generate(self, samples: object, letter: str, extra: str) -> bytes:
        import pymseed

        try:
            self._record.extra = extra
            return b"".join(self._record.generate(samples, letter))
        except (pymseed.PymseedError, ValueError) as error:
            raise losses.refuse(_NAME, self._da, str(error)) from error


def _factor_and_multiplier(rate: Fraction) -> tuple[int, int]:
    """Give the nominal rate, for programs that pass over blockette 100."""
    most = 32767
    size = max(rate, 1 / rate)  # Hz, or else seconds
    if size > most:
        multiplier = min(int(size // most) + 1, most)
        factor = min(round(size / multiplier), most)
    else:
        near = size.limit_denominator(int(most // size))
        factor = near.numerator
        multiplier = -near.denominator
    return (factor, multiplier) if rate >= 1 else (-factor, -multiplier)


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
