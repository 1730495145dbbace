"""``seisxr detect``."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import click
import numpy as np
import pandas as pd
import xarray as xr

import seisxr as sx
from seisxr.analysis.triggers import station_of
from seisxr.cli.cluster import cluster_options
from seisxr.cli.options import Input, input_options
from seisxr.cli.skipping import fit_for
from seisxr.formats.contract import UndecodableSamples
from seisxr.io.detections import as_csv, matched_events, triggered_events
from seisxr.io.files.sources import resolve
from seisxr.io.files.targets import staging
from seisxr.model.containers import unwrap
from seisxr.model.errors import SeisError, collecting_warnings, warn
from seisxr.model.time.syntax import format_time, parse_time
from seisxr.model.wording import plural
from seisxr.processing.select import ids_of

Data: TypeAlias = sx.SeisData | xr.DataArray

_ENDINGS = {".csv": "csv", ".xml": "quakeml", ".qml": "quakeml", ".quakeml": "quakeml"}
_FOR_TEMPLATES = ("threshold", "separation", "max_lag", "filtered_templates")
_FOR_TRIGGERS = ("on", "off", "stations", "recursive")
_POSITIVE = click.FloatRange(0, min_open=True)


@dataclass(frozen=True)
class _Preparation:
    """What is done to the data, and to templates, before the search."""

    bandpass: tuple[float, float] | None
    order: int
    rate: float | None

    def __call__(self, data: Data) -> Data:
        if self.bandpass:
            data = data.seis.filter(*self.bandpass, order=self.order)
        return data if self.rate is None else data.seis.resample(self.rate)


@click.command()
@input_options
@click.option("-o", "--output", required=True, help="File or URL to write: .csv, or .xml.")
@click.option(
    "--to",
    type=click.Choice(["csv", "quakeml"]),
    help="Format to write.  [default: from the ending of the output]",
)
@click.option("--overwrite", is_flag=True, help="Replace an output that exists.")
@cluster_options
@click.option("--bandpass", type=(float, float), metavar="LOW HIGH", help="Causal band-pass.")
@click.option("--order", default=4, show_default=True, help="Poles at each filter corner.")
@click.option("--resample", type=float, metavar="HZ", help="Bring all channels to this rate.")
@click.option(
    "--templates",
    multiple=True,
    metavar="FILES",
    help="A file, folder or pattern. Each file is a template. May be repeated.",
)
@click.option(
    "--template-at",
    multiple=True,
    type=(str, _POSITIVE),
    metavar="TIME SECONDS",
    help="Cut a template from the filtered data. May be repeated.",
)
@click.option(
    "--filtered-templates", is_flag=True, help="Take the files of --templates as they are."
)
@click.option("--threshold", default=8.0, show_default=True, help="In median absolute deviations.")
@click.option("--separation", type=_POSITIVE, help="Least seconds between a template's detections.")
@click.option("--max-lag", type=_POSITIVE, help="Seconds to search for each channel's own peak.")
@click.option(
    "--sta-lta",
    type=(_POSITIVE, _POSITIVE),
    metavar="SHORT LONG",
    help="Trigger without templates, on averages over so many seconds.",
)
@click.option("--recursive", is_flag=True, help="Use averages that forget.")
@click.option("--on", default=3.5, show_default=True, help="Ratio that starts a trigger.")
@click.option("--off", default=1.0, show_default=True, help="Ratio below which it ends.")
@click.option(
    "--stations",
    type=click.IntRange(1),
    help="Stations that must trigger together.  [default: 3, or all if there are fewer]",
)
def detect(
    source: Input,
    output: str,
    to: str | None,
    overwrite: bool,
    bandpass: tuple[float, float] | None,
    order: int,
    resample: float | None,
    templates: tuple[str, ...],
    template_at: tuple[tuple[str, float], ...],
    filtered_templates: bool,
    threshold: float,
    separation: float | None,
    max_lag: float | None,
    sta_lta: tuple[float, float] | None,
    recursive: bool,
    on: float,
    off: float,
    stations: int | None,
) -> None:
    """Find events with templates or with STA/LTA, and write CSV or QuakeML."""
    if bool(templates or template_at) == bool(sta_lta):
        raise click.UsageError("Give either --templates or --template-at, or else --sta-lta.")
    if sta_lta:
        _refuse_unused(_FOR_TEMPLATES, "--templates or --template-at")
    else:
        _refuse_unused(_FOR_TRIGGERS, "--sta-lta")
    kind = _kind_of(output, to, overwrite)
    prepare = _Preparation(bandpass, order, resample)
    from_files = _read(templates, None if filtered_templates else prepare)
    named = dict(from_files)

    def search(source: Input) -> pd.DataFrame:
        data = source.open_as_stored()
        if isinstance(data, sx.SeisData):
            data = data if sta_lta or template_at else _only_used(data, from_files)
            data = data.seis.merge()
        if sta_lta:
            ratio = _applied(partial(_ratio, prepare, sta_lta, recursive), data)
            return ratio.seis.triggers(on, off, _enough_stations(stations, ratio))
        data = _applied(prepare, data)
        named.update(_cut(data, template_at))
        return data.seis.match(named, threshold, separation=separation, max_lag=max_lag)

    try:
        table = search(source)
    except UndecodableSamples:  # checking all records is slow, so it waits for a damaged one
        table = search(replace(source, selection=source.selection | {"verify": True}))

    if kind == "quakeml":
        events = triggered_events(table) if sta_lta else matched_events(table, named)
        sx.write(events, output, "quakeml", overwrite=overwrite)
    else:
        with staging(output, None, overwrite) as target, target.open() as file:
            file.write(as_csv(table).encode())
    click.echo(f"Wrote {plural(len(table), 'detection')} to {output}")


def _refuse_unused(names: Sequence[str], needed: str) -> None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} needs {needed}.")


def _kind_of(output: str, to: str | None, overwrite: bool) -> str:
    """Check the output now, so that a slip does not show only after hours of work."""
    kind = to or _ENDINGS.get(os.path.splitext(output)[1].lower())
    if kind is None:
        raise click.UsageError(f"End {output!r} in .csv or .xml, or pass --to.")
    if os.path.isdir(output):
        raise click.ClickException(f"{output} is a folder. Name a file.")
    if os.path.exists(output) and not overwrite:
        raise click.ClickException(f"{output} exists. Pass --overwrite to replace it.")
    return kind


def _applied(job: Callable[[Data], Data], data: Data) -> Data:
    """Run a lazy job on the channels that it suits."""
    return job(fit_for(job, data) if isinstance(data, sx.SeisData) else data)


def _ratio(
    prepare: _Preparation, seconds: tuple[float, float], is_recursive: bool, data: Data
) -> Data:
    if not prepare.bandpass:  # an offset would drown the energy
        data = data.seis.demean(per_segment=True)
    return prepare(data).seis.sta_lta(*seconds, method="recursive" if is_recursive else "classic")


def _enough_stations(wanted: int | None, data: Data) -> int:
    count = len({station_of(id) for id in ids_of(unwrap(data))})
    if wanted is not None and wanted > count:
        raise click.ClickException(f"--stations is {wanted}, and the data has {count}.")
    return wanted or min(count, 3)


def _read(patterns: Sequence[str], prepare: _Preparation | None) -> dict[str, Data]:
    """Read each file as a template. It is named after the file, or else after its whole path."""
    sources = resolve(list(patterns), None) if patterns else []
    stems = [os.path.splitext(os.path.basename(source.name))[0] for source in sources]
    are_distinct = len(set(stems)) == len(stems)
    templates: dict[str, Data] = {}
    skipped = []
    for source, stem in zip(sources, stems, strict=True):
        try:
            template = sx.read(source.name)
        except SeisError as error:
            if source.is_named:
                raise
            skipped.append(error)
        else:
            name = stem if are_distinct else source.name
            templates[name] = template if prepare is None else _applied(prepare, template)
    if skipped and not templates:
        raise skipped[0]
    if skipped:
        warn(f"Skipped {plural(len(skipped), 'file')} among the templates. {skipped[0]}")
    return templates


def _only_used(data: sx.SeisData, templates: Mapping[str, Data]) -> sx.SeisData:
    """Keep the channels that a template has. If there is none, `match` explains."""
    ids = {id for template in templates.values() for id in ids_of(unwrap(template))}
    used = [position for position, id in enumerate(data.ids) if id in ids]
    return data[used] if used else data


def _cut(data: Data, windows: Sequence[tuple[str, float]]) -> dict[str, Data]:
    templates = {}
    for time, seconds in windows:
        start = np.datetime64(parse_time(time), "ns")
        with collecting_warnings():  # an empty window gets the error below
            template = data.seis.window(start, seconds)
        if not any(record.size for record in unwrap(template)):
            raise click.ClickException(f"There is no data at {time} for --template-at.")
        templates[format_time(parse_time(time))] = template
    return templates
