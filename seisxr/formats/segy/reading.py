"""Describing a SEG-Y file as channels, or as a nodal array."""

from __future__ import annotations

import itertools
import zlib
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.contract import ArrayLayout, File, Header
from seisxr.formats.segy import carrying, fields, meaning, structure
from seisxr.formats.segy.meaning import Timing
from seisxr.formats.segy.samples import ENCODINGS, FIXED_POINT, Where
from seisxr.model.errors import SeisValueError
from seisxr.model.ids import band_code

# In the order of SeisIO's codes, which count from 1.
LOCATION_FIELDS = """
    trace_seq_line trace_seq_file rec_no channel_no energy_src_pt cdp trace_in_ensemble offset
    rec_ele src_ele src_dep rec_datum_ele src_datum_ele src_water_dep rec_water_dep src_x src_y
    rec_x rec_y cdp_x cdp_y inline_3d crossline_3d shot_point trans_mant unassigned_1 unassigned_2
""".split()


class Contents:
    """What channels and arrays both need to know of each trace."""

    def __init__(
        self,
        file: File,
        header: structure.FileHeader,
        traces: structure.Traces,
        described: dict[str, object],
        timing: Timing | None,
        fs: float | None,
    ) -> None:
        self.header = header
        self.traces = traces
        self.columns = columns = meaning.columns_of(traces.headers, traces.extensions)
        if fields.NANOSECONDS in header.text and "unassigned_1" in columns:
            columns["nanosecond"] = columns.pop("unassigned_1")
        self.code = header.binary["sample_format"]
        self.dtype = ENCODINGS[self.code].dtype
        if self.code == FIXED_POINT:
            text = "the obsolete sample format 4 is read as sign, 15 bits and 2**-gain."
            file.warn(3224, f"{text} Check the amplitudes.")
        self.rates = meaning.rates(file, header, columns, fs)
        if timing is None and fields.SHOT in header.text:
            timing = "date+delay"
        self.starts = meaning.starts(file, header, columns, timing)
        self.calibrations = meaning.calibrations(self.code, header.revision, columns)
        self.described = described
        self.shared, self.varying = carrying.shared_facts(self.described, columns, timing)
        system = header.binary["measurement_system"]
        self.positions = meaning.checked_positions(file, columns, system)
        self.has_distance = fields.DISTANCE in header.text
        if self.has_distance:
            self.positions = {"x": columns["rec_x"].astype(float)}


def scan(
    file: File,
    *,
    full: bool = False,
    location_field: str | int | None = None,
    timing: Timing | None = None,
    fs: float | None = None,
) -> list[Header]:
    """Describe each trace as a channel. docs/formats/segy.md describes the options."""
    return as_channels(file, _contents(file, timing, fs), full, location_field)


def scan_array(
    file: File, *, full: bool = False, timing: Timing | None = None, fs: float | None = None
) -> list[Header]:
    """Describe the traces as one array, with a piece for each time at which they start."""
    return as_array(file, _contents(file, timing, fs), full)


def _contents(file: File, timing: Timing | None, fs: float | None) -> Contents:
    header = structure.read_file_header(file)
    traces = structure.find_traces(file, header)
    return Contents(file, header, traces, structure.describe(file, header), timing, fs)


def origin_of(file: File) -> str:
    """Give a slot that keeps a file's traces apart from those of other files."""
    return f"{file.name} {file.size} {zlib.crc32(file.head)}"  # bytes have no name of their own


def as_channels(
    file: File, found: Contents, full: bool, location_field: str | int | None
) -> list[Header]:
    """Give a header for each trace."""
    name = _location_field(location_field)
    traces = found.traces
    columns = found.columns
    count = found.columns.count
    codes = [""] * count
    if name:
        codes = [_location_code(value) for value in traces.headers[name].tolist()]
    places = meaning.locations(found.positions, count)
    kinds, offsets, sizes = (
        a.tolist() for a in (columns["trace_kind"], traces.offsets, traces.sizes)
    )
    values = {name: columns[name].tolist() for name in (columns if full else found.varying)}
    origin = origin_of(file)
    headers = []
    for number, (start, rate) in enumerate(zip(found.starts, found.rates, strict=True)):
        gain, units = found.calibrations[number]
        attrs: dict[str, Any] = {"gain": gain, "units": units, "loc": places[number]}
        own = {name: column[number] for name, column in values.items()}
        attrs["misc"] = found.described | own if full else {}
        own["file"] = found.shared
        attrs["misc"][carrying.KEY] = carrying.spans_of(own, start, sizes[number], rate)
        id = channel_id(number, codes[number], kinds[number], rate)
        where = Where(offsets[number], 0, found.code, found.header.order)
        headers.append(
            Header(id, start, rate, sizes[number], found.dtype, where, attrs, slot=origin)
        )
    return headers


def as_array(file: File, found: Contents, full: bool) -> list[Header]:
    """Give a header for each record of equal traces."""
    traces = found.traces
    columns = found.columns
    count = _channel_count(file, found)
    gains, units = zip(*found.calibrations[:count], strict=True)
    positions = {"distance": found.positions["x"]} if found.has_distance else found.positions
    coords: dict[str, Any] = {name: column[:count] for name, column in positions.items()}
    coords["gain"] = np.array(gains)
    attrs: dict[str, Any] = {"misc": dict(found.described)}
    if len(set(units)) > 1:
        coords["units"] = np.array(units)
    else:
        attrs["units"] = units[0]
    by_record = {name: column.reshape(-1, count) for name, column in columns.items()}
    for name, table in by_record.items():
        if (table == table[:, :1]).all() and not full:
            attrs["misc"][name] = table[0, 0].item()
        elif (table == table[0]).all():
            coords[name] = table[0]
    kinds = {fields.CHANNEL_CODES.get(kind, "YY") for kind in columns["trace_kind"].tolist()}
    layout = ArrayLayout(("channel", "time"), count, coords, "YY" if len(kinds) > 1 else min(kinds))
    headers = []
    for first in range(0, columns.count, count):
        steps = np.unique(np.diff(traces.offsets[first : first + count]))
        if len(steps) > 1:
            raise file.error(f"trace {first}", "the traces' headers differ in size. Use sx.read.")
        where = Where(int(traces.offsets[first]), int(steps.sum()), found.code, found.header.order)
        piece = (found.starts[first], found.rates[first], int(traces.sizes[first]), found.dtype)
        facts: dict[str, Any] = {"file": found.shared}
        for name in found.varying:
            facts[name] = carrying.pack(columns[name][first : first + count])
        spans = carrying.spans_of(facts, piece[0], piece[2], piece[1])
        own = attrs | {"misc": attrs["misc"] | {carrying.KEY: spans}}
        headers.append(Header("", *piece, where, own, layout=layout))
    return headers


def channel_id(number: int, location: str, kind: int, rate: Fraction) -> str:
    """Name the trace at a position in its file."""
    code = fields.CHANNEL_CODES.get(kind)
    return f".{number:05d}.{location}.{band_code(float(rate)) + code if code else 'YYY'}"


def _channel_count(file: File, found: Contents) -> int:
    """Count the traces of a record, and refuse traces that do not form equal records."""
    keys = list(zip(found.starts, found.traces.sizes.tolist(), found.rates, strict=True))
    counts = [len(list(group)) for _, group in itertools.groupby(keys)]
    count = counts[0]
    if len(counts) == 1:
        return count
    fixed = [found.columns["channel_no"], *found.positions.values()]
    if (
        set(counts) == {count}
        and len(set(found.rates)) == 1
        and len(set(found.starts)) == len(counts)
        and found.calibrations[count:] == found.calibrations[:-count]
        and all(np.array_equal(a[count:], a[:-count], equal_nan=True) for a in fixed)
    ):
        return count
    cause = "it starts at another time than trace 0. Pass timing='none' to align them, or use"
    if keys[count][1:] != keys[0][1:]:
        theirs, ours = (f"{keys[n][1]} samples at {float(keys[n][2]):g} Hz" for n in (count, 0))
        cause = f"it has {theirs}, but trace 0 has {ours}. Use"
    raise file.error(f"trace {count}", f"the traces are not one array: {cause} sx.read.")


def _location_field(choice: str | int | None) -> str | None:
    if isinstance(choice, int | np.integer) and 0 <= choice <= len(LOCATION_FIELDS):
        return [None, *LOCATION_FIELDS][choice]
    if choice is None or (isinstance(choice, str) and choice in fields.names(fields.TRACE)):
        return choice
    if choice == "src-rec_dist":  # SeisIO's name
        return "offset"
    raise SeisValueError(
        f"location_field must name a trace header field, such as 'channel_no', or be one of "
        f"SeisIO's codes from 0 to {len(LOCATION_FIELDS)}, not {choice!r}."
    )


def _location_code(value: int) -> str:
    return np.base_repr(value, 36).rjust(2, "0")
