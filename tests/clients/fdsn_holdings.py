"""Synthetic holdings for the FDSN test server. ObsPy packs the records; seisxr has no part."""

import io
import struct
from dataclasses import dataclass, field

import numpy as np
import obspy
from obspy import UTCDateTime

ORIGIN = UTCDateTime("2024-03-01")  # times here are seconds after it
POLES = (-4.44 + 4.44j, -4.44 - 4.44j)
A0 = abs(np.prod([10j * np.pi - pole for pole in POLES]) / (10j * np.pi) ** 2)  # at 5 Hz


@dataclass
class Channel:
    id: str
    fs: float = 1.0
    lat: float = 46.0
    lon: float = -122.0
    epochs: tuple = ((-1e8, None, 1000.0),)  # start, end, gain; none for a channel without metadata
    restricted: bool = False
    runs: list = field(default_factory=list)  # (start, samples)
    records: list = field(default_factory=list)  # (first sample's time, last one's, bytes)

    def add(self, start, samples, record_length=512):
        self.runs.append((start, samples))
        packed, done = self.pack(start, samples, record_length), 0
        for at in range(0, len(packed), record_length):
            record = packed[at : at + record_length]
            first = start + done / self.fs
            (count,) = struct.unpack_from(">H", record, 30)
            self.records.append((first, first + (count - 1) / self.fs, record))
            done += count
        return self

    def pack(self, start, samples, record_length=512):
        codes = dict(
            zip(("network", "station", "location", "channel"), self.id.split("."), strict=True)
        )
        header = {**codes, "starttime": ORIGIN + start, "sampling_rate": self.fs}
        file = io.BytesIO()
        trace = obspy.Trace(np.ascontiguousarray(samples, "i4"), header)
        trace.write(file, "MSEED", reclen=record_length, encoding="STEIM2", byteorder=">")
        return file.getvalue()

    def select(self, start, end, by_sample):
        """Whole records, as SeisComP sends, or records cut to the sample, as EarthScope does."""
        if not by_sample:
            return [data for first, last, data in self.records if first <= end and last >= start]
        found = []
        for first, samples in self.runs:
            times = first + np.arange(len(samples)) / self.fs
            if len(inside := np.flatnonzero((times >= start - 1e-7) & (times <= end + 1e-7))):
                found.append(self.pack(times[inside[0]], samples[inside]))
        return found

    def as_row(self, epoch, level):
        begin, end, gain = epoch
        codes, place = self.id.split("."), [self.lat, self.lon, 100]
        if level == "station":
            return [*codes[:2], *place, "Synthetic", "2000-01-01T00:00:00", ""]
        dates = [ORIGIN + begin, "" if end is None else ORIGIN + end]
        return [*codes, *place, 0, 0, -90, "Sensor", gain, 5, "M/S", self.fs, *dates]

    def as_xml(self, epoch, with_stages):
        (begin, end, gain), (network, station, location, code) = epoch, self.id.split(".")
        dates = f'startDate="{ORIGIN + begin}"' + (
            "" if end is None else f' endDate="{ORIGIN + end}"'
        )
        place = _tags(Latitude=self.lat, Longitude=self.lon, Elevation=100)
        units = _tags(InputUnits=_tags(Name="M/S"), OutputUnits=_tags(Name="COUNTS"))
        level = _tags(Value=gain, Frequency=5)
        roots = "".join(
            f'<{tag} number="{number}">{_tags(Real=root.real, Imaginary=root.imag)}</{tag}>'
            for tag, values in (("Zero", (0j, 0j)), ("Pole", POLES))
            for number, root in enumerate(values)
        )
        kind = {"PzTransferFunctionType": "LAPLACE (RADIANS/SECOND)"}
        shape = units + _tags(**kind, NormalizationFactor=A0, NormalizationFrequency=5) + roots
        stage = f'<Stage number="1">{_tags(PolesZeros=shape, StageGain=level)}</Stage>'
        response = _tags(InstrumentSensitivity=level + units) + stage * with_stages
        details = _tags(Depth=0, Azimuth=0, Dip=-90, SampleRate=self.fs, Response=response)
        return (
            f'<Network code="{network}"><Station code="{station}">{place}'
            f"{_tags(Site=_tags(Name='Synthetic'))}"
            f'<Channel code="{code}" locationCode="{location}" {dates}>{place}{details}</Channel>'
            "</Station></Network>"
        )


@dataclass
class Event:
    id: str
    time: float
    magnitude: float
    lat: float = 0.0
    lon: float = 0.0
    depth: float = 10.0  # km

    def as_xml(self):
        def value(number):
            return _tags(value=number)

        origin = _tags(time=value(ORIGIN + self.time), latitude=value(self.lat))
        origin += _tags(longitude=value(self.lon), depth=value(1000 * self.depth))
        return (
            f'<event publicID="smi:local/event/{self.id}">'
            f'<origin publicID="smi:local/origin/{self.id}">{origin}</origin>'
            f'<magnitude publicID="smi:local/magnitude/{self.id}">'
            f"{_tags(mag=value(self.magnitude), type='Mw')}</magnitude></event>"
        )


def station_document(parts):
    head = _tags(Source="synthetic", Created=ORIGIN)
    root = 'FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"'
    return f'<?xml version="1.0"?><{root}>{head}{"".join(parts)}</FDSNStationXML>'.encode()


def station_table(rows, level):
    titles = "Network Station Latitude Longitude Elevation SiteName"
    if level == "channel":
        titles = "Network Station Location Channel Latitude Longitude Elevation Depth Azimuth Dip"
        titles += " SensorDescription Scale ScaleFreq ScaleUnits SampleRate"
    lines = ["|".join(map(str, row)) for row in [[*titles.split(), "StartTime", "EndTime"], *rows]]
    return ("#" + "\n".join(dict.fromkeys(lines)) + "\n").encode()


def event_document(events):
    spaces = (
        'xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"'
    )
    inner = "".join(event.as_xml() for event in events)
    return (
        f'<?xml version="1.0"?><q:quakeml {spaces}>'
        f'<eventParameters publicID="smi:local/all">{inner}</eventParameters></q:quakeml>'
    ).encode()


def _tags(**children):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in children.items())
