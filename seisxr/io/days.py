"""Writing a tree of day files, and adding to one.

Channels are cut into parts, one for each file. Lazy parts are computed in one pass, in the order of
the files, so a mean or a trend is found once and only a few days are in memory at a time.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import os
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, cast

import numpy as np
import xarray as xr

from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.plan import Held
from seisxr.chunked.samples import computed, in_turn, window
from seisxr.formats import registry
from seisxr.formats.common import losses
from seisxr.formats.contract import Format
from seisxr.formats.mseed import adding
from seisxr.io import read as reading
from seisxr.io.files.layouts import Layout
from seisxr.io.files.progress import track
from seisxr.io.files.scanning import option_names
from seisxr.io.files.sources import explaining, filesystem, is_url, public_name
from seisxr.io.files.targets import StagedTarget, staging
from seisxr.model.containers import unwrap
from seisxr.model.errors import (
    SeisFileExistsError,
    SeisTypeError,
    SeisValueError,
    collecting_warnings,
    warn,
)
from seisxr.model.record import Record
from seisxr.model.spans import joined_spans
from seisxr.model.time.syntax import format_time, parse_time
from seisxr.model.time.timeline import Timeline, join_pieces
from seisxr.model.wording import listed

_FORMATS = ("mseed", "sac")
_TOLERANCE = 1e-5  # of the peak: floats of the same job differ that much between chunkings
_NAMED = "\0"  # stands for the channels in a warning


def format_for(layout: Layout, root: str, name: str | None) -> Format:
    """Choose by name, by the ending of the pattern or the root, or else miniSEED."""
    for path in (layout.pattern, root):
        for known in registry.all_formats():
            if name is None and path.lower().rstrip("/\\").endswith(known.suffixes):
                name = known.name
    known = registry.by_name(name or "mseed")
    if known.name not in _FORMATS:
        raise SeisValueError(f"A layout is for miniSEED and SAC, not for {known.description}.")
    return known


def write_days(
    channels: Sequence[xr.DataArray],
    root: str,
    known: Format,
    layout: Layout,
    *,
    overwrite: bool = False,
    append: bool = False,
    resume: bool = False,
    storage_options: Mapping[str, object] | None = None,
    keeps_conflicts: bool = False,
    options: Mapping[str, object] | None = None,
) -> list[str]:
    """Write day files below `root`, and give the paths of those that hold the data.

    They take their places together at the end, or with `resume` each as soon as it is whole.
    With `keeps_conflicts`, samples that differ from those in a file are added, and no error.
    """
    unknown = set(options or ()) - option_names(known.write)
    if unknown:
        choices = ", ".join(sorted(option_names(known.write)))
        raise SeisTypeError(f"Unknown option {min(unknown)!r}. Those of {known.name}: {choices}.")
    if overwrite and (append or resume):
        raise SeisValueError("overwrite replaces day files. Do not give append or resume with it.")
    root = root.removeprefix("file://").removeprefix("local://")
    root = root if is_url(root) else os.path.expanduser(root)
    tree = _Tree(
        root, known, dict(options or {}), storage_options, overwrite, resume, keeps_conflicts
    )
    files = _sorted_into_files(channels, known, layout)
    taken = {name for name in files if tree.holds(name)}
    if taken and not (overwrite or append or resume):
        raise SeisFileExistsError(
            f"{public_name(tree.path(min(taken)))} exists ({len(taken)} of {len(files)} to be "
            "written). Pass append=True to add to such files, or overwrite=True to replace "
            "them whole."
        )
    finished = []
    if resume:
        # The first is computed again all the same, which shows up the remains of another job.
        finished = [name for name in files if name in taken and tree.covers(name, files[name])][1:]
    left = {name: files[name] for name in sorted(files.keys() - finished)}
    parts = itertools.chain.from_iterable(left.values())
    ready = _in_memory(list(parts)) if layout.is_daily else parts  # writers stream longer ones
    with tree.writing():
        for name in track(list(left), "Writing", "file"):
            own = itertools.islice(ready, len(left[name]))
            tree.write(name, own, is_adding=name in taken and not overwrite)
    paths = tree.written + [path for name in finished for path in tree.series(name)]
    return sorted(map(public_name, paths))


# Cutting channels into the parts that go to each file


def _sorted_into_files(
    channels: Sequence[xr.DataArray], known: Format, layout: Layout
) -> dict[str, list[Record]]:
    files: dict[str, list[Record]] = {}
    others = []
    for da in channels:
        if known.name == "mseed" and not da.size and da.attrs["misc"].get("log"):
            for name, part in _log_parts(Record.of(da), layout):
                files.setdefault(name, []).append(part)
        else:
            others.append(da)
    if others or not files:
        others = losses.with_samples(known.description, others)
    for da in others:
        timeline = losses.regular(known.description, da)
        given = Record.of(da)
        record = Record.channel(given.samples, timeline, given.attrs)
        for start, part in _parts(record, layout):
            files.setdefault(layout.name(record.id, start), []).append(part)
    spellings: dict[str, str] = {}
    for name, parts in files.items():
        parts.sort(key=lambda part: (part.id, _start(part)))
        twin = spellings.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        if twin != name:
            raise SeisValueError(
                f"{twin} and {name} would be one file on many disks. Give them different ids."
            )
    return dict(sorted(files.items()))


def _parts(record: Record, layout: Layout) -> Iterator[tuple[int, Record]]:
    """Yield the samples of each period that has any, with the first one's time."""
    timeline = _timeline(record)
    order = timeline.starts.argsort(kind="stable")
    done = np.zeros_like(timeline.sizes)
    while (left := np.flatnonzero(done < timeline.sizes)).size:
        start = int(timeline.times(left, done[left]).min())
        reached = timeline.within(None, layout.last_of_file(start))[1]
        segments = order[reached[order] > done[order]]
        yield start, _runs(record, segments, done[segments], (reached - done)[segments])
        done = reached


def _log_parts(record: Record, layout: Layout) -> Iterator[tuple[str, Record]]:
    lines: dict[str, list[tuple[str, str]]] = {}
    for time, text in record.attrs["misc"]["log"]:
        lines.setdefault(layout.name(record.id, parse_time(time), "L"), []).append((time, text))
    for name, own in lines.items():
        yield name, _with_misc(record, {"log": own})


def _in_memory(parts: Sequence[Record]) -> Iterator[Record]:
    blocks = in_turn([part.samples for part in parts if part.size])
    for part in parts:
        yield part.with_samples(Held.of(next(blocks))) if part.size else part


def _runs(record: Record, segments: Integers, offsets: Integers, sizes: Integers) -> Record:
    timeline = _timeline(record)
    firsts = timeline.bounds[segments] + offsets
    return record.cut(Ranges(firsts, firsts + sizes), timeline.runs(segments, offsets, sizes))


def _timeline(record: Record) -> Timeline:
    assert record.timeline is not None
    return record.timeline


def _start(record: Record) -> int:
    return int(_timeline(record).starts.min()) if record.size else 0


def _with_misc(record: Record, entries: Mapping[str, object]) -> Record:
    return record.with_attrs({**record.attrs, "misc": {**record.attrs["misc"], **entries}})


# What a file already holds


def _overlaps(new: Record, old: Sequence[Record]) -> Iterator[tuple[Ranges, Record, Ranges]]:
    """Yield each run of `new` that lies in a segment of an old channel, and its place there."""
    ours = _timeline(new)
    for record in old:
        theirs = record.timeline
        if record.id != new.id or theirs is None:
            continue
        half = int(min(ours.period, theirs.period) / 2)
        for number, start in enumerate(theirs.starts.tolist()):
            offsets, counts = ours.within(start - half, int(theirs.ends[number]) + half - 1)
            for segment in np.flatnonzero(counts).tolist():
                count = int(counts[segment])
                first = int(ours.bounds[segment] + offsets[segment])
                time = int(ours.times(segment, offsets[segment]))
                place = int(theirs.bounds[number]) + round((time - start) / theirs.period)
                stop = min(place + count, int(theirs.bounds[number + 1]))
                yield Ranges.of(first, first + count), record, Ranges.of(place, stop)


def _are_alike(new: Record, ours: Ranges, old: Record, theirs: Ranges) -> bool:
    if ours.total != theirs.total or not _are_close(new, old, "fs"):
        return False
    given, held = computed([window(new.samples, ours), window(old.samples, theirs)])
    if given.dtype.kind != "f" or held.dtype.kind != "f":
        return np.array_equal(given.astype(held.dtype) if held.dtype.kind == "f" else given, held)
    peak = np.abs(held[np.isfinite(held)]).max(initial=0)
    return np.allclose(given, held, 0, _TOLERANCE * peak, equal_nan=True)


def _are_close(first: Record, second: Record, key: str) -> bool:
    return math.isclose(first.attrs[key], second.attrs[key], rel_tol=1e-6)  # files hold float32


def _without(record: Record, runs: Sequence[Ranges]) -> Record:
    if not runs:
        return record
    timeline = _timeline(record)
    gone = Ranges(*map(np.concatenate, zip(*runs, strict=True))).united()
    rest = Ranges(np.append(0, gone.stops), np.append(gone.starts, record.size)).united()
    segments, parts = rest.cut(timeline.bounds)
    return _runs(record, segments, parts.starts - timeline.bounds[segments], parts.sizes)


def _segments(records: Sequence[Record], is_adding: bool) -> list[Record]:
    """Give each gap-free stretch by itself. Pieces of a channel that meet become one."""
    groups: list[list[Record]] = []
    for record in records:
        for group in groups:
            is_alike = all(_are_close(record, group[0], key) for key in ("fs", "gain"))
            # SAC rounds a position and lacks most units, so those of a file cannot be compared.
            exact = ("id",) if is_adding else ("id", "loc", "units")
            if is_alike and all(record.attrs[key] == group[0].attrs[key] for key in exact):
                break
        else:
            group = []
            groups.append(group)
        timeline = _timeline(record)
        for first, stop in itertools.pairwise(timeline.bounds.tolist()):
            group.append(record.cut(Ranges.of(first, stop), timeline.part(first, stop)))
    segments = []
    for group in filter(None, groups):
        rate = _timeline(group[-1]).rate
        group.sort(key=_start)
        order, joined = join_pieces(rate, [(_start(one), one.size, (0, 0)) for one in group])
        pieces = (group[number] for number in order)
        for first, stop in itertools.pairwise(joined.bounds.tolist()):
            own = [next(pieces)]
            while sum(piece.size for piece in own) < stop - first:
                own.append(next(pieces))
            segments.append(own[0] if len(own) == 1 else _joined(own, joined.part(first, stop)))
    return sorted(segments, key=lambda segment: (segment.id, _start(segment)))


def _joined(pieces: Sequence[Record], timeline: Timeline) -> Record:
    blocks = computed([piece.samples for piece in pieces])
    samples = Held.of(np.concatenate(blocks))
    attrs = {**pieces[-1].attrs, "loc": pieces[-1].attrs["loc"] or pieces[0].attrs["loc"]}
    spans = joined_spans(piece.attrs["misc"] for piece in pieces)
    return _with_misc(Record.channel(samples, timeline, attrs), spans)


# The files


@dataclass
class _Stream:
    """A target that is open already, so that one file can take several calls of a writer."""

    name: str
    stream: BinaryIO
    is_folder = False

    def open(self, name: str | None = None) -> contextlib.AbstractContextManager[BinaryIO]:
        return contextlib.nullcontext(self.stream)


@dataclass
class _Tree:
    """The folder of one call, and what has been written to it."""

    root: str
    known: Format
    options: dict[str, Any]  # of the format
    storage_options: Mapping[str, Any] | None
    overwrite: bool
    commits_each: bool
    keeps_conflicts: bool
    written: list[str] = field(default_factory=list)
    _staged: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    _superseded: list[str] = field(default_factory=list)
    _remarks: dict[str, list[str]] = field(default_factory=dict)  # the channels for each warning

    def path(self, name: str, number: int = 1) -> str:
        """Give the path of a file, or of a further segment of it."""
        if number > 1:
            stem, ending = os.path.splitext(name)
            is_known = ending.lower() in self.known.suffixes
            name = f"{stem}.{number}{ending}" if is_known else f"{name}.{number}"
        if is_url(self.root):
            return f"{self.root.rstrip('/')}/{name}"
        return os.path.join(self.root, *name.split("/"))

    def holds(self, name: str) -> bool:
        return self._exists(self.path(name))

    def series(self, name: str) -> list[str]:
        """List a file, and those that hold its further segments."""
        numbers = itertools.count(1) if self.known.numbers_files else [1]
        return list(itertools.takewhile(self._exists, (self.path(name, n) for n in numbers)))

    def covers(self, name: str, parts: Sequence[Record]) -> bool:
        """Tell from headers alone whether a file has all the times of its parts."""
        old = self._opened(name)
        for part in parts:
            if not part.size or _without(part, [run for run, _, _ in _overlaps(part, old)]).size:
                return False
        return True

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        with self._staged:
            yield
            for text, labels in self._remarks.items():
                warn(text.replace(_NAMED, listed(labels)))
        for path in self._superseded:
            with explaining(public_name(path)):
                files, inner = filesystem(path, self.storage_options or {})
                files.rm_file(inner)

    def write(self, name: str, parts: Iterator[Record], *, is_adding: bool) -> None:
        if self.known.numbers_files:
            self._write_segments(name, list(parts), is_adding)
        elif is_adding:
            self._add_records(name, parts)
        else:
            with self._stage(self.path(name), self.overwrite).open() as stream:
                for part in parts:
                    self._encode(part, name, stream)
        if self.commits_each:
            self._staged.close()

    def _add_records(self, name: str, parts: Iterator[Record]) -> None:
        target = self._stage(self.path(name), overwrite=False)
        with target.existing() as file:
            if file is None:
                raise SeisValueError(f"{target.name} was removed meanwhile. Try again.")
            options = adding.options_like(file)
            old = self._opened(name)
            records = io.BytesIO()
            for part in self._unheld(parts, old, name):
                self._encode(part, name, records, options)
            if records.tell():
                with target.open() as stream:
                    adding.write_joined(file, records.getvalue(), stream)

    def _write_segments(self, name: str, parts: list[Record], is_adding: bool) -> None:
        before = self.series(name)
        first = self._stage(self.path(name), self.overwrite)
        if is_adding:
            with first.existing():  # so that another writer's change is noticed
                old = self._opened(name)
            parts = list(self._unheld(iter(parts), old, name))
            if not parts:
                self.written += before[1:]
                return
            parts = [*_in_memory(old), *parts]
        segments = _segments(parts, is_adding)
        if len(segments) > 1:
            self._remark(
                f"A SAC file holds one segment, so further ones of {_NAMED} went to files with a "
                "number in their names, which other programs may not look for. To avoid that, "
                "fill the gaps with .seis.ungap.",
                segments[1].label,
            )
        for number, segment in enumerate(segments, 1):
            path = self.path(name, number)
            target = first if number == 1 else self._stage(path, self.overwrite or is_adding)
            with target.open() as stream:
                self._encode(segment, name, stream)
        self._superseded += before[len(segments) :]

    def _unheld(self, parts: Iterator[Record], old: list[Record], name: str) -> Iterator[Record]:
        """Yield what a file lacks. What it has must be the same."""
        for part in parts:
            if not part.size:
                logs = [one.attrs["misc"].get("log", ()) for one in old if one.id == part.id]
                held = {(parse_time(time), text) for log in logs for time, text in log}
                lines = part.attrs["misc"]["log"]
                lines = [line for line in lines if (parse_time(line[0]), line[1]) not in held]
                if lines:
                    yield _with_misc(part, {"log": lines})
                continue
            repeated: list[Ranges] = []
            differing: list[Ranges] = []
            for ours, record, theirs in _overlaps(part, old):
                (repeated if _are_alike(part, ours, record, theirs) else differing).append(ours)
            rest = _without(part, repeated)
            if not self.keeps_conflicts and _without(part, repeated + differing).size < rest.size:
                time = format_time(_timeline(part).labels(differing[0].starts)[0])
                raise SeisValueError(
                    f"{public_name(self.path(name))} has other samples of {part.label} in the "
                    f"stretch from {time}, so nothing was added to it. Write to another folder, "
                    "or replace the day with overwrite=True."
                )
            if rest.size:
                yield rest

    def _encode(
        self, part: Record, name: str, stream: BinaryIO, usual: Mapping[str, int] | None = None
    ) -> None:
        assert self.known.write is not None
        options = {**(usual or {}), **self.options}
        with collecting_warnings() as messages:
            self.known.write([part.array()], _Stream(name, stream), **options)
        for message in messages:
            self._remark(message.replace(part.label, _NAMED), part.label)

    def _remark(self, text: str, label: str) -> None:
        self._remarks.setdefault(text, []).append(label)

    def _stage(self, path: str, overwrite: bool) -> StagedTarget:
        self.written.append(path)
        target = self._staged.enter_context(staging(path, self.storage_options, overwrite))
        return cast(StagedTarget, target)

    def _opened(self, name: str) -> list[Record]:
        paths = self.series(name)
        return unwrap(reading.open(paths, self.known.name, storage_options=self.storage_options))

    def _exists(self, path: str) -> bool:
        if not is_url(path):
            return os.path.exists(path)
        with explaining(public_name(path)):
            files, inner = filesystem(path, self.storage_options or {})
            files.invalidate_cache()
            return bool(files.exists(inner))
