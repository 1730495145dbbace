"""Synthetic correlations written as SAC and Zarr. ObsPy reads the SAC."""

from pathlib import Path

import numpy as np
import obspy
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import START, assert_close, noise


def found(lazy=False, **options):
    channels = []
    for number, name in enumerate("AB"):
        for seed, (letter, *angles) in enumerate([("Z", 0, 0), ("N", 0, 90), ("E", 90, 90)]):
            samples = np.roll(noise(800, "f4", seed), 3 * number)
            samples[500] = np.nan
            fields = {"id": f"XX.{name}..BH{letter}", "loc": sx.GeoLoc(10, number, 0, 0, *angles)}
            da = sx.channel(samples, fs=10, start=START, **fields)
            channels.append(da.chunk(300) if lazy else da)
    return sx.SeisData(channels).seis.correlate(max_lag=2, length=20, **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_correlation_becomes_a_file_with_its_path(lazy):
    result = found(lazy, components="ZRT", stack=40)
    assert len(sx.write(result, "out", "sac")) == 18
    (trace,) = obspy.read("out/XX.A..BHR_XX.B..BHT.2024.061.00.00.40.SAC")
    assert_close(trace.data, result[0].sel(component="RT")[1])
    sac = trace.stats.sac
    assert (trace.id, sac.kevnm, sac.b, sac.user0, sac.stlo) == ("XX.B..BHT", "XX.A..BHR", -2, 1, 1)
    assert (sac.dist, sac.az) == pytest.approx((109.64, 89.91), abs=0.01)
    assert trace.stats.starttime == obspy.UTCDateTime("2024-03-01T00:00:38")


def test_a_store_keeps_everything_and_can_become_sac():
    result = found(lazy=True, stack=False, pairs=[(0, 3), (0, 3)])
    sx.write(result, "c.zarr")
    stored = sx.open_result("c.zarr")
    xr.testing.assert_identical(stored.compute(), result.compute())
    with pytest.warns(sx.SeisWarning, match="no SAC file.*00.00.40"):
        assert len(set(sx.write(stored, "out", "sac"))) == 6


def test_one_correlation_is_one_file_and_ids_stay_names():
    result = found(reference=0)
    sx.write(result[3], "one.sac")
    assert_close(sx.read("one.sac")[0], result[3])
    with pytest.raises(sx.SeisError, match="Give a folder"):
        sx.write(result, "all.sac")
    (path,) = sx.write(result[3].assign_coords(source="../up"), "out", "sac")
    assert Path(path).parent.name == "out"
