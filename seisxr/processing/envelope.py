"""The envelope."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisxr.chunked.whole import transformed
from seisxr.model.fields import field, with_fields
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.processing.along import each_along
from seisxr.processing.operation import finish, float_dtype
from seisxr.processing.polarity import upright


def env(records: Sequence[Record], *, dim: str | None = None) -> list[Record]:
    """Give the envelope of each segment: the magnitude of its analytic signal.

    Parameters
    ----------
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time.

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
    note = step_note(call_text("env"), "took the envelope")

    def treat(record: Record, timeline: Timeline) -> Record:
        samples = transformed(_envelope, record.samples, record.segments, float_dtype(record))
        result = finish(upright(record), samples, note)
        gain = field(result, "gain").astype(float)
        return with_fields(result, gain=abs(gain)) if (gain < 0).any() else result

    return each_along(records, dim, "env", treat)


def _envelope(samples: np.ndarray, means: np.ndarray) -> np.ndarray:
    from scipy import fft

    # The real part is the input, so two real transforms do the work of two complex ones. The
    # inverse ignores what turns imaginary at 0 Hz and at Nyquist, as the transform requires.
    spectrum = fft.rfft(samples, axis=0)
    spectrum *= -1j
    quadrature = fft.irfft(spectrum, len(samples), axis=0, overwrite_x=True)
    return np.hypot(samples, quadrature, out=samples)
