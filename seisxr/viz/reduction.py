"""Reducing samples to what a screen can show, chunk by chunk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import is_lazy, times_of
from seisxr.model.timeline import Integers, Timeline


@dataclass
class Outline:
    """The least and greatest sample in each column of a plot, so that a spike still shows."""

    times: np.ndarray  # datetime64[ns], the first sample of each column
    joined: np.ndarray  # whether each column follows the one before it without a gap
    extremes: Any  # shape (columns, 2); lazy if the samples are

    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the points of one line that runs through every extreme, with NaN in the gaps."""
        gaps = 2 * np.flatnonzero(~self.joined)
        times, values = self.times.repeat(2), np.asarray(self.extremes, np.float64).ravel()
        return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)


def outline(da: xr.DataArray, columns: int = 4000) -> Outline:
    """Reduce a channel to about `columns` columns; gaps and chunk edges add some."""
    times, data = times_of(da), da.data
    edges = np.cumsum([0, *(data.chunks[0] if is_lazy(data) else data.shape)])
    bounds = times.bounds if isinstance(times, Timeline) else edges[:1]
    regular = np.arange(0, da.size, max(da.size // columns, 1))
    firsts = np.setdiff1d(np.r_[regular, bounds, edges], [da.size])
    labels = times.labels(firsts) if isinstance(times, Timeline) else times[firsts]
    own = np.split(firsts, firsts.searchsorted(edges[1:-1]))
    if is_lazy(data):
        import dask.array

        blocks = zip(data.to_delayed(optimize_graph=False), own, edges, strict=False)
        extremes = dask.array.concatenate(
            [
                dask.array.from_delayed(
                    dask.delayed(_extremes)(block, starts - edge), (len(starts), 2), np.float64
                )
                for block, starts, edge in blocks
            ]
        )
    else:
        extremes = _extremes(data, firsts)
    return Outline(labels.view("datetime64[ns]"), ~np.isin(firsts, bounds[1:]), extremes)


def computed(outlines: list[Outline]) -> list[Outline]:
    """Compute outlines in one graph."""
    if not any(is_lazy(item.extremes) for item in outlines):
        return outlines
    import dask

    values = dask.compute(*(item.extremes for item in outlines))
    return [Outline(o.times, o.joined, v) for o, v in zip(outlines, values, strict=True)]


def _extremes(block: np.ndarray, firsts: Integers) -> np.ndarray:
    pair = [function.reduceat(block, firsts) for function in (np.fmin, np.fmax)]
    return np.stack(pair, axis=1).astype(np.float64)
