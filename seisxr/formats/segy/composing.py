"""Composing the headers of a SEG-Y file from channels or from a nodal array."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.segy import fields, meaning
from seisxr.formats.segy.carrying import Carried
from seisxr.formats.segy.meaning import Columns
from seisxr.model.errors import FormatError, warn
from seisxr.model.time import syntax as times

SHORT = 65_535  # the most samples and microseconds in revision 1

_UTC = 4
_UNIT_CODES = {units: code for code, units in fields.UNITS.items()} | {"m/s^2": 7, "m/s**2": 7}
_HORIZONTAL = fields.SCALED["coord_scalar"]
LENGTHS = ("offset", *fields.SCALED["ele_scalar"], *_HORIZONTAL)
_OF_A_SHOT = ("delay", "offset", "src_x", "src_y", "energy_src_pt")
_BY_CDP = 2  # sorting
_FREE_LINE = re.compile(rf"C? *\d* *(({fields.OURS}|{fields.SHOT}).*)?")


@dataclass
class Description:
    """What is to be said about each trace."""

    labels: Sequence[str]  # for messages
    starts: list[int]
    sizes: list[int]
    rates: list[Fraction]
    gains: Sequence[float]
    units: Sequence[str]
    positions: Mapping[str, np.ndarray]  # lat, lon, el; or x, y, z; or distance
    kept: Columns  # fields of the file that the data came from, or of the user's
    carried: Sequence[Carried]  # the first has the text and binary headers
    per_record: int


def refusal(label: str, cause: str) -> FormatError:
    """Make the error for a trace that SEG-Y cannot hold."""
    return FormatError(f"Cannot write {label} as SEG-Y: {cause}")


def compose(
    traces: Description, code: int, order: str, revision: int, extension: bool
) -> tuple[bytes, np.ndarray]:
    """Give the file header, and a row of bytes for the headers of each trace."""
    columns = Columns(len(traces.starts))
    numbers = np.arange(columns.count)
    columns |= {"trace_seq_line": numbers + 1, "trace_seq_file": numbers + 1}
    columns |= {"rec_no": numbers // traces.per_record + 1, "trace_kind": np.ones_like(numbers)}
    columns |= {"channel_no": numbers % traces.per_record + 1}
    columns |= traces.kept
    first = traces.carried[0].values
    binary = {name: first[name] for name in fields.OLD_BINARY if name in first}
    binary |= {"sample_format": code, "revision": revision}
    _set_counts(traces, columns, binary)
    if revision == 2:
        binary |= {"byte_order_mark": fields.BYTE_ORDER_MARK, "file_time_basis": _UTC}
        binary |= {"trace_count": columns.count, "first_trace": fields.FILE_HEADER_SIZE}
        binary["survey_type" if order == ">" else "extra_headers"] = int(extension)  # one int32
    _set_sampling(traces, columns, binary, extension)
    _set_calibration(traces, columns, code)
    remarks = _set_times(traces, columns, extension)
    remarks += _set_positions(traces, columns, binary)

    rows = [_pack(_with_scalars(columns, extension), fields.TRACE, order, columns.count)]
    if extension:
        columns["own_extra_headers"] = np.ones_like(numbers)
        rows.append(_pack(columns, fields.EXTENSION, order, columns.count))
        rows[1][:, -8:] = list(fields.EXTENSION_NAME.encode())
    elif lost := columns.keys() - {"nanosecond", *fields.names(fields.TRACE)}:
        warn(f"SEG-Y holds {', '.join(sorted(lost))} only with extension=True.")
    text = _text(first.get("text_header"), "; ".join(remarks), revision)
    return text + _pack(binary, fields.BINARY, order, 1).tobytes(), np.hstack(rows)


def _set_counts(traces: Description, columns: Columns, binary: dict[str, object]) -> None:
    """Count and number the traces anew, unless they are those of one whole file."""
    if all(own.traces == columns.count for own in traces.carried):
        return
    most = traces.per_record
    if any(own.traces for own in traces.carried):
        columns["trace_seq_file"] = np.arange(columns.count) + 1
        ensembles = columns["cdp" if binary.get("sorting") == _BY_CDP else "rec_no"]
        most = min(most, int(np.unique(ensembles, return_counts=True)[1].max()))
    binary |= {"traces_per_ensemble": min(most, 32_767), "aux_per_ensemble": 0}
    if binary["revision"] == 2:
        binary["long_traces_per_ensemble"] = most


def _set_sampling(
    traces: Description, columns: Columns, binary: dict[str, object], extension: bool
) -> None:
    known = {rate: float(1_000_000 / rate) for rate in set(traces.rates)}
    sizes = np.array(traces.sizes)
    intervals = np.array([known[rate] for rate in traces.rates])
    is_fixed = len(known) == 1 and (sizes == sizes[0]).all()
    remedy = "Pass revision=2" if is_fixed else "Pass extension=True"
    holds_long = extension or (binary["revision"] == 2 and is_fixed)
    if sizes.max() > (2**31 - 1 if holds_long else SHORT):
        cause = f"its {sizes.max()} samples are more than a trace holds"
        cause += ". Write Zarr." if holds_long else f", {SHORT}. {remedy}, or write shorter pieces."
        raise refusal(traces.labels[int(sizes.argmax())], cause)
    if not holds_long and not (fits := _short(intervals) == intervals).all():
        raise refusal(
            traces.labels[fits.argmin()],
            f"its interval, {intervals[fits.argmin()]:.10g} microseconds, is not a whole number up "
            f"to {SHORT}. {remedy}, or resample.",
        )
    columns |= {"samples": sizes, "interval": intervals}
    binary |= {"file_samples": _short(sizes[0]), "file_interval": _short(intervals[0])}
    binary["fixed_length"] = int(is_fixed)
    if binary["revision"] == 2:
        binary |= {"long_samples": sizes[0], "long_interval": intervals[0]}


def _short(values: np.ndarray) -> Any:
    """Give what the 16-bit fields say: the nearest whole number, or 0 if that is too large."""
    return np.where(values <= SHORT, np.rint(values), 0)


def _set_calibration(traces: Description, columns: Columns, code: int) -> None:
    pairs = list(zip(traces.gains, traces.units, strict=True))
    if meaning.calibrations(code, 1, columns) == pairs:
        return  # the fields that were kept already say it
    known = {}
    for pair in dict.fromkeys(pairs):
        gain = pair[0]
        unit = _UNIT_CODES.get(pair[1], 0)
        if not 1e-80 < abs(gain) < 1e80:
            raise refusal(traces.labels[pairs.index(pair)], f"its gain, {gain}, does not fit.")
        exponent = math.floor(-math.log10(abs(gain))) - 8
        mantissa = round(Fraction(10) ** -exponent / Fraction(gain))
        known[pair] = (unit, 0, 0, 0) if gain == 1 else (0, mantissa, exponent, unit or -1)
    lost = sorted({units for _, units in known if units and units not in _UNIT_CODES})
    if lost:
        warn(f"SEG-Y cannot hold the units {', '.join(lost)}. Write Zarr to keep everything.")
    table = np.array([known[pair] for pair in pairs]).T
    columns |= zip(("value_unit", "trans_mant", "trans_exp", "trans_unit"), table, strict=True)
    columns.pop("weighting", None)  # it is part of the gain


def _set_times(traces: Description, columns: Columns, extension: bool) -> list[str]:
    """Set dates and delays, and give the remarks that say how they are meant."""
    starts = np.array(traces.starts)
    was_read = np.array([own.shift is not None for own in traces.carried])
    was_dated = (columns["year"] != 0) & (columns["day"] != 0)
    delays = _follow_delays(traces, columns, was_dated)
    # Without a date, the delay is the start.
    is_undated = ~was_dated & (delays == starts) & (was_read | (delays != 0))
    first = traces.carried[0].values
    was_cut = fields.CUT in str(first.get("text_header"))
    is_shot = all(own.timing == "date+delay" for own in traces.carried) and not was_cut
    if is_shot:
        stamps = _stamps(starts - delays)
        is_shot = extension or not stamps["nanosecond"].any()
    if not is_shot:
        stamps = _stamps(starts)
    has_moved = np.any([columns[name] != stamps[name] for name in stamps], axis=0) & ~is_undated
    columns["delay"] = columns["delay"] * (was_read | ~has_moved)  # else it cannot be known
    for name, values in stamps.items():
        columns[name] = np.where(is_undated, columns[name], values)
    stated = np.where(columns["time_basis"], columns["time_basis"], first.get("file_time_basis", 0))
    columns["time_basis"] = np.where(was_read, stated, _UTC * ~is_undated)
    remark = fields.OURS
    if is_shot:
        remark = fields.SHOT
    elif was_cut or columns["delay"][has_moved].any():
        remark = fields.CUT
    if extension or not columns["nanosecond"].any():
        return [remark]
    replaced = ", in place of unassigned_1" * bool(columns["unassigned_1"].any())
    warn(
        "SEG-Y's dates are whole seconds, and other programs will read the start as such. The "
        f"fraction went into bytes 233-236{replaced}, where seisxr finds it. Pass extension=True "
        "for the standard field of revision 2."
    )
    columns["unassigned_1"] = columns["nanosecond"]
    return [remark, fields.NANOSECONDS]


def _follow_delays(traces: Description, columns: Columns, was_dated: np.ndarray) -> np.ndarray:
    """Keep each delay the time from the shot to the first sample, and give those times in ns."""
    units = meaning.delay_units(columns, 1)
    shifts = np.array([own.shift or 0 for own in traces.carried])
    wanted = np.rint(columns["delay"] * units) + shifts
    stored = np.rint(wanted / units)
    stored[np.abs(stored) > 32_767] = 0
    is_off = (stored * units != wanted) & (shifts != 0)
    has_shot = np.any([columns[name] != 0 for name in _OF_A_SHOT], axis=0)
    if (is_off & has_shot).any():
        number = int((is_off & has_shot).argmax())
        warn(
            f"{traces.labels[number]} starts {wanted[number] / 1e6:g} ms after its shot, but "
            f"SEG-Y's delay can only say {stored[number] * units[number] / 1e6:g}. The date is "
            "exact. Cut at a whole millisecond, within 32 s of the shot, to keep the delay."
        )
    is_continuous = fields.OURS in str(traces.carried[0].values.get("text_header")) and was_dated
    stored[~has_shot & (is_off | is_continuous)] = 0
    columns["delay"] = np.where(shifts != 0, stored, columns["delay"])
    return np.rint(columns["delay"] * units).astype(np.int64)


def _stamps(starts: np.ndarray) -> dict[str, np.ndarray]:
    known = {}
    for start in set(starts.tolist()):
        date = times.to_datetime(start).timetuple()
        known[start] = (date.tm_year, date.tm_yday, *date[3:6], start % times.SECOND)
    table = np.array([known[start] for start in starts.tolist()]).T
    return dict(zip((*fields.DATE, "nanosecond"), table, strict=True))


def _set_positions(traces: Description, columns: Columns, binary: dict[str, Any]) -> list[str]:
    new = traces.positions
    system = binary.get("measurement_system", 0)
    old = meaning.positions(columns, system)
    if all(key in old and np.array_equal(old[key], new[key], equal_nan=True) for key in new):
        return []  # the fields that were kept already say it, in their own units
    kind = meaning.ARC_SECONDS if "lat" in new or "lon" in new else meaning.LENGTH
    stale = [*LENGTHS] if system == meaning.FEET else []
    if "coord_units" in columns and (np.maximum(columns["coord_units"], 1) != kind).any():
        stale += _HORIZONTAL
    dropped = {name for name in stale if columns.pop(name, None) is not None}
    dropped = dropped - {"rec_x", "rec_y", "rec_ele"}
    if dropped:
        warn(f"Left out {', '.join(sorted(dropped))}: the new positions are in other units.")
    factor = 3600 if kind == meaning.ARC_SECONDS else 1
    sources = {"rec_x": "lon x distance", "rec_y": "lat y", "rec_ele": "el z"}
    for field, names in sources.items():
        values = next((new[name] for name in names.split() if name in new), np.zeros(columns.count))
        columns[field] = np.where(np.isnan(values), 0, values) * (
            1 if field == "rec_ele" else factor
        )
    columns["coord_units"] = np.full(columns.count, kind)
    binary["measurement_system"] = 1
    return [fields.DISTANCE] * ("distance" in new)


def _with_scalars(columns: Columns, extension: bool) -> dict[str, Any]:
    """Give the whole numbers of the standard header."""
    stored: dict[str, Any] = dict(columns)
    stored |= {name: _short(columns[name]) for name in ("samples", "interval")}
    units = columns["coord_units"].max()
    for scalar, group in fields.SCALED.items():
        names = [name for name in group if name in columns]
        if not names:
            continue
        values = np.array([columns[name] for name in names], float)
        largest = np.abs(values).max()
        factors = [f for f in (1, 10, 100, 1000, 10_000) if largest * f < 2**31 - 1] or [1]
        with np.errstate(invalid="ignore"):
            errors = [np.abs(np.rint(values * f) / f - values).max() for f in factors]
        best = next((n for n, error in enumerate(errors) if error < 1e-8), -1)
        factor = factors[best]
        # 0.1 mm on the ground is no change.
        per_metre = {meaning.ARC_SECONDS: 1 / 31, meaning.DEGREES: 1 / 111e3}.get(units, 1)
        if errors[best] > 1e-4 * (per_metre if group is _HORIZONTAL else 1) and not extension:
            warn(
                f"SEG-Y rounds {', '.join(names)} to 1/{factor} of their unit. Pass extension=True "
                "to keep every digit."
            )
        stored |= zip(names, np.rint(values * factor), strict=True)
        stored[scalar] = -factor if factor > 1 else 1
    if extension:  # it holds these exactly
        for name in stored.keys() & fields.names(fields.EXTENSION):
            stored[name] = np.where(np.abs(stored[name]) < 2**31 - 1, np.rint(stored[name]), 0)
    return stored


def _pack(values: Mapping[str, object], layout: str, order: str, count: int) -> np.ndarray:
    dtype = fields.record(layout, order)
    raw = np.zeros((count, dtype.itemsize), np.uint8)
    records = raw.view(dtype)[:, 0]
    for name in values.keys() & fields.names(layout):
        column = np.asarray(values[name])
        is_number = column.dtype.kind in "biuf"
        if is_number:
            with np.errstate(invalid="ignore"):
                records[name] = column
        if not is_number or (records[name] != column).any():
            wrong = np.broadcast_to(column, count)[records[name] != column][:1].tolist()
            cause = f"the header holds it as {dtype[name].name}, which {wrong} does not fit."
            raise refusal(f"the field {name}", f"{cause} Change or remove it.")
    return raw


def _text(kept: object, remarks: str, revision: int) -> bytes:
    """Give the text header: the one that was kept, with our remarks on a free line."""
    lines = [f"C{number:2d}" for number in range(1, 41)]
    lines[0] += " WRITTEN BY SEISXR"
    lines[38:] = [f"C39 SEG{' Y REV1' if revision == 1 else '-Y_REV2.0'}", "C40 END TEXTUAL HEADER"]
    given = str(kept).splitlines() if kept else []
    lines[: len(given)] = given
    free = [n for n, line in enumerate(lines[:40]) if _FREE_LINE.fullmatch(line)]
    place = next((n for n in free if "SEISXR" in lines[n]), free[-1] if free else 37)
    has_room = bool(free) or remarks == fields.OURS  # that alone is not worth a line of the user's
    if free or not has_room:
        lines[place] = f"C{place + 1:2d} {remarks}"
    raw = "".join(line[:80].ljust(80) for line in lines[:40]).encode("cp037", "replace")
    if not has_room or raw.decode("cp037") != "".join(line.ljust(80) for line in lines):
        warn("The text header changed: SEG-Y has room for 39 lines of 80 EBCDIC characters.")
    return raw
