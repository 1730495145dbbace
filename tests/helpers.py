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
