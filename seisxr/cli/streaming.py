"""``seisxr stream``."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

import click

import seisxr as sx
from seisxr.cli.options import time_or_seconds
from seisxr.clients.seedlink.inquiries import LEVELS
from seisxr.clients.seedlink.server import Access
from seisxr.clients.seedlink.session import MODES
from seisxr.io.specs import parse_channels
from seisxr.model.options import or_option
from seisxr.model.time.syntax import format_time
from seisxr.model.wording import printable

_SECONDS: dict[str, Any] = {"type": click.FloatRange(1e-3, 1e9), "metavar": "SECONDS"}
_BUFFER_BYTES = 1 << 23  # nothing here looks back
_GLANCE = 0.5  # seconds between looks at the clock


@click.command()
@click.argument("channels", nargs=-1)
@click.option("--server", metavar="HOST[:PORT]", help="Or a name.  [default: EARTHSCOPE]")
@click.option("-o", "--output", "save_folder", metavar="FOLDER", help="Append to day files there.")
@click.option("--layout", default="sds", metavar="sds|PATTERN", help="Names of the day files.")
@click.option("--state", metavar="FILE", help="Keep positions there, and resume from them.")
@click.option("--mode", type=click.Choice(MODES, case_sensitive=False), help="[default: live]")
@click.option("--start", help="UTC time, or seconds relative to --end or to this minute.")
@click.option("--end", help="UTC time, or seconds relative to --start.")
@click.option("--duration", **_SECONDS, help="Stop after this long.")
@click.option("--select", "selectors", multiple=True, help="A selector, such as 'BH?' or '!LOG'.")
@click.option("--sequence", metavar="HEX", help="Number of the first packet.")
@click.option("--refresh", **_SECONDS, help="Between writes to disk.  [default: 20]")
@click.option("--keepalive", **_SECONDS, help="Of silence before a keepalive.  [default: 600]")
@click.option("--gap", **_SECONDS, help="Of silence before a stream is offline.  [default: 3600]")
@click.option("--timeout", **_SECONDS, help="To wait for the server.  [default: 30]")
@click.option("--retries", type=click.IntRange(0), help="Failed reconnections before giving up.")
@click.option("--keep-going", is_flag=True, help="Only warn if the server refuses something.")
@click.option("--protocol", type=click.IntRange(3, 4), help="[default: 4 if offered]")
@click.option("--tls/--no-tls", default=None, help="[default: on port 18500]")
@click.option("--user", help="Log in. The password is asked for, or SEISXR_SEEDLINK_PASSWORD.")
@click.option("--list", "lists", is_flag=True, help="Only list the server's streams.")
@click.option(
    "--info", type=click.Choice(LEVELS, case_sensitive=False), help="Only print this reply."
)
def stream(channels: tuple[str, ...], lists: bool, info: str | None, **options: Any) -> None:
    """Receive CHANNELS, such as 'IU.COLA.00.BH?' or a file of them, from a SeedLink server.

    Without -o, it prints a line for each packet. Ctrl-C ends it cleanly. A token to log in with
    is taken from SEISXR_SEEDLINK_TOKEN.
    """
    if not (channels or lists or info):
        raise click.UsageError("Name the channels, or pass --list to see the server's.")
    if options["layout"] != "sds" and not options["save_folder"]:
        raise click.UsageError("--layout needs a folder: name it with -o.")
    specs = [spec for text in channels or ["*.*"] for spec in parse_channels(text)]
    access = _access(options)
    if info:
        click.echo("\n".join(map(printable, sx.seedlink_info(info, **access).splitlines())))
    elif lists:
        chosen = {key: options[key] for key in ("selectors", "gap")}
        _show(sx.seedlink_streams(specs, **chosen, **access), "No stream was found.")
    else:
        _receive(specs, **options, **access)


def _access(options: dict[str, object]) -> Access:
    """Take out the options of the connection. Secrets stay off the command line."""
    access: Any = {key: options.pop(key) for key in ("server", "timeout", "protocol", "tls")}
    user = options.pop("user")
    if user:
        password = os.environ.get("SEISXR_SEEDLINK_PASSWORD")
        password = password or click.prompt("Password", hide_input=True, err=True)
        return access | {"user": user, "password": password}
    return access | {"token": os.environ.get("SEISXR_SEEDLINK_TOKEN") or None}


def _receive(specs: Any, duration: float | None, keep_going: bool, **options: Any) -> None:
    options |= {key: time_or_seconds(options[key]) for key in ("start", "end")}
    options["stop_on_error"] = False if keep_going else None
    folder = options["save_folder"]
    with (
        _ending_on_signals(),
        sx.seedlink(specs, buffer_bytes=_BUFFER_BYTES, **options) as link,
        contextlib.suppress(KeyboardInterrupt),
    ):
        deadline = time.monotonic() + (duration or math.inf)
        if folder:
            _show_progress(link, deadline, or_option(options["refresh"], "seedlink_refresh"))
        else:
            _show_packets(link, deadline)
    if folder:
        _show(link.streams.drop(columns="online"), "No data came.")
        click.echo(f"Wrote {link.streams['packets'].sum():,} packets to {printable(folder)}")


def _show_progress(link: sx.SeedLinkSession, deadline: float, interval: float) -> None:
    while (left := deadline - time.monotonic()) > 0 and not link.wait(min(left, interval)):
        click.echo(repr(link).strip("<>"), err=True)


def _show_packets(link: sx.SeedLinkSession, deadline: float) -> None:
    is_last_round = False
    while not is_last_round:
        is_last_round = link.status == "closed"
        for packet in link.packets(min(max(deadline - time.monotonic(), 0), _GLANCE)):
            id = printable(packet.id)
            start = format_time(packet.start_ns)
            what = f"{packet.size} samples  {packet.fs:g} Hz" if packet.fs else packet.kind
            click.echo(f"{id}  {start}  {what}  {packet.sequence:06X}")
            if time.monotonic() >= deadline and not is_last_round:
                break
        if time.monotonic() >= deadline:
            link.close()  # one more round shows what has come already


def _show(table: Any, if_empty: str) -> None:
    table = table.assign(id=table["id"].map(printable), kind=table["kind"].map(printable))
    click.echo(table.to_string(index=False) if len(table) else if_empty)


@contextlib.contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Treat a service manager's request to stop like Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
