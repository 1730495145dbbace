"""Waveforms through ObsPy: its traces as headers, with the calibration that each format means."""

from __future__ import annotations

import collections
import math
import os
import re
import struct
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seisxr.formats.bridges import plugins
from seisxr.formats.bridges.calling import own_path
from seisxr.formats.common.obspy_objects import plain
from seisxr.formats.common.text import as_typed
from seisxr.formats.contract import File, Header
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time.rates import exact_rate, rate_from_interval
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from obspy import Trace

# The unit that ``calib`` converts to. In other formats it has none, or holds at one period only.
_UNITS = {"KINEMETRICS_EVT": "m/s2", "KNET": "m/s2"}
_COUNTS_AS_FLOATS = ("KINEMETRICS_EVT", "KNET")
_TABLE_SHIFT = {"CSS": 0, "NNSA_KB_CORE": 1}  # of the columns
_VOLTS = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_COMMON_STATS = set("network station location channel starttime endtime sampling_rate".split())
_COMMON_STATS |= {"delta", "npts"}
_SEISAN_HEADER = 1040  # bytes


class Place(NamedTuple):
    """A run of samples in one of a file's traces."""

    plugin: str
    trace: int
    first: int
    trace_size: int
    outside: bool


def scan(
    plugin: str | None, file: File, *, full: bool = False, outside: bool = False
) -> list[Header]:
    """Describe each trace.

    With `full`, all its stats go into ``misc["obspy"]``. With `outside`, a wfdisc table may name
    data files outside its own folder.
    """
    plugin = plugins.choose(file, "waveform", plugin)
    traces = _traces(file, plugin, outside, quiet=False)
    seisan = _seisan_facts(file) if plugin == "SEISAN" else []
    seen: collections.Counter[tuple[str, int, Fraction]] = collections.Counter()
    headers = []
    unsampled = []
    for number, trace in enumerate(traces):
        stats = trace.stats
        if trace.data.dtype.kind not in "iufc" or not 0 < stats.sampling_rate < math.inf:
            unsampled.append(trace.id)
            continue
        id = _id(file, plugin, trace)
        rate = _rate(stats.sampling_rate)
        attrs = _attrs(plugin, stats, full)
        if len(seisan) == len(traces):
            attrs |= seisan[number]
        # Traces with one id and one start are different channels, as in a stereo WAV file.
        twin = seen[id, stats.starttime.ns, rate] if plugin != "GCF" else 0
        seen[id, stats.starttime.ns, rate] += 1
        auxiliary = stats.get("gse2", {}).get("auxid", "")
        slot = f"{auxiliary} {twin}" if auxiliary or twin else 0
        samples = _samples(plugin, trace)
        for run in _runs(trace.data):
            start = stats.starttime.ns + round(run.start * 10**9 / rate)
            where = Place(plugin, number, run.start, len(samples), outside)
            header = Header(id, start, rate, run.stop - run.start, samples.dtype, where, attrs)
            header.slot = slot
            header.samples = samples[run]
            headers.append(header)
    if unsampled:
        file.warn("ObsPy", f"left out what has no rate or no numbers: {listed(unsampled)}.")
    if not headers:
        raise file.error(f"ObsPy's {plugin} reader", "it found no samples. Get a sound copy.")
    return headers


def read(file: File, where: Place, window: slice, out: np.ndarray) -> None:
    """Decode the whole file again, and take a window of one trace."""
    traces = _traces(file, where.plugin, where.outside, quiet=True)
    if where.trace >= len(traces) or len(traces[where.trace].data) != where.trace_size:
        raise file.error("ObsPy", "its samples changed after it was opened. Open it again.")
    out[:] = np.ma.getdata(traces[where.trace].data)[where.first :][window]


def _traces(file: File, plugin: str, outside: bool, *, quiet: bool) -> list[Any]:
    def decode() -> list[Any]:
        if plugin in (*_TABLE_SHIFT, "Q") and own_path(file) is None:
            cause = "its samples are in other files, so it must be a local file that is not packed."
            raise file.error(0, cause)
        counts = list(_wfdisc_counts(file, _TABLE_SHIFT[plugin], outside)) if is_table else []
        traces = list(plugins.run(file, "waveform", plugin, quiet=quiet))
        if plugin == "Q" and _is_swapped(traces):
            for trace in traces:
                trace.data = trace.data.byteswap()
            if not quiet:
                file.warn("the samples", "only the other byte order gives numbers. Used that.")
        stated = sum(counts) or _stated_count(file, plugin, traces)
        is_short = sum(len(trace.data) for trace in traces) < stated
        if not quiet and (is_short or (plugin == "WIN" and _ends_in_a_block(file))):
            file.warn("the samples", "they are cut short. Read those that are there.")
        return traces

    is_table = plugin in _TABLE_SHIFT
    return file.cached(("traces", plugin), decode)


def _stated_count(file: File, plugin: str, traces: list[Trace]) -> int:
    """Give the number of samples that the headers promise. ObsPy reads fewer without a word."""
    if plugin == "SH_ASC":
        return sum(map(int, re.findall(rb"^LENGTH: *(\d{1,18})", file.read_all(), re.M)))
    total = 0
    for stats in (trace.stats for trace in traces):
        if plugin == "KNET":
            total += stats.knet.get("duration", 0) * stats.sampling_rate
        elif plugin == "Y":
            total += stats.y.get("tag_series_info", {}).get("num_samples", 0)
        else:
            total += stats.npts
    return total


def _ends_in_a_block(file: File) -> bool:
    """Follow the lengths of a WIN file's blocks to its end."""
    offset = 0
    while offset + 4 <= file.size:
        length = int.from_bytes(file.read(offset, 4))
        if not length:  # padding
            return False
        offset += length
    return offset != file.size


def _is_swapped(traces: list[Trace]) -> bool:
    """A Q file need not state its byte order, and ObsPy then takes that of this machine."""

    def is_plausible(values: np.ndarray) -> bool:
        sizes = np.abs(values)
        return bool(((sizes == 0) | ((sizes > 1e-30) & (sizes < 1e30))).all())

    unstated = [trace.data for trace in traces if "BYTEORDER" not in trace.stats.sh]
    values = np.concatenate([np.empty(0, np.float32), *unstated], dtype=np.float32)
    return not is_plausible(values) and is_plausible(values.byteswap())


def _wfdisc_counts(file: File, shift: int, outside: bool) -> Iterator[int]:
    """Check the path on each line of a table, and give its number of samples."""
    folder = os.path.dirname(own_path(file) or "")
    for number, raw in enumerate(file.read_all().removesuffix(b"\n").split(b"\n"), 1):
        line = raw[shift:]
        count = line[79:87].strip()
        if not count.isdigit() or b"\0" in line:
            raise file.error(f"line {number}", "it is no line of a wfdisc table. Remove it.")
        name = os.path.join(os.fsdecode(line[148:212].strip()), os.fsdecode(line[213:245].strip()))
        path = os.path.join(folder, name)
        if not os.path.exists(path):
            path += ".gz"
        is_inside = os.path.realpath(path).startswith(os.path.join(os.path.realpath(folder), ""))
        if not is_inside and not outside:
            cause = f"it names {name!r}, outside its own folder. To allow that, pass outside=True."
            raise file.error(f"line {number}", cause)
        if not os.path.isfile(path):
            raise file.error(f"line {number}", f"the data file {name!r} is missing. Put it there.")
        yield int(count)


def _id(file: File, plugin: str, trace: Trace) -> str:
    stats = trace.stats
    station = stats.station
    if plugin == "REFTEK130" and not station.strip():  # or all recorders would be one station
        station = file.head[4:6].hex().upper()
    codes = (stats.network, station, stats.location, stats.channel)
    return ".".join(str(code).replace("\0", "").strip() for code in codes)


def _rate(fs: float) -> Fraction:
    """Give the rate that was meant, where a file has the interval or the rate as float32."""
    if not 1e-9 < fs < 1e9 or fs == round(fs):
        return exact_rate(fs)
    if math.isclose(float(np.float32(1 / fs)), 1 / fs, rel_tol=1e-14):
        return rate_from_interval(np.float32(1 / fs))
    return exact_rate(np.float32(fs) if float(np.float32(fs)) == fs else fs)  # type: ignore[arg-type]


def _samples(plugin: str, trace: Trace) -> np.ndarray:
    data = np.ma.getdata(trace.data)
    if plugin in _COUNTS_AS_FLOATS and (np.abs(data) < 2**31).all() and not (data % 1).any():
        return data.astype(np.int32)
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def _runs(data: np.ndarray) -> list[slice]:
    runs = np.ma.clump_unmasked(np.ma.asarray(data)) if len(data) else []
    return [slice(int(run.start), int(run.stop)) for run in runs]


def _attrs(plugin: str, stats: Any, full: bool) -> dict[str, Any]:
    attrs: dict[str, Any] = {"loc": _location(plugin, stats), "misc": {}}
    calib = float(stats.calib)
    units = _UNITS.get(plugin, "")
    if plugin == "REFTEK130":
        calib = _volts_per_count(stats.reftek130)
        units = "V"
    if calib and math.isfinite(calib):
        attrs |= {"gain": 1 / calib, "units": units}
    period = stats.get("calper", stats.get("gse2", {}).get("calper"))
    if period is not None:
        attrs["misc"] = {"calib": calib, "calper": float(period)}
    if full:
        attrs["misc"]["obspy"] = {k: plain(stats[k]) for k in stats if k not in _COMMON_STATS}
    return attrs


def _volts_per_count(header: Mapping[str, Any]) -> float:
    """Give a REF TEK channel's true bit weight, or 0 if it is not stated."""
    weights = header.get("channel_true_bit_weights") or ()
    number = header.get("channel_number", len(weights))
    text = weights[number] if number < len(weights) else ""
    match = re.fullmatch(r"\s*(\d+\.?\d*) *([mun]?)V\s*", text or "")
    return float(match[1]) * _VOLTS[match[2]] if match else 0.0


def _location(plugin: str, stats: Any) -> GeoLoc | None:
    """Give the position that was set up. A recorder's GPS fix wanders, and would split channels."""
    if plugin == "KINEMETRICS_EVT":
        header = stats.kinemetrics_evt
        lat, lon = (as_typed(header.get(key, 0)) for key in ("latitude", "longitude"))
        return _place(lat, lon, el=header.get("elevation"))
    if plugin == "KNET":
        return _place(stats.knet.get("stla"), stats.knet.get("stlo"), el=stats.knet.get("stel"))
    if plugin != "GSE2":
        return None
    header = stats.gse2
    fields = {}
    for ours, theirs in (("az", "hang"), ("inc", "vang")):
        if header.get(theirs) is not None and header[theirs] >= 0:
            fields[ours] = abs(header[theirs])  # -0.0 occurs
    for ours, theirs in (("el", "elev"), ("dep", "edepth")):
        if header.get(theirs) is not None and header[theirs] not in (-0.999, -99, -999):
            fields[ours] = round(1000 * header[theirs], 6)  # from km
    position = stats.get("coordinates", header)
    lat = position.get("latitude", header.get("lat"))
    lon = position.get("longitude", header.get("lon"))
    angles = {key: value for key, value in fields.items() if key in ("az", "inc")}
    return _place(lat, lon, **fields) or (GeoLoc(**angles) if angles else None)


def _place(lat: float | None, lon: float | None, **fields: Any) -> GeoLoc | None:
    """Give None for the zeros or the impossible values that stand for an unknown position."""
    if lat is None or lon is None or not (lat or lon) or not (abs(lat) <= 90 and abs(lon) <= 360):
        return None
    return GeoLoc(lat, lon, **fields)


def _seisan_facts(file: File) -> list[dict[str, Any]]:
    """Give each channel's position and gain factor, which ObsPy does not read."""
    codes = ("<i", ">i", "<q", ">q")
    marks = [struct.pack(code, 80) for code in codes]
    fitting = [c for c, m in zip(codes, marks, strict=True) if file.head.startswith(m, 80 + len(m))]
    if not fitting:  # old PC files, from before these fields
        return []
    width = struct.calcsize(fitting[-1])
    found = []
    offset = 0
    is_samples = False
    while offset + width <= file.size:
        (length,) = struct.unpack(fitting[-1], file.read(offset, width))
        if not 0 <= length <= file.size - offset - width:
            break
        is_header = length == _SEISAN_HEADER and not is_samples
        if is_header:
            text = file.read(offset + width, length)
            lat, lon, el = (_number(text[a:b]) for a, b in ((51, 59), (60, 69), (70, 75)))
            factor = _number(text[147:159]) if text[75:76] == b"G" else None
            found.append({"loc": _place(lat, lon, el=el), "gain": 1 / factor if factor else 1.0})
        is_samples = is_header
        offset += length + 2 * width
    return found


def _number(text: bytes) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None
