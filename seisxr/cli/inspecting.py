"""``seisxr info`` and ``seisxr index``."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping

import click
import pandas as pd

from seisxr.cli.options import Input, input_options, parse_keywords
from seisxr.formats.contract import HoldsResult
from seisxr.io.archive import Archive, database
from seisxr.io.coverage import Coverage, as_text, coverage
from seisxr.io.files.progress import showing_scans
from seisxr.io.results import open_result
from seisxr.model.errors import SeisWarning
from seisxr.model.wording import printable

_index_option = click.option(
    "--index",
    "index_path",
    metavar="FILE",
    help=f"The index of the folder.  [default: {database.NAME} in it]",
)


@click.command()
@input_options
@_index_option
@click.option("--segments", is_flag=True, help="Also list every segment.")
@click.option("--gaps", is_flag=True, help="Also list every gap, overlap and change of rate.")
def info(source: Input, index_path: str | None, segments: bool, gaps: bool) -> None:
    """Show the coverage and gaps of files, folders or URLs, from their headers.

    A folder that has an index is reported from it, after a scan of what has changed. Of a stored
    result, such as correlations, it shows the dimensions and coordinates.
    """
    with showing_scans(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Nothing was selected", SeisWarning)  # said below
        try:
            report = _coverage(source, index_path)
        except HoldsResult:
            if len(source.sources) > 1:
                raise
            _show_result(source.sources[0], source.selection.get("storage_options"))
            return
    if not len(report.channels):
        raise click.ClickException("No channel was found.")
    click.echo(as_text(report))
    if segments:
        _show("Segments", report.segments)
    if gaps:
        _show("Gaps", report.gaps)
    if gaps and len(report.rate_changes):
        _show("Rate changes", report.rate_changes)


@click.command()
@click.argument("folder")
@_index_option
@click.option("--format", "format_", help="Format of the files.  [default: by content]")
@click.option("--option", multiple=True, metavar="KEY=VALUE", help="An option of the readers.")
@click.option("--rebuild", is_flag=True, help="Scan every file, changed or not.")
def index(
    folder: str, index_path: str | None, format_: str | None, option: tuple[str, ...], rebuild: bool
) -> None:
    """Build or update the index of a folder, and list the files that have faults."""
    index_path = index_path or database.default_path(_absolute(folder), writing=True)
    archive = Archive(folder, format_, index=index_path, update=False, **parse_keywords(option))
    with showing_scans(), warnings.catch_warnings():
        warnings.simplefilter("ignore", SeisWarning)  # each file gets a line below
        counts = archive.update(rebuild=rebuild)
    files = archive.files
    for label, column in (("Skipped", "error"), ("Warning", "warning")):
        for text in filter(None, files[column]):
            click.echo(f"{label}: {printable(text)}", err=True)
    counts["unreadable"] = int((files["error"] != "").sum())
    click.echo("Files: " + ", ".join(f"{count:,} {what}" for what, count in counts.items()))
    click.echo(f"Index: {printable(archive.index)}")


def _coverage(source: Input, index_path: str | None) -> Coverage:
    options = dict(source.selection)
    selection = {key: options.pop(key) for key in ("ids", "start", "end")}
    folder, *others = source.sources
    if index_path is None:
        default = database.default_path(_absolute(folder), writing=True)
        # Other options would rebuild the index, which looking at a folder must not do.
        if others or options or source.format or not os.path.isfile(default):
            return coverage(source.sources, source.format, **source.selection)
    elif others or options or source.format:
        raise click.UsageError("--index takes one folder, and uses the index's own options.")
    elif not os.path.isfile(_absolute(index_path)):
        raise click.ClickException(f"{index_path}: no such index. Build it with seisxr index.")
    return Archive(folder, index=index_path).coverage(**selection)


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _show_result(path: str, storage_options: Mapping[str, object] | None) -> None:
    result = open_result(path, storage_options=storage_options)
    for line in repr(result).splitlines():
        click.echo(printable(line))


def _show(title: str, table: pd.DataFrame) -> None:
    table = table.assign(id=table["id"].map(printable))
    click.echo(f"\n{title}\n{table.to_string(index=False) if len(table) else 'none'}")
