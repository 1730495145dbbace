"""Spectrograms and power spectra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from seisxr.analysis import framing as frames
from seisxr.analysis import labels
from seisxr.analysis import spectra as power
from seisxr.chunked.pieces import Integers
from seisxr.model.channel import label_of, span_of, times_of
from seisxr.model.containers import arrays_of, unwrap
from seisxr.model.errors import SeisValueError
from seisxr.model.fields import distinct
from seisxr.model.record import Record
from seisxr.processing.windows import Duration
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels
from seisxr.viz.reduction import column_edges, computed, even_groups, for_image, for_lines
from seisxr.viz.waveforms import draw_line, label_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from seisxr.model.containers import AnyContainer

_MOST_SPECTROGRAMS = 6
_MOST_SPECTRA = 500
_MOST_NAMES = 10
_RANGE = 100  # dB that the colours span at most
_MANY_WINDOWS = 1000
_MOST_BINS = 4100  # frequencies that are kept apart while reducing


def is_spectral(da: xr.DataArray) -> bool:
    """Tell the results of `psd` and `spectrogram` from recordings."""
    return any(str(dim).startswith("frequency") for dim in da.dims)


def plot_spectrogram(
    data: AnyContainer,
    length: Duration | None = None,
    *,
    overlap: float | None = None,
    output: str | None = None,
    remove_resp: bool = True,
    band: tuple[float, float] | None = None,
    log: bool = False,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw the `spectrogram` of each channel in dB, below its waveform. Gaps are grey.

    A pixel shows the greatest power of its windows, averaged over its frequencies. The result
    of `spectrogram` can be drawn too, and then has no waveform.

    Parameters
    ----------
    length : float or timedelta, optional
        Seconds in a window. By default it grows with the data, from 32 to 8192 samples.
    overlap : float, optional
        The share of a window that the next one repeats: by default 0.5, or 0.875 for short data.
    output, remove_resp
        As for `psd`.
    band : (float, float), optional
        The frequencies to show, in Hz. Only these set the colour scale. By default they end
        where the response does.
    log : bool, default False
        Make the frequency axis logarithmic.
    ax : matplotlib Axes, one for each channel, optional
        Where to draw, without the waveforms.
    **style
        For the image, such as ``cmap``, and ``vmin`` and ``vmax`` in dB.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> sweep = sx.channel(np.sin((np.arange(6000) / 100) ** 2), fs=100, units="m/s")
    >>> sweep.seis.plot_spectrogram(2, band=(0, 25)).axes[1].get_ylabel()
    'Frequency (Hz)'
    """
    arrays = arrays_of(data)
    channels = []
    if arrays and all(map(is_spectral, arrays)):
        _check_unused(length, overlap, output, remove_resp, "spectrogram")
        grams = [one for da in arrays for one in _each_channel(da)]
        grams = list(inputs.first_few(grams, _MOST_SPECTROGRAMS))
    else:
        channels = inputs.single_channels(data, _MOST_SPECTROGRAMS)
        regular = labels.regular_only([Record.of(da) for da in channels], "plot_spectrogram")
        channels = [channels[number] for number in regular]
        channels = list(inputs.first_few(channels, _MOST_SPECTROGRAMS))
        grams = [
            _spectrogram(da, *_framing(da, length, overlap, log), output, remove_resp)
            for da in channels
        ]
    bins = [_in_band(da, _band_of(da, band), log) for da in grams]
    span = span_of(map(times_of, [*grams, *channels]))
    waves = channels if ax is None else []
    height = 3.8 if len(grams) == 1 else 2.0
    panels = canvas.panels(ax, ([0.4 * height, height] if waves else [height]) * len(grams))
    images = panels[1::2] if waves else panels

    edges = []
    items = []
    for (da, _), axes in zip(bins, images, strict=True):
        edges.append(column_edges(times_of(da), span_of([times_of(da)]), canvas.pixels(axes)[0]))
        items.append(for_image(da, edges[-1], _bin_groups(da["frequency"].values, _MOST_BINS, log)))
    done = computed([*items, *(for_lines(da, span) for da in waves)])

    for n, ((da, limits), axes, item) in enumerate(zip(bins, images, done, strict=False)):
        # The mean, because the greatest of more bins is greater, which would tilt a log axis.
        rows = _bin_groups(da["frequency"].values[item.groups], canvas.pixels(axes)[1], log)
        sums = np.add.reduceat(item.cells(len(edges[n]) - 1)[1], rows)
        levels = _decibels(sums / np.diff(rows, append=len(item.groups))[:, None])
        hertz = limits[np.r_[item.groups[rows], -1]]
        image = _draw_levels(axes, canvas.as_days(edges[n]), hertz, levels, log, style)
        canvas.colour_bar(axes, image, wording.decibels(_units(da, channels[n : n + 1])))
        if not waves:
            axes.set_title(wording.plain(_name(da)), loc="left", fontsize="medium")
    for da, axes, line in zip(waves, panels[::2], done[len(items) :], strict=False):
        draw_line(axes, line, span, {})
        label_row(axes, wording.plain(da.attrs["id"]), wording.sample_units(da))
    canvas.time_axis(panels, span)
    canvas.add_key(panels)
    if ax is None:
        canvas.figure_of(panels[0]).align_ylabels()
    return canvas.figure_of(panels[0])


def plot_psd(
    data: AnyContainer,
    length: Duration | None = None,
    *,
    output: str | None = None,
    remove_resp: bool = True,
    band: tuple[float, float] | None = None,
    period: bool = False,
    ax: Axes | None = None,
    **style: object,
) -> Figure:
    """Draw the `psd` of each channel in dB, on a logarithmic axis. Its result can be drawn too.

    Parameters
    ----------
    length, output, remove_resp
        As for `psd`.
    band : (float, float), optional
        The frequencies to show, in Hz. By default each spectrum ends where its response does.
    period : bool, default False
        Label the axis in seconds.
    ax : matplotlib Axes, optional
        Where to draw.
    **style
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> noise = sx.channel(np.random.default_rng(0).normal(size=6000), fs=100, units="m/s")
    >>> noise.seis.plot_psd(output="acceleration").axes[0].get_ylabel()
    'Power (dB re 1 m²/s⁴/Hz)'
    """
    if isinstance(data, xr.DataArray) and is_spectral(data):
        _check_unused(length, None, output, remove_resp, "psd")
        spectra = data
        sources = []
    else:
        sources = inputs.recordings(data)
        spectra = power.psd(unwrap(data), length, output=output, remove_resp=remove_resp)
    if spectra.ndim > 2 or "time" in spectra.dims:
        raise SeisValueError(f"Spectra are on frequency and channel, not on {spectra.dims}.")
    spectra = _in_band(spectra, _band_of(spectra, band), log=True)[0].transpose(..., "frequency")
    if spectra.ndim == 2:
        spectra = spectra[: len(inputs.first_few(range(len(spectra)), _MOST_SPECTRA))]
    each = _each_channel(spectra.compute())
    units = [_units(da, sources) for da in each]
    is_mixed = len(set(units)) > 1
    is_crowd = len(each) > _MOST_NAMES

    (axes,) = canvas.panels(ax, [4.6], 8)
    frequencies = spectra["frequency"].values
    for da, own in zip(each, units, strict=True):
        name = f" {wording.plain(_name(da))}" + f" ({wording.unit_text(own)})" * (
            is_mixed and bool(own)
        )
        look = (
            {"color": canvas.INK, "alpha": max(4 / len(each), 0.05)}
            if is_crowd
            else {"label": name}
        )
        look = canvas.styled(style, linewidth=0.8, **look)
        shown = frequencies <= (_band_of(da, None)[1] if band is None else math.inf)
        x = 1 / frequencies if period else frequencies
        axes.semilogx(x[shown], _decibels(da.values[shown]), **look)
    axes.set_xlabel("Period (s)" if period else "Frequency (Hz)")
    axes.set_ylabel(f"Power ({wording.decibels('' if is_mixed else units[0])})")
    axes.set_xmargin(0)
    canvas.log_grid(axes)
    if is_crowd:
        axes.set_title(
            f"{len(each)} channels" + ", mixed units" * is_mixed, loc="left", fontsize="medium"
        )
    elif any(label.strip() for label in axes.get_legend_handles_labels()[1]):
        axes.legend(fontsize="small", loc="upper left" if period else "upper right")
    return canvas.figure_of(axes)


def _check_unused(
    length: object, overlap: object, output: object, remove_resp: bool, method: str
) -> None:
    if (length, overlap, output, remove_resp) != (None, None, None, True):
        raise SeisValueError(f"This is a spectrum already. Pass those options to .seis.{method}.")


def _framing(da: xr.DataArray, length: Any, overlap: Any, log: bool) -> tuple[Duration, float]:
    """Choose what is not given, so that the cells come out about square."""
    timeline = labels.needed_timeline(Record.of(da), "plot_spectrogram")
    if length is None:
        wanted = min(max((8 if log else 2) * math.sqrt(da.size), 32), 8192)
        size = 2 ** math.floor(math.log2(min(wanted, max(timeline.sizes.max() / 4, 4))))
        length = float(size / timeline.rate)
    if overlap is None:
        size = float(frames.seconds_of("length", length) * timeline.rate)
        overlap = 0.875 if size >= 8 and 2 * da.size < _MANY_WINDOWS * size else 0.5
    return length, overlap


def _spectrogram(
    da: xr.DataArray, length: Duration, overlap: float, output: str | None, remove_resp: bool
) -> xr.DataArray:
    # In memory, the spectrogram would be larger than the samples.
    lazy = da.chunk("auto") if da.chunks is None and da.size > 1 << 24 else da
    result = power.spectrogram(
        unwrap(lazy), length, overlap=overlap, output=output, remove_resp=remove_resp
    )
    return cast(xr.DataArray, result)


def _each_channel(da: xr.DataArray) -> list[xr.DataArray]:
    """Split spectra, which may have times, into those of single channels."""
    own = next(dim for dim in da.dims if str(dim).startswith("frequency"))
    da = da.rename({own: "frequency"}) if own != "frequency" else da
    others = [d for d in da.dims if d != "frequency" and da[d].dtype.kind != "M"]
    if len(others) > 1:
        raise SeisValueError(f"Cannot draw spectra on {da.dims}. Use xarray's own .plot().")
    return [da.isel({others[0]: n}) for n in range(da.sizes[others[0]])] if others else [da]


def _units(spectrum: xr.DataArray, sources: Sequence[xr.DataArray]) -> str:
    stated = spectrum["units"].item() if "units" in spectrum.coords else spectrum.attrs.get("units")
    is_raw = (da.dtype.kind in "iu" and distinct(Record.of(da), "gain") == [1] for da in sources)
    return stated or ("counts2/Hz" if sources and all(is_raw) else "")


def _name(da: xr.DataArray) -> str:
    return str(da["id"].item()) if "id" in da.coords else Record.of(da).id


def _band_of(da: xr.DataArray, band: object) -> Any:
    """Give the user's band, or else the frequencies up to where the response ends."""
    if band is not None:
        return band
    ends = da.coords.get("response_end", da.attrs.get("response_end", math.inf))
    return 0, max(float(np.max(ends)), da["frequency"].values[:3].max())


def _in_band(da: xr.DataArray, band: Any, log: bool) -> tuple[xr.DataArray, np.ndarray]:
    """Keep the frequencies to show, and give the limits of their bins."""
    frequencies = da["frequency"].values
    try:
        low, high = (0, math.inf) if band is None else map(float, band)
    except (TypeError, ValueError):
        raise SeisValueError(f"band is (low, high) in Hz, not {band!r}.") from None
    kept = np.flatnonzero(
        (frequencies >= low) & (frequencies <= high) & ((frequencies > 0) | (not log))
    )
    if len(kept) < 2:
        raise SeisValueError(
            f"{label_of(da)} has under two frequencies from {low:g} to {high:g} Hz. Widen the "
            "band, or choose a longer length."
        )
    own = frequencies[kept]
    limits = np.r_[own[0], (own[1:] + own[:-1]) / 2, own[-1]]
    return da.isel(frequency=slice(kept[0], kept[-1] + 1)), limits


def _bin_groups(frequencies: np.ndarray, most: int, log: bool) -> Integers:
    if not log:
        return even_groups(len(frequencies), most)
    limits = np.geomspace(frequencies[0], frequencies[-1], most, endpoint=False)
    return np.unique(frequencies.searchsorted(limits))


def _decibels(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(values)


def _draw_levels(
    axes: Any,
    days: Sequence[float],
    hertz: np.ndarray,
    levels: np.ndarray,
    log: bool,
    style: dict[str, Any],
) -> Any:
    known = levels[np.isfinite(levels)]
    low, high = np.percentile(known, [3, 99.9]) if known.size else (0, 1)
    limits = {"vmin": min(max(low, high - _RANGE), high - 1), "vmax": high}
    style = {"cmap": "viridis"} | (limits if "norm" not in style else {}) | style
    levels = np.maximum(levels, -1000)  # silence is the lowest colour, and no gap
    if log:
        axes.set_yscale("log")
        canvas.plain_log_labels(axes.yaxis)
        image = axes.pcolormesh(days, hertz, levels, **{"rasterized": True} | style)
    else:
        image = axes.pcolorfast(days, hertz, levels, **style)
    axes.set(facecolor=canvas.NO_DATA, ylabel="Frequency (Hz)", ylim=hertz[[0, -1]])
    return image
