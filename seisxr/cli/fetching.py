"""``seisxr fetch``."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import xarray as xr

import seisxr as sx
from seisxr.cli.options import Output, cleaning_options, output_options, time_or_seconds
from seisxr.clients.fdsn import bulk, folders, stations
from seisxr.clients.fdsn.job import STEPS, Job
from seisxr.clients.fdsn.parts import Window
from seisxr.io.days import format_for
from seisxr.io.files.layouts import Layout
from seisxr.io.files.progress import showing_progress
from seisxr.io.files.targets import safe_name
from seisxr.io.specs import Specification
from seisxr.io.write import _choose_writer
from seisxr.model.time.syntax import to_datetime
from seisxr.model.wording import plural

_PASSWORD = "SEISXR_PASSWORD"
_REPLIES = ".replies"  # hidden, so that reading the folder does not find each sample twice
_FAILURES = ("XX.FAIL..", "XX.FMT..")
_FOUR = (float, float, float, float)


@click.command()
@click.argument("channels", nargs=-1)
@click.option("--start", help="UTC time, or seconds relative to --end.")
@click.option("--end", help="UTC time, or seconds relative to --start.")
@click.option("--server", help="Names or URLs of centres, or all to find them.  [default: IRIS]")
@click.option("--box", type=_FOUR, metavar="S N W E", help="Only stations in this box.")
@click.option("--circle", type=_FOUR, metavar="LAT LON MIN MAX", help="Or this ring, in degrees.")
@click.option(
    "--priority", metavar="'HH?,BH?'", help="Only each station's first of these with data."
)
@click.option("--spacing", type=float, metavar="KM", help="Least distance between stations.")
@click.option("--parameter", multiple=True, metavar="KEY=VALUE", help="Added to each request.")
@output_options
@click.option("--xml-file", metavar="FILE", help="Also write the StationXML.")
@click.option("--save", metavar="FOLDER", help="Also keep the replies as they came.")
@click.option("--autoname", is_flag=True, help="Name saved replies after their channel.")
@click.option("--cache", metavar="FOLDER", help="Keep replies here, so that a rerun resumes.")
@click.option("--no-meta", is_flag=True, help="Do not attach station metadata.")
@click.option("--unscale", is_flag=True, help="Divide by the gain.")
@cleaning_options
@click.option(
    "--remove-response", "remove_resp", is_flag=True, help="Remove the instrument response."
)
@click.option("--sync", is_flag=True, help="Make the channels start together.")
@click.option(
    "--user",
    multiple=True,
    metavar="[CENTRE=]NAME",
    help=f"Log in. The password is asked for, or taken from {_PASSWORD}.",
)
@click.option(
    "--token-file", multiple=True, metavar="[CENTRE=]FILE", help="Holds an EIDA or bearer token."
)
@click.option("--days", type=float, help="Longest time in one request.  [default: 1]")
@click.option("--connections", type=int, help="Requests at one time.  [default: 3]")
@click.option("--timeout", type=float, help="Seconds of silence to allow.  [default: 30]")
@click.option("--retries", type=int, help="Further tries after a fault.  [default: 4]")
@click.option("--strict", is_flag=True, help="Stop at the first failure, and write nothing.")
def fetch(channels: tuple[str, ...], output: Output, cache: str | None, **options: object) -> None:
    """Download waveforms from FDSN data centres.

    CHANNELS are such as 'UW.SEP..EH?', or files that list them, perhaps each with its own times.
    An output without an ending is a folder: it gets miniSEED files and stations.xml, and a second
    run fetches only what is missing. With --layout, the samples are added to day files. If a
    request fails, the rest is written, and the exit status is 1.
    """
    is_folder = _is_folder(output)
    if "layout" in output.options:
        format_for(Layout(output.options["layout"]), output.target, output.format)
        is_folder &= not any(options[step] for step in ("sync", "xml_file", *STEPS))
        output.options["append"] = not output.options["overwrite"]
    elif not is_folder:
        _check(output)
    keywords = _as_keywords(options) | {"overwrite": output.options["overwrite"]}
    given = (sx.get_data.__kwdefaults__ or {}) | keywords | {"lazy": "cache"}
    listed = _listed(channels, given)
    with contextlib.ExitStack() as stack:
        # Replies wait on disk, so that a download may be larger than the memory.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="seisxr-"))
        given["cache"] = cache or scratch
        if is_folder:
            given |= _for_folder(output, given, cache, Path(scratch))
        job = Job(given)
        found = job.get(bulk.wanted_of(listed, given["start"], given["end"], job.regions))
        failed = [id for id in found.ids if id.startswith(_FAILURES)]
        data = found - failed
        if len(data):
            with showing_progress():
                if is_folder:
                    _write_folder(output, data, job)
                else:
                    output.write(data)
    if failed:
        advice = "Run it again with --overwrite" if cache else "With --cache, a rerun resumes"
        advice = "Run it again to fetch what is missing" if is_folder else advice
        raise click.ClickException(f"{len(failed)} request(s) failed. {advice}.")
    if not len(data):
        raise click.ClickException("No data was found.")


def _is_folder(output: Output) -> bool:
    ending = Path(output.target).suffix
    if output.format is not None or "://" in output.target or ending.lower() == ".zarr":
        return False
    return not ending or output.target.endswith(("/", os.sep))


def _listed(channels: tuple[str, ...], given: dict[str, Any]) -> Specification | None:
    if len(channels) < 2:
        return channels[0] if channels else None
    if any(bulk.rows_of(entry, given["start"], given["end"]) for entry in channels):
        raise click.UsageError("A file that has its own times must be the only list of channels.")
    return [spec for entry in channels for spec in sx.codes.parse_channels(entry)]


def _for_folder(
    output: Output, given: dict[str, object], cache: str | None, scratch: Path
) -> dict[str, Any]:
    """Check that a folder may be filled, and give the keywords for it."""
    if given["sync"] or any(given[step] for step in STEPS) or given["xml_file"]:
        raise click.UsageError(
            "A folder gets raw counts and stations.xml. Process it afterwards, or name a file."
        )
    folder = Path(output.target).expanduser()
    is_ours = (folder / _REPLIES).is_dir() or given["overwrite"] or "layout" in output.options
    for name in ("stations.xml", "waveforms"):
        if (folder / name).exists() and not is_ours:
            raise click.ClickException(f"{folder / name} exists. Pass --overwrite to add to it.")
    own_cache = folders.make_folder(folder / _REPLIES, "-o")
    return {
        "cache": cache or own_cache,
        "xml_file": scratch / "stations.xml" if given["attach_meta"] else None,
        "attach_meta": False,
        "sync": False,
        "prune": True,
    }


def _write_folder(output: Output, data: sx.SeisData, job: Job) -> None:
    """Write a file for each channel and window, and add to the metadata of earlier runs."""
    folder = Path(output.target).expanduser()
    metadata = folder / "stations.xml"
    if job.xml_file and os.path.isfile(job.xml_file):
        new = list(sx.read_meta(job.xml_file))
        old = list(sx.read_meta(metadata)) if metadata.exists() else []
        known = {(epoch.attrs["id"], stations.span_of(epoch)[0]) for epoch in new}
        kept = [da for da in old if (da.attrs["id"], stations.span_of(da)[0]) not in known]
        sx.write(sx.SeisData(kept + new), metadata, overwrite=True)
    if "layout" in output.options:
        output.write(data)
        return
    files: dict[str, list[xr.DataArray]] = {}
    for da, window in zip(data, job.windows, strict=True):
        files.setdefault(_file_name(da.attrs["id"], window), []).append(da)
    written = 0
    for name, channels in files.items():
        path = folder / "waveforms" / name
        # A run in which a request failed must not replace a file that is more complete.
        is_kept = path.exists() and not output.options["overwrite"]
        if is_kept and _samples_in(sx.open(path, "mseed")) >= _samples_in(channels):
            continue
        sx.write(sx.SeisData(channels), path, "mseed", **output.options | {"overwrite": True})
        written += 1
    click.echo(f"Wrote {written:,} of {plural(len(files), 'file')} in {folder / 'waveforms'}")


def _samples_in(channels: Iterable[xr.DataArray]) -> int:
    return sum(da.size for da in channels)


def _file_name(id: str, window: Window) -> str:
    times = [
        to_datetime(time).strftime("%Y%m%dT%H%M%S.%f").removesuffix(".000000") for time in window
    ]
    return safe_name(f"{id}_{times[0]}_{times[1]}.mseed")


def _check(output: Output) -> None:
    """Refuse the output now, not after the download."""
    _choose_writer(sx.SeisData([sx.channel()]), output.target, output.format)
    is_taken = os.path.isfile(output.target) or os.path.isfile(f"{output.target}/zarr.json")
    if is_taken and not output.options["overwrite"]:
        raise click.ClickException(f"{output.target} exists. Pass --overwrite to replace it.")


def _as_keywords(options: dict[str, Any]) -> dict[str, Any]:
    pairs = [pair.partition("=") for pair in options.pop("parameter")]
    if not all(equals for _, equals, _ in pairs):
        raise click.UsageError("A parameter must be KEY=VALUE.")
    keywords: dict[str, Any] = {"parameters": {key: value for key, _, value in pairs}}
    keywords |= {key: time_or_seconds(options.pop(key)) for key in ("start", "end")}
    keywords["attach_meta"] = not options.pop("no_meta")
    keywords["errors"] = "raise" if options.pop("strict") else "warn"
    users = _by_centre(options.pop("user"), "--user")
    tokens = _by_centre(options.pop("token_file"), "--token-file")
    logins: dict[str, dict[str, Any]] = {"user": users, "password": {}}
    logins["token"] = {centre: Path(name) for centre, name in tokens.items()}
    for centre in users:
        # One password in the environment must not go to a second centre.
        known = os.environ.get(_PASSWORD) if len(users) == 1 else None
        question = f"Password at {centre}" if centre else "Password"
        logins["password"][centre] = known or click.prompt(question, hide_input=True, err=True)
    for keyword, values in logins.items():
        keywords[keyword] = values.get("", values or None)
    return options | keywords


def _by_centre(values: tuple[str, ...], flag: str) -> dict[str, str]:
    """Read repeated CENTRE=VALUE. A value without a centre is under the empty name."""
    found = {}
    for value in values:
        centre, equals, rest = value.partition("=")
        if equals and (centre.upper() in sx.fdsn_servers() or "://" in centre):
            found[centre] = rest
        else:
            found[""] = value
    if "" in found and len(found) > 1:
        raise click.UsageError(f"With several of {flag}, give each as CENTRE=...")
    return found
