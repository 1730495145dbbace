"""Triggers on several stations at once, against ObsPy."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.trigger import coincidence_trigger

import seisxr as sx

DATA = Path(obspy.__file__).parent / "signal" / "tests" / "data"


def assert_same(ours, theirs):
    assert ours.ids.tolist() == [event["trace_ids"] for event in theirs]
    assert ours.stations.tolist() == [event["coincidence_sum"] for event in theirs]
    seconds = ours.start.to_numpy().view("i8") / 1e9
    np.testing.assert_allclose(seconds, [e["time"].timestamp for e in theirs], atol=1e-5, rtol=0)
    np.testing.assert_allclose(ours.duration, [e["duration"] for e in theirs], atol=1e-5)


@pytest.mark.parametrize("stations", [1, 3, 4])
def test_the_unterhaching_recordings_agree_with_obspy(stations):
    stream = obspy.read(str(DATA / "BW.UH?._.?HZ.D.2010.147.cut.slist.gz"))
    stream.filter("bandpass", freqmin=10, freqmax=20)
    theirs = coincidence_trigger("recstalta", 3.5, 1, stream, stations, sta=0.5, lta=10)
    ratio = sx.from_obspy(stream).seis.sta_lta(0.5, 10, method="recursive")
    assert len(theirs) >= 2
    assert_same(ratio.seis.triggers(3.5, 1, stations=stations), theirs)


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_tangled_triggers_agree_with_obspy(seed, stations):
    rows = np.random.default_rng(seed).random((5, 80))
    rows[:, -1] = 0
    data = sx.SeisData(
        sx.channel(row, id=f"XX.S{n}..HHZ", fs=1, start="2024") for n, row in enumerate(rows)
    )
    theirs = coincidence_trigger(None, 0.85, 0.3, data.seis.to_obspy(), stations)
    assert_same(data.seis.triggers(0.85, 0.3, stations=stations), theirs)


def test_the_components_of_a_station_count_once():
    ids = ["XX.A..HHZ", "XX.A..HHN", "XX.A.10.HHE", "XX.B..HHZ"]
    data = sx.SeisData(sx.channel([0, 5 + n, 5, 0], id=id, fs=1) for n, id in enumerate(ids))
    assert data.seis.triggers(3, 1, stations=3).empty
    assert data.seis.only("XX.A").triggers(3, 1, stations=2).empty
    found = data.seis.triggers(3, 1, stations=2)
    assert (found.stations.tolist(), found.peak.tolist()) == ([2], [8])
    with pytest.raises(sx.SeisError, match="stations"):
        data.seis.triggers(3, 1, stations=0)
