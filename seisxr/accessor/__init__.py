"""The ``.seis`` accessor: the same methods on every container."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from seisxr.accessor.exposing import Base, described, operation, query, table, view
from seisxr.accessor.obspy_names import no_such_method
from seisxr.analysis.beamform import beamform
from seisxr.analysis.correlate import correlate
from seisxr.analysis.cut import cut
from seisxr.analysis.dvv import dvv
from seisxr.analysis.fibre import remove_common_mode, strain_rate
from seisxr.analysis.fk import fk_filter
from seisxr.analysis.fk_spectrum import fk_spectrum
from seisxr.analysis.match import match
from seisxr.analysis.ppsd import ppsd
from seisxr.analysis.rotate import rotate
from seisxr.analysis.spectra import psd, spectrogram
from seisxr.analysis.sta_lta import sta_lta
from seisxr.analysis.stack import bin_channels, stack
from seisxr.analysis.triggers import triggers
from seisxr.io.coverage import Coverage
from seisxr.io.interop.converting import to_obspy
from seisxr.io.interop.dascore_patches import to_dascore
from seisxr.io.interop.xdas_arrays import to_xdas
from seisxr.model import channel
from seisxr.model.containers import AnyContainer, Container, rewrap
from seisxr.model.datasets import split_segments
from seisxr.model.errors import SeisTypeError
from seisxr.model.events import SeisEvent
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.tables import gap_table
from seisxr.model.time.syntax import TimeSpec
from seisxr.processing import select as selecting
from seisxr.processing import windows as windowing
from seisxr.processing.apply import apply
from seisxr.processing.describe import clear_notes, namestrip, note, update
from seisxr.processing.envelope import env
from seisxr.processing.filter import filter, filtfilt
from seisxr.processing.gain import rescale, unscale
from seisxr.processing.gaps import nanfill, ungap
from seisxr.processing.history import changes, history
from seisxr.processing.instruments import response
from seisxr.processing.merge import merge
from seisxr.processing.motion import convert_seis, differentiate, integrate
from seisxr.processing.normalize import normalize, whiten
from seisxr.processing.resample import align, resample
from seisxr.processing.response import remove_resp, simulate, translate_resp
from seisxr.processing.taper import taper
from seisxr.processing.trend import demean, detrend
from seisxr.viz import availability, choice, responses, section, spectra, waterfall, waveforms
from seisxr.viz.arrays import plot_beamform, plot_fk_spectrum
from seisxr.viz.day import plot_day
from seisxr.viz.maps import plot_map
from seisxr.viz.ppsd import plot_ppsd
from seisxr.viz.triggers import plot_triggers


class SeisAccessor(Base[Container]):
    """Seismological methods on a DataArray, a Dataset, a DataTree, a SeisData or a SeisEvent.

    They return new objects, leave their input alone, keep lazy data lazy, and add a line to
    ``notes``. Float64 samples give float64, and all others float32.
    """

    # "da" and "self" are what the released signatures call the subject of a method.
    demean = operation(demean, "da")
    detrend = operation(detrend, "da")
    taper = operation(taper, "da")
    filtfilt = operation(filtfilt, "da")
    filter = operation(filter)
    normalize = operation(normalize)
    whiten = operation(whiten)
    differentiate = operation(differentiate)
    integrate = operation(integrate)
    resample = operation(resample, "self")
    align = operation(align)
    apply = operation(apply)
    ungap = operation(ungap, "da")
    env = operation(env, "da")
    nanfill = operation(nanfill, "da")
    merge = operation(merge, keeps_picks=True)
    sync = operation(windowing.sync, keeps_picks=True)
    window = operation(windowing.window)
    cut = view(cut)
    stack = query(stack)
    bin_channels = operation(bin_channels)

    select = operation(selecting.select)
    drop = operation(selecting.drop)
    sort = operation(selecting.sort)
    prune = operation(selecting.prune)
    drop_duplicates = operation(selecting.drop_duplicates, keeps_picks=True)
    append = operation(selecting.append)

    update = operation(update, "da")
    namestrip = operation(namestrip, "da")
    note = operation(note, "da")
    clear_notes = operation(clear_notes, "da")
    changes = table(changes)
    history = table(history)

    unscale = operation(unscale, "da")
    rescale = operation(rescale, "self")
    convert_seis = operation(convert_seis, "da")
    remove_resp = operation(remove_resp, "da")
    translate_resp = operation(translate_resp, "da")
    simulate = operation(simulate)
    response = query(response, "self")

    psd = query(psd)
    spectrogram = query(spectrogram)
    ppsd = query(ppsd)
    sta_lta = operation(sta_lta, "da")
    triggers = table(triggers)
    match = query(match)
    correlate = query(correlate)
    dvv = view(dvv)

    rotate = operation(rotate)
    beamform = query(beamform)
    fk_spectrum = query(fk_spectrum)
    fk_filter = operation(fk_filter)
    remove_common_mode = operation(remove_common_mode)
    strain_rate = operation(strain_rate)

    plot = view(choice.plot, shows_picks=True)
    plot_waveforms = view(waveforms.plot_waveforms, shows_picks=True)
    plot_waterfall = view(waterfall.plot_waterfall, shows_picks=True)
    plot_section = view(section.plot_section, shows_picks=True)
    plot_day = view(plot_day)
    plot_triggers = view(plot_triggers)
    plot_map = view(plot_map)
    plot_spectrogram = view(spectra.plot_spectrogram)
    plot_psd = view(spectra.plot_psd)
    plot_beamform = view(plot_beamform)
    plot_fk_spectrum = view(plot_fk_spectrum)
    plot_ppsd = view(plot_ppsd)
    plot_coverage = view(availability.plot_coverage)
    plot_response = view(responses.plot_response)

    to_obspy = view(to_obspy)
    to_dascore = view(to_dascore)
    to_xdas = view(to_xdas)

    def only(self, channels: selecting.Channels) -> Self:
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
        return type(self)(
            self._data, self._in_whole(selecting.some_positions(self._records(), channels))
        )

    @described(selecting.find, "data")
    def find(
        self,
        channels: selecting.Channels | None = None,
        *,
        containing: str = "",
        instrument: str | None = None,
        seismic: bool | None = None,
    ) -> list[int]:
        found = selecting.find(
            self._records(), channels, containing=containing, instrument=instrument, seismic=seismic
        )
        return self._in_whole(found)

    @described(selecting.pull)
    def pull(self, channel: int | str) -> tuple[xr.DataArray, Container]:
        pulled, rest = selecting.pull(self._records(), channel)
        return pulled.array(), self._result(rest, "pull")

    @described(windowing.windows)
    def windows(
        self,
        length: windowing.Duration,
        step: windowing.Duration | None = None,
        *,
        start: TimeSpec | None = None,
        end: TimeSpec | None = None,
        complete: bool = False,
    ) -> Iterator[Container]:
        records = self._records()
        parts = windowing.windows(records, length, step, start=start, end=end, complete=complete)
        return (rewrap(self._data, part) for part in parts)

    @described(channel.to_plain)
    def to_plain(self) -> Container:
        if isinstance(self._data, SeisData | SeisEvent):
            raise SeisTypeError("A SeisData has no plain form. Use S.to_dataset().seis.to_plain().")
        plain = []
        for record in self._records():
            da = channel.to_plain(record.array())
            plain.append(Record(None, None, da.attrs, da, record.origin))
        return self._result(plain, "to_plain")

    @property
    def fs(self) -> float:
        """The sampling rate in Hz, from the time index; 0 for irregular data."""
        rates = {channel.rate_of(record.times) for record in self._records()}
        if len(rates) != 1:
            raise SeisTypeError(f"These channels have {len(rates)} rates. Ask one channel.")
        return float(rates.pop())

    @property
    def segments(self) -> list[xr.DataArray]:
        """The gap-free pieces, as a list of DataArrays."""
        return [piece.array() for record in self._records() for piece in split_segments(record)]

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap, with the columns of `SeisData.gaps`."""
        rows = ((record.attrs.get("id", ""), record.times) for record in self._records())
        return self._numbered(gap_table(rows))

    if not TYPE_CHECKING:  # type checkers would let any name pass

        def __getattr__(self, name: str) -> object:
            raise no_such_method(self, name)

    def _in_whole(self, positions: list[int]) -> list[int]:
        """Turn positions among the chosen channels into those in the container."""
        chosen = self._chosen
        return positions if chosen is None else [chosen[position] for position in positions]


def seis(data: Container) -> SeisAccessor[Container]:
    """Give ``data.seis``, with a type that editors and type checkers know.

    They cannot see an accessor on xarray's own classes.

    Parameters
    ----------
    data : DataArray, Dataset, DataTree, SeisData or SeisEvent

    Returns
    -------
    The accessor

    Examples
    --------
    >>> sx.seis(sx.channel([1, 2, 6], fs=1)).demean().values
    array([-2., -1.,  3.], dtype=float32)
    """
    if not isinstance(data, AnyContainer):
        raise SeisTypeError(
            f"A {type(data).__name__} has no .seis. Make a channel with sx.channel."
        )
    return SeisAccessor(data)


class _Uncached:
    """Makes an accessor for each use. xarray's would keep it, and the samples, in a cycle."""

    def __get__(self, data: object, owner: type) -> Any:
        return SeisAccessor if data is None else SeisAccessor(data)


for _container in (xr.DataArray, xr.Dataset, xr.DataTree):
    setattr(_container, "seis", _Uncached())  # noqa: B010
for _collection in (SeisData, SeisEvent):
    setattr(_collection, "seis", property(SeisAccessor, doc=SeisAccessor.__doc__))  # noqa: B010
Coverage.plot = availability.plot_coverage  # type: ignore[assignment, method-assign]
