"""The time index against a plain pandas index with the same labels."""

import pickle
from fractions import Fraction

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.model.time.timeline import Timeline
from tests.helpers import START, assert_close, at, noise, pieces

RATES = [Fraction(100), Fraction(3), Fraction(1, 10), Fraction(9999, 100), Fraction(1024)]


@st.composite
def twins(draw, rate=None):
    """A channel with gaps, and the same data on a pandas index made with exact fractions."""
    rate = rate or draw(st.sampled_from(RATES))
    runs = draw(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 30)), min_size=1, max_size=4))
    parts, labels, position = [], [], 0
    for gap, size in runs:
        start = int(START.view("i8")) + round((position + gap) * 10**9 / rate)
        values = np.arange(len(labels), len(labels) + size, dtype=float)
        parts.append(sx.channel(values, fs=rate, start=np.datetime64(start, "ns")))
        labels += [start + int(k * 10**9 / rate + Fraction(1, 2)) for k in range(size)]
        position += gap + size
    ours = xr.concat(parts, "time")
    return ours, xr.DataArray(ours.values, {"time": np.array(labels, "datetime64[ns]")})


def assert_same(ours, plain):
    np.testing.assert_array_equal(ours.time.values, plain.time.values)
    np.testing.assert_array_equal(ours.values, plain.values)


@given(twins(), st.slices(130), st.slices(130))
def test_slices_of_slices_keep_the_labels(pair, first, second):
    ours, plain = pair
    assert_same(ours[first][second], plain[first][second])
    assert "time" in repr(ours[first][second])


@given(twins(), st.data())
def test_lists_and_masks_keep_the_labels(pair, data):
    ours, plain = pair
    positions = data.draw(st.lists(st.integers(-ours.size, ours.size - 1), max_size=12))
    assert_same(ours[np.array(positions, int)], plain[np.array(positions, int)])
    assert_same(ours[ours.values % 3 > 0], plain[plain.values % 3 > 0])
    assert_same(ours.roll(time=5, roll_coords=True), plain.roll(time=5, roll_coords=True))


@given(twins(), st.data())
def test_windows_and_lookups_select_as_pandas_does(pair, data):
    ours, plain = pair
    near = st.builds(
        lambda label, shift: label + np.timedelta64(shift, "ns"),
        st.sampled_from(list(plain.time.values)),
        st.sampled_from([0, -1, 1, 4_000_000, -700_000_000]),
    )
    window = slice(data.draw(near | st.none()), data.draw(near | st.none()))
    assert_same(ours.sel(time=window), plain.sel(time=window))
    labels = data.draw(st.lists(near, min_size=1, max_size=5))
    for method in (None, "nearest", "ffill", "bfill"):
        try:
            expected = plain.sel(time=labels, method=method)
        except KeyError:
            with pytest.raises(KeyError):
                ours.sel(time=labels, method=method)
        else:
            assert_same(ours.sel(time=labels, method=method), expected)


@pytest.mark.parametrize("join", ["inner", "outer", "left", "right"])
@given(data=st.data())
def test_alignment_equals_that_of_pandas(join, data):
    (a, plain_a), (b, plain_b) = data.draw(twins(Fraction(100))), data.draw(twins())
    aligned = zip(xr.align(a, b, join=join), xr.align(plain_a, plain_b, join=join), strict=True)
    for ours, plain in aligned:
        assert_same(ours, plain)


@pytest.mark.parametrize(
    "label",
    [
        "2024-03-01",
        "2024-03-01T00:01",
        "2024-03-01 00:00:30",
        "2024-03-01T00:00:30.5",
        "2024-03-01T00:00:30.500",
        slice("2024-03-01T00:00:10", "2024-03-01T00:01"),
        slice("2024-03-01T00:00:10.25", None),
        slice(None, "2024-03-01T00:00:03", 2),
        slice("2025", "2026"),
    ],
    ids=str,
)
def test_text_names_the_same_span_as_in_pandas(label):
    ours = pieces((0, np.arange(400)), (50, np.arange(1000)), fs=10)
    assert_same(ours.sel(time=label), ours.seis.to_plain().sel(time=label))


@pytest.mark.parametrize(
    "job",
    [
        lambda da: da.rolling(time=5, center=True).mean(),
        lambda da: da.resample(time="1s").max(),
        lambda da: da.coarsen(time=4, boundary="trim").mean(),
        lambda da: da.diff("time"),
        lambda da: da.shift(time=2),
        lambda da: da.where(da > 0, drop=True),
        lambda da: da[:300] * da[100:],
        lambda da: da[::-1].sortby("time"),
        lambda da: da.differentiate("time", datetime_unit="s"),
        lambda da: da.interp(time=[at(0.005), at(1.0)]),
        lambda da: da.reindex_like(da[::7]),
        lambda da: xr.concat([da, 2 * da], "copy").mean("copy"),
        lambda da: xr.merge([da[:50].rename("a"), da[20:].rename("b")], join="outer")["a"],
        lambda da: da.groupby("time.second").map(lambda part: part - part.mean()),
        lambda da: pickle.loads(pickle.dumps(da)),
        lambda da: da.chunk(64).compute(),
        lambda da: da.chunk(64).map_blocks(lambda block: block + 1).compute(),
        lambda da: da.to_series().to_xarray(),
        lambda da: da.rename(time="t").rename(t="time"),
    ],
)
def test_ordinary_xarray_gives_what_it_gives_on_a_plain_index(job):
    ours = pieces((0, noise(200)), (3, noise(300, seed=1)))
    assert_same(job(ours), job(ours.seis.to_plain()))


def test_xarray_plots_a_channel():
    (line,) = sx.channel([1, 5, 2], fs=1, start=START).plot()
    assert list(line.get_xdata()) == [at(0), at(1), at(2)]
    line.figure.clear()


def test_three_hertz_does_not_drift_in_thirty_years():
    days = 30 * 365
    da = sx.channel(dask.array.zeros(3 * 86_400 * days + 1, chunks=-1), fs=3, start=START)
    assert da.time[-1].values == START + np.timedelta64(days, "D")
    assert da.sel(time=slice(START + np.timedelta64(days, "D"), None)).size == 1


def test_a_window_that_starts_on_a_sample_keeps_it():
    da = sx.channel(np.arange(100), fs=100, start=START)
    assert da.sel(time=slice(at(0.29), None))[0] == 29


def test_the_rate_follows_a_step_although_the_attribute_is_stale():
    da = sx.channel(np.arange(30), fs=100)[4::3]
    assert (da.size, da.seis.fs, da.attrs["fs"]) == (9, 100 / 3, 100)


def test_overlapping_segments_are_all_selected_and_refuse_alignment():
    da = pieces((0, np.arange(10)), (5, np.arange(10)), fs=1)
    assert da.sel(time=slice(at(6), at(7))).values.tolist() == [6, 7, 1, 2]
    with pytest.raises(ValueError, match="merge"):
        da + da[:12]


def test_everyday_work_never_builds_the_time_coordinate(monkeypatch):
    labels = Timeline.labels

    def few_labels(self, positions=None):
        assert (self.size if positions is None else np.size(positions)) < 500
        return labels(self, positions)

    monkeypatch.setattr(Timeline, "labels", few_labels)
    da = pieces((0, noise(20_000)), (500, noise(20_000)))
    sx.write(da.astype("i4"), "a.mseed")
    S = sx.open("a.mseed", chunks=7000)
    clean = S.seis.detrend().seis.taper().seis.filtfilt(1, 8).seis.resample(20)
    shown = repr(clean) + clean._repr_html_() + repr(clean[0]) + clean[0]._repr_html_()
    assert "1 gap" in shown
    sx.write(clean, "a.zarr")
    assert clean.compute() == dask.compute(clean)[0]
    assert_close(sx.read("a.zarr")[0], clean.compute()[0])
    assert (da * 2 + da).chunk(999).persist().load().equals(3 * da)
    assert da.sel(time=slice(at(100), at(600)))[::2].size == 10_001
    assert dask.base.tokenize(da) == dask.base.tokenize(da.copy()) != dask.base.tokenize(da[1:])
    assert xr.open_dataset("a.mseed", engine="seisxr").load().sizes["time"] == 40_000
    assert sx.SeisData.from_dataset(S.to_dataset(split=True)) == S


@pytest.mark.parametrize("fs", [100, 3, 0.1, 1024, 99.99])
def test_a_plain_array_gives_back_its_rate_and_segments(fs):
    da = pieces((0, noise(500)), (1e5, noise(300)), fs=fs)
    plain = xr.DataArray(da.values, {"time": pd.DatetimeIndex(da.time.values)})
    assert plain.seis.fs == pytest.approx(fs, rel=1e-9)
    assert [part.size for part in plain.seis.segments] == [500, 300]


def rounded_times(fs, unit, size=3000):
    times = np.datetime64("2024", "ns") + np.round(np.arange(size) * 1e9 / fs).astype("m8[ns]")
    return xr.DataArray(np.zeros(size), {"time": times.astype(f"M8[{unit}]")}, ["time"])


@pytest.mark.parametrize(
    ("fs", "unit"),
    [(30, "ms"), (60, "ms"), (128, "ms"), (256, "ms"), (400, "ms"), (96_000, "us"), (0.3, "s")],
)
def test_rounded_labels_give_the_true_rate(fs, unit):
    plain = rounded_times(fs, unit, 100_000)
    assert (plain.seis.fs, len(plain.seis.segments)) == (fs, 1)
    gappy = plain.drop_isel(time=range(1000, 1002))
    assert (gappy.seis.fs, gappy.seis.segments[0].size) == (fs, 1000)


def test_labels_too_coarse_for_their_rate_give_a_warning():
    with pytest.warns(sx.SeisWarning, match="look like 1000 Hz with .* gaps"):
        rounded_times(700, "ms").seis.demean()
