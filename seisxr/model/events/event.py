"""`SeisEvent`: a header, a source and the channels that recorded them."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.chunked.plan import Held
from seisxr.model.errors import SeisTypeError
from seisxr.model.events import display, tables
from seisxr.model.events.base import EventValue
from seisxr.model.events.header import SeisHdr
from seisxr.model.events.phases import NO_PHASES, as_phases, union
from seisxr.model.events.source import SeisSrc
from seisxr.model.ids import split_id
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData

if TYPE_CHECKING:
    from seisxr.accessor import SeisAccessor

NO_HEADER = SeisHdr()
NO_SOURCE = SeisSrc()
PATH_FIELDS = ("az", "baz", "dist")

_NO_SAMPLES = Held.of(np.empty((0, 1), np.float32))
_NO_TIMES = np.empty(0, np.int64)
_UNSET = {**dict.fromkeys(PATH_FIELDS), "pha": NO_PHASES}


class PickedChannels(SeisData):
    """Channels without samples, from their attributes. The records are made on first use, since
    a catalogue can have a million picks.
    """

    def __init__(self, facts: Iterable[Mapping[str, object]] = ()) -> None:
        self.facts = tuple({**_UNSET, **attrs} for attrs in facts)

    @functools.cached_property
    def _records(self) -> tuple[Record, ...]:  # type: ignore[override]
        return tuple(map(_empty_channel, self.facts))

    def __len__(self) -> int:
        return len(self.facts)

    def __reduce__(self) -> tuple[Any, ...]:
        return PickedChannels, (self.facts,)


@dataclass(frozen=True, repr=False)
class SeisEvent(EventValue):
    """An earthquake or another discrete event, with its waveforms and picks.

    ``event.seis`` has the methods of ``event.data.seis``. Those that give channels give an event
    here, with the same header and source.

    Parameters
    ----------
    hdr : SeisHdr, optional
        Origin time, location and magnitude.
    source : SeisSrc, optional
        Focal mechanism or moment tensor.
    data : SeisData, DataArray or list of DataArray, optional
        Every channel gets four more attributes, unless it has them: ``az`` (azimuth from the
        event), ``baz`` (back azimuth) and ``dist``, in degrees or None, and ``pha``, a `PhaseCat`.
        Picks that have no waveform are on channels without samples.

    Examples
    --------
    >>> da = sx.channel(np.arange(50), id="XX.A..HHZ", fs=10)
    >>> event = sx.SeisEvent(sx.SeisHdr("e1", "2024-03-01"), data=da)
    >>> event.seis.demean().hdr.id
    'e1'
    """

    hdr: SeisHdr = NO_HEADER
    source: SeisSrc = NO_SOURCE
    data: SeisData = field(default_factory=PickedChannels)

    __hash__ = None  # type: ignore[assignment]

    if TYPE_CHECKING:  # attached with the accessor: the model does not import processing

        @property
        def seis(self) -> SeisAccessor[SeisEvent]: ...

    def __post_init__(self) -> None:
        self._require(hdr=SeisHdr, source=SeisSrc)
        if not isinstance(self.data, PickedChannels):
            vars(self)["data"] = SeisData._of(_event_channels(self.data))

    @property
    def phases(self) -> pd.DataFrame:
        """One row a phase: the channel's ``id``, ``phase``, ``time`` (UTC), the fields of
        `SeisPha`, and the channel's ``dist``, ``az`` and ``baz``."""
        return tables.phase_table(self.hdr, channel_facts(self))

    def with_data(self, data: SeisData | xr.DataArray | Iterable[xr.DataArray]) -> SeisEvent:
        """Give the event with other channels, and move its picks onto them.

        Picks, ``az``, ``baz`` and ``dist`` go to the channels with the same id. If there are
        none, they go to those of the same station that agree in every code that the pick states.
        Picks that fit no channel stay, on channels without samples.

        Parameters
        ----------
        data : SeisData, DataArray or list of DataArray
            The waveforms, which may be lazy.

        Returns
        -------
        SeisEvent

        Examples
        --------
        >>> picked = sx.channel(id=".A..").assign_attrs(pha={"P": sx.SeisPha(tt=2)})
        >>> event = sx.SeisEvent(data=picked).with_data(sx.channel([1, 2], id="XX.A..HHZ", fs=1))
        >>> event.data["XX.A..HHZ"].attrs["pha"]
        PhaseCat({'P': SeisPha(tt=2.0)})
        """
        channels = _event_channels(data)
        by_station: dict[str, list[dict[Any, Any]]] = {}
        for record in channels:
            by_station.setdefault(_codes(record.id)[1], []).append(record.attrs)
        for old in channel_facts(self):
            matches = _matching(old["id"], by_station.get(_codes(old["id"])[1], ()))
            for attrs in matches:
                attrs |= {key: old[key] for key in PATH_FIELDS if attrs[key] is None}
                attrs["pha"] = union([attrs["pha"], old["pha"]])
            if old["pha"] and not matches:
                channels.append(_empty_channel(old))
        return self.replace(data=SeisData._of(channels))

    def compute(self, **options: object) -> SeisEvent:
        """Give the event with its waveforms in memory. `options` go to `dask.compute`.

        Examples
        --------
        >>> sx.SeisEvent(data=sx.channel([1, 2], fs=1).chunk(1)).compute().data[0].data
        array([1, 2])
        """
        return self.replace(data=self.data.compute(**options))

    def __repr__(self) -> str:
        return display.as_text(self.hdr, self.source, channel_facts(self), waveforms(self))

    def _repr_html_(self) -> str:
        return display.as_html(self.hdr, self.source, channel_facts(self), waveforms(self))


def channel_facts(event: SeisEvent) -> Sequence[Mapping[str, Any]]:
    """Give the attributes of each channel, without making arrays. Do not change them."""
    data = event.data
    return data.facts if isinstance(data, PickedChannels) else [r.attrs for r in data._records]


def as_events(given: object) -> list[SeisEvent]:
    """Give an event or a header, or several of them, as a list of events."""
    items: list[Any] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str):
        items = list(given)
    for item in items:
        if not isinstance(item, SeisEvent | SeisHdr):
            raise SeisTypeError(f"Expected a SeisEvent or a SeisHdr, not a {type(item).__name__}.")
    return [item if isinstance(item, SeisEvent) else SeisEvent(item) for item in items]


def event_table(events: SeisEvent | SeisHdr | Iterable[SeisEvent | SeisHdr]) -> pd.DataFrame:
    """List a catalogue, one row an event, in the order given.

    Parameters
    ----------
    events : list of SeisEvent or SeisHdr

    Returns
    -------
    pandas.DataFrame
        ``id``, ``ot`` (UTC), ``lat``, ``lon`` (degrees), ``dep`` (km), ``mag``, ``scale``,
        ``typ``, ``description``; of the location, ``dx``, ``dy``, ``dz`` (km), ``dt``, ``rms``
        (s), ``gap`` (degrees) and ``nst``; of the source, ``m0`` (N m) and the first plane's
        ``strike``, ``dip`` and ``rake`` (degrees); and the number of ``phases``. What is not
        known is NaN or NaT.

    Examples
    --------
    >>> sx.event_table([sx.SeisHdr("e1", "1556-02-02", mag=sx.EQMag(8))])[["id", "ot", "mag"]]
       id         ot  mag
    0  e1 1556-02-02  8.0
    """
    return tables.event_table([(e.hdr, e.source, channel_facts(e)) for e in as_events(events)])


def waveforms(event: SeisEvent) -> list[Record]:
    """Give the channels that have samples."""
    data = event.data
    return [] if isinstance(data, PickedChannels) else [r for r in data._records if r.size]


def may_be_on(picked: str, id: str) -> bool:
    """Tell whether a channel's id agrees with every code that a pick states."""
    pairs = zip(_codes(picked), _codes(id), strict=True)
    return all(ours in ("", theirs or "--") for ours, theirs in pairs)


def _event_channels(data: Any) -> list[Record]:
    """Give channels with the fields of an event, in attributes that nobody else holds."""
    if isinstance(data, xr.Dataset | xr.DataTree):
        data = SeisData.from_dataset(data)
    channels = []
    for record in SeisData(() if data is None else data)._records:
        fields = {key: record.attrs.get(key) for key in PATH_FIELDS}
        fields["pha"] = as_phases(record.attrs.get("pha"))
        channels.append(record.with_attrs(record.attrs | fields))
    return channels


def _empty_channel(attrs: Mapping[str, object]) -> Record:
    return Record.channel(_NO_SAMPLES, _NO_TIMES, attrs)


def _codes(id: str) -> tuple[str, ...]:
    return split_id(id) or ("", id, "", "")


def _matching(id: str, candidates: Sequence[dict[Hashable, Any]]) -> list[dict[Any, Any]]:
    exact = [attrs for attrs in candidates if attrs["id"] == id]
    return exact or [attrs for attrs in candidates if may_be_on(id, attrs["id"])]
