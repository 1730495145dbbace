"""Rotating the components of a sensor."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from seisxr.analysis import across, labels
from seisxr.analysis.orientation import Component, Degrees, Frame, components
from seisxr.chunked.overlap import Step, stepped
from seisxr.chunked.pieces import Ranges
from seisxr.chunked.plan import Plan
from seisxr.model import quality
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.events.geometry import gcdist, is_located
from seisxr.model.fields import with_fields
from seisxr.model.nodal import channels_of
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.spans import rows_by_segment, rows_of
from seisxr.model.stacking import aligned_samples
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import finish, float_dtype

_BATCH = 1 << 16  # samples that stay in the cache


def rotate(
    records: Sequence[Record],
    to: Literal["ZNE", "ZRT", "LQT"] = "ZNE",
    *,
    back_azimuth: Degrees = None,
    incidence: Degrees = None,
) -> list[Record]:
    """Rotate each sensor's components to up, north and east, or toward a source.

    The components of a sensor are the channels whose ids differ only in the last letter: three,
    or two horizontal ones. Each points as ``loc.az`` and ``loc.inc`` say; they need not be at
    right angles. Channels of no such set stay as they are.

    Parameters
    ----------
    to : {"ZNE", "ZRT", "LQT"}, default "ZNE"
        R points away from the source, and T 90 degrees clockwise from R, as in ObsPy and SAC.
        L points along the ray, and Q up and toward the source at right angles to it, as in ObsPy.
    back_azimuth : float or dict, optional
        Degrees from north, from the station toward the source: one number, or one for each
        ``"NET.STA"``. By default each channel's ``baz``, which the channels of an event have, or
        that of its SAC file. Segments of different events then become channels of their own.
    incidence : float or dict, optional
        For "LQT": degrees between the ray and the vertical, given like `back_azimuth`.

    Returns
    -------
    Same type as the input
        With new ids, ``loc.az`` and ``loc.inc``. Differing gains are allowed for: each component
        keeps that of the one it replaces. It keeps only the times that all its inputs cover.

    Examples
    --------
    >>> S = sx.SeisData(
    ...     sx.channel([x], id=f"XX.A..HH{code}", fs=1, loc=sx.GeoLoc(az=az, inc=90))
    ...     for code, az, x in [("1", 90, 3.0), ("2", 180, 4.0)]
    ... )
    >>> [(da.attrs["id"], da.item()) for da in S.seis.rotate()]
    [('XX.A..HHN', -4.0), ('XX.A..HHE', 3.0)]
    """
    if to not in ("ZNE", "ZRT", "LQT"):
        raise SeisValueError(f"Components can be rotated to 'ZNE', 'ZRT' or 'LQT', not to {to!r}.")
    if to != "LQT" and incidence is not None:
        raise SeisValueError(f"incidence has no bearing on {to}. Rotate to 'LQT'.")
    if to == "ZNE" and back_azimuth is not None:
        raise SeisValueError("back_azimuth has no bearing on ZNE. Rotate to 'ZRT'.")
    angles = {} if to == "ZNE" else {"back_azimuth": back_azimuth}
    if to == "LQT":
        angles["incidence"] = incidence
    call = call_text("rotate", to, **angles)
    frame = Frame(to, back_azimuth, incidence)
    if across.holds_arrays(records):
        return [_rotate_array(record, frame, call) for record in records]
    given = channels_of(records)
    is_from_files = to != "ZNE" and back_azimuth is None
    pieces = [_by_event(record) if is_from_files else [(record, None)] for record in given]
    channels = [record for own in pieces for record, _ in own]
    directed = [_directed(record, angle) for own in pieces for record, angle in own]
    made: dict[int, list[Record]] = {}
    aligned: dict[tuple[int, ...], tuple[Plan, Timeline]] = {}
    for component in components(directed, frame):
        sources = [channels[number] for number in component.inputs]
        if component.inputs not in aligned:
            aligned[component.inputs] = _aligned(sources)
        rows, times = aligned[component.inputs]
        dtype = np.result_type(*map(float_dtype, sources))
        samples = stepped(WeightedSum(dtype), rows, np.array(component.weights))
        old = channels[component.place].attrs
        fields = {"id": component.id, "loc": _pointed(old["loc"], component)}
        fields["misc"] = old["misc"] | quality.mixed(
            times, [record.attrs["misc"] for record in sources]
        )
        new = Record.channel(samples, times, old | fields)
        description = f"made from {', '.join(record.label for record in sources)}"
        made.setdefault(component.place, []).append(finish(new, None, step_note(call, description)))
    used = dict.fromkeys(made, 0)
    for inputs, (_, times) in aligned.items():
        used |= {number: used[number] + times.size for number in inputs}
    cut = [channels[n].label for n, size in used.items() if size < channels[n].size]
    if cut:
        warn(f"rotate left out the times of {listed(cut)} that another component lacks.")
    results = []
    first = 0
    for record, own in zip(given, pieces, strict=True):
        numbers = range(first, first + len(own))
        first += len(own)
        if made.keys() & numbers:
            results += [new for number in numbers for new in made.get(number, [channels[number]])]
        else:
            results.append(record)
    return results


def _by_event(record: Record) -> list[tuple[Record, float | None]]:
    """Cut a channel where the back azimuth in the headers of its SAC files changes."""
    rows = rows_of(record.attrs["misc"], "sac")
    timeline = record.timeline
    if not rows or timeline is None or not record.size or record.attrs.get("baz") is not None:
        return [(record, None)]
    chosen = rows_by_segment(rows, timeline)
    angles = [None if row is None else _file_back_azimuth(row[2], record) for row in chosen]
    for row in rows:
        angle = _file_back_azimuth(row[2], record)
        inside = timeline.within(row[0], row[1] - int(timeline.period / 2))[1]
        if angle is not None and angle not in angles and inside.any():
            raise SeisValueError(
                f"Cannot rotate {record.label}: a segment was joined from the files of several "
                "events. Read them apart, or give back_azimuth."
            )
    pieces = []
    first = 0
    for angle, run in itertools.groupby(angles):
        stop = first + len(list(run))
        bounds = timeline.bounds[[first, stop]].tolist()
        pieces.append((record.cut(Ranges.of(*bounds), timeline.part(*bounds)), angle))
        first = stop
    return pieces


def _file_back_azimuth(header: Mapping[str, Any], record: Record) -> float | None:
    if "baz" in header:
        return header["baz"]
    if (
        abs(header.get("evla", np.inf)) <= 90
        and "evlo" in header
        and is_located(record.attrs["loc"])
    ):
        return gcdist((header["evla"], header["evlo"]), record.attrs["loc"]).baz
    return None


def _directed(record: Record, angle: float | None) -> Record:
    """Give a channel the back azimuth of its file, unless the user has set one."""
    if angle is None:
        return record
    listed_angle = record.attrs["misc"].get("baz")
    rows = rows_of(record.attrs["misc"], "sac")
    is_as_read = listed_angle is None or any(
        abs(header.get("baz", np.inf) - listed_angle) < 1e-3 for _, _, header in rows
    )
    return record.with_attrs({**record.attrs, "baz": angle}) if is_as_read else record


def _aligned(channels: list[Record]) -> tuple[Plan, Timeline]:
    """Give the samples at the times that all channels cover."""
    if len(channels) == 1:
        return channels[0].samples, labels.needed_timeline(channels[0], "rotate")
    return aligned_samples(channels, trim=True)


@dataclass(frozen=True)
class WeightedSum(Step):
    """Makes one channel of several. The operand holds their weights."""

    mixes_channels = True

    def width(self, given: int) -> int:
        return 1

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for start, size, owner in pieces[["dst", "n_dst", "owner"]].tolist():
            for first in range(start, start + size, _BATCH):
                rows = slice(first, min(first + _BATCH, start + size))
                pairs = zip(block[rows].T, values[owner], strict=True)
                out[rows, 0] = sum(np.multiply(one, weight, dtype=float) for one, weight in pairs)


def _pointed(loc: Any, component: Component) -> Any:
    """Give a location with the new orientation, if it has room for one."""
    az, inc = component.angles
    loc = loc or GeoLoc()
    return dataclasses.replace(loc, az=az, inc=inc) if hasattr(loc, "az") else loc


def _rotate_array(record: Record, frame: Frame, call: str) -> Record:
    if record.ndim != 2:
        raise SeisValueError(f"rotate needs time and one more dimension, not {record.dims}.")
    channels = channels_of([Record.of(record.outline())])
    if frame.letters != "ZNE" and frame.back_azimuth is None:
        pieces = [_by_event(channel) for channel in channels]
        if any(len(own) > 1 for own in pieces):
            raise SeisValueError("The array holds several events. Rotate each by itself.")
        channels = [_directed(c, own[0][1]) for c, own in zip(channels, pieces, strict=True)]
    made = components(channels, frame)
    if not made:
        return record
    columns = {"id": [channel.attrs["id"] for channel in channels]}
    for name in ("az", "inc"):
        columns[name] = (
            record.coords[name].values.tolist()
            if name in record.coords
            else [np.nan] * len(channels)
        )
    if "loc" in record.coords:
        columns["loc"] = record.coords["loc"].values.tolist()
    for own in made:
        columns["id"][own.place] = own.id
        columns["az"][own.place], columns["inc"][own.place] = own.angles
        if "loc" in columns:
            columns["loc"][own.place] = _pointed(columns["loc"][own.place], own)
    alike = ([own for own in made if len(own.inputs) == count] for count in (1, 2, 3))
    sums = [[*map(np.array, zip(*group, strict=True))] for group in alike if group]
    samples = stepped(
        across.Instants(float_dtype(record), partial(_rotate_instants, sums=sums)), record.samples
    )
    result = finish(record, samples, step_note(call, f"rotated {len(made)} components"))
    if "misc" in record.coords and (timeline := record.timeline) is not None:
        miscs = [misc or {} for misc in record.coords["misc"].values]
        columns["misc"] = miscs.copy()
        for own in made:
            inputs = [miscs[number] for number in own.inputs]
            columns["misc"][own.place] = miscs[own.place] | quality.mixed(timeline, inputs)
    return with_fields(result, **{name: np.array(own) for name, own in columns.items()})


def _rotate_instants(samples: np.ndarray, out: np.ndarray, *, sums: list[list[Any]]) -> None:
    """Each of `sums` holds the fields of the components that have one number of inputs."""
    out[:] = samples
    for places, _, _, inputs, weights in sums:
        out[:, places] = sum(samples[:, i] * w for i, w in zip(inputs.T, weights.T, strict=True))
