"""The options that several commands share."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click
import xarray as xr

import seisxr as sx
from seisxr.io.assemble.request import Request
from seisxr.io.calibrating import Calibration
from seisxr.io.files.sources import resolve
from seisxr.io.read import as_array, as_collection
from seisxr.processing.select import is_array

Command = Callable[..., Any]

# The processing steps that are plain switches, in the order in which they run.
CLEANING_STEPS = {
    "demean": "Remove the mean.",
    "detrend": "Remove the linear trend.",
    "taper": "Taper the ends of each segment.",
    "ungap": "Fill gaps with the mean.",
}


@dataclass
class Input:
    """What to read."""

    sources: list[str]
    format: str | None
    selection: dict[str, Any]  # keywords for `sx.open`

    def open(self) -> sx.SeisData:
        return sx.SeisData(self.open_as_stored())

    def open_as_stored(self) -> sx.SeisData | xr.DataArray:
        """Open lazily. A nodal array stays one."""
        options = dict(self.selection)
        ids, start, end = (options.pop(key, None) for key in ("ids", "start", "end"))
        sources = resolve(self.sources, options.pop("storage_options", None))
        chunks = options.pop("chunks", "auto")
        meta = options.pop("meta", None)
        calibration = Calibration.of(meta, options.pop("unscale", False), options)
        records = Request(sources, self.format, start, end, options, ids=ids).records()
        data = (as_array if is_array(records) else as_collection)(records, calibration, chunks)
        if not len(data):
            raise click.ClickException("No channel was found.")
        return data

    def open_nodal(self, channels: slice | None, align: bool = False) -> xr.DataArray:
        options = dict(self.selection)
        if options.pop("ids", None) is not None:
            raise click.UsageError("Choose the channels of an array with --channels, not --ids.")
        return sx.open_nodal(self.sources, self.format, channels=channels, align=align, **options)


@dataclass
class Output:
    """Where to write."""

    target: str
    format: str | None
    options: dict[str, Any]  # keywords for `sx.write`

    def write(self, data: Any) -> list[str]:
        paths = sx.write(data, self.target, self.format, **self.options)
        click.echo(f"Wrote {paths[0] if len(paths) == 1 else f'{len(paths)} files'}")
        return paths


def input_options(command: Command) -> Command:
    """Add the arguments that choose data. The command gets them as `source`, an `Input`."""

    @click.argument("sources", nargs=-1, required=True)
    @click.option("--format", "format_", help="Format of the sources.  [default: by content]")
    @click.option("--ids", help="Channels to keep, such as 'UW.*..?HZ,CC.*'.")
    @click.option("--start", help="UTC time, or seconds from --end or the first sample.")
    @click.option("--end", help="UTC time, or seconds from --start or the first sample.")
    @click.option("--option", multiple=True, metavar="KEY=VALUE", help="An option of the reader.")
    @functools.wraps(command)
    def wrapped(
        sources: tuple[str, ...],
        format_: str | None,
        ids: str | None,
        start: str | None,
        end: str | None,
        option: tuple[str, ...],
        **rest: object,
    ) -> Any:
        selection = {
            "ids": ids,
            "start": time_or_seconds(start),
            "end": time_or_seconds(end),
            **parse_keywords(option),
        }
        return command(source=Input(list(sources), format_, selection), **rest)

    return wrapped


def nodal_options(command: Command) -> Command:
    """Add ``--nodal`` and ``--channels``."""
    nodal = click.option("--nodal", is_flag=True, help="Open files of channels as one array.")
    part = click.option("--channels", metavar="FIRST:STOP[:STEP]", help="Part of an array, from 0.")
    return nodal(part(command))


def array_options(command: Command) -> Command:
    """Add the options for nodal arrays. The command gets `load`, which opens the data."""

    @input_options
    @nodal_options
    @functools.wraps(command)
    def wrapped(source: Input, nodal: bool, channels: str | None, **rest: Any) -> Any:
        if not nodal and channels is None:
            return command(load=source.open_as_stored, **rest)
        align = rest.get("align", False)  # single channels need it before they can be an array
        load = functools.partial(source.open_nodal, channel_slice(channels), align)
        return command(load=load, **rest)

    return wrapped


def cleaning_options(command: Command) -> Command:
    """Add a flag for each of `CLEANING_STEPS`."""
    for name, text in reversed(CLEANING_STEPS.items()):
        command = click.option(f"--{name}", is_flag=True, help=text)(command)
    return command


def output_options(command: Command) -> Command:
    """Add the options that say where to write. The command gets them as `output`, an `Output`."""

    @click.option("-o", "--output", "target", help="File, folder or URL to write.")
    @click.option("--to", help="Format to write.  [default: from the ending of the output]")
    @click.option(
        "--layout",
        metavar="sds|PATTERN",
        help="Write day files below the output, named like '{station}/{id}.{year}.{doy}.sac'.",
    )
    @click.option("--overwrite", is_flag=True, help="Replace an output that exists.")
    @click.option("--append", is_flag=True, help="Add later times or other channels to the output.")
    @click.option("--resume", is_flag=True, help="Keep finished work, and go on where it stopped.")
    @click.option(
        "--write-option", multiple=True, metavar="KEY=VALUE", help="An option of the writer."
    )
    @functools.wraps(command)
    def wrapped(
        target: str | None,
        to: str | None,
        layout: str | None,
        overwrite: bool,
        append: bool,
        resume: bool,
        write_option: tuple[str, ...],
        **rest: object,
    ) -> Any:
        if target is None:
            raise click.UsageError("Name the output with -o.")
        options = {**parse_keywords(write_option), "overwrite": overwrite}
        if append:
            options["append"] = True
        if resume:
            options["resume"] = True
        if layout is not None:
            options["layout"] = layout
        return command(output=Output(target, to, options), **rest)

    return wrapped


def time_or_seconds(text: str | None) -> str | float | None:
    """Tell seconds from a date: 600 and +2000 are seconds, 2024.061 and 20240301 are dates."""
    if text is None or re.fullmatch(r"\d{8,}", text):
        return text
    if re.fullmatch(r"(19|20)\d\d", text):
        raise click.UsageError(f"{text} could be a year or seconds. Write {text}-01 or +{text}.")
    if re.fullmatch(r"(19|20)\d\d\.?(?!000)\d{3}", text):  # a day of the year
        return text
    try:
        return float(text)
    except ValueError:
        return text


def channel_slice(text: str | None) -> slice | None:
    """Read ``--channels``."""
    if text is None:
        return None
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", text):
        raise click.UsageError(f"--channels must be like 100:200 or ::4, not {text!r}.")
    return slice(*(int(part) if part else None for part in text.split(":")))


def parse_keywords(pairs: tuple[str, ...]) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value is JSON, or else text."""
    keywords = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.UsageError(f"An option must be KEY=VALUE, not {pair!r}.")
        try:
            keywords[key] = json.loads({"True": "true", "False": "false"}.get(value, value))
        except ValueError:
            keywords[key] = value
    return keywords
