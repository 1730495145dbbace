"""The least and the most background noise that stations around the world record."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.errors import SeisValueError

UNITS = "dB re 1 m2/s4/Hz"
_LONGEST = 100_000.0  # s

# Peterson's straight lines: from this period (s) to the next, the level is a + b log10(period).
_LINES = {
    "low": [
        (0.10, -162.36, 5.64),
        (0.17, -166.70, 0.00),
        (0.40, -170.00, -8.30),
        (0.80, -166.40, 28.90),
        (1.24, -168.60, 52.48),
        (2.40, -159.98, 29.81),
        (4.30, -141.10, 0.00),
        (5.00, -71.36, -99.77),
        (6.00, -97.26, -66.49),
        (10.00, -132.18, -31.57),
        (12.00, -205.27, 36.16),
        (15.60, -37.65, -104.33),
        (21.90, -114.37, -47.10),
        (31.60, -160.58, -16.28),
        (45.00, -187.50, 0.00),
        (70.00, -216.47, 15.70),
        (101.00, -185.00, 0.00),
        (154.00, -168.34, -7.61),
        (328.00, -217.43, 11.90),
        (600.00, -258.28, 26.60),
        (10_000.00, -346.88, 48.75),
    ],
    "high": [
        (0.10, -108.73, -17.23),
        (0.22, -150.34, -80.50),
        (0.32, -122.31, -23.87),
        (0.80, -116.85, 32.51),
        (3.80, -108.48, 18.08),
        (4.60, -74.66, -32.95),
        (6.30, 0.66, -127.18),
        (7.90, -93.37, -22.42),
        (15.40, 73.54, -162.98),
        (20.00, -151.52, 10.01),
        (354.80, -206.66, 31.63),
    ],
}


def noise_models(periods: ArrayLike) -> xr.Dataset:
    """Give Peterson's new low and high noise models, as power of ground acceleration.

    Parameters
    ----------
    periods : float or array of float
        Seconds, such as the ``period`` of a `ppsd`.

    Returns
    -------
    xarray.Dataset
        ``low`` and ``high`` on ``period``, in dB re 1 m²/s⁴/Hz. They are NaN outside 0.1 to
        100,000 s.

    References
    ----------
    Peterson, J. (1993). Observations and modeling of seismic background noise. USGS Open-File
    Report 93-322.

    Examples
    --------
    >>> models = sx.noise_models([1, 100])
    >>> models["low"].values.round(1), models["high"].values.round(1)
    (array([-166.4, -185.1]), array([-116.8, -131.5]))
    """
    given = np.atleast_1d(periods)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not (given > 0).all():
        raise SeisValueError(f"periods is a list of positive seconds, not {periods!r:.60}.")
    seconds = given.astype(float)
    models = {}
    for name, lines in _LINES.items():
        starts, offsets, slopes = np.transpose(lines)
        line = starts.searchsorted(seconds, side="right") - 1
        is_known = (line >= 0) & (seconds <= _LONGEST)
        levels = offsets[line] + slopes[line] * np.log10(seconds)
        models[name] = ("period", np.where(is_known, levels, np.nan), {"units": UNITS})
    return xr.Dataset(models, {"period": ("period", seconds, {"units": "s"})})
