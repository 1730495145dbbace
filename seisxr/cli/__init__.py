"""The ``seisxr`` command."""

from __future__ import annotations

import warnings
from typing import Any

import click

from seisxr import __version__
from seisxr.cli.correlating import correlate
from seisxr.cli.detecting import detect
from seisxr.cli.exercises import compile_kernels
from seisxr.cli.fetching import fetch
from seisxr.cli.inspecting import index, info
from seisxr.cli.pipeline import convert, demo, process
from seisxr.cli.plotting import plot
from seisxr.cli.quality import qc
from seisxr.cli.streaming import stream
from seisxr.model.errors import SeisError

# Messages name Python's keywords; here the user types flags.
_AS_FLAGS = {
    "overwrite=True": "--overwrite",
    "append=True": "--append",
    "resume=True": "--resume",
    "update(rebuild=True)": "seisxr index --rebuild",
    "Archive.files": "seisxr index",
    "pass index=": "pass --index ",
    "verify=True": "--option verify=true",
    "pass it as format=": "pass it as --format",
    "these as format=": "these as --to",
    "Pass event=": "Pass --event",
    "after sx.attach_meta": "and --meta",
    "plot_section or plot_waterfall": "--kind section or waterfall",
    "plot_waterfall shows": "--kind waterfall shows",
    "See the channels XX.FAIL and XX.FMT, or pass errors='raise'.": "",
    "attach_meta=False": "--no-meta",
    "stop_on_error=False": "--keep-going",
    "Call .seis.resample first": "Pass --resample",
    "tls=True": "--tls",
    "tls=False": "--no-tls",
    "sx.seedlink_streams": "seisxr stream --list",
    "Call sx.attach_meta first": "Pass its metadata with --meta",
    "water_level=None and a pre_filter": "--water-level none and --pre-filter",
    "water_level is": "--water-level is",
    "pre_filter is": "--pre-filter is",
    "pre_filter passes": "--pre-filter passes",
}


class _Group(click.Group):
    """Shows each error and warning as one line."""

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(context)
            except click.UsageError as error:
                error.ctx = None  # leaves out the lines of usage
                raise
            except (SeisError, MemoryError) as error:
                raise click.ClickException(_one_line(error) or "Out of memory.") from error


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    click.echo(f"Warning: {_one_line(message)}", err=True)


def _one_line(message: object) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(message))
    for keyword, flag in _AS_FLAGS.items():
        text = text.replace(keyword, flag)
    return text


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="seisxr")
def main() -> None:
    """Inspect, convert and process seismic data."""


for _command in (info, index, convert, process, plot, fetch, stream, demo):
    main.add_command(_command)
main.add_command(correlate)
main.add_command(detect)
main.add_command(qc)
main.add_command(compile_kernels)
