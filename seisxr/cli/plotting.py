"""``seisxr plot``, and saving the pictures of other commands."""

from __future__ import annotations

import contextlib
import inspect
import os
from collections.abc import Callable
from typing import Any

import click

import seisxr as sx
from seisxr.cli.cluster import cluster_options
from seisxr.cli.options import Input, channel_slice, input_options, nodal_options, parse_keywords
from seisxr.io.files.targets import staging

_KINDS = (
    "waveforms",
    "waterfall",
    "section",
    "day",
    "map",
    "spectrogram",
    "psd",
    "coverage",
    "response",
)
_WITH_PICKS = (None, "waveforms", "waterfall", "section", "day", "map")


@click.command()
@input_options
@nodal_options
@click.option(
    "--kind",
    type=click.Choice(_KINDS),
    help="The plot.  [default: waveforms, or waterfall for an array]",
)
@click.option("-o", "--output", "target", help="Picture to write.  [default: open a window]")
@click.option("--overwrite", is_flag=True, help="Replace a picture that exists.")
@click.option("--meta", multiple=True, metavar="FILE", help="Attach station metadata.")
@click.option("--event", metavar="FILE", help="The event whose origin and picks to draw.")
@click.option("--detrend", is_flag=True, help="Remove the linear trend first.")
@click.option("--bandpass", type=(float, float), metavar="LOW HIGH", help="Filter first, in Hz.")
@click.option(
    "--plot-option", multiple=True, metavar="KEY=VALUE", help="A keyword of the plot's method."
)
@cluster_options
def plot(
    source: Input,
    kind: str | None,
    target: str | None,
    overwrite: bool,
    event: str | None,
    plot_option: tuple[str, ...],
    **steps: Any,
) -> None:
    """Draw files of any size, reading them chunk by chunk.

    For --kind response or map the sources are station metadata, unless --meta names it.
    """
    from matplotlib import pyplot

    save = None if target is None else picture_saver(target, overwrite)
    if save is None:
        _need_a_window()
    elif not pyplot.get_fignums():
        pyplot.switch_backend("agg")  # quicker than finding a screen that is not needed
    options = parse_keywords(plot_option)
    if event is not None:
        if kind not in _WITH_PICKS:
            raise click.UsageError(f"--kind {kind} does not draw an --event.")
        if kind in ("day", "map"):
            options["events"] = sx.read_events(event, lazy=True)
        else:
            options["event"] = _one_event(event)
    figure = _drawn(_loaded(source, kind, **steps), kind, options)
    if save is None:
        pyplot.show()
    else:
        save(figure)
        click.echo(f"Wrote {target}")
    pyplot.close(figure)


def picture_saver(path: str, overwrite: bool) -> Callable[[Any], None]:
    """Check a picture's name now, so that a slip does not show only after hours of work."""
    kind = os.path.splitext(path)[1].lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise click.UsageError(f"The plot {path!r} must end in .png, .pdf, .svg or .jpg.")
    if os.path.exists(path) and not overwrite:
        raise click.ClickException(f"{path} exists. Pass --overwrite to replace it.")

    def save(figure: Any) -> None:
        with staging(path, None, overwrite) as target, target.open() as file:
            figure.savefig(file, format=kind)

    return save


def _need_a_window() -> None:
    from matplotlib import pyplot
    from matplotlib.backends import backend_registry

    if backend_registry.resolve_backend(pyplot.get_backend())[1] is None:
        raise click.UsageError("No window can be opened here. Name a picture with -o.")


def _one_event(path: str) -> sx.SeisEvent:
    events = sx.read_events(path, lazy=True)
    if len(events) != 1:
        raise click.ClickException(f"{path} holds {len(events)} events, and --event takes one.")
    return events[0]


def _loaded(
    source: Input,
    kind: str | None,
    *,
    nodal: bool,
    channels: str | None,
    meta: tuple[str, ...],
    detrend: bool,
    bandpass: tuple[float, float] | None,
) -> Any:
    is_array = nodal or channels is not None
    if kind in ("coverage", "response", "map") and (detrend or bandpass):
        raise click.UsageError(f"--kind {kind} reads no samples, so there is nothing to filter.")
    if kind == "coverage" and not is_array:
        return sx.coverage(source.sources, source.format, **source.selection)
    if kind == "response" and not meta:
        return sx.read_meta(source.sources, source.format, **source.selection)
    if kind == "map" and not meta and not is_array:
        with contextlib.suppress(sx.FormatError):  # else they are waveforms with positions
            return sx.read_meta(source.sources, source.format, **source.selection)
    data: Any = source.open_nodal(channel_slice(channels)) if is_array else source.open_as_stored()
    if meta:
        data = sx.attach_meta(data, sx.read_meta(list(meta)))
    if detrend:
        data = data.seis.detrend()
    return data if bandpass is None else data.seis.filtfilt(*bandpass)


def _drawn(data: Any, kind: str | None, options: dict[str, object]) -> Any:
    if kind is None:
        kind = "waveforms" if isinstance(data, sx.SeisData) else "waterfall"
    method = data.plot if isinstance(data, sx.Coverage) else getattr(data.seis, f"plot_{kind}")
    try:
        return method(**options)
    except (AttributeError, TypeError, ValueError) as error:
        if isinstance(error, sx.SeisError) or not options.keys() - {"event", "events"}:
            raise
        own = set(inspect.signature(method).parameters) - {"ax", "event", "events", "style"}
        takes = f" Its own are {', '.join(sorted(own))}." if own else ""
        cause = " ".join(str(error).split())[:200]
        raise click.UsageError(f"A --plot-option does not suit {kind}: {cause}.{takes}") from None
