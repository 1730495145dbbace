"""Dividing a download into requests."""

from __future__ import annotations

import collections
import fnmatch
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from seisxr.clients.fdsn.queries import Query, post_body
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.ids import ChannelSpec, split_id
from seisxr.model.time.syntax import SECOND, format_time
from seisxr.model.wording import listed, printable

Window: TypeAlias = tuple[int, int]  # ns, both included
Wanted: TypeAlias = Sequence[tuple[ChannelSpec, Window]]

_SHORTEST = 10 * SECOND
_MOST_LINES = 100
_MOST_PIECES = 1_000_000
_PLAIN_ID = re.compile(r"[A-Za-z0-9-]+\.[\w-]+\.[\w-]*\.[\w-]+", re.ASCII)
_SPREAD = 3  # fixed, so that another number of connections still finds the cached replies


class Line(NamedTuple):
    """Some channels from `first` to `last`, a piece of the `window` that the user wants."""

    spec: ChannelSpec
    first: int
    last: int
    window: Window


class Part(NamedTuple):
    """One request. No two of its lines can match the same channel."""

    lines: tuple[Line, ...]

    @property
    def span(self) -> Window:
        return min(line.first for line in self.lines), max(line.last for line in self.lines)

    @property
    def longest(self) -> int:
        """The ns that its longest line spans, once its ends are rounded to microseconds."""
        return max(line.last + -line.last % 1000 - line.first // 1000 * 1000 for line in self.lines)

    def body(self, query: Query) -> bytes:
        return post_body(query, (line[:3] for line in self.lines))

    def line_of(self, id: str) -> Line:
        """Give the line that a channel of the reply answers."""
        codes = spec_of(id)
        return next((line for line in self.lines if may_share(line.spec, codes)), self.lines[0])

    def halves(self) -> list[Part]:
        """Split by channel, or else by time. A few seconds of one line cannot be split."""
        middle = len(self.lines) // 2
        if middle:
            return [Part(self.lines[:middle]), Part(self.lines[middle:])]
        (line,) = self.lines
        if line.last - line.first <= _SHORTEST:
            return []
        edge = (line.first + line.last) // 2 // SECOND * SECOND
        return [Part((line._replace(last=edge),)), Part((line._replace(first=edge),))]

    def __str__(self) -> str:
        first, last = map(format_time, self.span)
        return f"{listed((line.spec.id for line in self.lines), 3)} from {first} to {last}"


def cut(wanted: Wanted, step: int) -> list[Line]:
    """Cut windows into lines of at most `step` ns."""
    check_size((window for _, window in wanted), step)
    lines = []
    for spec, window in wanted:
        edges = [window[0], *inner_edges(window, step), window[1]]
        for first, last in itertools.pairwise(edges):
            lines.append(Line(spec, first, last, window))
    return lines


def plan(lines: Iterable[Line], step: int, alone: bool) -> list[Part]:
    """Make requests of about `step` ns of one channel each, or with `alone`, of one line."""
    rounds: dict[int, list[Line]] = {}  # each has an entry only once
    seen: collections.Counter[ChannelSpec] = collections.Counter()
    for line in lines:
        rounds.setdefault(seen[line.spec], []).append(line)
        seen[line.spec] += 1
    parts = []
    for own in rounds.values():
        most = 1 if alone else min(math.ceil(len(own) / _SPREAD), _MOST_LINES)
        parts += _batches(own, most, step)
    return parts


def inner_edges(window: Window, step: int) -> range:
    """Give the multiples of `step`, such as midnights, at which a longer window is cut."""
    first, last = window
    return range((first // step + 1) * step, last, step) if last - first > step else range(0)


def check_size(windows: Iterable[Window], step: int) -> None:
    """Refuse a download that could only be a slip."""
    if sum((last - first) // step + 1 for first, last in windows) > _MOST_PIECES:
        raise SeisValueError(
            f"That is over {_MOST_PIECES:,} pieces to download. Check start, end and days."
        )


def spec_of(id: str) -> ChannelSpec:
    """Give the codes of an id."""
    return ChannelSpec(*(split_id(id) or ("", id, "", "")))


def listed_specs(ids: Iterable[str]) -> list[ChannelSpec]:
    """Give the channels that a server lists, but for codes that would spoil a request."""
    every = list(dict.fromkeys(ids))
    odd = [printable(id) for id in every if not _PLAIN_ID.fullmatch(id)]
    if odd:
        warn(f"Left out {listed(odd)}: such codes cannot be put in a request.")
    return [spec_of(id) for id in every if _PLAIN_ID.fullmatch(id)]


def is_pattern(*codes: str) -> bool:
    """Tell whether any code has a wildcard, or names a virtual network."""
    return any("*" in code or "?" in code or code.startswith("_") for code in codes)


def may_share(ours: ChannelSpec, theirs: ChannelSpec) -> bool:
    """Tell whether one channel could match both."""
    return all(a == b or _may_match(a, b) for a, b in zip(ours[:4], theirs[:4], strict=True))


def shared_by(ours: Sequence[ChannelSpec], theirs: Iterable[ChannelSpec]) -> list[ChannelSpec]:
    """Narrow `theirs` to what `ours` asks for. Of two patterns for one code, ours is kept."""
    singles = {spec for spec in ours if not is_pattern(*spec)}
    patterns = [spec for spec in ours if is_pattern(*spec)]
    found = []
    for other in theirs:
        if other in singles:
            found.append(other)
        for spec in ours if is_pattern(*other) else patterns:
            if may_share(spec, other):
                found.append(ChannelSpec(*map(_narrower, spec[:4], other[:4])))
    return list(dict.fromkeys(found))


def unmatched(specs: Iterable[ChannelSpec], ids: Iterable[str]) -> list[str]:
    """Name the entries that no id answers."""
    found = set(map(spec_of, ids))
    return [
        spec.id
        for spec in specs
        if spec not in found
        and not (is_pattern(*spec) and any(may_share(spec, codes) for codes in found))
    ]


def _narrower(ours: str, theirs: str) -> str:
    return theirs if ours == "*" or ours.startswith("_") or not is_pattern(theirs) else ours


def _may_match(a: str, b: str) -> bool:
    if not is_pattern(a):
        a, b = b, a
    return is_pattern(a) and (is_pattern(b) or a.startswith("_") or fnmatch.fnmatchcase(b, a))


def _batches(lines: Sequence[Line], most: int, step: int) -> list[Part]:
    """Fill requests in order. Given two lines for one channel, a server may send it twice."""
    batches: list[list[Line]] = []
    patterns: list[ChannelSpec] = []
    room = 0
    for line in lines:
        spec = line.spec
        size = line.last - line.first
        has_wildcard = is_pattern(*spec)
        size = step if is_pattern(*spec[:2]) else 3 * size if has_wildcard else size
        rivals = [other.spec for other in batches[-1]] if batches and has_wildcard else patterns
        is_full = not batches or size > room or len(batches[-1]) >= most
        if is_full or any(may_share(spec, other) for other in rivals):
            batches.append([])
            patterns = []
            room = step
        batches[-1].append(line)
        patterns += [spec] * has_wildcard
        room -= size
    return [Part(tuple(batch)) for batch in batches]
