"""``seisxr fetch``."""

from __future__ import annotations

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import click

import seisxr as sx
from seisxr.cli.options import Output, cleaning_options, output_options, time_or_seconds
from seisxr.io.progress import showing_progress
from seisxr.io.writing import _choose_writer

_PASSWORD = "SEISXR_PASSWORD"
_FOUR = (float, float, float, float)


@click.command()
@click.argument("channels", nargs=-1)
@click.option("--start", help="UTC time, or seconds relative to --end.")
@click.option("--end", help="UTC time, or seconds relative to --start.")
@click.option("--server", help="Name or URL of the data centre.  [default: IRIS]")
@click.option("--box", type=_FOUR, metavar="S N W E", help="Only stations in this box.")
@click.option("--circle", type=_FOUR, metavar="LAT LON MIN MAX", help="Or this ring, in degrees.")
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
@click.option("--user", help=f"Log in. The password is asked for, or taken from {_PASSWORD}.")
@click.option("--token-file", type=Path, metavar="FILE", help="Holds an EIDA or bearer token.")
@click.option("--days", type=float, help="Longest time in one request.  [default: 1]")
@click.option("--connections", type=int, help="Requests at one time.  [default: 3]")
@click.option("--timeout", type=float, help="Seconds of silence to allow.  [default: 30]")
@click.option("--retries", type=int, help="Further tries after a fault.  [default: 4]")
@click.option("--strict", is_flag=True, help="Stop at the first failure, and write nothing.")
def fetch(channels: tuple[str, ...], output: Output, cache: str | None, **options: Any) -> None:
    """Download waveforms from an FDSN data centre.

    CHANNELS are such as 'UW.SEP..EH?', or files that list them. If a request fails, the rest
    is written, and the exit status is 1.
    """
    _check(output)
    specs = [spec for entry in channels for spec in sx.codes.parse_channels(entry)]
    keywords = _as_keywords(options) | {"overwrite": output.options["overwrite"]}
    with contextlib.ExitStack() as stack:
        # Replies wait on disk, so that a download may be larger than the memory.
        folder = cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="seisxr-"))
        found = sx.get_data(channels=specs or None, cache=folder, lazy="cache", **keywords)
        failed = [id for id in found.ids if id.startswith(("XX.FAIL..", "XX.FMT.."))]
        if len(data := found - failed):
            with showing_progress():
                output.write(data)
    if failed:
        advice = "Run it again with --overwrite" if cache else "With --cache, a rerun resumes"
        raise click.ClickException(f"{len(failed)} request(s) failed. {advice}.")
    if not len(data):
        raise click.ClickException("No data was found.")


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
    keywords |= {"attach_meta": not options.pop("no_meta"), "token": options.pop("token_file")}
    keywords["errors"] = "raise" if options.pop("strict") else "warn"
    if options["user"] is not None:
        password = os.environ.get(_PASSWORD)
        keywords["password"] = password or click.prompt("Password", hide_input=True, err=True)
    return options | keywords
