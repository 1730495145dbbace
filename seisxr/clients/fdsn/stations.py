"""`get_stations`."""

from __future__ import annotations

import io
import string
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import xarray as xr

from seisxr.clients.fdsn import folders
from seisxr.clients.fdsn.centres import Centres, Servers, Tokens, in_parallel
from seisxr.clients.fdsn.client import Client
from seisxr.clients.fdsn.parts import Window, is_pattern, spec_of, unmatched
from seisxr.clients.fdsn.queries import (
    Parameters,
    Query,
    Region,
    channel_specs,
    extra_parameters,
    is_strict,
    post_body,
    region_queries,
)
from seisxr.clients.fdsn.routing import Route
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.formats import registry
from seisxr.formats.contract import File
from seisxr.io.files.targets import write_numbered
from seisxr.io.specs import Specification
from seisxr.io.write import write
from seisxr.model.errors import SeisError, SeisValueError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.seisdata import SeisData
from seisxr.model.station.transfer import poles_and_zeros
from seisxr.model.time.syntax import DAY, TimeSpec, from_date, parse_time, parse_window
from seisxr.model.wording import listed

_ALWAYS = (from_date(1900), from_date(2200))  # a POST has no way to leave a time open
_OPEN = (from_date(1), from_date(9999))
_CODES_AT = {"network": 1, "station": 2, "channel": 4, "response": 4}
_MOST_LINES = 1000
_LETTERS = string.ascii_uppercase + string.digits


@dataclass
class Listing:
    """What one centre's station service answered."""

    route: Route
    epochs: list[xr.DataArray] = field(default_factory=list)
    documents: list[bytes] = field(default_factory=list)
    error: SeisError | None = None


def get_stations(
    channels: Specification | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    server: Servers | None = None,
    box: Region | None = None,
    circle: Region | None = None,
    level: Literal["response", "channel", "station", "network"] = "response",
    format: Literal["xml", "text"] = "xml",
    simple: bool = False,
    parameters: Parameters | None = None,
    xml_file: folders.Path | None = None,
    overwrite: bool = False,
    token: Tokens | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    errors: Literal["warn", "raise"] = "warn",
) -> SeisData:
    """Download station metadata from FDSN station services.

    Parameters
    ----------
    channels, server, box, circle, xml_file, overwrite, token, timeout, retries
        As for `get_data`.
    start, end : str, datetime, datetime64 or float, optional
        Keep the epochs that are in force at some time from `start` to `end`. By default, all.
    level : {"response", "channel", "station", "network"}, default "response"
        "channel" leaves out the stages of the responses, which are most of a reply. "station"
        and "network" give an entry for each of those, with the other codes blank.
    format : {"xml", "text"}, default "xml"
        "text" asks for a table, which is quicker and has fewer details. It has no responses, so
        it needs another `level`.
    simple : bool, default False
        Give each response as one `PZResp`, as `read_meta` does.
    parameters : dict or str, optional
        More parameters of the query, such as ``{"includerestricted": False}``.
    errors : {"warn", "raise"}, default "warn"
        What a failure of one centre among several does. If all fail, it is raised.

    Returns
    -------
    SeisData
        An empty channel for each epoch, as from `read_meta`, for `attach_meta`.

    Examples
    --------
    >>> meta = sx.get_stations("UW.*..EHZ", circle=(46.2, -122.19, 0, 0.2))  # doctest: +SKIP
    """
    if level not in _CODES_AT:
        raise SeisValueError(f"level is one of {', '.join(_CODES_AT)}, not {level!r}.")
    if format not in ("xml", "text"):
        raise SeisValueError(f"format is 'xml' or 'text', not {format!r}.")
    if format == "text" and level == "response":
        raise SeisValueError("Text has no responses. Pass level='channel' or level='station'.")
    regions = region_queries(box, circle)
    (first, last) = parse_window(start, end)
    specs = channel_specs(channels, regions)
    query = extra_parameters(parameters)
    query["level"] = level
    if format == "text":
        query["format"] = "text"
    window = (_ALWAYS[0] if first is None else first, _ALWAYS[1] if last is None else last)
    path = folders.new_file(xml_file, "xml_file", overwrite)
    strict = is_strict(errors)
    with Centres(server, timeout, retries, token=token) as centres:
        routes = centres.routes("station", specs, window, regions)
        listings = list_epochs(centres, routes, window, regions, query, strict)
    failures = [listing.error for listing in listings if listing.error]
    if failures and len(failures) == len(listings):
        raise failures[0]
    epochs = without_repeats(listing.epochs for listing in listings)
    if path:
        store_metadata(path, listings, epochs, overwrite)
    remarks = centres.remarks + [f"A centre's metadata is missing. {error}" for error in failures]
    if remarks:
        warn(" ".join(remarks))
    meta = SeisData(simplified(epochs) if simple else epochs)
    missing = unmatched((_down_to(spec, level) for spec in specs), meta.ids)
    if missing and not failures:
        subject = f"{centres.named[0]} has no" if centres.is_single else "No centre has"
        warn(f"{subject} metadata for {listed(missing)} in that time and region.")
    return meta


def list_epochs(
    centres: Centres,
    routes: Sequence[Route],
    window: Window,
    regions: Sequence[Query],
    query: Query,
    strict: bool,
) -> list[Listing]:
    """Ask the station service of each route. Unless `strict`, a listing holds its failure."""

    def ask(route: Route) -> Listing:
        client = centres.client(route.station)
        documents: list[bytes] = []
        try:
            for region in regions or [{}]:
                documents += _documents(client, route.specs, window, query | region)
            return Listing(route, _epochs(client, documents, query), documents)
        except SeisError as error:
            if strict:
                raise
            return Listing(route, error=error)

    return in_parallel(ask, routes)


def without_repeats(groups: Iterable[Sequence[xr.DataArray]]) -> list[xr.DataArray]:
    """Join lists of epochs, without those whose channel and time an earlier list covers."""
    kept: list[xr.DataArray] = []
    covered: dict[str, Window] = {}
    for group in groups:
        new = []
        for epoch in group:
            first, last = span = span_of(epoch)
            known = covered.get(epoch.attrs["id"])
            if (
                known is None
                or overlap(span, known) <= 0
                or last - known[1] > DAY
                or known[0] - first > DAY
            ):
                new.append(epoch)
        for epoch in new:
            first, last = span_of(epoch)
            known = covered.get(epoch.attrs["id"], (first, last))
            covered[epoch.attrs["id"]] = min(first, known[0]), max(last, known[1])
        kept += new
    return kept


def span_of(epoch: xr.DataArray) -> Window:
    """Give the time for which an epoch holds."""
    start, end = epoch.attrs["epoch"]
    first = _OPEN[0] if start is None else parse_time(start)
    last = _OPEN[1] if end is None else parse_time(end)
    return first, min(last, _ALWAYS[1])  # an open end may also be written as the year 2599


def overlap(one: Window, other: Window) -> int:
    """Give the ns that two times share, which is negative if they lie apart."""
    return min(one[1], other[1]) - max(one[0], other[0])


def simplified(epochs: Iterable[xr.DataArray]) -> Iterator[xr.DataArray]:
    """Give each response as its poles and zeros."""
    for epoch in epochs:
        resp = epoch.attrs["resp"]
        yield epoch.assign_attrs(resp=poles_and_zeros(resp) or resp)


def store_metadata(
    path: str, listings: Sequence[Listing], epochs: list[xr.DataArray], overwrite: bool
) -> None:
    """Write one StationXML file. A lone reply that is one stays as it came."""
    documents = [document for listing in listings for document in listing.documents]
    if len(documents) == 1 and b"FDSNStationXML" in documents[0][:4096]:
        write_numbered(path, documents, overwrite)
    elif epochs:
        write(SeisData(epochs), path, "stationxml", overwrite=overwrite)


def _epochs(client: Client, documents: Iterable[bytes], query: Query) -> list[xr.DataArray]:
    name = client.server.address("station")
    read = registry.by_name("fdsn.text" if "format" in query else "stationxml").read_meta
    assert read is not None
    note = make_note("+meta", call_text("get_stations", server=client.server.url))
    has_channels = _CODES_AT[query["level"]] == 4
    epochs: dict[object, xr.DataArray] = {}
    for document in documents:
        if b"FDSNStationXML" not in document[:4096] and not document.startswith(b"#"):
            document = client.hide(document)  # an error page may quote the login
        for epoch in read(File(name, io.BytesIO(document), len(document))):
            if has_channels and not spec_of(epoch.attrs["id"]).channel:
                continue  # a station that has none of the channels
            epoch.attrs = attrs = with_notes(epoch.attrs | {"src": name}, note)
            facts = ("id", "epoch", "fs", "gain", "loc", "resp")  # two entries may match one epoch
            epochs.setdefault(tuple(attrs[key] for key in facts), epoch)
    return list(epochs.values())


def _documents(
    client: Client, specs: Sequence[ChannelSpec], window: Window, query: Query
) -> list[bytes]:
    """Ask. If that is too much, halve the list; or spell out a wildcard; or halve the time."""
    if len(specs) <= _MOST_LINES:
        try:
            document = client.ask("station", post_body(query, ((spec, *window) for spec in specs)))
            return [document] if document else []
        except TooLarge:
            if len(specs) == 1:
                specs = _spelt_out(client, specs[0], window, query)
            if len(specs) == 1 and window[1] - window[0] <= DAY:
                raise
    if len(specs) == 1:
        middle = (window[0] + window[1]) // 2
        halves = [(specs, (window[0], middle)), (specs, (middle, window[1]))]
    else:
        middle = len(specs) // 2
        halves = [(specs[:middle], window), (specs[middle:], window)]
    return [document for half in halves for document in _documents(client, *half, query)]


def _spelt_out(
    client: Client, spec: ChannelSpec, window: Window, query: Query
) -> list[ChannelSpec]:
    """Replace the wildcards of an entry by what a coarser level lists."""
    levels = list(_CODES_AT)
    for level in levels[: levels.index(query["level"])]:
        count = _CODES_AT[level]
        is_virtual = level == "network" and spec.network.startswith("_")  # it has parts of networks
        if is_virtual or not is_pattern(*spec[:count]):
            continue
        coarse = query | {"level": level}
        epochs = _epochs(client, _documents(client, [spec], window, coarse), coarse)
        found = dict.fromkeys(spec_of(epoch.attrs["id"])[:count] for epoch in epochs)
        if len(found) > 1:
            return [ChannelSpec(*codes, *spec[count:]) for codes in found]
    # The channels of one station may be too many even to list.
    stem = spec.channel.partition("*")[0].partition("?")[0]
    rest = spec.channel[len(stem) :]
    if query["level"] == "channel" and rest and len(stem) < 3:
        codes = [stem + letter + rest.removeprefix("?") for letter in _LETTERS]
        if rest.startswith("*") and (stem or rest.lstrip("*")):
            codes.append(stem + rest.lstrip("*"))
        return [spec._replace(channel=code) for code in codes]
    return [spec]


def _down_to(spec: ChannelSpec, level: str) -> ChannelSpec:
    """Open the codes that a level does not list."""
    return ChannelSpec(*(*spec[: _CODES_AT[level]], "*", "*", "*")[:4])
