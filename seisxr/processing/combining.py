"""``.seis.merge``: merging in any container, and between containers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from seisxr.model.channel import rate_of, times_of
from seisxr.model.containers import arrays_of, collection_of, is_nodal, like, map_arrays
from seisxr.model.errors import SeisValueError
from seisxr.model.nodal import as_nodal
from seisxr.model.seisdata import SeisData
from seisxr.model.values import equal_values
from seisxr.processing.choosing import Other, inside, opened
from seisxr.processing.merging import merge_channels, merge_group


@inside
def merge(data: Any, *others: Other, max_shift: int = 4) -> Any:
    """Merge channels that record the same thing, and resolve their overlaps.

    Channels merge if they agree in id, rate, ``loc``, ``resp`` and ``units``; an unset
    field agrees with any. They are scaled to the gain of the one that ends last; counts
    without gain, units or response take the gain of the rest, with a warning. Segments are
    sorted, and joined where they meet to within half a sample. Repeated samples are kept once,
    and differing ones are averaged. Empty channels go, and the rest are sorted by id.

    Parameters
    ----------
    *others : any container
        More channels to merge in. A nodal array takes arrays of the same channels, gains
        and rate.
    max_shift : int, default 4
        A segment that repeats earlier samples up to this many samples from where its clock
        says is moved there, with a warning. Finding out reads the overlapping samples now,
        even from lazy data. With 0 nothing moves, and only irregular samples that share a
        time are read.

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
    added = list(map(opened, others))
    is_array = isinstance(data, xr.DataArray)
    if not added and (is_array or any(da.ndim > 1 for da in arrays_of(data))):
        return map_arrays(data, lambda da: merge_group([da], max_shift))
    if is_nodal(data):
        return merge_group(_same_channels(data, added), max_shift).rename(data.name)
    merged = merge_channels(list(SeisData(map(collection_of, (data, *added)))), max_shift)
    return like(data, SeisData._of(merged))


def _same_channels(data: xr.DataArray, others: Sequence[Any]) -> list[xr.DataArray]:
    """Give the arrays that have samples, in one order of dimensions. They may differ in time."""
    first = as_nodal(data)
    arrays = [other if is_nodal(other) else collection_of(other).to_nodal() for other in others]
    arrays = [first, *(as_nodal(da).transpose(*first.dims) for da in arrays)]
    arrays = [da for da in arrays if da.size] or [first]
    ours, *rest = map(_facts, arrays)
    for theirs in rest:
        if keys := [k for k in ours | theirs if not equal_values(ours.get(k), theirs.get(k))]:
            raise SeisValueError(
                f"Cannot merge nodal arrays that differ in {', '.join(keys)}. Start from "
                "sx.SeisData(array) to merge channel by channel."
            )
    return arrays


def _facts(da: xr.DataArray) -> dict[str, Any]:
    columns = {str(k): v.values for k, v in da.coords.variables.items() if v.dims == ("channel",)}
    facts = {key: da.attrs.get(key) for key in ("units", "loc", "resp", "gauge_length")}
    return facts | columns | {"rate": rate_of(times_of(da))}
