"""``seisxr info``."""

from __future__ import annotations

import click
import pandas as pd

from seisxr.cli.options import Input, input_options
from seisxr.io.progress import showing_progress
from seisxr.model import display


@click.command()
@input_options
@click.option("--segments", is_flag=True, help="Also list every segment.")
@click.option("--gaps", is_flag=True, help="Also list every gap and overlap.")
def info(source: Input, segments: bool, gaps: bool) -> None:
    """Show the channels in files, folders or URLs, from their headers."""
    with showing_progress():
        data = source.open()
    click.echo(display.as_text(list(data), every_row=True))
    if segments:
        _show("Segments", data.segments)
    if gaps:
        _show("Gaps", data.gaps)


def _show(title: str, table: pd.DataFrame) -> None:
    table = table.assign(id=table["id"].map(display.printable))
    click.echo(f"\n{title}\n{table.to_string(index=False) if len(table) else 'none'}")
