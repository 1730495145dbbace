"""`get_event_data`: an event, with its traces around a phase."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.clients.fdsn.events import Range, find_events, get_events
from seisxr.clients.fdsn.job import Job
from seisxr.clients.fdsn.parts import spec_of
from seisxr.clients.fdsn.queries import Region, channel_specs, region_queries
from seisxr.clients.fdsn.waveforms import get_data
from seisxr.clients.traveltimes import Phases, Predictor, source_depth, with_phases
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent, SeisHdr
from seisxr.model.events.geometry import gcdist, is_located
from seisxr.model.options import checked_option
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import SECOND, Instant, from_seconds, parse_time
from seisxr.model.wording import listed

_FIRST_ARRIVALS = "ttp"
_LATEST_PHASE = 3600 * SECOND  # stations that open later than this after the origin are not sought


def get_event_data(
    event: SeisEvent | SeisHdr | Instant | float,
    channels: Specification | None = None,
    *,
    phases: Phases | None = None,
    around: Phases | None = None,
    length: float | None = None,
    before: float | None = None,
    model: str | None = None,
    radius: tuple[float, float] | None = None,
    event_server: str | Sequence[str] | None = None,
    window: tuple[float, float] | None = None,
    magnitude: Range | None = None,
    depth: Range | None = None,
    event_box: Region | None = None,
    event_circle: Region | None = None,
    **options: object,
) -> SeisEvent:
    """Download the traces of an event, each around the time at which a phase should arrive.

    This is SeisIO's ``FDSNevt``. Like `get_pha`, it needs ObsPy.

    Parameters
    ----------
    event : SeisEvent, SeisHdr or time
        For a time, the nearest event is sought with `get_events`. It is an error if there is none.
    channels : str, path, list, table or SeisData
        As for `get_data`.
    phases, model
        The phases to put in each channel's ``pha``, as for `get_pha`.
    around : str, optional
        The phase that places each window, or "origin" for the origin time. By default, the
        earliest of `phases`. Where it does not exist, the first arrival is used, with a warning.
    length : float, default 120
        Seconds in each trace.
    before : float, optional
        How many of them come before the phase. By default a quarter, or none for "origin".
    radius : (float, float), optional
        Only stations at this least and greatest distance from the event, in degrees.
    event_server, window, magnitude, depth, event_box, event_circle
        For `get_events`, where they are `server`, `box` and so on.
    **options
        Any keyword of `get_data` but `start` and `end`.

    Returns
    -------
    SeisEvent
        Its channels have ``dist``, ``az``, ``baz`` and ``pha``.

    Examples
    --------
    >>> event = sx.get_event_data("201103110547", "PB.B004..EH?", phases="P,S")  # doctest: +SKIP
    """
    defaults = {
        k: v for k, v in (get_data.__kwdefaults__ or {}).items() if k not in ("start", "end")
    }
    unknown = set(options) - set(defaults)
    if unknown:
        raise SeisTypeError(f"Unknown option {min(unknown)!r}. See get_event_data and get_data.")
    length = checked_option(length, "event_seconds", "length")
    if before is None:
        before = 0 if around == "origin" else length / 4
    elif not isinstance(before, numbers.Real):
        raise SeisTypeError(f"before is a number of seconds, not {before!r}.")
    lead = from_seconds(before)
    span = from_seconds(length)
    predictor = Predictor(phases, model)
    anchor = None if around == "origin" else Predictor(around or phases, model)
    job = Job(defaults | options)
    if radius is not None and (np.shape(radius) != (2,) or {"box", "circle"} & set(options)):
        raise SeisValueError("radius is (least, greatest) in degrees, in place of box or circle.")
    specs = channel_specs(
        "*.*" if channels is None and radius is not None else channels, job.regions
    )

    if not isinstance(event, SeisEvent | SeisHdr):
        search: dict[str, Any] = {"window": window, "magnitude": magnitude, "depth": depth}
        search |= {"server": event_server, "box": event_box, "circle": event_circle}
        search |= {key: options[key] for key in options.keys() & {"timeout", "retries", "errors"}}
        event = _nearest(event, search)
    event = event if isinstance(event, SeisEvent) else SeisEvent(event)
    lat = event.hdr.loc.lat
    lon = event.hdr.loc.lon
    if event.hdr.ot is None or lat is None or lon is None:
        raise SeisValueError(f"The event {event.hdr.id!r} needs an origin time, lat and lon.")
    origin = parse_time(event.hdr.ot)
    km = source_depth(event.hdr)
    if radius is not None:
        job.regions = region_queries(None, (lat, (lon + 180) % 360 - 180, *radius))

    with job.centres:
        sought = origin - max(lead, 0), origin + _LATEST_PHASE + span - min(lead, 0)
        holdings, listed_entries = job.look_up([(spec, sought) for spec in specs])
        known = {da.attrs["id"]: da.attrs["loc"] for da in reversed(holdings.epochs)}
        places = {spec.id: known[spec.id] for spec, _ in listed_entries}
        delays = _delays(event.hdr, km, places, anchor)
        starts = {id: origin + from_seconds(round(delay, 6)) - lead for id, delay in delays.items()}
        entries = [(spec_of(id), (t, t + span)) for id, t in starts.items()]
        data = job.download({entry: number for number, entry in enumerate(entries)}, holdings)
    data = SeisData(_with_path(da, event.hdr, places) for da in data)
    return with_phases(event.with_data(data), predictor, km, only=set(delays) & set(data.ids))


def _nearest(time: Instant | float, search: dict[str, object]) -> SeisEvent:
    found, nothing = find_events((get_events.__kwdefaults__ or {}) | search | {"time": time})
    if not found:
        raise SeisValueError(f"{nothing} Widen window or magnitude.")
    return found[0]


def _delays(
    hdr: SeisHdr, km: float, places: dict[str, Any], anchor: Predictor | None
) -> dict[str, float]:
    """Give the seconds from the origin to each channel's phase."""
    if anchor is None:
        return dict.fromkeys(places, 0.0)
    delays = {}
    shadowed = []
    fallback = Predictor(_FIRST_ARRIVALS, anchor.model)
    for id, place in places.items():
        if is_located(place):
            distance = gcdist(hdr.loc, place).dist
            arrivals = anchor.arrivals(km, distance)
            shadowed += [id] * (not arrivals)
            arrivals = arrivals or fallback.arrivals(km, distance)
            delays[id] = min(phase.tt or 0.0 for phase in arrivals.values())
    if shadowed:
        names = ", ".join(anchor.phases)
        warn(f"There is no {names} at {listed(shadowed)}, so the first arrival places the window.")
    unplaced = [id for id in places if id not in delays]
    if unplaced:
        warn(f"Left out {listed(unplaced)}: the metadata has no position.")
    return delays


def _with_path(da: xr.DataArray, hdr: SeisHdr, places: dict[str, object]) -> xr.DataArray:
    place: Any = da.attrs["loc"] or places.get(da.attrs["id"])
    if is_located(place):
        da.attrs |= gcdist(hdr.loc, place)._asdict()
    return da
