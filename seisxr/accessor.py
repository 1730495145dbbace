"""The ``.seis`` accessor: the same methods on every container."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from fractions import Fraction
from typing import Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.analysis import correlate as correlation
from seisxr.analysis import fibre, fk
from seisxr.analysis import rotate as rotation
from seisxr.analysis import spectra as power
from seisxr.analysis import sta_lta as ratios
from seisxr.analysis import triggers as triggering
from seisxr.exposing import Base, Container, expose, expose_query, expose_whole
from seisxr.io.coverage import Coverage
from seisxr.io.interop import converting
from seisxr.model import channel
from seisxr.model.containers import arrays_of, map_arrays
from seisxr.model.errors import SeisTypeError
from seisxr.model.seisdata import SeisData
from seisxr.model.tables import gap_table
from seisxr.model.time.syntax import TimeSpec
from seisxr.processing import chosen, envelope, gaps, instruments, trend
from seisxr.processing import describe as describing
from seisxr.processing import filter as filtering
from seisxr.processing import gain as scaling
from seisxr.processing import history as provenance
from seisxr.processing import merge as merging
from seisxr.processing import resample as resampling
from seisxr.processing import response as deconvolution
from seisxr.processing import select as choosing
from seisxr.processing import taper as tapering
from seisxr.processing import windows as windowing
from seisxr.viz import availability, choice, responses, section, spectra, waterfall, waveforms


class SeisAccessor(Base[Container]):
    """Seismological methods on a DataArray, a Dataset, a DataTree or a SeisData.

    They return new objects, leave their input alone, keep lazy data lazy, and add a line to
    ``notes``. Float64 samples give float64, and all others float32.
    """

    demean = expose_whole(trend.demean)
    detrend = expose_whole(trend.detrend)
    taper = expose_whole(tapering.taper)
    filtfilt = expose(filtering.filtfilt)
    ungap = expose(gaps.ungap)
    env = expose(envelope.env)
    nanfill = expose(gaps.nanfill)
    merge = expose_whole(merging.merge)
    sync = expose_whole(windowing.sync)
    window = expose_whole(windowing.window)

    find = expose_query(choosing.find)
    select = expose_whole(choosing.select)
    drop = expose_whole(choosing.drop)
    sort = expose_whole(choosing.sort)
    prune = expose_whole(choosing.prune)
    drop_duplicates = expose_whole(choosing.drop_duplicates)
    append = expose_whole(choosing.append)

    update = expose(describing.update)
    namestrip = expose(describing.namestrip)
    note = expose(describing.note)
    clear_notes = expose(describing.clear_notes)
    changes = expose_query(provenance.changes)
    history = expose_query(provenance.history)

    unscale = expose_whole(scaling.unscale)
    convert_seis = expose(scaling.convert_seis)
    remove_resp = expose_whole(deconvolution.remove_resp)
    translate_resp = expose_whole(deconvolution.translate_resp)

    psd = expose_query(power.psd)
    spectrogram = expose_query(power.spectrogram)
    sta_lta = expose(ratios.sta_lta)
    triggers = expose_query(triggering.triggers)
    correlate = expose_query(correlation.correlate)

    rotate = expose_whole(rotation.rotate)
    fk_filter = expose_whole(fk.fk_filter)
    remove_common_mode = expose_whole(fibre.remove_common_mode)
    strain_rate = expose_whole(fibre.strain_rate)

    plot = expose_query(choice.plot)
    plot_waveforms = expose_query(waveforms.plot_waveforms)
    plot_waterfall = expose_query(waterfall.plot_waterfall)
    plot_section = expose_query(section.plot_section)
    plot_spectrogram = expose_query(spectra.plot_spectrogram)
    plot_psd = expose_query(spectra.plot_psd)
    plot_coverage = expose_query(availability.plot_coverage)
    plot_response = expose_query(responses.plot_response)

    to_obspy = expose_query(converting.to_obspy)

    def rescale(self, gain: float | xr.DataArray | SeisData | None = None) -> Container:
        return map_arrays(self._data, scaling.rescaler(arrays_of(self._data), gain))

    rescale.__doc__ = scaling.rescaler.__doc__

    def response(self, freqs: ArrayLike) -> np.ndarray:
        if isinstance(self._data, xr.DataArray):
            return instruments.response(self._data, freqs)
        return np.array([instruments.response(da, freqs) for da in arrays_of(self._data)])

    response.__doc__ = instruments.response.__doc__

    def resample(self, fs: float | Fraction | None = None) -> Container:
        if fs is None:
            timelines = map(channel.timeline_of, arrays_of(self._data))
            fs = min((timeline.rate for timeline in timelines if timeline), default=1)
        return map_arrays(self._data, functools.partial(resampling.resample, fs=fs))

    resample.__doc__ = resampling.resample.__doc__

    def only(self, channels: choosing.Channels) -> Self:
        """Apply the next method to some channels, and keep the others as they are.

        Parameters
        ----------
        channels : str, int, slice, regular expression, list or mask
            As for `find`. It is an error if no channel is chosen.

        Returns
        -------
        The accessor
            Its methods give the whole container, with each channel in its place. Tables, plots
            and `windows` show only the chosen channels.

        Examples
        --------
        >>> S = sx.SeisData(sx.channel([1, 3], id=f"XX.A..HH{code}", fs=1) for code in "ZN")
        >>> [da.values.tolist() for da in S.seis.only("*Z").demean()]
        [[-1.0, 1.0], [1, 3]]
        """
        return cast(Self, chosen.Chosen(self._data, channels))

    def pull(self, channel: int | str) -> tuple[xr.DataArray, Container]:
        return choosing.pull(self._data, channel)

    pull.__doc__ = choosing.pull.__doc__

    def windows(
        self,
        length: windowing.Duration,
        step: windowing.Duration | None = None,
        *,
        start: TimeSpec | None = None,
        end: TimeSpec | None = None,
        complete: bool = False,
    ) -> Iterator[Container]:
        return windowing.windows(self._data, length, step, start=start, end=end, complete=complete)

    windows.__doc__ = windowing.windows.__doc__

    def to_plain(self) -> Container:
        if isinstance(self._data, SeisData):
            raise SeisTypeError("A SeisData has no plain form. Use S.to_dataset().seis.to_plain().")
        return map_arrays(self._data, channel.to_plain)

    to_plain.__doc__ = channel.to_plain.__doc__

    @property
    def fs(self) -> float:
        """The sampling rate in Hz, from the time index; 0 for irregular data."""
        rates = {getattr(channel.times_of(da), "rate", 0) for da in arrays_of(self._data)}
        if len(rates) != 1:
            raise SeisTypeError(f"These channels have {len(rates)} rates. Ask one channel.")
        return float(rates.pop())

    @property
    def segments(self) -> list[xr.DataArray]:
        """The gap-free pieces, as a list of DataArrays."""
        return [piece for da in arrays_of(self._data) for piece in channel.split_segments(da)]

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap, with the columns of `SeisData.gaps`."""
        return gap_table(
            (da.attrs.get("id", ""), channel.times_of(da)) for da in arrays_of(self._data)
        )


xr.register_dataarray_accessor("seis")(SeisAccessor)
xr.register_dataset_accessor("seis")(SeisAccessor)
xr.register_datatree_accessor("seis")(SeisAccessor)
SeisData.seis = property(SeisAccessor)  # type: ignore[assignment, method-assign]
Coverage.plot = availability.plot_coverage  # type: ignore[assignment, method-assign]
