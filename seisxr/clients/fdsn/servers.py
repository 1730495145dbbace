"""Data centres by name, their limits, and the error that a server causes."""

from __future__ import annotations

import difflib
import ipaddress
import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from seisxr.model.errors import SeisOSError, SeisTypeError, SeisValueError
from seisxr.model.time.syntax import DAY

_URLS = {
    "AUSPASS": "https://auspass.edu.au",
    "BGR": "https://eida.bgr.de",
    "BGS": "https://eida.bgs.ac.uk",
    "EARTHSCOPE": "https://service.earthscope.org",
    "EARTHSCOPE+USGS": "https://service.earthscope.org",
    "EIDA": "http://eida-federator.ethz.ch",
    "EMSC": "https://www.seismicportal.eu",
    "EPOSFR": "https://seisdata.epos-france.fr",
    "ETH": "https://eida.ethz.ch",
    "GEOFON": "https://geofon.gfz.de",
    "GEONET": "https://service.geonet.org.nz",
    "GFZ": "https://geofon.gfz.de",
    "ICGC": "https://ws.icgc.cat",
    "IESDMC": "http://batsws.earth.sinica.edu.tw",
    "IGN": "https://fdsnws.sismologia.ign.es",
    "INGV": "https://webservices.ingv.it",
    "IPGP": "https://ws.ipgp.fr",
    "IRIS": "https://service.earthscope.org",
    "IRISDMC": "https://service.earthscope.org",
    "IRISPH5": "https://service.earthscope.org",
    "ISC": "https://www.isc.ac.uk",
    "KAGSR": "http://sdis.emsd.ru",
    "KNMI": "https://rdsa.knmi.nl",
    "KOERI": "https://eida.koeri.boun.edu.tr",
    "LMU": "https://erde.geophysik.uni-muenchen.de",
    "NCEDC": "https://service.ncedc.org",
    "NIEP": "https://eida-sc3.infp.ro",
    "NOA": "https://eida.gein.noa.gr",
    "NRCAN": "https://earthquakescanada.nrcan.gc.ca",
    "ODC": "https://www.orfeus-eu.org",
    "ORFEUS": "https://www.orfeus-eu.org",
    "RASPISHAKE": "https://data.raspberryshake.org",
    "RESIF": "https://seisdata.epos-france.fr",
    "SCEDC": "https://service.scedc.caltech.edu",
    "TEXNET": "http://rtserve.beg.utexas.edu",
    "UIB-NORSAR": "https://eida.geo.uib.no",
    "USGS": "https://earthquake.usgs.gov",
    "USP": "https://sismo.iag.usp.br",
}
# Routing services and old scripts still give these hosts.
_FORMER_HOSTS = {
    "service.iris.edu": "EARTHSCOPE",
    "geofon.gfz-potsdam.de": "GFZ",
    "ws.resif.fr": "RESIF",
    "eida.ipgp.fr": "IPGP",
    "fdsnws.raspberryshakedata.com": "RASPISHAKE",
}
# The centres that serve waveforms, for when no routing service answers.
EIDA_NODES = tuple("BGR BGS ETH GFZ ICGC INGV KOERI LMU NIEP NOA ORFEUS RESIF UIB-NORSAR".split())
OTHER_CENTRES = tuple(
    "AUSPASS GEONET IESDMC IGN IPGP KAGSR KNMI NCEDC NRCAN RASPISHAKE SCEDC TEXNET USP".split()
)
EVENT_SERVERS = ("USGS", "EMSC", "ISC", "INGV", "LMU", "NCEDC", "NIEP", "SCEDC", "USP")

REPLACEMENTS = {
    "routing": "Name the centres in server=.",
    "event": "EarthScope (IRIS) has retired its event service: use USGS, ISC or EMSC.",
    "station": "Use the centre's current FDSN station service: see sx.fdsn_servers().",
    "dataselect": "IRISWS timeseries and PH5WS are replaced by FDSN dataselect, with "
    "server='EARTHSCOPE'. For other centres see sx.fdsn_servers().",
}

_SERVICE_PATH = re.compile(r"(/fdsnws(/(dataselect|station|event)(/1(/query(auth)?)?)?)?)?/*$")


class ServerError(SeisOSError):
    """A web service refused a request, could not be reached, or sent too much.

    ``status`` is the HTTP status, or None if there was none.

    Examples
    --------
    >>> issubclass(sx.ServerError, sx.SeisError)
    True
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Pace(NamedTuple):
    """So many requests may start in so many seconds."""

    requests: int
    seconds: float


class Limits(NamedTuple):
    """What a host allows one client."""

    connections: int = 5
    paces: tuple[Pace, ...] = (Pace(10, 1),)
    longest: int | None = None  # ns of waveforms in one request


_LIMITS = {
    "INGV": Limits(paces=(Pace(4, 1),)),
    "IPGP": Limits(2, (Pace(5, 1),)),
    "RASPISHAKE": Limits(paces=(Pace(5, 1), Pace(30, 60)), longest=DAY),
}


def fdsn_servers() -> dict[str, str]:
    """Give the names that ``server=`` takes, with their addresses. Any other URL works too.

    For channels and stations, "all", "eida-routing" and "earthscope-federator" find the centres.

    Examples
    --------
    >>> sx.fdsn_servers()["IRIS"]
    'https://service.earthscope.org'
    """
    return dict(_URLS)


def split_names(server: str | Sequence[str]) -> list[str]:
    """Read a list of servers. A comma in a password does not end its URL."""
    names = server
    if isinstance(server, str):
        names = re.split(r",(?=\s*(?:https?://|[\w+-]+\s*(?:,[^@]*(?:://.*)?)?$))", server)
    is_list = isinstance(names, Sequence) and len(names) > 0
    if not is_list or not all(isinstance(name, str) for name in names):
        raise SeisValueError("server is a name, a URL, a list of them, or 'all'.")
    return [name.strip() for name in names]


def locate(server: str) -> tuple[str, tuple[str, str] | None]:
    """Give a server's base URL, and the user and password that were written into it."""
    if not isinstance(server, str):
        raise SeisTypeError(f"server is a name or a URL, not a {type(server).__name__}.")
    name = server.strip()
    if name.upper() in _URLS:
        return _URLS[name.upper()], None
    if re.fullmatch(r"[\w+-]*", name):
        near = difflib.get_close_matches(name.upper(), _URLS, 1)
        hint = f"Did you mean {near[0]}?" if near else f"Give a URL, or one of {', '.join(_URLS)}."
        raise SeisValueError(f"Unknown server {name!r}. {hint}")
    base = base_of(name)
    url = urlsplit(name)
    if re.search(r"/(irisws|ph5ws)\b", url.path):
        raise SeisValueError(f"That service is retired. {REPLACEMENTS['dataselect']}")
    return base, (unquote(url.username), unquote(url.password or "")) if url.username else None


def base_of(address: str) -> str:
    """Check a URL, and give it without a login and without the path of an FDSN service."""
    try:
        url = urlsplit(address)
        is_sound = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or re.search(r"[?#\s]", address) or "@" in url.path:
        raise SeisValueError(  # the text itself may hold a password
            "server must be a name, or a URL such as https://example.org:8080, with no query."
        )
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{_SERVICE_PATH.sub('', url.path)}"


def host_of(url: str) -> str:
    """Give the host that counts requests to a URL: today's name, and a port that is not usual."""
    host = urlsplit(url).netloc.lower()
    host = re.sub(r":(80|443)$", "", host)
    return urlsplit(_URLS[_FORMER_HOSTS[host]]).netloc if host in _FORMER_HOSTS else host


def names_of(url: str) -> list[str]:
    """Give the names of the centre at a URL, if it is a known one."""
    host = host_of(url)
    return [name for name, known in _URLS.items() if urlsplit(known).netloc == host]


def limits_of(url: str) -> Limits | None:
    """Give the limits of a known centre. Most publish none, and get EarthScope's."""
    names = names_of(url)
    for name in names:
        if name in _LIMITS:
            return _LIMITS[name]
    return Limits() if names else None


def is_loopback(url: str) -> bool:
    """Tell whether a URL names this machine."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_same_server(base: str, url: str) -> bool:
    """Tell whether a login for `base` may go to `url`: the same place, or its https twin."""

    def origin(text: str) -> tuple[str, str | None, int]:
        parts = urlsplit(text)
        return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)

    ours = origin(base)
    theirs = origin(url)
    return ours == theirs or (ours, theirs) == (("http", ours[1], 80), ("https", ours[1], 443))
