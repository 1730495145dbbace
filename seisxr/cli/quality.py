"""``seisxr qc``."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence

import click
import numpy as np
import xarray as xr

import seisxr as sx
from seisxr.analysis.health import Health, main_span, summarise
from seisxr.analysis.ppsd import ppsd
from seisxr.cli.cluster import cluster_options
from seisxr.cli.options import Input, input_options
from seisxr.io.files.progress import track
from seisxr.io.files.sources import public_name
from seisxr.io.files.targets import staging
from seisxr.model.containers import unwrap
from seisxr.model.errors import SeisError, collecting_warnings, warn
from seisxr.model.ids import id_matcher
from seisxr.model.record import Record
from seisxr.model.station.epochs import epoch_of
from seisxr.model.time.syntax import DAY, parse_file_limits
from seisxr.model.wording import listed, plural
from seisxr.viz.ppsd import distributions
from seisxr.viz.report import page

_TOGETHER = 1 << 30  # samples of the channels in one graph
_MOST_TOGETHER = 64

Span = tuple[int, int]


@click.command()
@input_options
@cluster_options
@click.option(
    "--meta",
    multiple=True,
    metavar="FILE",
    help="StationXML or other responses, to compare the noise with the models. May be repeated.",
)
@click.option("-o", "--output", "target", default="qc.html", show_default=True, help="The page.")
@click.option("--overwrite", is_flag=True, help="Replace a page that exists.")
def qc(source: Input, meta: tuple[str, ...], target: str, overwrite: bool) -> None:
    """Write a page of each channel's coverage, gaps, clipping, dead stretches and noise."""
    if os.path.exists(target) and not overwrite:
        raise click.ClickException(f"{target} exists. Pass --overwrite to replace it.")
    survey = _Survey(source, sx.read_meta(list(meta)) if meta else None)
    channels = survey.run()
    title = listed(map(public_name, source.sources), most=3)
    content = page(channels, title, survey.remarks)
    with staging(target, None, overwrite) as staged, staged.open() as file:
        file.write(content.encode())
    click.echo(f"Wrote {public_name(target)}, with {plural(len(channels), 'channel')}")


@dataclasses.dataclass
class _Survey:
    """One run over an archive. What it warns of goes on the page too."""

    source: Input
    meta: sx.SeisData | None
    remarks: list[str] = dataclasses.field(default_factory=list)

    def run(self) -> list[Health]:
        by_id = self._open(self.source)
        if not by_id:
            raise click.ClickException("No channel has regular samples.")
        span = self._span([record for own in by_id.values() for record in own])
        self._note_absent(by_id, span)
        channels = []
        for batch in track(list(_batches(by_id)), "Examining", "batch"):
            try:
                channels += _examined(batch, span)
            except SeisError:
                channels += [self._with_care(records, span) for records in batch]
        early = [own.id for own in channels if own.covered.starts[0] < span[0] - DAY]
        late = [own.id for own in channels if own.covered.stops[-1] > span[1] + DAY]
        if early or late:
            self._warn(
                f"Some samples of {listed(early + late)} lie over a year from most others, and do "
                "not count for the coverage. Check the clock, or pass --start and --end."
            )
        return channels

    def _open(self, source: Input, *, is_again: bool = False) -> dict[str, list[Record]]:
        with collecting_warnings() as messages:
            data = source.open()
        with collecting_warnings() as doubts:
            regular = [n for n, record in enumerate(unwrap(data)) if _is_regular(record)]
            data = data[regular] if self.meta is None else sx.attach_meta(data[regular], self.meta)
        for message in messages if is_again else messages + doubts:
            self._warn(message)
        by_id: dict[str, list[Record]] = {}
        for record in unwrap(data):
            by_id.setdefault(record.id, []).append(record)
        return by_id

    def _span(self, records: Sequence[Record]) -> Span:
        """Give the time asked for, or else that of all channels: one that stopped has lost some."""
        first, last = main_span(records)
        limits = parse_file_limits(self.source.selection["start"], self.source.selection["end"])
        if limits.is_relative:
            return first, last
        start, end = limits.counted_from(0)
        first = first if start is None else start
        return first, max(last if end is None else end, first + 1)

    def _note_absent(self, by_id: dict[str, list[Record]], span: Span) -> None:
        is_wanted = id_matcher(self.source.selection["ids"])
        absent = []
        for record in [] if self.meta is None else unwrap(self.meta):
            epoch = epoch_of(record.attrs)
            is_due = epoch.start < span[1] and epoch.end > span[0] and record.attrs["fs"]
            if is_due and is_wanted(record.id) and record.id not in by_id:
                absent.append(record.id)
        if absent:
            self.remarks.append(f"In the metadata, but without samples: {listed(absent, 100)}.")

    def _with_care(self, records: list[Record], span: Span) -> Health:
        """Examine one id; if that fails, without its damaged records; or else by its headers."""
        id = records[0].id
        try:
            return _examined([records], span)[0]
        except SeisError as error:
            cause = str(error)
        selection = self.source.selection | {"ids": [id], "verify": True}
        try:
            again = self._open(dataclasses.replace(self.source, selection=selection), is_again=True)
            if id in again:
                return _examined([again[id]], span)[0]
        except (SeisError, click.ClickException):
            pass  # the first cause says more
        self._warn(f"The samples of {id} could not be examined. {cause}")
        return dataclasses.replace(
            Health.of_headers(records, span), is_readable=False, remarks=[cause]
        )

    def _warn(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)
            warn(message)


def _is_regular(record: Record) -> bool:
    return bool(record.size) and record.timeline is not None


def _batches(by_id: dict[str, list[Record]]) -> Iterator[list[list[Record]]]:
    batch: list[list[Record]] = []
    samples = 0
    for records in by_id.values():
        batch.append(records)
        samples += sum(record.size for record in records)
        if samples >= _TOGETHER or len(batch) == _MOST_TOGETHER:
            yield batch
            batch = []
            samples = 0
    if batch:
        yield batch


def _examined(batch: list[list[Record]], span: Span) -> list[Health]:
    import dask

    channels = [Health.of_headers(records, span) for records in batch]
    jobs = []
    for own, records in zip(channels, batch, strict=True):
        jobs.append((list(map(summarise, records)), _noise(own, records)))
    (results,) = dask.compute(jobs)
    for own, records, (summaries, levels) in zip(channels, batch, results, strict=True):
        for record, summary in zip(records, summaries, strict=True):
            own.add(record, np.asarray(summary))
        if levels is not None:
            _add_noise(own, levels)
    return channels


def _noise(own: Health, records: list[Record]) -> xr.DataArray | None:
    try:
        with collecting_warnings():  # short segments show as gaps
            return ppsd(records)
    except SeisError as error:
        own.remarks.append(f"No noise levels. {str(error).partition(' Choose ')[0]}")
        return None


def _add_noise(own: Health, levels: xr.DataArray) -> None:
    found = [noise for _, noise in distributions(levels, len(levels)) if noise is not None]
    own.noise = max(found, key=lambda noise: (noise.units != "dB", noise.windows), default=None)
    if own.noise is None:
        own.remarks.append("No noise levels: every hour is constant, or lacks numbers.")
    elif own.noise.units == "dB":
        own.remarks.append("The response is unknown, so the noise is that of the raw samples.")
    elif len(found) > 1:
        own.remarks.append("The noise levels leave out times with other units, or no response.")
