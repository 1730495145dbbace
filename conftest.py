"""Set-up for the tests and for the examples in docstrings."""

import os
from pathlib import Path

# numba checks no index by default. Checked code gets a cache of its own.
if os.environ.setdefault("NUMBA_BOUNDSCHECK", "1") == "1":
    os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parent / "build" / "numba-checked"))
os.environ["MPLBACKEND"] = "agg"

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import seisxr as sx

settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, doctest_namespace):
    monkeypatch.chdir(tmp_path)
    doctest_namespace.update(np=np, sx=sx, xr=xr)
