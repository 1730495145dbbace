"""What many tests need."""

import contextlib
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import seisxr as sx

ROOT = Path(__file__).parent.parent
CORPUS = ROOT.parent / "shared" / "corpus"
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus is not here")

START = np.datetime64("2024-03-01T00:00:00", "ns")
ID = "XX.STA..HHZ"


def at(seconds):
    """The time this many seconds after START."""
    return START + np.timedelta64(round(seconds * 1e9), "ns")


def noise(shape, dtype="f8", seed=0, scale=1000):
    """Seeded synthetic samples."""
    return (scale * np.random.default_rng(seed).standard_normal(shape)).astype(dtype)


def pieces(*runs, fs=100, id=ID, **fields):
    """A channel from (seconds after START, samples) pairs."""
    parts = [sx.channel(np.asarray(x), id=id, fs=fs, start=at(t), **fields) for t, x in runs]
    return xr.concat(parts, "time")


def assert_close(got, expected, tolerance=None):
    """Equal to the promised share of the peak: 1e-5 for float32, 1e-8 for float64."""
    got, expected = np.asarray(got), np.asarray(expected)
    assert got.shape == expected.shape
    tolerance = tolerance or (1e-8 if got.dtype == np.float64 else 1e-5)
    peak = np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance * peak)


@contextlib.contextmanager
def never_computing():
    """Fail if dask runs anything."""

    def refuse(*args, **kwargs):
        raise AssertionError("dask computed something")

    with dask.config.set(scheduler=refuse):
        yield


@contextlib.contextmanager
def quietly():
    """Ignore SeisWarning, which is otherwise an error in tests."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.SeisWarning)
        yield


def varied_channels():
    """Synthetic channels with gaps, an overlap, odd rates, irregular times and every field."""
    misc = {"text": "é <&>", "array": np.arange(3, dtype="i2"), "when": START, "none": None}
    misc |= {"nested": {"tuple": (1, 2.5j), "bytes": b"\0\xff"}, "nan": float("nan")}
    fields = {"name": "Vault", "gain": 6.3e8, "units": "m/s", "misc": misc, "src": "synthetic"}
    fields |= {"loc": sx.GeoLoc(lat=46.2, lon=-122.19, el=2116.0, inc=0.0), "notes": ["a note"]}
    fields |= {"resp": sx.PZResp(a0=2.0, p=[-4.4 + 4.4j, -4.4 - 4.4j], z=[0, 0])}
    return sx.SeisData(
        [
            pieces((0, noise(300, "i4")), (10.003, noise(200, "i4", 1)), id="XX.A..HHZ", **fields),
            pieces((0, noise(150, "f4")), (40, noise(90, "f4", 1)), fs=3, id="XX.B..HHZ")[1:],
            pieces((1e-9, noise(120)), fs=99.99, id="XX.A..HHZ"),
            sx.channel([1.5, np.nan, 3.5], id="XX.C..LKO", times=[at(0), at(1), at(7.25)]),
            sx.channel(id="XX.D..LOG"),
        ]
    )


def varied_array():
    """A synthetic nodal array with a gap and every kind of coordinate."""
    fields = {"distance": [0.0, 2.5, 5.0], "gain": [1, 2, 4], "gauge_length": 10, "units": "1/s"}
    fields |= {"coords": {"lat": [1.0, 1.1, np.nan], "label": ["a", "é", ""]}, "misc": {"v": 1}}
    x = np.arange(360, dtype="i2").reshape(-1, 3)
    parts = [sx.nodal(part, fs=3, start=at(t), **fields) for t, part in ((0, x[:70]), (60, x[70:]))]
    return xr.concat(parts, "time")
