"""`get_stations`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

import xarray as xr

from seisxr.clients.fdsn import folders
from seisxr.clients.fdsn.client import Client, Server
from seisxr.clients.fdsn.login import Token
from seisxr.clients.fdsn.parts import unmatched
from seisxr.clients.fdsn.queries import (
    Parameters,
    Query,
    Region,
    channel_specs,
    extra_parameters,
    post_body,
    region_queries,
)
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.options import or_option
from seisxr.model.seisdata import SeisData
from seisxr.model.times import TimeSpec, from_date, parse_window
from seisxr.model.transfer import poles_and_zeros
from seisxr.model.wording import listed

_ALWAYS = (from_date(1900), from_date(2200))  # a POST has no way to leave a time open


def get_stations(
    channels: Specification | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    server: str | None = None,
    box: Region | None = None,
    circle: Region | None = None,
    level: Literal["response", "channel"] = "response",
    simple: bool = False,
    parameters: Parameters | None = None,
    xml_file: folders.Path | None = None,
    overwrite: bool = False,
    token: Token | None = None,
    timeout: float | None = None,
    retries: int | None = None,
) -> SeisData:
    """Download station metadata from an FDSN station service.

    Parameters
    ----------
    channels, server, box, circle, xml_file, overwrite, token, timeout, retries
        As for `get_data`.
    start, end : str, datetime, datetime64 or float, optional
        Keep the epochs that are in force at some time from `start` to `end`. By default, all.
    level : {"response", "channel"}, default "response"
        "channel" leaves out the stages of the responses, which are most of a reply.
    simple : bool, default False
        Give each response as one `PZResp`, as `read_meta` does.
    parameters : dict or str, optional
        More parameters of the query, such as ``{"includerestricted": False}``.

    Returns
    -------
    SeisData
        An empty channel for each epoch, as from `read_meta`, for `attach_meta`.

    Examples
    --------
    >>> meta = sx.get_stations("UW.*..EHZ", circle=(46.2, -122.19, 0, 0.2))  # doctest: +SKIP
    """
    if level not in ("response", "channel"):
        raise SeisValueError(f"level is 'response' or 'channel', not {level!r}.")
    regions, (first, last) = region_queries(box, circle), parse_window(start, end)
    specs, query = channel_specs(channels, regions), extra_parameters(parameters)
    window = (_ALWAYS[0] if first is None else first, _ALWAYS[1] if last is None else last)
    path = folders.new_file(xml_file, "xml_file", overwrite)
    where = Server.of(or_option(server, "server"), timeout, retries, token=token)
    with Client(where) as client:
        meta = find_epochs(client, specs, window, regions, query | {"level": level}, simple, path)
    if missing := unmatched(specs, meta.ids):
        warn(f"{where.url} has no metadata for {listed(missing)} in that time and region.")
    return meta


def find_epochs(
    client: Client,
    specs: Sequence[ChannelSpec],
    window: tuple[int, int],
    regions: Sequence[Query],
    query: Query,
    simple: bool = False,
    path: str | None = None,
) -> SeisData:
    """Ask for the epochs of some channels, and keep the replies at `path`."""
    from seisxr.formats.stations.stationxml import from_stationxml

    documents = [
        client.hide(document) if b"FDSNStationXML" not in document[:4096] else document
        for region in regions or [{}]
        for document in _documents(client, specs, window, query | region)
    ]
    if path:
        folders.store_documents(path, documents)
    name = client.server.address("station")
    note = make_note("+meta", call_text("get_stations", server=client.server.url))
    epochs: dict[object, xr.DataArray] = {}
    for document in documents:
        for epoch in from_stationxml(document, name):
            resp = epoch.attrs["resp"]
            resp = (poles_and_zeros(resp) or resp) if simple else resp
            epoch.attrs = attrs = with_notes(epoch.attrs | {"src": name, "resp": resp}, note)
            facts = ("id", "epoch", "fs", "gain", "loc", "resp")  # two entries may match one epoch
            epochs.setdefault(tuple(attrs[key] for key in facts), epoch)
    return SeisData._of(epochs.values())


def _documents(
    client: Client, specs: Sequence[ChannelSpec], window: tuple[int, int], query: Query
) -> Iterator[bytes]:
    try:
        document = client.ask("station", post_body(query, ((spec, *window) for spec in specs)))
    except TooLarge:
        if len(specs) == 1:
            raise
        for half in (specs[: len(specs) // 2], specs[len(specs) // 2 :]):
            yield from _documents(client, half, window, query)
    else:
        if document:
            yield document
