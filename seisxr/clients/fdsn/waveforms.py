"""`get_data`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from seisxr.clients.fdsn.bulk import wanted_of
from seisxr.clients.fdsn.centres import Servers, Tokens, Words
from seisxr.clients.fdsn.folders import Path
from seisxr.clients.fdsn.job import Job
from seisxr.clients.fdsn.queries import Parameters, Region, extra_parameters
from seisxr.io.specs import Specification
from seisxr.model.errors import SeisValueError
from seisxr.model.options import or_option
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import TimeSpec

_METHODS = ("FDSN", "IRIS", "PH5")
# What the retired services did on request, and what does it now.
_DONE_LOCALLY = {"scale": "unscale=True", "demean": "demean=True", "taper": "taper=True"}
_DONE_LOCALLY |= dict.fromkeys(("correct", "units"), ".seis.remove_resp")
_DONE_LOCALLY |= dict.fromkeys(("lp", "hp", "bp"), ".seis.filtfilt")
_DONE_LOCALLY |= dict.fromkeys(("decimate", "decimation"), ".seis.resample")
_DONE_LOCALLY |= dict.fromkeys(
    "reqtype reportnum arrayid shotline shotid length offset reduction".split(),
    "channels and times: no service is known to serve gathers now",
)


def get_data(
    method: Specification | None = None,
    channels: Specification | None = None,
    *,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    server: Servers | None = None,
    box: Region | None = None,
    circle: Region | None = None,
    priority: str | Sequence[str] | None = None,
    spacing: float | None = None,
    parameters: Parameters | None = None,
    attach_meta: bool | None = None,
    simple: bool = False,
    unscale: bool = False,
    demean: bool = False,
    detrend: bool = False,
    taper: bool = False,
    ungap: bool = False,
    remove_resp: bool = False,
    sync: bool | None = None,
    prune: bool | None = None,
    lazy: bool | Literal["cache"] = False,
    cache: Path | None = None,
    save: Path | None = None,
    format: str | None = None,
    autoname: bool = False,
    xml_file: Path | None = None,
    overwrite: bool = False,
    user: Words | None = None,
    password: Words | None = None,
    token: Tokens | None = None,
    days: float | None = None,
    connections: int | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    progress: bool | None = None,
    errors: Literal["warn", "raise"] = "warn",
) -> SeisData:
    """Download waveforms from FDSN data centres: ``get_data([method,] channels)``.

    A keyword that is None takes its value from `set_options`.

    Parameters
    ----------
    method : {"FDSN", "IRIS", "PH5"}, optional
        For users of SeisIO. The last two ask EarthScope's dataselect, and "IRIS" unscales.
    channels : str, path, list, table or SeisData
        Such as ``"UW.SEP..EH?, CC.VALT"``: see `sx.codes.parse_channels`. With a region it may
        be left out. A table with the columns ``start`` and ``end``, rows that end in those two
        times, or a file of either, gives each row its own window and its own channels.
    start, end : str, datetime, datetime64 or float
        UTC, both included. A number is seconds from the other end, or else from the start of
        the current minute. By default, the last ten minutes. For a table with the column
        ``time``, two numbers are seconds from each row's time.
    server : str or list of str, default "IRIS"
        A name in `fdsn_servers` or a URL; several, the preferred one first; or "all", which finds
        the centres through "eida-routing" and "earthscope-federator". A channel comes once.
    box, circle : tuple, optional
        Only stations in (south, north, west, east), or in (latitude, longitude, least radius,
        greatest radius), in degrees.
    priority : str or list of str, optional
        Such as ``"HH?, BH?"``: each station gives only the first of these that has data, from
        one location. A pattern may start with a location, as ``"10.BH?"`` does.
    spacing : float, optional
        Least distance between the stations, in km.
    parameters : dict or str, optional
        More parameters of each request, such as ``{"quality": "M"}``.
    attach_meta : bool, default True
        Also get ``gain``, ``units``, ``loc`` and ``resp`` from the station service.
    simple : bool, default False
        Give each response as one `PZResp`, not a `MultiStageResp`.
    unscale, demean, detrend, taper, ungap, remove_resp, sync : bool, default False
        Apply these methods of ``.seis``, in this order.
    prune : bool, default True
        Leave out the channels for which the server has no data.
    lazy : bool or "cache", default False
        True gives float64 dask arrays that download when they are computed, with NaN in gaps.
        "cache" downloads now, and gives dask arrays that read from `cache`.
    cache : path, optional
        Keep replies in this folder and use them again, so that a repeated call resumes.
    save : path, optional
        Write the replies into this folder, as they came.
    format : {"mseed", "sac", "geocsv"}, default "mseed"
        With another format, `save` gets the finished channels instead, converted here.
    autoname : bool, default False
        Ask for each channel by itself, and save its replies under its name: in `save`, or
        else in the current folder.
    xml_file : path, optional
        Write the StationXML there.
    overwrite : bool, default False
        Replace `xml_file`, and converted files.
    user, password : str or dict, optional
        A Digest login. With several centres, dicts by centre, such as ``{"GFZ": "me"}``.
    token : str, path or dict, optional
        An EIDA token or a bearer token, or a file that holds it. With several centres, a dict by
        centre, or one EIDA token for all of EIDA's nodes.
    days : float, default 1
        Longest time in one request.
    connections : int, default 3
        Requests to each centre at one time.
    timeout : float, default 30
        Seconds for which the server may be silent.
    retries : int, default 4
        Further tries after a passing fault.
    progress : bool, optional
        Show a bar. By default it appears after two seconds, in a terminal or a notebook.
    errors : {"warn", "raise"}, default "warn"
        After a warning, a failed request leaves an empty channel ``XX.FAIL..001`` with
        ``misc["msg"]``, and an unreadable reply one ``XX.FMT..001`` with ``misc["raw"]``.

    Returns
    -------
    SeisData
        In the order of `channels`: raw counts, unless they were processed.

    Examples
    --------
    >>> S = sx.get_data("UW.SEP..EH?", start="2024-03-01", end=600)  # doctest: +SKIP
    """
    given = dict(locals())
    if isinstance(method, str) and method.upper() in _METHODS:
        _apply_method(method.upper(), given)
    elif method is not None and channels is not None:
        raise SeisValueError(
            f"Before the channels comes only a method: {', '.join(_METHODS)}. "
            "Give the times as start= and end=, and a data centre as server=."
        )
    elif method is not None:
        channels = method
    job = Job(given)
    return job.get(wanted_of(channels, start, end, job.regions))


def _apply_method(method: str, given: dict[str, object]) -> None:
    if method == "FDSN":
        return
    query = extra_parameters(or_option(given["parameters"], "request_parameters"))
    if query.get("reqtype", "").lower() == "fdsn":
        del query["reqtype"]
    for key in query.keys() & _DONE_LOCALLY.keys():
        raise SeisValueError(f"The service that took {key} is retired. Use {_DONE_LOCALLY[key]}.")
    given |= {"server": given["server"] or "EARTHSCOPE", "parameters": query}
    given["unscale"] = given["unscale"] or method == "IRIS"
