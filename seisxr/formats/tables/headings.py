"""What the headings of a table mean."""

from __future__ import annotations

import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

# Each meaning, and its other spellings in lower case without blanks or punctuation.
_SPELLINGS = {
    "time": """origintime datetime timestamp utc utctime timeutc datetimeutc utcdatetime ot t
        eventtime origin times timegmt dateandtime origindatetime epoch unixtime epochtime otime""",
    "date": "origindate eventdate dateutc utcdate",
    "year": "yr yyyy",
    "month": "mo mon",
    "day": "dy dd",
    "hour": "hr hh hours",
    "minute": "min mi minutes",
    "second": "sec ss seconds secs",
    "latitude": "lat evla stla eventlatitude stationlatitude latn",
    "longitude": "lon long lng evlo stlo eventlongitude stationlongitude lone",
    "depth": "dep evdp stdp eventdepth focaldepth burial localdepth",
    "elevation": "elev ele el stel altitude alt height stationelevation",
    "easting": "utmx utme utmeasting",
    "northing": "utmy utmn utmnorthing",
    "zone": "utmzone",
    "magnitude": "mag magnitudevalue",
    "magtype": "magnitudetype",
    "magauthor": "magsource magnitudeauthor",
    "magnst": "",
    "id": "eventid evid publicid seedid nslc",
    "type": "eventtype evtype",
    "author": "locationsource agency",
    "place": "eventlocationname region locationname",
    "nst": "nsta nstations",
    "gap": "azimuthalgap azgap",
    "network": "net networkcode netcode",
    "station": "sta stn stat stationcode stacode stationid",
    "location": "loc locationcode loccode locationid",
    "channel": "cha chan channelcode channelnumber",
    "azimuth": "az azi",
    "starttime": "start startdate ondate deployed",
    "endtime": "end enddate offdate retrieved",
    "samplerate": "samplingrate fs sps",
    "scale": "sensitivity",
    "scalefreq": "scalefrequency",
    "sensordescription": "instrument sensor",
    "sitename": "site",
}
_MEANINGS = {word: key for key, words in _SPELLINGS.items() for word in words.split()}
# Every table has a time, a position or a network among its headings.
_NEEDED = re.compile(
    r"time|date|utc|epoch|origin|year|yr|yyyy|lat|[tv]la|east|utm|net|\b(o?t|x)(\b|_)"
)
_SUFFIX = re.compile(r"(.+?)[\s_/]+(?:in )?(km|m|ft|deg|degrees|dd|s|ms|utc|met(?:er|re)s)", re.I)
_JOINED = re.compile(r"(depth|dep|elevation|elev)(km|m|ft)", re.I)
_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")

MAGNITUDES = {"mw": "Mw", "ml": "ML", "mb": "mb", "ms": "Ms", "md": "Md", "mc": "Mc", "m": ""}
CLOCK = ("year", "month", "day", "hour", "minute", "second")
# What names a station, the best first.
STATION_KEYS = """station point receiver node id code stationname name nodeid receiverid
    receiverpoint sitename serial channel""".split()
SEPARATORS = ("|", "\t", ";", ",", " ")


@dataclass(frozen=True)
class Heading:
    """A line of titles. `keys` are their meanings, and `units` what each states in brackets."""

    separator: str
    titles: tuple[str, ...]
    keys: tuple[str, ...]
    units: tuple[str, ...]

    def has(self, *keys: str) -> bool:
        """Tell whether there is a column for each of the keys."""
        return all(key in self.keys for key in keys)

    @cached_property
    def magnitudes(self) -> list[str]:
        """The columns that hold magnitudes, the preferred one first."""
        return [key for key in ("magnitude", *MAGNITUDES) if key in self.keys]

    @cached_property
    def station_key(self) -> str:
        """The column that names the station, or ""."""
        return next((key for key in STATION_KEYS if key in self.keys), "")

    @property
    def has_times(self) -> bool:
        """Whether each row has an instant."""
        return self.has("time") or self.has("date") or self.has(*CLOCK[:3])

    @property
    def has_events(self) -> bool:
        """Whether the rows may be events."""
        if self.has("station") or not self.has_times:
            return False
        return self.has("latitude", "longitude") or self.has("magnitude")

    @property
    def has_stations(self) -> bool:
        """Whether the rows may be networks, stations or channels."""
        if self.keys[:2] == ("network", "description"):
            return True
        pairs = (("latitude", "longitude"), ("x", "y"), ("easting", "northing"))
        is_placed = any(self.has(*pair) for pair in pairs)
        is_catalogue = self.has_events and bool(self.magnitudes or self.has("time", "depth"))
        return is_placed and bool(self.station_key) and not is_catalogue

    @property
    def may_have_samples(self) -> bool:
        """Whether the rows may be samples. Those of a table of picks are not."""
        others = set(self.keys) - {"time", "date", *CLOCK, ""}
        is_other = self.has_events or self.has_stations or self.has("phase")
        return self.has_times and bool(others) and not is_other

    @property
    def is_fdsn(self) -> bool:
        """Whether it is that of an FDSN service."""
        firsts = (("network", "station"), ("network", "description"), ("id", "time"))
        is_known = self.has_events or self.has_stations
        return self.separator == "|" and self.keys[:2] in firsts and is_known


def heading_of(line: str) -> Heading | None:
    """Read a line as the headings of a table, if they are those of one that we know."""
    if len(line) > 20_000 or not _NEEDED.search(line.lower()):  # most prose ends here
        return None
    line = line.strip(" ").lstrip("#%").lstrip(" ")
    for separator in SEPARATORS:
        if separator not in line:
            continue
        try:
            titles = [cell.lstrip("# ") for cell in split(line, separator)]
        except csv.Error:
            continue
        while titles and not titles[-1]:
            titles.pop()
        meanings = [_meaning(title) for title in titles]
        keys = tuple(key for key, _ in meanings)
        heading = Heading(separator, tuple(titles), keys, tuple(unit for _, unit in meanings))
        if heading.has_events or heading.has_stations or heading.may_have_samples:
            return heading
    return None


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells. A blank as separator stands for any run of blanks."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if separator == " " else separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _meaning(title: str) -> tuple[str, str]:
    """Give the key of a title, and its unit."""
    title = unicodedata.normalize("NFKC", title).strip("'* \xa0")
    match = _BRACKETS.fullmatch(title) or _SUFFIX.fullmatch(title) or _JOINED.fullmatch(title)
    name, unit = match.groups() if match else (title, "")
    word = re.sub(r"[\W_]", "", name.lower())
    return _MEANINGS.get(word, word), unit.strip()
