"""The envelope."""

from __future__ import annotations

import numpy as np
import xarray as xr

from seisxr.model.fields import field, recalibrated
from seisxr.model.notes import call_text
from seisxr.processing.operation import finish, float_dtype, regular_timeline, unchanged
from seisxr.processing.polarity import upright
from seisxr.processing.whole import map_segments


def env(da: xr.DataArray) -> xr.DataArray:
    """Give the envelope of each segment: the magnitude of its analytic signal.

    Returns
    -------
    Same type as the input
        In the same units. An envelope has no polarity, so the gain loses its sign.

    Notes
    -----
    Each segment equals ``abs(scipy.signal.hilbert(x))``, which takes it as periodic: remove the
    mean and taper first. NaN samples stay NaN and act as gaps. A segment of over 20 million
    samples, or fewer in a wide array, is done in overlapping windows. If it is tapered, that is
    within 1e-5 of the amplitude at periods up to 650 samples.

    Examples
    --------
    >>> sx.channel(3 * np.cos(np.pi * np.arange(8) / 2), fs=1).seis.env().values.round(3)
    array([3., 3., 3., 3., 3., 3., 3., 3.])
    """
    timeline = regular_timeline(da, "env")
    if timeline is None:
        return unchanged(da)
    data = map_segments(_envelope, da, timeline, float_dtype(da))
    da = upright(da)
    gain = field(da, "gain").astype(float)
    if (gain < 0).any():
        return recalibrated(da, data, call_text("env"), "took the envelope", gain=abs(gain))
    return finish(da, data, call_text("env"), "took the envelope")


def _envelope(samples: np.ndarray, means: np.ndarray) -> np.ndarray:
    from scipy import fft

    # The real part is the input, so two real transforms do the work of two complex ones. The
    # inverse ignores what turns imaginary at 0 Hz and at Nyquist, as the transform requires.
    spectrum = fft.rfft(samples, axis=0)
    spectrum *= -1j
    quadrature = fft.irfft(spectrum, len(samples), axis=0, overwrite_x=True)
    return np.hypot(samples, quadrature, out=samples)
