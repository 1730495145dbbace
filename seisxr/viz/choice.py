"""``.seis.plot()``: the plot that suits the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import xarray as xr

from seisxr.analysis.ppsd import is_ppsd
from seisxr.model.containers import arrays_of
from seisxr.viz import gathers
from seisxr.viz.arrays import is_beam, is_fk, plot_beamform, plot_fk_spectrum
from seisxr.viz.canvas import Panels
from seisxr.viz.ppsd import plot_ppsd
from seisxr.viz.section import plot_section
from seisxr.viz.spectra import is_spectral, plot_psd, plot_spectrogram
from seisxr.viz.waterfall import plot_waterfall
from seisxr.viz.waveforms import plot_waveforms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from seisxr.model.containers import AnyContainer


def plot(data: AnyContainer, *, ax: Panels | None = None, **options: object) -> Figure:
    """Draw the plot that suits the data. Lazy data of any size is read chunk by chunk.

    Channels go to `plot_waveforms`, a nodal array to `plot_waterfall`, and the results of `psd`
    and `spectrogram` to `plot_psd` and `plot_spectrogram`. Correlations and the windows from `cut`
    go to `plot_section`, or if there are over 60 to `plot_waterfall`. The results of `ppsd`,
    `beamform` and `fk_spectrum` go to their own plots.

    Parameters
    ----------
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new pyplot figure.
    **options
        For that method.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> da = sx.channel(np.arange(600), id="XX.A..HHZ", fs=10, start="2024-03-01")
    >>> da.seis.plot(color="black").savefig("channel.png")
    """
    return _suitable(data)(data, ax=ax, **options)


def _suitable(data: Any) -> Callable[..., Figure]:
    if gathers.has_lags(data):
        return plot_section if gathers.count_of(data) <= gathers.FEW else plot_waterfall
    if is_beam(data):
        return plot_beamform
    if is_fk(data):
        return plot_fk_spectrum
    if isinstance(data, xr.DataArray) and is_ppsd(data):
        return plot_ppsd
    arrays = arrays_of(data)
    if arrays and all(map(is_spectral, arrays)):
        has_time = isinstance(data, xr.Dataset | xr.DataTree) or "time" in data.dims
        return plot_spectrogram if has_time else plot_psd
    if len(arrays) == 1 and arrays[0].ndim == 2:
        return plot_waterfall
    return plot_waveforms
