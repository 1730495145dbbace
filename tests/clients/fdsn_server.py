"""An FDSN server on loopback: dataselect, station and event, with logins and planned faults."""

import contextlib
import fnmatch
import hashlib
import re
import sys
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

from obspy import UTCDateTime
from obspy.geodetics import locations2degrees

from tests.clients.fdsn_holdings import ORIGIN, event_document, station_document, station_table

USER, PASSWORD = "synthetic-user", "not-a-real-password"
BEARER = "not.a-real.token"
EIDA_TOKEN = "-----BEGIN PGP MESSAGE-----\n\nbm90IGEgcmVhbCB0b2tlbg==\n-----END PGP MESSAGE-----\n"

_TIMES = ["starttime", "endtime"]
_CODES = ["network", "station", "location", "channel"]
_REGION = "minlatitude maxlatitude minlongitude maxlongitude latitude longitude".split()
_REGION += ["minradius", "maxradius"]
_EVENT = "mindepth maxdepth minmagnitude maxmagnitude orderby limit eventid".split()
_PARAMETERS = {
    "dataselect": [*_TIMES, *_CODES, "quality", "minimumlength", "longestonly"],
    "station": [*_TIMES, *_CODES, *_REGION, "level", "includerestricted", "format"],
    "event": [*_TIMES, *_REGION, *_EVENT, "includearrivals"],
}
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d{1,6})?)?")


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    query: dict = field(default_factory=dict)
    lines: list = field(default_factory=list)  # (pattern, start, end), in seconds after ORIGIN
    began: float = field(default_factory=time.monotonic)

    @property
    def service(self):
        return "".join(self.path.split("/")[2:3])

    @property
    def patterns(self):
        return [line[0] for line in self.lines]


@dataclass
class Response:
    status: int = 200
    body: object = b""  # bytes, or an iterable of them, which is sent without a length
    headers: dict = field(default_factory=dict)


class FdsnServer:
    """Use it in a ``with`` block. `fault(request)` may give a Response in place of the true one."""

    def __init__(self, channels=(), events=(), latency=0.0, tls=None):
        self.channels, self.events, self.latency = list(channels), list(events), latency
        self.fault = lambda request: None
        self.by_sample, self.most_bytes, self.most_events = False, None, None
        self.most_epochs = None  # in a reply with channels
        self.passwords = {USER: PASSWORD}
        self.requests, self.busy, self.most_busy = [], 0, 0
        self.closing, self._lock = threading.Event(), threading.Lock()
        self._http = _Listener(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        if tls:
            self._http.socket = tls.wrap_socket(self._http.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()

    def asked(self, service="dataselect"):
        return [r for r in self.requests if r.service == service and "query" in r.path]

    def fail(self, *responses, service="dataselect"):
        """Give these to the next requests, and then work again."""
        left = list(responses)
        self.fault = lambda r: left.pop(0) if left and r.service == service else None

    def respond(self, request):
        with self._lock:
            self.requests.append(request)
            self.busy += 1
            self.most_busy = max(self.most_busy, self.busy)
        try:
            time.sleep(self.latency)
            _parse(request)
            return self.fault(request) or self.answer(request)
        except ValueError as error:
            return Response(400, f"Error 400: {error}".encode())
        finally:
            with self._lock:
                self.busy -= 1

    def answer(self, request):
        service, resource = request.service, request.path.rpartition("/")[2]
        if request.path != f"/fdsnws/{service}/1/{resource}" or service not in _PARAMETERS:
            return Response(404, b"Error 404")
        if resource == "application.wadl":
            return Response(body=self._wadl(service))
        if (service, resource) == ("dataselect", "auth"):
            if request.body.decode().strip() != EIDA_TOKEN.strip():
                return Response(400, b"invalid token")
            user = f"temporary{len(self.requests)}"
            self.passwords[user] = f"for-a-while-{len(self.requests)}"
            return Response(body=f"{user}:{self.passwords[user]}".encode())
        if resource != "query" and (service, resource) != ("dataselect", "queryauth"):
            return Response(404, b"Error 404")
        if unknown := set(request.query) - set(_PARAMETERS[service]):
            raise ValueError(f"unknown parameter {min(unknown)}")
        authorization = request.headers.get("Authorization", "")
        if resource == "queryauth" and not self._is_digest_right(request, authorization):
            challenge = 'Digest realm="FDSN", nonce="abc123", qop="auth", algorithm=MD5'
            return Response(401, b"Error 401: Unauthorized", {"WWW-Authenticate": challenge})
        if resource == "query" and authorization not in ("", f"Bearer {BEARER}"):
            return Response(401, f"Error 401: bad token in {authorization}".encode())
        response = getattr(self, f"_{service}")(request)
        return response if response.body else Response(204)

    def _dataselect(self, request):
        matches = [(c, a, b) for pattern, a, b in request.lines for c in self._matching(pattern)]
        allowed = [m for m in matches if not m[0].restricted or "Authorization" in request.headers]
        if matches and not allowed:
            return Response(403, b"Error 403: access denied")
        body = b"".join(part for c, a, b in allowed for part in c.select(a, b, self.by_sample))
        if self.most_bytes is not None and len(body) > self.most_bytes:
            return Response(413, b"Error 413: too much data")
        return Response(body=body, headers={"Content-Type": "application/vnd.fdsn.mseed"})

    def _station(self, request):
        level = request.query.get("level", "station")
        found = [
            (channel, epoch)
            for pattern, start, end in request.lines
            for channel in self._matching(pattern)
            for epoch in channel.epochs
            if _is_inside(channel, request.query) and epoch[0] <= end
            if epoch[1] is None or epoch[1] >= start
        ]
        if level in ("channel", "response") and len(found) > (self.most_epochs or len(found)):
            return Response(413, b"Error 413: too many channels")
        if not found:
            return Response(204)
        if request.query.get("format") == "text":
            return Response(body=station_table([c.as_row(e, level) for c, e in found], level))
        parts = [channel.as_xml(epoch, level == "response") for channel, epoch in found]
        if below := {"station": "Channel", "network": "Station"}.get(level):
            parts = dict.fromkeys(re.sub(f"<{below} .*</{below}>", "", part) for part in parts)
        return Response(body=station_document(parts))

    def _event(self, request):
        if request.method != "GET":
            return Response(405, b"Error 405")
        query, (_, start, end) = request.query, request.lines[0]
        found = [
            event
            for event in self.events
            if start <= event.time <= end and query.get("eventid", event.id) == event.id
            if _is_inside(event, query) and _is_between(event.depth, query, "depth")
            if _is_between(event.magnitude, query, "magnitude")
        ]
        name, _, rising = query.get("orderby", "time").partition("-")
        found.sort(key=lambda event: getattr(event, name), reverse=not rising)
        found = found[: int(query.get("limit", len(found)))]
        if self.most_events is not None and len(found) > self.most_events:
            raise ValueError(f"{len(found)} matching events exceeds search limit of 20000.")
        return Response(body=event_document(found) if found else b"")

    def _matching(self, pattern):
        wanted = [code.replace("--", "").split(",") for code in pattern.split(".")]
        for channel in self.channels:
            pairs = zip(channel.id.split("."), wanted, strict=True)
            if all(any(fnmatch.fnmatchcase(code, one) for one in ones) for code, ones in pairs):
                yield channel

    def _is_digest_right(self, request, authorization):
        def md5(*words):
            return hashlib.md5(":".join(words).encode()).hexdigest()

        if not authorization.startswith("Digest "):
            return False
        said = parse_keqv_list(parse_http_list(authorization[7:]))
        secret = md5(said["username"], "FDSN", self.passwords.get(said["username"], "unknown"))
        proof = (said["nc"], said["cnonce"], "auth", md5(request.method, said["uri"]))
        return said["response"] == md5(secret, "abc123", *proof)

    def _wadl(self, service):
        names = "".join(f'<param name="{name}" style="query"/>' for name in _PARAMETERS[service])
        return (
            '<application xmlns="http://wadl.dev.java.net/2009/02">'
            f'<resources base="{self.url}/fdsnws/{service}/1"><resource path="query">'
            f'<method name="GET" id="query"><request>{names}</request></method></resource>'
            '<resource path="auth"/></resources></application>'
        ).encode()


def _parse(request):
    """Fill in the parameters and lines, as strictly as a real server."""
    url = urlsplit(request.path)
    request.path, request.query = url.path, dict(parse_qsl(url.query))
    if "query" not in request.path:
        return
    if request.method == "GET":
        start, end = (request.query.get(key) for key in _TIMES)
        rows = [
            [
                *(request.query.get(key, "*") for key in _CODES),
                start or "1000-01-01",
                end or "3000-01-01",
            ]
        ]
    else:
        lines = request.body.decode().splitlines()
        request.query = dict(line.split("=", 1) for line in lines if "=" in line)
        rows = [line.split() for line in lines if line and "=" not in line]
    if not rows or any(len(row) != 6 or not all(map(_TIME.fullmatch, row[4:])) for row in rows):
        raise ValueError("each line is NET STA LOC CHA START END")
    request.lines = [(".".join(r[:4]), *(UTCDateTime(t) - ORIGIN for t in r[4:])) for r in rows]
    if any(start > end for _, start, end in request.lines):
        raise ValueError("the end is before the start")


def _is_between(value, query, name):
    return float(query.get(f"min{name}", "-inf")) <= value <= float(query.get(f"max{name}", "inf"))


def _is_inside(item, query):
    if "latitude" in query:
        centre = float(query["latitude"]), float(query["longitude"])
        return _is_between(locations2degrees(*centre, item.lat, item.lon), query, "radius")
    return _is_between(item.lat, query, "latitude") and _is_between(item.lon, query, "longitude")


class _Listener(ThreadingHTTPServer):
    request_queue_size = 64

    def server_bind(self):  # without HTTPServer's look-up of the host's name
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):  # clients may hang up
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, dict(self.headers), body)
        response = self.server.owner.respond(request)
        is_whole = isinstance(response.body, bytes)
        self.close_connection = not is_whole or self.close_connection
        if not response.status:  # hang up without a word
            self.close_connection = True
            return
        self.send_response(response.status)
        framing = {"Content-Length": len(response.body)} if is_whole else {"Connection": "close"}
        for name, value in (framing | response.headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        with contextlib.suppress(OSError):
            for block in [response.body] if is_whole else response.body:
                self.wfile.write(block)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
