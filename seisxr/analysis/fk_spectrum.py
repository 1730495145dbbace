"""Power by frequency and wavenumber, along a line of channels."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from seisxr.analysis import across, labels
from seisxr.analysis import framing as frames
from seisxr.analysis.framing import Batch, Framing
from seisxr.chunked.pieces import Integers, Ranges, make_pieces, spread
from seisxr.chunked.spans import summed_spans
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import distinct
from seisxr.model.notes import call_text
from seisxr.model.record import Record
from seisxr.processing.operation import float_dtype
from seisxr.processing.polarity import upright
from seisxr.processing.select import is_array
from seisxr.processing.windows import Duration

_LONGEST = 1024  # samples in a default window
_SPAN = 1 << 23  # samples of all windows and channels in a task
_BATCH = 1 << 17  # samples that are transformed together


def fk_spectrum(
    records: Sequence[Record], length: Duration | None = None, *, overlap: float = 0.5
) -> xr.DataArray:
    """Estimate the power spectral density by frequency and wavenumber.

    The channels must be evenly spaced in ``distance``. Each window loses its channels' means, and
    gets a Hann taper along time and along the line; their spectra are averaged. No window spans a
    gap, and a channel with NaN in a window counts as 0 there. Lazy data stays lazy.

    Parameters
    ----------
    length : float or timedelta, optional
        Seconds in a window. By default a power of two of samples: at most 1,024, and at most a
        quarter of the longest segment.
    overlap : float, default 0.5
        The share of a window that the next one repeats.

    Returns
    -------
    xarray.DataArray
        On ``frequency`` (Hz, from 0) and ``wavenumber`` (cycles a metre, positive for waves toward
        greater distance). Their ratio is a wave's apparent velocity. It is divided by the gains,
        and its integral is the mean square of the signal.

    See Also
    --------
    fk_filter : Keep or remove a range of velocities.

    Examples
    --------
    >>> t, x = np.arange(1000)[:, None] / 100, np.arange(50) * 5.0
    >>> das = sx.nodal(np.sin(2 * np.pi * 10 * (t - x / 500)), fs=100, distance=x)
    >>> das.seis.fk_spectrum(2).sel(frequency=10).idxmax().item()
    0.02
    """
    records = [upright(record) for record in records]
    record = records[0] if is_array(records) else across.aligned(records, "fk_spectrum")
    timeline = labels.needed_timeline(record, "fk_spectrum")
    spacing = across.spacing_of(record, "fk_spectrum")
    longest = int(timeline.sizes.max())
    if length is None:
        size = min(max(1 << (longest // 4).bit_length() >> 1, 4), _LONGEST)
    else:
        size = frames.sample_count("length", length, record, timeline.rate, least=2)
    framing = Framing.of(size, overlap)
    counts = np.maximum((timeline.sizes - size) // framing.step + 1, 0)
    if not counts.any():
        raise SeisValueError(
            f"No window of {size / timeline.fs:g} s fits {record.label}: its longest segment is "
            f"{longest / timeline.fs:g} s. Choose a shorter length."
        )
    if not counts.all():
        short = np.count_nonzero(counts == 0)
        warn(f"fk_spectrum left out {short} segment(s) of {record.label} shorter than a window.")

    starts = timeline.bounds[:-1].repeat(counts)
    starts += framing.step * spread(np.zeros_like(counts), counts)
    most = max(_SPAN // (size * record.width), 8)
    spans = []
    for first in range(0, len(starts), most):
        own = starts[first : first + most]
        ranges = Ranges(own, own + size).united()
        spans.append((ranges, ranges.locate(own)))
    samples, gain = across.on_one_scale(record, "fk_spectrum")
    shape = (size // 2 + 1, record.width)
    kernel = partial(_sum_power, framing, float_dtype(record), spacing > 0)
    mean = frames.mean_of(summed_spans(kernel, samples, spans, shape[0] * shape[1] + 1))
    scale = np.full((shape[0], 1), 2 * abs(spacing) / timeline.fs / gain**2)
    scale[[0] if size % 2 else [0, -1]] /= 2  # these have no negative twin

    wavenumbers = (np.arange(record.width) - record.width // 2) / (record.width * abs(spacing))
    coords = {
        "frequency": ("frequency", np.arange(shape[0]) * timeline.fs / size, {"units": "Hz"}),
        "wavenumber": ("wavenumber", wavenumbers, {"units": "1/m"}),
    }
    call = call_text("fk_spectrum", size / timeline.fs, overlap=overlap)
    attrs = labels.derived_attrs(record, call, f"{len(starts)} windows of {size} samples")
    units = distinct(record, "units")[0]
    squared = labels.product_unit(units, units)
    attrs |= {"long_name": "power spectral density", "units": squared and f"{squared}/Hz.m"}
    return xr.DataArray(mean.reshape(shape) * scale, coords, tuple(coords), record.name, attrs)


def _sum_power(
    framing: Framing, dtype: np.dtype, is_rising: bool, block: np.ndarray, starts: Integers
) -> np.ndarray:
    """Give one row: the sum of the windows' spectra, and after it their number."""
    from scipy import fft

    size = framing.size
    width = block.shape[1]
    in_time = (np.sin(np.pi * np.arange(size) / size) ** 2).astype(dtype)
    in_space = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    total = np.zeros((width, size // 2 + 1))
    count = 0
    most = max(_BATCH // (size * width), 1)
    for run in np.split(starts, np.flatnonzero(np.diff(starts) != framing.step) + 1):
        pieces = make_pieces(src=run[:1], dst=[0])
        for first in range(0, len(run), most):
            batch = Batch(0, first, min(most, len(run) - first), slice(None))
            samples, is_finite = frames.detrended(block, pieces, framing, batch, 0, dtype)
            energies = np.square(in_space) @ is_finite * float(in_time @ in_time)
            samples *= in_time
            samples *= in_space.astype(dtype)[:, None, None]
            # A wave toward greater distance is exp(2 pi i (f t - k x)): the inverse finds +k.
            spectra = fft.rfft(samples if is_rising else samples[::-1])
            spectra = fft.ifft(spectra, axis=0, norm="forward", overwrite_x=True)
            power = np.square(np.abs(spectra), dtype=float)
            total += np.einsum("kwf,w->kf", power, 1 / np.where(energies > 0, energies, np.inf))
            count += int(np.count_nonzero(energies))
    return np.append(fft.fftshift(total, axes=0).T, count)[None]
