"""The ``.seis`` accessor: the same methods on every container."""

from __future__ import annotations

import functools
from fractions import Fraction

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.io.coverage import Coverage
from seisxr.io.interop import converting
from seisxr.model import channel
from seisxr.model.errors import SeisTypeError
from seisxr.model.seisdata import SeisData
from seisxr.model.tables import gap_table
from seisxr.processing import (
    deconvolution,
    filtering,
    gaps,
    instruments,
    merging,
    resampling,
    scaling,
    tapering,
    trend,
)
from seisxr.processing.analysis import correlation, fibre, fk, power, ratios, rotation, triggering
from seisxr.viz import availability, choice, responses, section, spectra, waterfall, waveforms
from seisxr.wiring import housekeeping
from seisxr.wiring.base import (
    Container,
    _arrays,
    _collection,
    _like,
    _map,
    expose,
    expose_query,
    expose_whole,
)


class SeisAccessor(
    housekeeping.Methods[Container],
):
    """Seismological methods on a DataArray, a Dataset, a DataTree or a SeisData.

    They return new objects, leave their input alone, keep lazy data lazy, and add a line to
    ``notes``. Float64 samples give float64, and all others float32.
    """

    demean = expose(trend.demean)
    detrend = expose(trend.detrend)
    taper = expose(tapering.taper)
    filtfilt = expose(filtering.filtfilt)
    ungap = expose(gaps.ungap)

    unscale = expose(scaling.unscale)
    convert_seis = expose(scaling.convert_seis)
    remove_resp = expose(deconvolution.remove_resp)
    translate_resp = expose(deconvolution.translate_resp)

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
        return _map(self._data, scaling.rescaler(_arrays(self._data), gain))

    rescale.__doc__ = scaling.rescaler.__doc__

    def response(self, freqs: ArrayLike) -> np.ndarray:
        if isinstance(self._data, xr.DataArray):
            return instruments.response(self._data, freqs)
        return np.array([instruments.response(da, freqs) for da in _arrays(self._data)])

    response.__doc__ = instruments.response.__doc__

    def resample(self, fs: float | Fraction | None = None) -> Container:
        if fs is None:
            timelines = map(channel.timeline_of, _arrays(self._data))
            fs = min((timeline.rate for timeline in timelines if timeline), default=1)
        return _map(self._data, functools.partial(resampling.resample, fs=fs))

    resample.__doc__ = resampling.resample.__doc__

    def merge(self, *others: xr.DataArray | SeisData, max_shift: int = 4) -> Container:
        """Merge channels that record the same thing, and resolve their overlaps.

        Channels merge if they agree in id, rate, ``loc``, ``resp`` and ``units``; an unset
        field agrees with any. They are scaled to the gain of the one that ends last. Segments
        are sorted, and joined where they meet to within half a sample. Repeated samples are kept
        once, and differing ones are averaged. Empty channels go, and the rest are sorted by id.

        Parameters
        ----------
        *others : DataArray or SeisData
            More channels to merge in.
        max_shift : int, default 4
            A segment that repeats earlier samples up to this many samples from where its clock
            says is moved there, with a warning. Finding out reads the overlapping samples now,
            even from lazy data. With 0, nothing is read and nothing moves.

        Returns
        -------
        Same type as the input
            The dtype is kept unless samples had to be averaged or scaled.

        Examples
        --------
        >>> first = sx.channel([1, 2, 3], id="XX.A..HHZ", fs=1)
        >>> second = sx.channel([3, 4], id="XX.A..HHZ", fs=1, start=2)
        >>> sx.SeisData([first, second]).seis.merge()[0].values
        array([1, 2, 3, 4])
        """
        data = self._data
        if isinstance(data, xr.DataArray) and not others:
            return merging.merge_group([data], max_shift)
        if not others and any(da.ndim > 1 for da in _arrays(data)):
            return _map(data, lambda da: merging.merge_group([da], max_shift))
        merged = merging.merge_channels(list(SeisData([_collection(data), *others])), max_shift)
        return _like(data, SeisData._of(merged))

    def to_plain(self) -> Container:
        if isinstance(self._data, SeisData):
            raise SeisTypeError("A SeisData has no plain form. Use S.to_dataset().seis.to_plain().")
        return _map(self._data, channel.to_plain)

    to_plain.__doc__ = channel.to_plain.__doc__

    @property
    def fs(self) -> float:
        """The sampling rate in Hz, from the time index; 0 for irregular data."""
        rates = {getattr(channel.times_of(da), "rate", 0) for da in _arrays(self._data)}
        if len(rates) != 1:
            raise SeisTypeError(f"These channels have {len(rates)} rates. Ask one channel.")
        return float(rates.pop())

    @property
    def segments(self) -> list[xr.DataArray]:
        """The gap-free pieces, as a list of DataArrays."""
        return [piece for da in _arrays(self._data) for piece in channel.split_segments(da)]

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap: ``channel``, ``id``, the samples on either side (``start``, ``end``),
        and the ``duration`` missing in seconds, which is negative for an overlap."""
        return gap_table(
            (da.attrs.get("id", ""), channel.times_of(da)) for da in _arrays(self._data)
        )


xr.register_dataarray_accessor("seis")(SeisAccessor)
xr.register_dataset_accessor("seis")(SeisAccessor)
xr.register_datatree_accessor("seis")(SeisAccessor)
SeisData.seis = property(SeisAccessor)  # type: ignore[assignment, method-assign]
Coverage.plot = availability.plot_coverage  # type: ignore[assignment, method-assign]
