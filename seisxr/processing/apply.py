"""Running a user's own function chunk by chunk, without seams."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.chunked.overlap import Step
from seisxr.chunked.plan import Held, as_block
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.notes import step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline
from seisxr.processing.operation import each_regular, finish, float_dtype
from seisxr.processing.windows import Duration, nanoseconds_of

Function = Callable[[xr.DataArray], ArrayLike]


def apply(records: Sequence[Record], function: Function, *, overlap: Duration = 0) -> list[Record]:
    """Run a function on each stretch of the data, lazily and in parallel if the data is lazy.

    Parameters
    ----------
    function : callable
        It gets a DataArray in memory, with its times and attributes, which lies within one
        segment: one channel of a collection, or all channels of an array. The samples are floats,
        and a copy. It returns real values of the same shape. It may be called from several
        threads at once, and more than once for the same samples.
    overlap : float or timedelta, default 0
        Seconds that `function` gets on each side of a chunk, as far as the segment goes, and
        that are cut from its result. Chunks do not change the answer if no value depends on
        samples further away than this.

    Returns
    -------
    Same type as the input
        With the same ``gain``, ``units`` and ``resp``. If `function` changes what the samples
        mean, say so afterwards with `update`.

    Examples
    --------
    >>> from scipy.ndimage import median_filter
    >>> spiky = sx.channel([1.0, 1, 1, 90, 1, 1], fs=1).chunk(3)
    >>> spiky.seis.apply(lambda da: median_filter(da, 3), overlap=1).values
    array([1., 1., 1., 1., 1., 1.])
    """
    if not callable(function):
        raise SeisTypeError(f"apply takes a function of a DataArray, not {function!r}.")
    seconds = nanoseconds_of("overlap", overlap) / SECOND if overlap else 0
    name = getattr(function, "__name__", type(function).__name__)
    note = step_note(f"apply({name}, overlap={float(seconds)})", "applied a function")
    once = Once()

    def treat(record: Record, timeline: Timeline) -> Record:
        frame = record.frame
        if frame is not None:  # tasks carry it, so it must be small
            frame = record.outline().isel({record.time_dim: slice(0)})
            frame = frame.drop_vars([key for key in frame.coords if _is_lost(record, key)])
        margin = math.ceil(seconds * timeline.rate)
        model = Record(None, timeline, record.attrs, frame)
        step = Apply(float_dtype(record), function, margin, model, once)
        return finish(record, record.stepped(step), note)

    return each_regular(records, "apply", treat)


def _is_lost(record: Record, name: object) -> bool:
    return name != record.time_dim and record.time_dim in record.coords[name].dims


@dataclass(frozen=True, eq=False)
class Apply(Step):
    """Calls a function on each piece, dressed as the `model`, which has no samples."""

    function: Function
    margin: int
    model: Record
    once: Once

    is_costly = True
    mixes_channels = True

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def reach(self) -> int:
        return self.margin

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        timeline = self.model.timeline
        assert timeline is not None
        table = pieces[["src", "n_src", "skip", "dst", "n_dst", "segment", "offset"]].tolist()
        for src, n_src, skip, dst, n_dst, segment, offset in table:
            own = segment % len(timeline.sizes)  # a batch may hold the recording twice
            times = timeline.runs(slice(own, own + 1), offset - skip, n_src)
            samples = Held.of(block[src : src + n_src].astype(self.dtype))
            given = self.model.with_samples(samples, times).array()
            result = self._called(given)
            out[dst : dst + n_dst] = as_block(result, self.model.axis)[skip : skip + n_dst]

    def _called(self, given: xr.DataArray) -> np.ndarray:
        label = str(self.model.attrs.get("id") or "the array")
        result = self.function(given)
        if isinstance(result, xr.DataArray):
            if set(result.dims) == set(given.dims):
                result = result.transpose(*given.dims)
            if _is_recalibrated(result, given):
                self.once.warn(
                    "calibration",
                    f"The function changed the gain or the units of {label}, but apply takes only "
                    "its values. Convert before apply, or call .seis.update after it.",
                )
        values = np.asanyarray(result)
        if values.shape != given.shape or values.dtype.kind not in "biuf":
            found = "None" if result is None else f"{values.dtype} of shape {values.shape}"
            raise SeisValueError(
                f"The function of apply must return real values of the shape it is given, "
                f"{given.shape} for {label}. It returned {found}."
            )
        return np.ma.filled(values.astype(self.dtype, copy=False), np.nan)


def _is_recalibrated(result: xr.DataArray, given: xr.DataArray) -> bool:
    for name in ("gain", "units"):
        before = given.coords.get(name, given.attrs.get(name))
        after = result.coords.get(name, result.attrs.get(name, before))
        if not np.array_equal(before, after):  # type: ignore[arg-type]
            return True
    return False
