"""`cut` on containers, events and archives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx

START = np.datetime64("2024-03-01", "ns")


def at(*seconds):
    return START + np.rint(np.array(seconds) * 1e9).astype("m8[ns]")


def clock(id="XX.A..HHZ", first=0, size=1000, fs=10, base=0, **fields):
    """Make a channel whose samples are `base` plus their number since START."""
    samples = (base + first + np.arange(size)).astype("i4")
    return sx.channel(samples, id=id, fs=fs, start=at(first / fs)[0], **fields)


def network():
    ids = [f"XX.{station}..HH{code}" for station in "AB" for code in "ZNE"]
    return sx.SeisData(clock(id, base=10_000 * number) for number, id in enumerate(ids))


@pytest.mark.filterwarnings("ignore:No sample lies in any window")
@given(
    st.lists(st.integers(-3000, 12_000), min_size=1, max_size=6),
    st.sampled_from([None, 7, 40]),
    st.integers(-4, 30),
)
def test_each_lag_holds_the_nearest_sample_or_nan(milliseconds, chunks, before):
    kept = np.r_[0:30, 45:47, 60:100]
    da = clock(size=100).isel(time=kept)
    times = at(*np.array(milliseconds) / 1000)
    windows = (da.chunk(chunks) if chunks else da).seis.cut(times, before / 10, 0.5)
    numbers = (np.array(milliseconds)[:, None] + 50) // 100 + np.arange(-before, 5)
    expected = np.where(np.isin(numbers, kept), numbers, np.nan)
    assert (windows.chunks is not None) == bool(chunks)
    np.testing.assert_array_equal(windows.values[:, 0], expected)
    taken = (windows.time - START) / np.timedelta64(1, "s") + windows.lag + windows.delay
    assert not (abs(taken - windows.astype(float) / 10) > 1e-9).any()


def test_every_container_gives_the_same_windows():
    S = network()
    expected = 10_000 * np.arange(6)[:, None] + np.arange(490, 520)
    array = S.to_nodal()
    lazy_array = array.chunk({"time": 100, "channel": 4})
    for data in (S, S.chunk(64), array, array.T, lazy_array, S.to_dataset(), S.to_datatree()):
        windows = data.seis.cut(at(50), 1, np.timedelta64(2, "s"))
        assert windows.dims == ("window", "channel", "lag")
        assert windows.id.values.tolist() == S.ids
        np.testing.assert_array_equal(windows[0], expected)


def test_lazy_steps_before_cut_give_what_they_give_in_memory():
    S = network()
    lazy = S.chunk(100).seis.detrend().seis.filtfilt(0.5, 2).seis.resample(5)
    np.testing.assert_allclose(
        lazy.seis.cut(at(70, 3), 2, 2), lazy.compute().seis.cut(at(70, 3), 2, 2), atol=1e-4
    )


def test_a_table_chooses_channels_and_labels_windows():
    table = pd.DataFrame({"time": at(20, 10, 30), "id": ["XX.B", "XX.A..HH?", "XX.C"]})
    table["time"] = table["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    table["phase"] = ["P", "S", None]
    with pytest.warns(sx.SeisWarning, match="XX.C"):
        windows = (network() - "XX.B..HHZ").seis.cut(table, 0, 0.1)
    expected = [[np.nan, 40_200, 50_200], [100, 10_100, 20_100], [np.nan] * 3]
    np.testing.assert_array_equal(windows[..., 0], expected)
    assert windows.id.values[0].tolist() == ["", "XX.B..HHN", "XX.B..HHE"]
    assert windows.phase.values.tolist() == ["P", "S", ""]


def test_each_window_has_the_gain_of_its_epoch():
    S = sx.SeisData([clock(size=500, gain=2.0), clock(first=500, size=500, gain=-4.0)])
    windows = S.seis.cut(at(10, 60), 0, 0.1)
    assert (windows / windows.gain).values.ravel().tolist() == [50, -150]
    stacked = windows.seis.stack("window")
    assert (stacked / stacked.gain).item() == -50
    with pytest.warns(sx.SeisWarning, match="change within a window"):
        across = S.seis.cut(at(50), 0.1, 0.2)
    np.testing.assert_array_equal(across[0, 0] / across.gain, [[np.nan], [-125], [-125.25]])


def test_overlaps_give_the_earlier_segment_and_a_warning():
    S = sx.SeisData([clock(size=502), clock(first=500, base=7000)])
    with pytest.warns(sx.SeisWarning, match="overlap"):
        assert S.seis.cut(at(50), 0.1, 0.3).values.ravel().tolist() == [499, 500, 501, 7502]


def test_an_event_is_cut_around_its_origin_or_each_stations_pick():
    channels = list(network().seis.update(loc=sx.GeoLoc(0, 1)))
    channels[0].attrs["pha"] = {"P": sx.SeisPha(tt=2)}
    channels[3].attrs["pha"] = {"P": sx.SeisPha(tt=3), "S": sx.SeisPha(tt=5)}
    event = sx.SeisEvent(sx.SeisHdr("e", at(10)[0], sx.EQLoc(0, 0)), data=channels)
    assert (event.seis.cut("origin", 1, 1).sel(lag=0) % 10_000).values.tolist() == [[100] * 6]
    windows = event.seis.cut("P", 1, 1)
    assert (windows.sel(lag=0) % 10_000).values.tolist() == [[120] * 3 + [130] * 3]
    np.testing.assert_allclose(windows.distance, 111.319, rtol=0.003)
    with pytest.warns(sx.SeisWarning, match="no S pick for XX.A..HHZ"):
        assert event.seis.cut("S", 1, 1).isnull().all("lag").sum() == 3
    assert event.seis.cut(event.phases, 0, 0.1).values.ravel().tolist() == [120, 30_130, 30_150]
    with pytest.raises(sx.SeisError, match="'origin', 'P', 'S'"):
        event.seis.cut("PKP", 1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((at(5), -2, 1), "empty"),
        (("P", 1, 1), "Only an event"),
        ((np.array(["NaT"], "M8[s]"), 1, 1), "NaT"),
        ((np.array(["2500"], "M8[s]"), 1, 1), "outside 1678"),
        (({"start": at(5)}, 1, 1), "column 'time'"),
        ((at(5), "1", 1), "seconds or a timedelta"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(sx.SeisError, match=message):
        clock().seis.cut(*arguments)


def test_rates_must_agree_only_among_the_channels_that_are_cut():
    S = sx.SeisData([clock(), clock("XX.B..LHZ", fs=1)])
    with pytest.raises(sx.SeisError, match="resample"):
        S.seis.cut(at(5), 1, 1)
    assert S.seis.cut({"time": at(5), "id": ["XX.B"]}, 1, 1).values.tolist() == [[[4, 5]]]


def test_no_times_give_no_windows():
    assert network().seis.cut([], 1, 1).shape == (0, 6, 20)
    assert network().chunk(100).seis.cut([], 1, 1).values.shape == (0, 6, 20)


def test_an_archive_touches_only_the_files_of_its_windows_and_goes_to_zarr(tmp_path):
    for number, part in enumerate(network().seis.windows(20)):
        sx.write(part, tmp_path / "data" / f"{number}.mseed")
    archive = sx.Archive(tmp_path / "data")
    (tmp_path / "data" / "2.mseed").unlink()
    table = {"time": at(99.5, 20.04), "id": ["XX.B..HHZ", "XX.A..HHN"], "snr": [3.0, 9.0]}
    windows = archive.cut(table, 0.2, 0.6)
    assert windows.chunks is not None
    expected = [[*range(30_993, 31_000), np.nan], list(range(10_198, 10_206))]
    np.testing.assert_array_equal(windows[:, 0], expected)
    sx.write(windows, "set.zarr")
    xr.testing.assert_equal(sx.open_result("set.zarr"), windows)
    with pytest.raises(sx.SeisError, match="gone"):
        archive.cut(at(50), 1, 1)


def test_an_archive_calibrates_and_cuts_nodal_arrays(tmp_path):
    sx.write(clock(), "a/z.mseed")
    meta = clock(gain=4.0, units="m/s")
    windows = sx.Archive("a").cut(at(10), 0, 0.1, meta=meta, unscale=True)
    assert (windows.values.item(), windows.gain.item(), windows.units) == (25, 1, "m/s")
    sx.write(network().to_nodal(), "b/array.nc")
    assert sx.Archive("b").cut(at(10), 0, 0.1).values.ravel().tolist()[:2] == [100, 10_100]


def test_windows_that_lack_a_component_can_be_selected_calibrated_and_stacked():
    S = (network() - "XX.A..HHZ").map(lambda da: da.assign_attrs(gain=da.values[0] / 1e4))
    windows = S.seis.update(units="m/s").seis.cut(
        {"time": at(0, 0), "id": ["XX.A", "XX.B"]}, 0, 0.1
    )
    assert windows.units == "m/s"
    np.testing.assert_allclose(windows.seis.unscale()[..., 0], [[np.nan, 1e4, 1e4], [1e4] * 3])
    stacked = windows.seis.stack("window")
    np.testing.assert_allclose(stacked / stacked.gain, 1e4)
    assert windows.seis.select(component="N").id.values.tolist() == [["XX.A..HHN"], ["XX.B..HHN"]]
    assert windows.seis.select(station="B").shape == (1, 3, 1)
    assert S.seis.cut(at(0), 0, 1).seis.select("*Z").id.values.tolist() == ["XX.B..HHZ"]


def test_windows_of_a_sensor_with_a_polynomial_are_in_its_units():
    resp = sx.PolyResp(coefficients=(1000.0, 2.0))
    barometer = sx.channel(np.arange(100), id="XX.A..LDO", fs=1, units="Pa", resp=resp)
    windows = barometer.seis.cut([10], before=1, after=1).seis.unscale()
    assert windows.attrs["units"] == "Pa"
    assert windows.values.ravel().tolist() == [1018, 1020]
