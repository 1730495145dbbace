"""Beamforming: the direction and slowness of the plane wave that fits an array best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from seisxr.analysis import labels
from seisxr.analysis.framing import Framing, sample_count
from seisxr.analysis.gather import Gather, Track, by_id, gather
from seisxr.chunked.pieces import Integers, Ranges, spread
from seisxr.chunked.spans import rows_of_spans
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.ids import split_id
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.record import Record
from seisxr.model.station.locations import GeoLoc, NodalLoc, UTMLoc, XYLoc
from seisxr.model.station.units import units2ucum
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number
from seisxr.processing.polarity import signed_gains
from seisxr.processing.windows import Duration

_FEWEST = 3  # channels that fix a direction
_STEPS = 50  # from 0 to the greatest slowness, unless the beam is narrower
_MOST_STEPS = 500
_TAPER = 0.11  # of a window, at each end
_SPAN = 1 << 21  # samples of all windows and channels in a task
_WINDOWS = 512  # in a task, at most
_BEAMS = 1 << 21  # powers that are held at once
_TILE = 1 << 15  # beams that are formed together, and stay in the cache
_SERIAL = (1 << 15) - 1  # multiplications up to which OpenBLAS starts no threads to hinder ours
_RADIUS = 6378.137  # km, of WGS84
_ECCENTRICITY = 0.00669438  # squared


class _Steering(NamedTuple):
    """All that turns windows into beams."""

    places: np.ndarray  # (channel, 2): km east and north
    gains: np.ndarray
    tracks: list[Track]
    slownesses: np.ndarray  # s/km along each axis of the grid, toward the source
    rate: float
    size: int  # samples in a window
    padded: int
    bins: range


def beamform(
    records: Sequence[Record],
    low: float,
    high: float,
    *,
    length: Duration,
    max_slowness: float,
    slowness_step: float | None = None,
    overlap: float = 0.5,
) -> xr.Dataset:
    """Find, window by window, the plane wave whose delays stack an array's channels best.

    The channels are one component at one rate, and each has a ``loc``: latitude and longitude,
    UTM, or ``x`` (east) and ``y`` (north) in metres. Elevations are ignored. Gains are allowed
    for, and responses are not. A window leaves out a channel that has a gap or NaN in it, or is
    constant. Lazy data stays lazy.

    Parameters
    ----------
    low, high : float
        The band, in Hz. Remove stronger waves outside it first, or they leak into it.
    length : float or timedelta
        Seconds in a window: several times what a wave takes to cross the array.
    max_slowness : float
        The greatest slowness to try, in s/km.
    slowness_step : float, optional
        The spacing of the grid in s/km; a peak is interpolated between its points. By default a
        fiftieth of `max_slowness`, or finer if the array can tell such points apart.
    overlap : float, default 0.5
        The share of a window that the next one repeats.

    Returns
    -------
    xarray.Dataset
        On ``time``, the middles of the windows that three channels fill: ``back_azimuth``
        (degrees clockwise from north, toward the source), ``slowness`` (s/km), ``power`` (the
        beam's share of the channels' power, from 0 to 1), ``absolute_power`` (its mean square in
        the band) and the count of ``channels``. With under three live channels, it is NaN.

    See Also
    --------
    fk_spectrum : For channels along a line.

    References
    ----------
    Rost and Thomas (2002), Array seismology: methods and applications, Rev. Geophys. 40(3).

    Examples
    --------
    >>> x, y = np.random.default_rng(0).uniform(-500, 500, (2, 8))
    >>> t = np.arange(1000)[:, None] / 100 + 0.25 * x / 1000  # it reaches the east first
    >>> array = sx.nodal(np.sinc(8 * (t - 5)), fs=100, coords={"x": x, "y": y})
    >>> beam = array.seis.beamform(1, 4, length=10, max_slowness=0.5)
    >>> round(beam.back_azimuth.item()), round(beam.slowness.item(), 2)
    (90, 0.25)
    """
    from scipy import fft

    check_number("max_slowness (s/km)", max_slowness, 1e-9, 1e9)
    columns = _columns(records)
    channels = [epochs[0] for epochs in columns]
    _check_alike(channels)
    places = _places(columns)
    data = gather(columns, "beamform")
    rate = labels.needed_timeline(channels[0], "beamform").rate
    framing = Framing.of(sample_count("length", length, channels[0], rate, least=4), overlap)
    padded = fft.next_fast_len(framing.size, real=True)
    bins = _bins(low, high, float(rate), padded)
    grid = _slownesses(max_slowness, slowness_step, high, places)
    gains = np.array([signed_gains(record).item() for record in channels])
    steering = _Steering(places, gains, data.tracks, grid, float(rate), framing.size, padded, bins)

    starts = _window_starts(data, framing)
    count = min(max(_SPAN // (framing.size * len(channels)), 1), _WINDOWS)
    spans = []
    for first in range(0, len(starts), count):
        own = starts[first : first + count]
        spans.append((Ranges(own, own + framing.size).united(), own))
    rows = [len(own) for _, own in spans]
    found = rows_of_spans(partial(_beams, steering), data.samples, spans, rows, 5)

    units = channels[0].attrs["units"]
    variables = {
        "back_azimuth": ("time", found[:, 0], {"units": "deg"}),
        "slowness": ("time", found[:, 1], {"units": "s/km"}),
        "power": ("time", found[:, 2], {"units": "1"}),
        "absolute_power": ("time", found[:, 3], {"units": labels.product_unit(units, units)}),
        "channels": ("time", found[:, 4].astype(np.int64)),
    }
    middles = [data.time_of(start, framing.size / 2) for start in starts.tolist()]
    seconds = float(framing.size / rate)
    options = {"length": seconds, "max_slowness": max_slowness, "overlap": overlap}
    call = call_text("beamform", low, high, **options, slowness_step=float(grid[1] - grid[0]))
    note = make_note("processing", call, f"beams of {len(channels)} channels")
    attrs = with_notes({"max_slowness": float(max_slowness)}, note)
    return xr.Dataset(variables, {"time": np.array(middles, "M8[ns]")}, attrs)


def _columns(records: Sequence[Record]) -> list[list[Record]]:
    """Give the epochs of each channel. Channels without an id are all different."""
    labels.regular_only(records, "beamform")
    channels = by_id(records, "beamform")
    nameless = [[record] for record in channels.pop("", [])]
    return [*channels.values(), *nameless]


def _check_alike(channels: Sequence[Record]) -> None:
    if len(channels) < _FEWEST:
        raise SeisValueError(f"beamform needs {_FEWEST} channels, and there are {len(channels)}.")
    components = {record.id[-1:] for record in channels if split_id(record.id)}
    if len(components) > 1:
        raise SeisValueError(
            f"beamform would mix the components {listed(sorted(components))}. Choose one, as with "
            ".seis.select('*Z')."
        )
    units = {units2ucum(record.attrs["units"] or "") for record in channels}
    if len(units) > 1:
        raise SeisValueError(
            f"beamform would mix channels in {listed(map(repr, sorted(units)))}. Select those of "
            "one kind, or give them the same units with .seis.convert_seis."
        )


def _places(columns: Sequence[Sequence[Record]]) -> np.ndarray:
    """Give each channel's km east and north of the array's centre."""
    frames = set()
    points = []
    for epochs in columns:
        frame, point = _position(epochs[0])
        if any(_position(record) != (frame, point) for record in epochs[1:]):
            raise SeisValueError(f"{epochs[0].label} was moved. Beamform each epoch by itself.")
        frames.add(frame)
        points.append(point)
    if len(frames) > 1:
        raise SeisValueError(
            f"The channels' positions are of different kinds: {listed(sorted(frames))}. "
            "Give them all in one."
        )
    places = _tangent(*np.radians(points).T) if frames == {"degrees"} else np.array(points) / 1000
    places -= places.mean(axis=0)
    along, across = np.linalg.svd(places, compute_uv=False)
    if not along:
        raise SeisValueError("beamform needs an array, and all channels are at one place.")
    if across < 1e-3 * along:
        warn(
            "The channels lie on a line, so beamform finds only the part of the slowness along "
            "it. Back azimuth and slowness are ambiguous; fk_spectrum suits a line."
        )
    return places


def _position(record: Record) -> tuple[str, tuple[float, float]]:
    """Give the name of a channel's frame of reference, and its place east and north in that."""
    loc = record.attrs["loc"]
    frame = "metres"
    east = north = None
    if isinstance(loc, GeoLoc):
        frame = "degrees"
        east = loc.lon
        north = loc.lat
    elif isinstance(loc, UTMLoc):
        frame = f"UTM zone {loc.zone}{loc.hemi}"
        east = loc.E
        north = loc.N
    elif isinstance(loc, XYLoc | NodalLoc):
        east = loc.x
        north = loc.y
    if east is None or north is None or not math.isfinite(east + north):
        raise SeisValueError(
            f"beamform needs the position of {record.label}. Call sx.attach_meta first, or give "
            "a nodal array the coordinates lat and lon, or x and y in metres."
        )
    return frame, (east, north)


def _tangent(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Project points of the ellipsoid on the plane that touches it at their centre."""
    normals = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    radii = _RADIUS / np.sqrt(1 - _ECCENTRICITY * np.sin(lat) ** 2)
    points = radii[:, None] * normals * [1, 1, 1 - _ECCENTRICITY]
    up = normals.mean(axis=0)
    meridian = math.atan2(up[1], up[0])
    east = np.array([-math.sin(meridian), math.cos(meridian), 0])
    north = np.cross(up / np.linalg.norm(up), east)
    return points @ np.c_[east, north]


def _bins(low: float, high: float, rate: float, padded: int) -> range:
    check_number("low (Hz)", low, 0, rate / 2)
    check_number("high (Hz; above low, and at most the Nyquist frequency)", high, low, rate / 2)
    spacing = rate / padded
    first = max(math.ceil(low / spacing - 1e-9), 1)
    last = min(math.floor(high / spacing + 1e-9), (padded - 1) // 2)
    if last < first:
        raise SeisValueError(
            f"A window has a frequency every {spacing:.3g} Hz, and none from {low:g} to {high:g} "
            "Hz. Widen the band, or choose a longer length."
        )
    return range(first, last + 1)


def _slownesses(most: float, step: float | None, high: float, places: np.ndarray) -> np.ndarray:
    """Give an axis of the grid. It goes one point beyond `most`, for the neighbours of a peak."""
    if step is None:
        aperture = 2 * np.hypot(*places.T).max()
        step = most / max(_STEPS, math.ceil(4 * high * aperture * most))
        if most / step > _MOST_STEPS:
            raise SeisValueError(
                f"An array {aperture:.3g} km wide has too many beams at {high:g} Hz up to {most:g} "
                "s/km. Lower high or max_slowness, or choose a coarser slowness_step."
            )
    check_number("slowness_step (s/km)", step, most / _MOST_STEPS, most)
    count = math.floor(most / step + 1e-9) + 1
    return step * np.arange(-count, count + 1)


def _window_starts(data: Gather, framing: Framing) -> Integers:
    """Give the windows that enough channels fill, counted from where all of them have begun."""
    size, step = framing
    begins = sorted(int(track.runs.starts[0]) for track in data.tracks)
    origin = begins[-1] if begins[-1] - begins[0] < size else begins[_FEWEST - 1]
    filled = []
    for track in data.tracks:
        first = np.maximum(-(-(track.runs.starts - origin) // step), 0)
        last = (track.runs.stops - size - origin) // step
        filled.append(spread(first, np.maximum(last + 1 - first, 0)))
    numbers, counts = np.unique(np.concatenate(filled), return_counts=True)
    if not (counts >= _FEWEST).any():
        raise SeisValueError(
            f"No window of {float(size * data.period) / 1e9:g} s is filled by {_FEWEST} channels. "
            "Choose a shorter length, or channels that record at the same time."
        )
    return origin + step * numbers[counts >= _FEWEST]


def _beams(steering: _Steering, block: np.ndarray, starts: Integers) -> np.ndarray:
    """Give back azimuth, slowness, power, absolute power and channels for some windows."""
    spectra, is_live = _spectra(steering, block, starts)
    channels = is_live.sum(axis=1)
    total = np.square(np.abs(spectra)).sum(axis=(0, 2))
    is_usable = (channels >= _FEWEST) & (total > 0)
    # At unit power, float32 holds data in any units.
    spectra = spectra[:, is_usable] / np.sqrt(total * channels)[is_usable, None]
    spectra = np.ascontiguousarray(spectra, np.complex64)
    peaks = np.empty((spectra.shape[1], 3))
    batch = max(_BEAMS // len(steering.slownesses) ** 2, 8)
    for first in range(0, len(peaks), batch):
        powers = _powers(steering, spectra[:, first : first + batch])
        peaks[first : first + batch] = _peaks(powers, steering.slownesses)
    east, north, power = peaks.T
    result = np.full((len(starts), 5), np.nan)
    result[is_usable, 0] = (np.degrees(np.arctan2(east, north)) + 360) % 360
    result[is_usable, 1] = np.hypot(east, north)
    result[is_usable, 2] = np.minimum(power, 1)
    result[:, 3] = result[:, 2] * total / np.maximum(channels, 1)
    result[:, 4] = channels
    return result


def _spectra(
    steering: _Steering, block: np.ndarray, starts: Integers
) -> tuple[np.ndarray, np.ndarray]:
    """Give spectra as (frequency, window, channel), and which channels each window uses."""
    from scipy import fft

    size = steering.size
    rows = Ranges(starts, starts + size).united().locate(starts)
    frames = np.lib.stride_tricks.sliding_window_view(block, size, axis=0)[rows]
    frames = np.ascontiguousarray(frames, float)
    with np.errstate(invalid="ignore"):
        extent = np.ptp(frames, axis=2)
    is_live = np.isfinite(extent) & (extent > 0)
    frames[~is_live] = 0
    frames -= frames.mean(axis=2, keepdims=True)
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1])
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER * size), 1)) ** 2
    frames *= taper * math.sqrt(2 / steering.padded / (taper @ taper))
    bins = np.array(steering.bins)
    spectra = fft.rfft(frames, steering.padded)[..., bins] / steering.gains[:, None]
    # Channels need not be sampled at the same instants.
    late = np.stack([track.late_at(starts) for track in steering.tracks], axis=1)
    if late.any():
        spectra *= np.exp(-2j * np.pi / steering.padded * late[..., None] * bins)
    return np.moveaxis(spectra, 2, 0), is_live


def _powers(steering: _Steering, spectra: np.ndarray) -> np.ndarray:
    """Give the power of each beam, as (window, east, north), by matrix products."""
    frequencies, windows, channels = spectra.shape
    side = len(steering.slownesses)
    cycles = np.array(steering.bins) * steering.rate / steering.padded
    delays = steering.places.T[:, :, None] * steering.slownesses
    # A delay is the sum of one to the east and one to the north, so few exponentials are needed.
    east, north = np.exp(-2j * np.pi * delays[:, None] * cycles[:, None, None]).astype(np.complex64)
    # Each product takes a group of windows. Only a large array's are worth BLAS's own threads.
    most = _SERIAL // (channels * side)
    groups = -(-windows // most) if most >= 2 else 1
    size = -(-windows // groups)
    spectra = np.pad(spectra, ((0, 0), (0, groups * size - windows), (0, 0)))
    spectra = spectra.reshape(frequencies, groups, 1, size, channels)
    powers = np.empty((groups, size, side, side), np.float32)
    count = max(_TILE // (windows * side), 1)
    for first in range(0, side, count):
        rows = east[:, :, first : first + count].swapaxes(1, 2)[..., None]
        squares = np.zeros((groups, rows.shape[1], size, 2 * side), np.float32)
        for number, own in enumerate(spectra):
            vectors = np.multiply(rows[number], north[number], order="C")
            beams = (own @ vectors).view(np.float32)
            squares += np.square(beams, beams)
        tile = squares[..., ::2] + squares[..., 1::2]
        powers[:, :, first : first + count] = tile.swapaxes(1, 2)
    return powers.reshape(-1, side, side)[:windows]


def _peaks(powers: np.ndarray, slownesses: np.ndarray) -> np.ndarray:
    """Give the slowness east and north, and the power, at the top of each window's best beam."""
    is_tried = np.hypot(slownesses[:, None], slownesses) <= slownesses[-2] * (1 + 1e-9)
    best = (powers * is_tried).reshape(len(powers), -1).argmax(axis=1)
    rows, columns = np.divmod(best, len(slownesses))
    windows = np.arange(len(powers))

    def near(east: int, north: int) -> np.ndarray:
        return powers[windows, rows + east, columns + north].astype(float)

    # One step of Newton's method finds the top of the paraboloid through the neighbours.
    top = near(0, 0)
    slope = np.array([near(1, 0) - near(-1, 0), near(0, 1) - near(0, -1)]) / 2
    bend_east = near(1, 0) - 2 * top + near(-1, 0)
    bend_north = near(0, 1) - 2 * top + near(0, -1)
    twist = (near(1, 1) - near(1, -1) - near(-1, 1) + near(-1, -1)) / 4
    determinant = bend_east * bend_north - twist**2
    shift = twist * slope[::-1] - np.array([bend_north, bend_east]) * slope
    shift /= np.where(determinant > 0, determinant, np.inf)
    points = slownesses[np.array([rows, columns])]
    moved = points + shift * (slownesses[1] - slownesses[0])
    is_top = (bend_east < 0) & (np.abs(shift) <= 1).all(axis=0)
    is_top &= np.hypot(*moved) <= slownesses[-2]
    rise = (slope * shift).sum(axis=0) / 2
    return np.c_[np.where(is_top, moved, points).T, top + rise * is_top]
