"""A SeedLink 3 and 4 server on loopback, with synthetic data and faults on demand.

It shares no code with the client: ObsPy and libmseed write its records.
"""

import contextlib
import datetime as dt
import io
import json
import re
import select
import socket
import struct
import threading
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from xml.sax.saxutils import quoteattr

import numpy as np
import obspy
import pymseed

START = 1_709_251_200  # 2024-03-01, in seconds
_NOT_SEED = "--"  # a ring may hold packets that SeedLink never shows


@dataclass(frozen=True)
class Record:
    id: str
    start: float
    end: float  # of the next record
    data: bytes = field(repr=False)
    format: str = "2D"
    number: int = 0
    period: float = 0.0

    @property
    def station(self):
        return "_".join(self.id.split(".")[:2])

    @property
    def stream(self):
        _, _, location, channel = self.id.split(".")
        return "_".join([location, *(channel.split("_") if "_" in channel else channel)])


def records(id, samples, start=START, fs=100, length=512, version=2, encoding="INT32", order=">"):
    """Pack samples. As INT32, a record of 512 bytes holds 114."""
    if version == 2:
        codes = dict(zip(("network", "station", "location", "channel"), id.split("."), strict=True))
        trace = obspy.Trace(np.int32(samples), {**codes, "sampling_rate": fs, "starttime": start})
        trace.write(
            file := io.BytesIO(), "MSEED", reclen=length, encoding=encoding, byteorder=order
        )
        raw = file.getvalue()
        packed = [raw[at : at + length] for at in range(0, len(raw), length)]
    else:
        template = pymseed.MS3Record(reclen=length, encoding=pymseed.DataEncoding.INT32)
        named = Record(id, 0, 0, b"")
        template.sourceid, template.samprate = f"FDSN:{named.station}_{named.stream}", fs
        template.starttime_seconds = start
        packed = list(template.generate(np.int32(samples), "i"))
    made, count = [], 0
    for data in packed:
        (size,) = struct.unpack_from(
            *((f"{order}H", data, 30) if version == 2 else ("<I", data, 24))
        )
        span = (start + count / fs, start + (count + size) / fs)
        made.append(Record(id, *span, data, f"{version}D", period=1 / fs))
        count += size
    return made


def text_record(id, text, start=START):
    """A miniSEED 2 record of at most 456 bytes of text."""
    network, station, location, channel = id.split(".")
    time = dt.datetime.fromtimestamp(start, dt.UTC)
    head = f"000001D {station:5}{location:2}{channel:3}{network:2}".encode()
    head += struct.pack(">HH3BxH", time.year, *time.timetuple()[7:8], *time.timetuple()[3:6], 0)
    head += struct.pack(">Hhh4BiHH", len(text), 0, 0, 0, 0, 0, 1, 0, 56, 48)
    head += struct.pack(">HH3Bx", 1000, 0, 0, 1, 9)
    return Record(id, start, start, (head + text).ljust(512, b"\0"), "2L")


def interleaved(*streams):
    """Put records in the order in which they fill."""
    return sorted((record for stream in streams for record in stream), key=lambda r: r.end)


@dataclass
class Server:
    """Counts for each station, as SeisComP does, or with `ring` behaves as ringserver 4.5."""

    versions: tuple = (3, 4)
    ring: bool = False
    first_number: int = 1
    organization: bytes = b"Synthetic data"
    cuts: list = field(default_factory=list)  # bytes of data that each connection in turn gets
    stalls: bool = False  # at a cut, fall silent and do not hang up
    piece: int = 1 << 16  # bytes sent at a time
    refuses: dict = field(default_factory=dict)  # start of a command: the reply
    ends_windows: bool = True
    throttle: float = 0.0  # seconds that a ring idles at each record past a window's end
    gap_limit: int = 100_000  # a number further before a station's oldest means the next packet
    is_down: bool = False
    login: str | None = None  # the arguments of AUTH
    tls: object = None  # an SSLContext
    documents: dict = field(default_factory=dict)  # level: a reply to give in place of its own

    def __post_init__(self):
        self.held, self.commands, self.stations, self.streaming = [], [], {}, 0
        self.changed = threading.Condition()
        self.starts = self.sent = 0
        self.restart(self.first_number)
        self._sockets, self._threads, self._is_closed = [], [], False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    def restart(self, first_number=None):
        """Start again. With a number, all that was held is gone, and counting starts there."""
        with self.changed:
            self.starts += 1
            if first_number is None:
                return self
            self.held, self.stations, self.first_number = [], {}, first_number
            if self.ring:  # a search by time passes over the first packet of a ring
                self.held.append(Record("ZZ.TEXT..LOG", 0, 0, b"", _NOT_SEED, first_number - 1))
        return self

    def expire(self, below):
        """Forget the packets with lower numbers."""
        with self.changed:
            self.held = [record for record in self.held if record.number >= below]
        return self

    def publish(self, new):
        """Number records, and hold them. Numbers never wrap here, only on the wire."""
        with self.changed:
            for record in new:
                own = self.stations.get(record.station, self.first_number)
                number = max([own, *self.stations.values()]) if self.ring else own
                self.stations[record.station] = number + 1
                self.held.append(replace(record, number=number))
        return self

    def hang_up(self):
        for sock in list(self._sockets):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)

    def inject(self, data):
        self._sockets[-1].sendall(data)

    def until(self, condition):
        """Wait for something that a client does."""
        with self.changed:
            assert self.changed.wait_for(condition, 20), self.commands

    def close(self):
        self._is_closed = True
        socket.create_connection(("127.0.0.1", self.port)).close()  # wakes `accept`
        self._accepting.join()
        self._listener.close()
        self.hang_up()
        for thread in self._threads:
            thread.join(5)

    def _accept(self):
        while not self._is_closed:
            sock, _ = self._listener.accept()
            self._threads.append(threading.Thread(target=self._serve, args=(sock,), daemon=True))
            self._threads[-1].start()

    def _serve(self, sock):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            stack.enter_context(sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._is_closed:
                return
            if self.tls:
                sock = stack.enter_context(self.tls.wrap_socket(sock, server_side=True))
            self._sockets.append(sock)
            (_RingClient if self.ring else _Client)(self, sock).run()


@dataclass
class _Request:
    pattern: str
    selectors: list = field(default_factory=list)
    number: int | None = None
    takes_held: bool = False
    start: float = -np.inf
    end: float = np.inf


class _Client:
    def __init__(self, server, sock):
        self.server, self.sock = server, sock
        self.version, self.requests, self.is_fetch, self.unread = 3, [], False, b""
        self.budget = np.inf

    def run(self):
        while True:
            for line in self.lines():
                if self.server.is_down or line == "BYE":
                    return
                if line.upper() in ("END", "ENDFETCH"):
                    self.is_fetch |= line.upper() == "ENDFETCH"
                    return self.stream()
                self.sock.sendall(self.reply(line))

    def lines(self):
        if not (data := self.sock.recv(1 << 16)):
            raise ConnectionError
        *lines, self.unread = re.split(rb"[\r\n]", self.unread + data)
        lines = [line.decode("ascii").strip() for line in lines if line]
        with self.server.changed:
            self.server.commands += lines
            self.server.changed.notify_all()
        return lines

    def reply(self, line):
        server, (verb, *words) = self.server, line.split()
        for start, reply in server.refuses.items():
            if line.startswith(start):
                return reply
        if verb == "HELLO":
            offers = " ".join({3: "SLPROTO:3.1", 4: "SLPROTO:4.0"}[v] for v in server.versions)
            name = "RingServer/4.5.3" if server.ring else "test"
            more = f" :: {offers} CAP EXTREPLY" if server.ring or 4 in server.versions else ""
            greeting = f"SeedLink v{max(server.versions)}.1 ({name}){more}\r\n"
            return greeting.encode() + server.organization + b"\r\n"
        if verb == "INFO":
            return self.info(*words)
        if verb == "AUTH" and " ".join(words) != server.login:
            return f"ERROR AUTH cannot accept {line}\r\n".encode()
        try:
            self.obey(verb, words)
        except (ValueError, IndexError):
            return b"ERROR ARGUMENTS not accepted\r\n" if self.version == 4 else b"ERROR\r\n"
        return b"OK\r\n"

    def obey(self, verb, words):
        if verb == "SLPROTO" and 4 in self.server.versions:
            self.version = 4
        elif verb == "STATION":
            (name,) = words if self.version == 4 else [f"{words[1]}_{words[0]}"]
            if self.version == 3 and not self.server.ring and name not in self.server.stations:
                raise ValueError
            self.requests.append(_Request(name))
        elif verb == "SELECT":
            self.requests[-1].selectors += map(self.selector, words)
        elif verb == "DATA" or (verb == "FETCH" and self.version == 3):
            self.is_fetch |= verb == "FETCH"
            self.position(self.requests[-1], *words)
        elif verb == "TIME" and self.version == 3:
            self.window(self.requests[-1], words)
        elif verb not in (("USERAGENT", "AUTH") if self.version == 4 else ("CAPABILITIES",)):
            raise ValueError

    def selector(self, text):
        """Give whether it excludes, and patterns of the stream and the format."""
        if self.version == 4:
            found = re.fullmatch(r"(!?)([^.:]+)(?:\.(..?))?(?::\w+)?", text)
            return bool(found[1]), found[2], (found[3] or "") + "*"
        if not (found := re.fullmatch(r"(!?)([\w?]{2})?([\w?]{3})(?:\.([DECOTL]))?", text)):
            raise ValueError
        location = (found[2] or "??").replace("??", "*")
        return bool(found[1]), "_".join([location, *found[3]]), "?" + (found[4] or "?")

    def position(self, request, number=None, *times):
        if times or number == "ALL":
            self.window(request, times)
        if number in (None, "ALL"):
            return
        number = int(number, 10 if self.version == 4 else 16)
        if self.version == 3 and number > 0xFFFFFF:
            raise ValueError
        request.number = self.located(request, number)

    def located(self, request, number):
        """Give the number, never wrapped, that a station starts from."""
        if re.search(r"[*?]", request.pattern):
            raise ValueError
        upcoming = self.server.stations.get(request.pattern, 0)
        if self.version == 3:
            number = upcoming - (upcoming - number) % (1 << 24)
        held = (r.number for r in self.server.held if r.station == request.pattern)
        if number > upcoming or number < next(held, upcoming) - self.server.gap_limit:
            return upcoming
        return number

    def window(self, request, times):
        spelling = "%Y-%m-%dT%H:%M:%S.%fZ" if self.version == 4 else "%Y,%m,%d,%H,%M,%S"
        parsed = [dt.datetime.strptime(t, spelling).replace(tzinfo=dt.UTC) for t in times]
        request.takes_held = True
        for name, time in zip(("start", "end"), parsed, strict=False):
            setattr(request, name, time.timestamp())

    def wants(self, record, is_held):
        request = next((r for r in self.requests if fnmatchcase(record.station, r.pattern)), None)
        if request is None or (self.version == 3 and record.format[0] != "2"):
            return False
        if is_held and not (request.takes_held or request.number is not None):
            return False
        if is_held and record.number < (request.number or 0):
            return False
        is_inside = record.end > request.start and record.start < request.end
        return is_inside and _selects(request, record)

    def begin(self):
        """Give what is held as the data starts to flow."""
        server = self.server
        with server.changed:
            self.budget = server.cuts.pop(0) if server.cuts else np.inf
            server.streaming += 1
            server.changed.notify_all()
            return list(server.held)

    def stream(self):
        server, sent = self.server, 0
        held = len(self.begin())
        while True:
            new = list(enumerate(server.held[sent:], sent))
            sent += len(new)
            self.send(b"".join(self.packet(r) for at, r in new if self.wants(r, at < held)))
            ends = all(request.end < dt.datetime.now().timestamp() + 2 for request in self.requests)
            if self.is_fetch or (ends and server.ends_windows):
                self.send(b"END")
                self.fall_silent()
            self.idle(0.005)

    def idle(self, seconds):
        if select.select([self.sock], [], [], seconds)[0]:
            self.send(b"".join(self.reply(x) for x in self.lines() if x.startswith("INFO")))

    def send(self, data):
        allowed = data[: min(self.budget, len(data))]
        self.budget -= len(allowed)
        for at in range(0, len(allowed), self.server.piece):
            self.sock.sendall(allowed[at : at + self.server.piece])
        if len(allowed) < len(data):
            if self.server.stalls:
                self.fall_silent()
            raise ConnectionError

    def fall_silent(self):
        while True:
            self.lines()

    def packet(self, record):
        self.server.sent += 1
        if self.version == 3:
            return b"SL%06X" % (record.number & 0xFFFFFF) + record.data
        return _packet_4(record.format, record.number, record.station, record.data)

    def info(self, level, pattern="*"):
        is_known = level in ("ID", "CAPABILITIES", "STATIONS", "STREAMS")
        stations = self.listed(pattern, level) if level in ("STATIONS", "STREAMS") else {}
        text = self.server.documents.get(level)
        started = _stamp(START + self.server.starts, "%Y-%m-%dT%H:%M:%SZ")
        if self.version == 4:
            document = {"software": "test", "organization": self.server.organization.decode()}
            if level == "ID" or not self.server.ring:
                document["server_start"] = started
            document["station"] = [_as_json(name, *rest) for name, rest in stations.items()]
            if not is_known:
                document["error"] = {"code": "ARGUMENTS", "message": "no such item"}
            return _packet_4(
                "JI" if is_known else "JE", 0, "", text or json.dumps(document).encode()
            )
        organization = quoteattr(self.server.organization.decode("latin-1"))
        body = "".join(_as_xml(name, *rest, self.listed_number) for name, rest in stations.items())
        body += '<capability name="multistation"/>' * (level == "CAPABILITIES")
        head = f'<?xml version="1.0"?>\n<seedlink software="test" organization={organization}'
        head += f' started="{started}">'
        text = text or f"{head}{body}</seedlink>".encode("latin-1")
        id = "SL.INFO..INF" if is_known else "SL.INFO..ERR"
        *parts, last = (text_record(id, text[at : at + 456]) for at in range(0, len(text), 456))
        return b"".join(b"SLINFO *" + part.data for part in parts) + b"SLINFO  " + last.data

    def listed_number(self, number):
        return f"{number & 0xFFFFFF:06X}"

    def listed(self, pattern, level):
        """Give each station's first and next number, and the span of each of its streams."""
        found = {}
        for r in self.server.held:
            if r.format != _NOT_SEED and fnmatchcase(r.station, pattern):
                *_, streams = found.setdefault(
                    r.station, (r.number, self.server.stations[r.station], {})
                )
                if level == "STREAMS":
                    streams.setdefault((r.stream, r.format), [r.start, r.end])[1] = r.end
        return found


class _RingClient(_Client):
    """One read position, one start and one end serve all the stations of a connection."""

    def located(self, request, number):
        if self.version == 3 and self.server.held:  # the upper bits are the newest packet's
            number |= self.server.held[-1].number & ~0xFFFFFF
        return number

    def obey(self, verb, words):
        super().obey(verb, words)
        if verb == "TIME" and self.requests[-1].start > dt.datetime.now().timestamp():
            raise ValueError

    def listed_number(self, number):
        return str(number)

    def matches(self, record):
        requests = (r for r in self.requests if fnmatchcase(record.station, r.pattern))
        return record.format != _NOT_SEED and any(_selects(r, record) for r in requests)

    def last_read(self, held):
        """Give the number of the packet after which the data starts."""
        by_number = {record.number: record for record in held}
        found = []
        for request in self.requests:
            record = None if request.number is None else by_number.get(request.number - 1)
            if record and (request.start == -np.inf or int(request.start) == int(record.start)):
                found.append(record.number)
        if found:
            return max(found)
        starts = [request.start for request in self.requests if request.start > -np.inf]
        if not starts or not held:  # also for ALL, and for a number that has gone
            return held[-1].number if held else -1
        later = (r for r in held if self.matches(r) and r.end - r.period > min(starts) + 1e-6)
        return max(next(later, held[-1]).number - 1, held[0].number)

    def stream(self):
        last = self.last_read(self.begin())
        end = max((r.end for r in self.requests if r.end < np.inf), default=np.inf)
        met, past = set(), set()
        while True:
            packets = []
            for record in [record for record in self.server.held if record.number > last]:
                last = record.number
                if not self.matches(record):
                    continue
                met.add(record.id)
                if record.id not in past and record.start <= end:
                    packets.append(self.packet(record))
                    continue
                past.add(record.id)
                if past == met:  # a channel that it has not met yet does not count
                    return self.send(b"".join(packets) + b"END")
                self.send(b"".join(packets))
                packets = []
                self.idle(self.server.throttle)
            self.send(b"".join(packets))
            if self.is_fetch:
                return self.send(b"END")
            self.idle(0.005)


def _selects(request, record):
    hits = {
        excludes
        for excludes, stream, format in request.selectors
        if fnmatchcase(record.stream, stream) and fnmatchcase(record.format, format)
    }
    return hits == {False} or (not hits and all(s[0] for s in request.selectors))


def _packet_4(format, number, station, data):
    head = struct.pack("<2s2sIQB", b"SE", format.encode(), len(data), number, len(station))
    return head + station.encode() + data


def _stamp(seconds, spelling):
    return dt.datetime.fromtimestamp(seconds, dt.UTC).strftime(spelling)


def _as_json(name, first, upcoming, streams):
    rows = []
    for (stream, format), span in streams.items():
        start, end = (_stamp(time, "%Y-%m-%dT%H:%M:%S.%fZ") for time in span)
        rows.append({"id": stream, "format": format[0], "subformat": format[1]})
        rows[-1] |= {"start_time": start, "end_time": end}
    return {"id": name, "start_seq": first, "end_seq": upcoming, "stream": rows}


def _as_xml(name, first, upcoming, streams, spelled):
    network, station = name.split("_")
    text = f'<station name="{station}" network="{network}" description="synthetic" '
    text += f'begin_seq="{spelled(first)}" end_seq="{spelled(upcoming)}">'
    for (stream, format), span in streams.items():
        location, *codes = stream.split("_")
        start, end = (_stamp(time, "%Y/%m/%d %H:%M:%S.%f")[:-2] for time in span)
        text += f'<stream location="{location}" seedname="{"".join(codes)}" type="{format[1]}" '
        text += f'begin_time="{start}" end_time="{end}"/>'
    return text + "</station>"
