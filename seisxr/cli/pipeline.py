"""``seisxr convert``, ``process`` and ``demo``."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import seisxr as sx
from seisxr.cli.cluster import cluster_options
from seisxr.cli.exercises import compiling_ahead
from seisxr.cli.options import (
    CLEANING_STEPS,
    Output,
    array_options,
    cleaning_options,
    output_options,
)
from seisxr.cli.plotting import picture_saver
from seisxr.cli.skipping import fit_for
from seisxr.demo import write_archive
from seisxr.io.files.progress import showing_progress
from seisxr.viz.comparison import before_and_after

Band = tuple[float, float] | None
Load = Callable[[], Any]


@click.command()
@array_options
@output_options
@cluster_options
def convert(load: Load, output: Output) -> None:
    """Write data in another format."""
    output.write(load())


@click.command()
@array_options
@output_options
@cluster_options
@click.option("--merge", is_flag=True, help="Merge channels and resolve overlaps.")
@click.option(
    "--meta",
    multiple=True,
    metavar="FILE",
    help="Attach StationXML, RESP, dataless SEED or SAC poles and zeros. May be repeated.",
)
@cleaning_options
@click.option(
    "--per-segment",
    is_flag=True,
    help="Make --demean and --detrend fit each segment by itself, for offsets across gaps.",
)
@click.option("--remove-response", is_flag=True, help="Turn counts into physical units.")
@click.option(
    "--output-unit",
    metavar="UNIT",
    help="displacement, velocity, acceleration, or a unit such as nm/s.  [default: the sensor's]",
)
@click.option(
    "--water-level",
    metavar="DB|none",
    help="Limit of the correction, below the response's peak.  [default: 60]",
)
@click.option(
    "--pre-filter",
    type=(float, float, float, float),
    metavar="F1 F2 F3 F4",
    help="Corners in Hz of a cosine taper on the corrected spectrum.",
)
@click.option("--highpass", type=float, metavar="HZ", help="High-pass, zero-phase by default.")
@click.option("--lowpass", type=float, metavar="HZ", help="Low-pass.")
@click.option("--bandpass", type=(float, float), metavar="LOW HIGH", help="Band-pass.")
@click.option("--bandstop", type=(float, float), metavar="LOW HIGH", help="Band-stop.")
@click.option("--order", default=4, show_default=True, help="Poles at each filter corner.")
@click.option("--causal", is_flag=True, help="Filter in one pass, so that no onset comes early.")
@click.option("--resample", type=float, metavar="HZ", help="New sampling rate.")
@click.option(
    "--align",
    is_flag=True,
    help="Interpolate to whole multiples of the period, so that channels share their times.",
)
@click.option(
    "--keep-going", is_flag=True, help="Skip, with a warning, channels that a step cannot apply to."
)
@click.option("--plot", metavar="FILE", help="Save a picture of before and after.")
def process(load: Load, output: Output, plot: str | None, **steps: Any) -> None:
    """Process data lazily, and write it. The steps run in the order listed here."""
    if steps["per_segment"] and not (steps["demean"] or steps["detrend"]):
        raise click.UsageError("--per-segment needs --demean or --detrend.")
    filters = ("highpass", "lowpass", "bandpass", "bandstop")
    if steps["causal"] and all(steps[name] is None for name in filters):
        raise click.UsageError("--causal needs --highpass, --lowpass, --bandpass or --bandstop.")
    flags = ("remove_response", "output_unit", "water_level", "pre_filter")
    removal = _removal(*(steps.pop(flag) for flag in flags))
    _run(load, output, plot, removal=removal, **steps)


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    default="seisxr-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the archive and the results.",
)
def demo(folder: Path) -> None:
    """Make a small synthetic archive with gaps and an earthquake, and clean it."""
    click.get_current_context().with_resource(compiling_ahead())
    paths = write_archive(folder / "archive")
    click.echo(f"Wrote {len(paths)} synthetic miniSEED files to {folder / 'archive'}")
    output = Output(str(folder / "clean.zarr"), None, {"overwrite": True})
    steps: dict[str, Any] = {"detrend": True, "per_segment": True, "taper": True}
    steps |= {"bandpass": (1, 8), "resample": 20}
    click.echo("Detrending, tapering, filtering from 1 to 8 Hz and resampling to 20 Hz")
    with showing_progress():
        _run(lambda: sx.open(paths), output, str(folder / "before-after.png"), **steps)
    click.echo(sx.open(output.target))


def _removal(
    is_wanted: bool, unit: str | None, level: str | None, corners: tuple[float, ...] | None
) -> dict[str, Any] | None:
    """Give the keywords for `remove_resp`, or None if the response is to stay."""
    if not is_wanted:
        if (unit, level, corners) != (None, None, None):
            raise click.UsageError(
                "--output-unit, --water-level and --pre-filter need --remove-response."
            )
        return None
    keywords: dict[str, Any] = {"output": unit, "pre_filter": corners}
    if level is not None:
        try:
            keywords["water_level"] = None if level.lower() == "none" else float(level)
        except ValueError:
            raise click.UsageError(f"--water-level is in dB, or none; not {level!r}.") from None
    return keywords


def _run(
    load: Load, output: Output, plot: str | None, keep_going: bool = False, **steps: Any
) -> None:
    save_plot = None if plot is None else picture_saver(plot, output.options["overwrite"])
    raw = load()
    if steps.get("meta"):  # once, however often the steps are tried
        steps["meta"] = sx.read_meta(list(steps["meta"]))
    if keep_going and isinstance(raw, sx.SeisData):
        raw = fit_for(functools.partial(_processed, **steps), raw)
    processed = _processed(raw, **steps)
    paths = output.write(processed)
    if save_plot:
        reopen = sx.open if isinstance(raw, sx.SeisData) else sx.open_nodal
        # Draw what was written, which spares processing it again. It may have lost its units.
        save_plot(before_and_after(raw, reopen(paths), processed))
        click.echo(f"Wrote {plot}")


def _processed(
    data: Any,
    *,
    merge: bool = False,
    meta: sx.SeisData | tuple[()] = (),
    per_segment: bool = False,
    removal: dict[str, Any] | None = None,
    highpass: float | None = None,
    lowpass: float | None = None,
    bandpass: Band = None,
    bandstop: Band = None,
    order: int = 4,
    causal: bool = False,
    resample: float | None = None,
    align: bool = False,
    **switches: bool,
) -> Any:
    if merge:
        data = data.seis.merge()
    if isinstance(meta, sx.SeisData):  # before the taper, as a change of epoch makes new ends
        data = sx.attach_meta(data, meta)
    for name in CLEANING_STEPS:
        if switches.get(name):
            options = {"per_segment": per_segment} if name in ("demean", "detrend") else {}
            data = getattr(data.seis, name)(**options)
    if removal is not None:
        data = data.seis.remove_resp(**removal)
    method = "filter" if causal else "filtfilt"
    for band in ((highpass, None), (None, lowpass), bandpass):
        if band is not None and band != (None, None):
            data = getattr(data.seis, method)(*band, order=order)
    if bandstop:
        data = getattr(data.seis, method)(*bandstop, order=order, stop=True)
    if align:
        return data.seis.align(resample)
    return data if resample is None else data.seis.resample(resample)
