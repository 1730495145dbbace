"""Which streams are wanted.

Servers differ in what their selectors can say and in what they make of them. So a server is
asked for at least the wanted streams, and each packet is checked here.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from seisxr.io.specs import Specification, parse_channels
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.ids import ChannelSpec, split_id

_CODE = r"[A-Z0-9?*-]"
_VERSION_3 = re.compile(
    rf"(?P<location>{_CODE}{{2}})?(?P<channel>{_CODE}{{3}})(?:\.(?P<kind>[DECOTL?]))?"
    r"|\.?(?P<alone>[DECOTL])"
)
_VERSION_4 = re.compile(
    r"(?P<stream>(?=[^.:]*[_*])[A-Z0-9?*_-]{1,40})(?:\.(?P<format>[A-Z0-9?*]{1,2}))?"
    r"(?::(?P<filter>\w{1,20}))?",
    re.A,
)


class Selector(NamedTuple):
    """A SeedLink selector, in the terms of version 4."""

    stream: str  # LOC_B_S_SS
    format: str = ""  # "2D", "?E", "3"
    filter: str = ""
    excludes: bool = False

    def matches(self, stream: str, format: str) -> bool:
        return fnmatchcase(stream, self.stream) and fnmatchcase(format, self.format + "*")

    def spelled(self, protocol: int) -> str | None:
        """Write it for a server. None if it is left to the check of each packet."""
        if self.excludes and self.format:  # a server that ignores types would exclude them all
            return None
        sign = "!" * self.excludes
        if protocol == 4:
            format = self.format and f".{self.format}"
            filter = self.filter and f":{self.filter}"
            return sign + self.stream + format + filter
        found = re.fullmatch(r"([^_]*)_([^_*])_([^_*])_([^_*])", self.stream)
        location, channel = (found[1], "".join(found.groups()[1:])) if found else ("", "???")
        is_plain = re.fullmatch(r"[A-Z0-9?]{2}", location)  # not every server reads "--"
        if self.excludes and location != "*" and not (is_plain and "?" not in location):
            return None
        kind = self.format[1:].strip("?*")
        return sign + location * bool(is_plain) + channel + (kind and f".{kind}")


class Selection:
    """The streams that match one of the channels, and that the selectors let through."""

    def __init__(self, channels: Specification, selectors: str | Iterable[str] | None) -> None:
        self.specs = parse_channels(channels)
        parsed = [_parse(text) for text in _words(selectors)]
        self._included = [selector for selector in parsed if not selector.excludes]
        self._excluded = [selector for selector in parsed if selector.excludes]
        self._by_station: dict[str, list[ChannelSpec]] = {}
        for spec in self.specs:
            self._by_station.setdefault(f"{spec.network}_{spec.station}", []).append(spec)
        self.stations = [name for name in self._by_station if not is_pattern(name)]
        self.patterns = [name for name in self._by_station if is_pattern(name)]

    @property
    def common_pattern(self) -> str:
        """One pattern of NET_STA that covers every station."""
        prefix = os.path.commonprefix(list(self._by_station))  # noqa: RUF071  (not paths)
        return re.split(r"[?*]", prefix)[0] + "*"

    def specs_of(self, station: str) -> list[ChannelSpec]:
        """Give the channels that ask for a station, or that may ask for one of a pattern's."""
        patterns = (p for p in self.patterns if is_pattern(station) or fnmatchcase(station, p))
        names = dict.fromkeys([station, *patterns])
        return [spec for name in names for spec in self._by_station.get(name, ())]

    def matching(self, id: str, format: str) -> list[ChannelSpec]:
        """Give the channels that a stream answers to. `format` is like "2D"."""
        codes = split_id(id)
        if codes is None:  # not an FDSN name: only the server can judge it
            return self.specs
        network, station, location, channel = codes
        stream = f"{location}_{channel if '_' in channel else '_'.join(channel)}"
        is_included = any(selector.matches(stream, format) for selector in self._included)
        is_excluded = any(selector.matches(stream, format) for selector in self._excluded)
        if is_excluded or (self._included and not is_included):
            return []
        return [
            spec
            for spec in self.specs_of(f"{network}_{station}")
            if all(map(fnmatchcase, codes, _patterns(spec))) and spec.flag in ("", "?", format[1:])
        ]

    def may_want(self, id: str) -> bool:
        """Tell whether any kind of record of a channel is wanted."""
        return any(self.matching(id, version + kind) for version in "23" for kind in "DECOTL")

    def selectors(self, station: str, protocol: int) -> list[str]:
        """Give the arguments of SELECT for a station or a pattern."""
        wanted = self._included or [_of_spec(s, protocol) for s in self.specs_of(station)]
        included = [selector.spelled(protocol) or "" for selector in wanted]
        excluded = [text for selector in self._excluded if (text := selector.spelled(protocol))]
        everything = "*" if protocol == 4 else "???"
        if everything in included and not self._included:
            included = [everything] if excluded else []
        return list(dict.fromkeys(included + excluded))


def is_pattern(name: str) -> bool:
    """Tell whether a name has wildcards."""
    return "*" in name or "?" in name


def label(spec: ChannelSpec) -> str:
    """Write a channel as a user would."""
    return spec.id + (spec.flag and f".{spec.flag}")


def _patterns(spec: ChannelSpec) -> tuple[str, ...]:
    return spec.network, spec.station, _location(spec.location), spec.channel


def _location(code: str) -> str:
    """In SeedLink, ?? also matches the blank location."""
    return {"??": "*", "--": ""}.get(code, code)


def _of_spec(spec: ChannelSpec, protocol: int) -> Selector:
    channel = spec.channel
    if protocol == 3 and channel.count("*") == 1:
        channel = channel.replace("*", "?" * (4 - len(channel)))
    if "*" in channel:  # it may span the underscores
        channel = "*".join(channel)
    elif "_" not in channel:
        channel = "_".join(channel)
    stream = re.sub(r"\*+", "*", f"{_location(spec.location)}_{channel}")
    kind = spec.flag.strip("?")
    return Selector("*" if stream == "*_*" else stream, kind and f"?{kind}")


def _words(selectors: str | Iterable[str] | None) -> list[str]:
    given = selectors if isinstance(selectors, Iterable) else [selectors or ""]
    texts = [given] if isinstance(given, str) else list(given)
    if not all(isinstance(text, str) for text in texts):
        raise SeisTypeError(f"Selectors are text such as 'BH? !BHE', not {selectors!r}.")
    return " ".join(texts).replace(",", " ").split()


def _parse(text: str) -> Selector:
    excludes = text.startswith("!")
    body = text.removeprefix("!")
    if "*" not in body and (old := _VERSION_3.fullmatch(body)):
        kind = (old["kind"] or old["alone"] or "").strip("?")
        location = _location(old["location"] or "*")
        stream = f"{location}_{'_'.join(old['channel'])}" if old["channel"] else "*"
        return Selector(stream, kind and f"?{kind}", "", excludes)
    new = _VERSION_4.fullmatch(body)
    # BH* is a slip: in version 4 it would be a location, and match nothing.
    if new and not (excludes and new["filter"]) and not re.match(r"[^_*]+\*$", new["stream"]):
        format = new["format"] or ""
        format = f"?{format}" if re.fullmatch("[DECOTL]", format) else format
        return Selector(new["stream"], format, new["filter"] or "", excludes)
    raise SeisValueError(
        f"{text[:60]!r} is not a SeedLink selector. Write [!][LL]CCC[.T], as in 00BH?.D or !LOG, "
        "or [!]LOC_B_S_SS[.format][:filter], as in *_B_H_?."
    )
