"""Public names and methods: housekeeping."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self, cast

import xarray as xr

from seisxr import codes, dates, random
from seisxr.model.options import get_options, set_options
from seisxr.model.times import TimeSpec
from seisxr.processing import (
    choosing,
    chosen,
    combining,
    describing,
    envelope,
    gaps,
    provenance,
    windowing,
)
from seisxr.wiring.base import Base, Container, expose, expose_query, expose_whole

__all__ = ["codes", "dates", "get_options", "random", "set_options"]


class Methods(Base[Container]):
    env = expose(envelope.env)
    nanfill = expose(gaps.nanfill)
    merge = expose_whole(combining.merge)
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
