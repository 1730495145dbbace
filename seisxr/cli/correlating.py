"""``seisxr correlate``: daily correlations from an archive, added to a store."""

from __future__ import annotations

import dataclasses
import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import xarray as xr

import seisxr as sx
from seisxr.analysis.correlate import NoWindowError
from seisxr.analysis.pairing import pair_up
from seisxr.analysis.sensors import find_sensors
from seisxr.chunked.plan import Held
from seisxr.cli.cluster import cluster_options
from seisxr.cli.skipping import fit_for
from seisxr.io.files.progress import track
from seisxr.model.containers import unwrap
from seisxr.model.errors import (
    FormatError,
    SeisFileNotFoundError,
    SeisValueError,
    warn,
)
from seisxr.model.record import Record
from seisxr.model.wording import listed, plural

_DAY = np.timedelta64(1, "D")
# Of the neighbouring days, so that no filter starts up at midnight.
_MARGIN = np.timedelta64(600, "s")
_DATE = click.DateTime(["%Y-%m-%d", "%Y%m%d", "%Y.%j"])
_STAND_INS = {"Z": (0, 0), "N": (0, 90), "E": (90, 90)}  # azimuth and incidence


@click.command()
@click.argument("archive", type=click.Path(exists=True, file_okay=False))
@click.option("-o", "--output", "store", required=True, help="Zarr store to make or add to.")
@click.option("--overwrite", is_flag=True, help="Start anew, in place of a store that exists.")
@click.option("--ids", help="Channels to correlate, such as 'UW.*..BHZ'.  [default: all]")
@click.option("--start", type=_DATE, metavar="DATE", help="First day.")
@click.option("--end", type=_DATE, metavar="DATE", help="The day after the last.")
@click.option(
    "--meta", multiple=True, metavar="FILE", help="Positions and responses. May be repeated."
)
@click.option("--remove-response", is_flag=True, help="Turn counts into velocity first.")
@click.option("--resample", type=float, metavar="HZ", help="Bring all channels to this rate.")
@click.option("--bandpass", type=(float, float), metavar="LOW HIGH", help="Filter them first.")
@click.option("--max-lag", type=float, required=True, help="Seconds on each side of zero.")
@click.option("--length", default=1800.0, show_default=True, help="Seconds in a window.")
@click.option("--overlap", default=0.0, help="Share of a window that the next repeats.")
@click.option("--max-distance", type=float, metavar="KM", help="Leave out pairs farther apart.")
@click.option("--components", metavar="ZRT|ZNE|ZZ,TT", help="Pair sensors of three channels.")
@click.option("--reject", type=float, help="Skip windows that peak this far over their level.")
@click.option("--one-bit", is_flag=True, help="Keep only the signs.")
@click.option("--running-mean", type=float, metavar="SECONDS", help="Divide by the running mean.")
@click.option("--whiten", type=(float, float), metavar="LOW HIGH", help="Flatten this band, in Hz.")
@click.option("--coherence", is_flag=True, help="Give the cross-coherence.")
@click.option("--smooth", type=float, metavar="HZ", help="Smooth the amplitudes that divide.")
@cluster_options
def correlate(
    archive: str,
    store: str,
    overwrite: bool,
    ids: str | None,
    start: Any,
    end: Any,
    meta: tuple[str, ...],
    **settings: Any,
) -> None:
    """Correlate the noise in the folder ARCHIVE, day by day. A later run adds only new days."""
    stated = json.loads(json.dumps(settings | {"meta": bool(meta)}))
    stored = None if overwrite else _stored(store, stated)
    steps = {name: settings.pop(name) for name in ("remove_response", "resample", "bandpass")}
    if settings["components"] not in (None, "ZRT", "ZNE"):
        settings["components"] = settings["components"].split(",")
    max_distance = settings.pop("max_distance")
    epochs = sx.read_meta(list(meta)) if meta else None
    study = _Study(sx.Archive(archive), ids, epochs, settings, **steps)

    everything = study.open(start, end and np.datetime64(end, "ns") - 1)
    if not len(everything):
        raise click.ClickException("No channel was found.")
    days = _days_to_do(everything, settings["length"], stored)
    if days:
        everything = fit_for(study.check, everything)
        study.pairs = _pairs(everything, bool(settings["components"]), max_distance, stored)
        study.fs = study.resample or _common_rate(everything)
    added = 0
    for day in track(days, "Correlating", "day"):
        options = {"overwrite": True} if overwrite and not added else {"append": True}
        added += study.add(day, store, {"settings": json.dumps(stated)}, options)
    if not added and stored is None:
        raise click.ClickException(
            f"No day that is over has a whole window of {settings['length']:g} s for any pair. "
            "See seisxr info --gaps, or pass a shorter --length."
        )
    click.echo(f"Added {plural(added, 'day')} to {store}" if added else f"{store} is up to date")


def _stored(store: str, settings: dict[str, object]) -> xr.DataArray | None:
    """Open the store of an earlier run, which must have had the same settings."""
    if not store.rstrip("/").endswith(".zarr"):
        raise click.UsageError("The output is a Zarr store, and its name ends in .zarr.")
    try:
        stored = sx.open_result(store)
    except SeisFileNotFoundError:
        return None
    if not isinstance(stored, xr.DataArray) or "settings" not in stored.attrs:
        raise SeisValueError(f"{store} was not made by seisxr correlate. Name another output.")
    old = json.loads(stored.attrs["settings"])
    changed = [name for name in settings if old.get(name) != settings[name]]
    if changed:
        flags = listed(f"--{name.replace('_', '-')} {old.get(name) or 'unset'}" for name in changed)
        raise SeisValueError(
            f"{store} was made with other settings: {flags}. Use those, or name another output, "
            "or pass --overwrite."
        )
    return stored


def _days_to_do(
    data: sx.SeisData, length: float, stored: xr.DataArray | None
) -> list[np.datetime64]:
    """Give the days on which two channels may have a window: after those stored, before today."""
    segments = data.segments
    # A file often ends with a few seconds of the next day, which hold no window.
    half = np.timedelta64(round(min(max(length, 0), 86_400) / 2), "s")
    firsts = (segments["start"].to_numpy("M8[ns]") + half).astype("M8[D]")
    lasts = (segments["end"].to_numpy("M8[ns]") - half).astype("M8[D]")
    spans = set(zip(segments["id"], firsts, lasts, strict=True))
    covered = {(id, day) for id, first, last in spans for day in np.arange(first, last + _DAY)}
    days, counts = np.unique(np.array([day for _, day in covered], "M8[D]"), return_counts=True)
    days = days[counts > 1]
    today = np.datetime64("now", "D")
    if (days >= today).any():
        click.echo(f"{today} is not over, and is left for a later run")
    days = days[days < today]
    if stored is None:
        return list(days)
    done = stored["time"].values.astype("M8[D]")
    missed = np.setdiff1d(days[days < done[-1]], done)
    if len(missed):
        warn(
            f"The store lacks {listed(map(str, missed))}, and only later days can be added. If "
            "their data came late, pass --overwrite."
        )
    return list(days[days > done[-1]])


def _common_rate(data: sx.SeisData) -> float:
    rates = {record.attrs["fs"] for record in unwrap(data)}
    if len(rates) > 1:
        shown = listed(f"{rate:.10g}" for rate in sorted(rates))
        raise SeisValueError(f"The channels are at {shown} Hz. Pass --resample, or choose --ids.")
    return rates.pop()


def _pairs(
    data: sx.SeisData, is_sensors: bool, max_distance: float | None, stored: xr.DataArray | None
) -> xr.Dataset:
    """Give the coordinates of the pairs, which the first run fixes for all days."""
    stations = list({record.id: record for record in unwrap(data)}.values())
    if is_sensors:
        stations = find_sensors(stations)[1]
    if len(stations) < 2:
        raise SeisValueError(f"{stations[0].label} alone makes no pair. Choose more with --ids.")
    pairs = xr.Dataset(coords=pair_up(stations, None, None, max_distance).coords)
    if stored is None:
        return pairs
    old = {name: own.variable for name, own in stored.coords.items() if own.dims == ("pair",)}
    known = xr.Dataset(coords=old).compute()
    new = sorted(set(_names(pairs)).difference(_names(known)))
    if new:
        warn(f"The store has no pairs with {listed(new)}. To take them in, pass --overwrite.")
    return known


def _names(pairs: xr.Dataset) -> list[str]:
    return sorted({*pairs["source"].values.tolist(), *pairs["receiver"].values.tolist()})


@dataclass
class _Study:
    """What is done to each day."""

    archive: sx.Archive
    ids: str | None
    epochs: sx.SeisData | None
    options: dict[str, Any]  # of `correlate`
    remove_response: bool
    resample: float | None
    bandpass: tuple[float, float] | None
    pairs: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    fs: float = 0.0

    def open(self, start: Any, end: Any) -> sx.SeisData:
        return self.archive.open(ids=self.ids, start=start, end=end, meta=self.epochs)

    def check(self, data: sx.SeisData) -> None:
        """Plan the steps, which refuse the channels that they cannot apply to."""
        for record in unwrap(self._prepared(data)):
            if self.remove_response and not record.attrs["units"]:
                raise SeisValueError(f"{record.label} has no response. Pass it with --meta.")

    def add(self, day: np.datetime64, store: str, attrs: dict[str, str], options: Any) -> bool:
        """Write one day, and tell whether it had a window."""
        with warnings.catch_warnings():  # what is wrong with the metadata was said at the start
            warnings.simplefilter("ignore", sx.SeisWarning)
            data = self.open(day - _MARGIN, day + _DAY + _MARGIN)
            try:
                data = fit_for(self.check, data)
            except SeisValueError:  # no channel of this day is fit
                return False
        try:
            try:
                sx.write(self._correlated(data, day).assign_attrs(attrs), store, **options)
            except FormatError:
                sound = _readable(data, day)
                if len(sound) == len(data):
                    raise
                sx.write(self._correlated(sound, day).assign_attrs(attrs), store, **options)
        except NoWindowError:
            return False
        return True

    def _prepared(self, data: sx.SeisData) -> sx.SeisData:
        data = data.seis.merge()
        if self.remove_response or self.resample or self.bandpass:
            data = data.seis.detrend(per_segment=True).seis.taper(max_seconds=60)
        if self.resample:
            data = data.seis.resample(self.resample)
        if self.remove_response:
            data = data.seis.remove_resp("velocity")
        return data.seis.filtfilt(*self.bandpass) if self.bandpass else data

    def _correlated(self, data: sx.SeisData, day: np.datetime64) -> xr.DataArray:
        # Windows start at the nearest sample, which may lie just before midnight.
        half = np.timedelta64(round(5e8 / self.fs), "ns")
        data = self._prepared(data).seis.window(day - half, day + _DAY + half)
        channels = sx.SeisData._of(list(self._channels(data, day)))
        numbers = {name: number for number, name in enumerate(_names(self.pairs))}
        ends = (self.pairs[end].values.tolist() for end in ("source", "receiver"))
        pairs = [(numbers[a], numbers[b]) for a, b in zip(*ends, strict=True)]
        with warnings.catch_warnings():  # stations come and go, and `windows` records it
            warnings.filterwarnings("ignore", "correlate gives NaN|rotate has no orientation")
            found = channels.seis.correlate(pairs=pairs, start=day, stack="day", **self.options)
        found = found.isel(time=slice(1))
        if found["time"].values[0] != day:
            raise NoWindowError
        own = [name for name, coord in found.coords.items() if coord.dims == ("pair",)]
        return found.drop_vars(own).assign_coords(self.pairs.coords).astype(np.float32)

    def _channels(self, data: sx.SeisData, day: np.datetime64) -> Iterator[Record]:
        """Yield the channels of every station in the pairs. One sample stands for absent ones."""
        by_station: dict[str, dict[str, Record]] = {}
        is_sensors = bool(self.options["components"])
        split = []
        for record in sorted(unwrap(data), key=lambda record: (record.size, record.id)):
            own = by_station.setdefault(record.id[:-1] + "?" if is_sensors else record.id, {})
            if record.id in own and own[record.id].size > 1:
                split.append(record.id)
            own[record.id] = record
        if split:
            warn(f"The metadata of {listed(split)} changes on {day}. Its longest part was used.")
        places = self._places()
        for name in _names(self.pairs):
            own = by_station.get(name, {})
            place = places.get(name, {})
            if len(own) == (3 if is_sensors else 1) and all(one.size for one in own.values()):
                for id in sorted(own):
                    loc = own[id].attrs["loc"] or sx.GeoLoc()
                    loc = dataclasses.replace(loc, **place) if isinstance(loc, sx.GeoLoc) else loc
                    yield own[id].with_attrs(own[id].attrs | {"loc": loc})
                continue
            times = unwrap(sx.channel([0], fs=self.fs, start=day))[0].times
            for letter, (az, inc) in _STAND_INS.items() if is_sensors else [(name[-1], (0, 0))]:
                attrs = {"id": name[:-1] + letter, "loc": sx.GeoLoc(**place, az=az, inc=inc)}
                yield Record.channel(Held.of(np.zeros((1, 1), np.float32)), times, attrs)

    def _places(self) -> dict[str, dict[str, Any]]:
        """Give each station's position in the store, so that all days are rotated alike."""
        places = {}
        for end in ("source", "receiver"):
            if f"{end}_lat" in self.pairs.coords:
                columns = (self.pairs[end + key].values.tolist() for key in ("", "_lat", "_lon"))
                for name, lat, lon in zip(*columns, strict=True):
                    places[name] = {"lat": lat, "lon": lon}
        return places


def _readable(data: sx.SeisData, day: np.datetime64) -> sx.SeisData:
    """Leave out the channels whose samples cannot be decoded, with one warning."""
    causes = {}
    for position, da in enumerate(data):
        try:
            da.min().compute()
        except FormatError as error:
            causes[position] = error
    if causes:
        ids = listed(data[position].attrs["id"] for position in causes)
        cause = str(next(iter(causes.values()))).partition(" Pass ")[0]
        warn(f"Left {ids} out of {day}. {cause}")
    return data[[position for position in range(len(data)) if position not in causes]]
