"""The matched filter, against correlations worked out window by window in float64."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import seisxr as sx
from seisxr.analysis.similarity import Windows

START = np.datetime64("2024-03-01", "ns")
PERIOD = np.timedelta64(20, "ms")
IDS = [f"XX.S{n}..HHZ" for n in range(4)]
MOVEOUT = [0, 17, 40, 95]
SIZE = 150


def wavelet(number, delay=0.0):
    """A smooth pulse, known between its samples too."""
    rng = np.random.default_rng(number)
    t = np.arange(SIZE)[:, None] - delay
    waves = np.sin(2 * np.pi * rng.uniform(0.03, 0.3, 30) * t + rng.uniform(0, 7, 30))
    return waves.sum(axis=1) * np.exp(-(((t[:, 0] - 75) / 30) ** 2)) / 2


def channels(rows, shifts=(0, 0, 0, 0), **fields):
    return sx.SeisData(
        sx.channel(row, id=id, fs=50, start=START + shift * PERIOD, **fields)
        for row, id, shift in zip(rows, IDS, shifts, strict=False)
    )


TEMPLATE = channels([wavelet(n) for n in range(4)], MOVEOUT)


def recording(events, size=20_000, noise=1.0):
    rows = noise * np.random.default_rng(9).normal(size=(4, size))
    for position, amplitude in events.items():
        for number, shift in enumerate(MOVEOUT):
            rows[number, position + shift :][:SIZE] += amplitude * wavelet(number)
    return rows


def pearson(samples, trace):
    windows = sliding_window_view(samples.astype(float), len(trace))
    windows = windows - windows.mean(axis=1, keepdims=True)
    trace = trace - trace.mean()
    return windows @ trace / np.linalg.norm(windows, axis=1) / np.linalg.norm(trace)


def positions(table):
    return ((table.time - START) / PERIOD).tolist()


def without(da, first, stop):
    return da.isel(time=np.r_[:first, stop : da.size])


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_detections_equal_the_reference_beside_a_huge_spike(dtype):
    rows = 100 * recording({3000: 1, 9000: 0.7, 15_000: 2}) + 5000
    rows[:, 8990] = 1e8
    rows = rows.astype(dtype)
    found = channels(rows).seis.match([TEMPLATE])
    each = [pearson(rows[n], wavelet(n))[shift:][:19_000] for n, shift in enumerate(MOVEOUT)]
    mean = np.mean(each, axis=0)
    assert positions(found) == [3000, 9000, 15_000]
    np.testing.assert_allclose(found.correlation, mean[[3000, 9000, 15_000]], atol=1e-5)
    np.testing.assert_allclose(found.threshold, 8 * np.median(np.abs(mean)), rtol=0.03)
    assert found.channels.tolist() == [4, 4, 4]
    assert found.template.tolist() == [0, 0, 0]


@settings(max_examples=25)
@given(st.integers(3, 1500), st.integers(0, 10), st.integers(0, 2999), st.integers(-20, 20))
def test_every_window_is_accurate_whatever_its_neighbours(size, digits, place, exponent):
    rng = np.random.default_rng(size)
    samples = rng.normal(size=3000) + 1e4 * (np.arange(3000) > 2000)
    samples[place] = 10.0**digits
    samples *= 10.0**exponent
    trace = rng.normal(size=size)
    ours = np.zeros(3001 - size, np.float32)
    Windows(samples, size).add_correlations(trace - trace.mean(), 0, ours)
    np.testing.assert_allclose(ours, pearson(samples, trace), atol=3e-5)


@pytest.mark.parametrize("fault", ["gap", "nan", "zeros", "stuck"])
@pytest.mark.parametrize("stop", [9000, 19_000])
def test_lost_channels_give_no_false_detection_and_hide_no_event(fault, stop):
    rows = recording({1000: 1, 6000: 2})
    if fault != "gap":
        rows[1:, 4000:stop] = {"nan": np.nan, "zeros": 0, "stuck": 1234.567}[fault]
    data = channels(rows)
    if fault == "gap":
        data = sx.SeisData([data[0], *(without(da, 4000, stop) for da in data[1:])])
    found = data.seis.match([TEMPLATE])
    assert positions(found) == [1000, 6000]
    assert found.channels.tolist() == [4, 1]
    assert list(found.lags[1]) == IDS[:1]
    assert found.threshold[1] / found.threshold[0] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("offset", [0, 5000])
@pytest.mark.parametrize("method", ["filter", "filtfilt"])
def test_a_filter_that_rings_into_dropouts_gives_no_false_detection(method, offset):
    rng = np.random.default_rng(0)
    rows = 100 * rng.normal(size=(4, 60_000)) + offset
    rows[:, 1005:1150] += 3000 * rng.normal(size=(4, 145)) * np.exp(-np.arange(145) / 12)
    for first in range(3000, 58_000, 5000):
        rows[:, first : first + 1500] = 0
    data = getattr(channels(rows).seis, method)(2, 8)
    assert positions(data.seis.match([sx.SeisData(da[1000:1150] for da in data)])) == [1000]


def test_events_without_noise_are_found():
    data = channels(recording({1000: 1, 6000: 0.5}, noise=0))
    assert positions(data.seis.match([TEMPLATE])) == [1000, 6000]


def test_dead_data_gives_an_empty_table_of_the_same_types():
    found = channels(np.zeros((4, 2000))).seis.match([TEMPLATE])
    usual = channels(recording({500: 1}, 2000)).seis.match([TEMPLATE])
    assert found.empty
    assert found.dtypes[1:].equals(usual.dtypes[1:])


@pytest.mark.parametrize("chunks", [777, 6001])
def test_chunks_change_nothing_and_span_edges_lose_nothing(chunks):
    events = {2000: 1, 4999: 1, 10_000: 1, 14_950: 1}
    data = channels(recording(events))
    data = sx.SeisData([without(data[0], 7000, 7500), *data[1:]])
    found = data.seis.match({"a": TEMPLATE}, length=100)
    lazy = sx.SeisData(da.chunk(chunks) for da in data)
    assert positions(found) == list(events)
    pd.testing.assert_frame_equal(lazy.seis.match({"a": TEMPLATE}, length=100), found)


@pytest.mark.parametrize("chunks", [None, {"time": 900, "channel": 3}])
def test_a_nodal_array_is_matched_like_its_channels(chunks):
    array = sx.nodal(recording({700: 1}, 3000).T, fs=50, start=START, ids=IDS)
    array = array.chunk(chunks) if chunks else array
    assert positions(array.seis.match([TEMPLATE])) == [700]


def test_lags_are_found_to_a_fraction_of_a_sample_with_the_amplitude():
    delays = [0.0, 0.3, -0.45, 2.2]
    rows = recording({}, 5000, noise=0.01)
    for number, shift in enumerate(MOVEOUT):
        rows[number, 2000 + shift :][:SIZE] += 0.25 * wavelet(number, delays[number])
    found = channels(rows).seis.match([TEMPLATE])
    assert positions(found) == [2000]
    np.testing.assert_allclose([50 * found.lags[0][id] for id in IDS], delays, atol=0.02)
    assert min(found.correlations[0].values()) > 0.99
    assert found.amplitude[0] == pytest.approx(0.25, rel=0.01)


def test_times_and_lags_follow_clocks_that_are_off_the_grid():
    offsets = np.array([3, 9, 0, -4]) * np.timedelta64(1, "ms")
    rows = recording({2000: 1}, 5000, noise=0.001)
    data = sx.SeisData(
        sx.channel(row, id=id, fs=50, start=START + offset)
        for row, id, offset in zip(rows, IDS, offsets, strict=True)
    )
    found = data.seis.match([TEMPLATE])
    assert found.time.tolist() == [START + 2000 * PERIOD + offsets[0]]
    np.testing.assert_allclose(list(found.lags[0].values()), [0, 0.006, -0.003, -0.007], atol=1e-4)


def test_amplitudes_allow_for_gains_and_their_signs():
    data = channels(-400 * recording({900: 3}, 3000, noise=0.01), gain=-400, units="m/s")
    found = data.seis.match([TEMPLATE.seis.update(units="m/s")])
    assert found.amplitude.tolist() == pytest.approx([3], rel=0.01)


def test_two_windows_on_a_channel_and_templates_of_other_lengths():
    data = channels(recording({}, 6000))
    both = sx.SeisData([data[0].isel(time=np.r_[1000:1100, 1300:1500]), data[1][1020:1100]])
    found = data.seis.match({"both": both, "short": data[2][4000:4090]})
    assert found.template.tolist() == ["both", "short"]
    assert positions(found) == [1000, 4000]
    assert found.lags[0] == {IDS[0]: 0, IDS[1]: 0, f"{IDS[0]}#2": 0}


def test_a_missing_first_channel_warns_and_keeps_the_time():
    data = channels(recording({900: 1}, 3000))[1:]
    with pytest.warns(sx.SeisWarning, match="the data lacks: XX.S0..HHZ"):
        assert positions(data.seis.match([TEMPLATE])) == [900]


def test_years_between_recordings_cost_nothing():
    rows = recording({900: 1}, 3000)
    later = channels(rows, [10**10] * 4)
    found = sx.SeisData([*channels(rows), *later]).seis.match([TEMPLATE])
    assert positions(found) == [900, 10**10 + 900]


def test_a_threshold_that_nothing_can_pass_warns():
    data = channels(recording({}, 3000))
    with pytest.warns(sx.SeisWarning, match="Templates short can detect nothing"):
        found = data.seis.match({"short": data[0][100:110], "long": data[0][100:400]})
    assert found.template.tolist() == ["long"]


def test_bad_input_is_refused():
    data = channels(recording({}, 1000))
    with pytest.raises(sx.SeisError, match="resample"):
        data.seis.match([TEMPLATE.seis.resample(25)])
    with pytest.raises(sx.SeisError, match="merge"):
        sx.SeisData([*data, data[0]]).seis.match([TEMPLATE])
    with pytest.raises(sx.SeisError, match="No template can be used"):
        data.seis.match([channels(np.ones((4, 50)))])
    with pytest.raises(sx.SeisError, match="list or a dict"):
        data.seis.match("template.mseed")
    with pytest.raises(sx.SeisError, match="threshold"):
        data.seis.match([TEMPLATE], -1)


def test_lags_are_in_the_order_of_the_ids_whichever_trace_starts_first():
    samples = np.random.default_rng(0).normal(size=(3, 3000))
    ids = ["XX.A..HHZ", "XX.B..HHZ", "XX.C..HHZ"]
    S = sx.SeisData(sx.channel(row, id=id, fs=100) for row, id in zip(samples, ids, strict=True))
    template = sx.SeisData([S[0][1100:1300], S[1][1200:1400], S[2][1000:1200]])
    found = S.seis.match([template])
    assert list(found.lags[0]) == list(found.correlations[0]) == ids
