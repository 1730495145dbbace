import datetime as dt
import time
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import seisxr as sx
from seisxr.clients.fdsn import servers
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_holdings import ORIGIN, Channel
from tests.helpers import START, assert_close, at, noise, quietly

DAY = 86_400
MINUTE = slice(1200, 2401)


def test_every_way_to_name_channels(get):
    Path("list.conf").write_text("# comment\nXX.B..BHZ.D\nXX.A.--.BHN\n")
    rows = [["XX", "B", "", "BHZ"], ["XX", "A", "--", "BHN"]]
    table = pd.DataFrame(rows, columns=["network", "station", "location", "channel"])
    ids = ["XX.B..BHZ", "XX.A..BHN"]
    for channels in (
        "XX.B..BHZ, XX.A..BHN",
        ids,
        rows,
        np.array(rows),
        table,
        "list.conf",
        get(ids),
    ):
        assert get(channels).ids == ids
    assert get("XX.A..BHZ").ids == get("FDSN", "XX.A..BHZ").ids == ["XX.A..BHZ"]
    assert get(channels="XX.A.*.BHZ").ids == ["XX.A..BHZ", "XX.A.10.BHZ"]
    assert len(get("XX.A")) == 4


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2024-03-01T00:01:00", "2024-03-01T00:02"),
        ("202403010002", -60),
        (-60.0, dt.datetime(2024, 3, 1, 0, 2)),
        (at(120), at(60)),
        (ORIGIN + 60, dt.timedelta(minutes=1)),
    ],
)
def test_every_way_to_give_times_is_trimmed_to_the_window(get, start, end):
    (da,) = get("XX.A..BHZ", start=start, end=end)
    np.testing.assert_array_equal(da, held("XX.A..BHZ")[MINUTE])
    assert (da.time.values[0], da.time.values[-1], da.dtype) == (at(60), at(120), np.int32)


@pytest.mark.parametrize("times", [(None, None), (-600, None), (None, -600), (0, -600)])
def test_numbers_count_from_the_current_minute(server, get, times, monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: (ORIGIN + 630).ns)
    assert get("XX.A..BHZ", start=times[0], end=times[1])[0].size == 12_000
    assert server.asked()[0].lines == [("XX.A.--.BHZ", 0, 600)]


def test_entries_that_overlap_give_each_sample_once(get):
    S = get("XX.A..BHZ, XX.A..BH?, XX.?..BHZ, XX.A.*.BHZ, XX.A..BHN, XX.A..BHE, XX.B..BHZ")
    assert S.ids == ["XX.A..BHZ", "XX.A..BHE", "XX.A..BHN", "XX.B..BHZ", "XX.A.10.BHZ"]
    for da in S:
        np.testing.assert_array_equal(da, held(da.attrs["id"])[MINUTE])


def test_regions(get):
    assert get(box=(40, 50, -125, -120)).ids == [
        "XX.A..BHZ",
        "XX.A..BHN",
        "XX.A..BHE",
        "XX.A.10.BHZ",
    ]
    assert get("*.*..BHZ", box=(0, 20, 170, -170)).ids == ["XX.B..BHZ", "YY.C..BHZ"]
    with sx.set_options(circle=(10, 178, 2, 5)):
        assert get("FDSN").ids == ["YY.C..BHZ"]


def test_an_empty_region_asks_for_no_waveforms(server, get):
    with pytest.warns(sx.SeisWarning, match="lists no"):
        assert not len(get(box=(80, 90, 0, 1)))
    assert not server.asked()


@pytest.mark.parametrize("by_sample", [False, True])
def test_long_requests_are_split_by_day_and_channel(server, get, by_sample):
    server.by_sample, server.latency = by_sample, 0.02
    S = get("XX.S..VH[ZN]", start=at(DAY / 2), end=at(2.5 * DAY), connections=2)
    for da in S:
        np.testing.assert_array_equal(da, held(da.attrs["id"])[4320:21_601])
    days = [(DAY / 2, DAY), (DAY, 2 * DAY), (2 * DAY, 2.5 * DAY)]
    expected = [[(f"XX.S.--.VH{code}", *day)] for code in "NZ" for day in days]
    assert sorted(request.lines for request in server.asked()) == expected
    assert (len(S.segments), server.most_busy <= 2) == (2, True)


def test_a_long_request_for_many_stations_is_split_by_station(server, get):
    server.channels.append(Channel("XX.B..BHN", 20, epochs=()).add(0, np.arange(50)))
    S = get("XX.*..B*", start=START, end=7200)
    assert sorted(p for r in server.asked() for p in r.patterns) == ["XX.A.--.B*", "XX.B.--.B*"]
    assert "XX.B..BHN" in S  # although the station service does not list it


@settings(max_examples=15)
@given(
    fs=st.sampled_from([0.1, 1, 3, 40]),
    jitter=st.lists(st.integers(-20, 20), min_size=8, max_size=8),
    step=st.integers(3, 8),
    by_sample=st.booleans(),
)
def test_splitting_never_changes_the_samples(server, get, fs, jitter, step, by_sample):
    """Time stamps stray by up to 2 ms, and so to either side of the edges between requests."""
    samples, channel = noise(8 * 120, "i4"), Channel("XX.J..BHZ", fs)
    for number, error in enumerate(jitter):
        channel.add(number * 120 / fs + error * 1e-4, samples[120 * number :][:120])
    server.channels, server.by_sample = [channel], by_sample
    (da,) = get("XX.J..BHZ", start=at(-1), end=at(961 / fs), days=step * 40 / fs / DAY)
    np.testing.assert_array_equal(da, samples)
    assert len(da.seis.segments) == 1


@pytest.mark.parametrize("by_sample", [False, True])
@pytest.mark.parametrize("start", [70.75, 90.25, 90.5, 90.75])
def test_gaps_and_overlaps_across_an_edge_stay(server, get, by_sample, start):
    server.by_sample = by_sample
    runs = [(0, noise(150, "i4")), (start, noise(30, "i4", 1)), (195, noise(100, "i4", 2))]
    server.channels = [channel := Channel("XX.G..LHZ")]
    for run in runs:
        channel.add(*run)
    (da,) = get("XX.G..LHZ", start=START, end=400, days=100 / DAY)
    found = [(part.time.values[0], part.values.tolist()) for part in da.seis.segments]
    assert found == [(at(start), samples.tolist()) for start, samples in runs]


def test_log_records_come_once(server, get):
    server.channels = [log := Channel("XX.A..LOG", 0)]
    for second in (10, 100.5, 150, 900):
        header = {"network": "XX", "station": "A", "channel": "LOG", "sampling_rate": 0}
        trace = obspy.Trace(np.frombuffer(b"%d" % second, "S1"), header)
        trace.stats.starttime = ORIGIN + second
        trace.write("log", "MSEED", reclen=512)
        log.records.append((second, second, Path("log").read_bytes()))
    (da,) = get("XX.A..LOG", start=START, end=300, days=100 / DAY, demean=True)
    assert [text for _, text in da.attrs["misc"]["log"]] == ["10", "100", "150"]


def test_metadata_is_attached_by_default(server):
    (da,) = sx.get_data("XX.B..BHZ", start=START, end=10, server=server.url)
    assert (da.attrs["gain"], da.attrs["units"], da.attrs["loc"].lon) == (1000, "m/s", 179)
    assert da.attrs["src"] == f"{server.url}/fdsnws/dataselect/1/query"
    assert "get_data('XX.B..BHZ', start='2024-03-01T00:00:00'" in da.attrs["notes"][0]
    assert isinstance(da.attrs["resp"], sx.MultiStageResp)


def test_a_change_of_gain_splits_the_channel(server, get):
    epochs = ((-100, 89.9, 10.0), (90, None, 20.0))
    server.channels = [Channel("XX.E..LHZ", epochs=epochs).add(0, np.full(200, 100))]
    S = get("XX.E..LHZ", attach_meta=True, unscale=True, simple=True)
    assert [(da.size, set(da.values)) for da in S] == [(30, {10}), (31, {5})]
    assert isinstance(S[0].attrs["resp"], sx.PZResp)


def test_processing_follows_the_order_of_the_manual(get):
    (da,) = get("XX.A..BHZ", attach_meta=None, unscale=True, demean=True, detrend=True)
    assert_close(da, signal.detrend(held("XX.A..BHZ")[MINUTE] / 1000))
    names = ["unscale", "demean", "detrend", "taper", "ungap", "remove_resp", "sync"]
    (da,) = get("XX.A..BHZ", attach_meta=None, **dict.fromkeys(names[::-1], True))
    calls = [note.split(" ¦ ")[2].partition("(")[0] for note in da.attrs["notes"]]
    assert [call for call in calls if call in names and call != "ungap"] == names[:4] + names[5:]
    (raw,) = get("XX.A..BHZ", attach_meta=True)
    assert_close(da, raw.seis.detrend().seis.taper().seis.remove_resp(), 1e-4)


def test_sync_and_ungap(server, get):
    late = Channel("XX.L..BHZ", 20).add(70, np.ones(100)).add(80, np.ones(100))
    server.channels.append(late)
    S = get("XX.A..BHZ, XX.L..BHZ", sync=True, ungap=True)
    assert [da.time.values[0] for da in S] == [at(70)] * 2
    assert S[1].values.tolist() == [1] * 300


def test_channels_without_data_are_named_and_pruned(server, get):
    server.channels.append(Channel("XX.A..BDF"))
    with pytest.warns(sx.SeisWarning, match="no data for XX.NO..BHZ in"):
        assert get("XX.A..BHZ, XX.NO..BHZ").ids == ["XX.A..BHZ"]
    with quietly():
        S = get("XX.A..?DF, XX.A..BHZ, XX.NO..BHZ", prune=False, attach_meta=True)
    assert {da.attrs["id"]: (da.size, da.attrs["gain"]) for da in S} == {
        "XX.A..BHZ": (1201, 1000),
        "XX.NO..BHZ": (0, 1),
        "XX.A..BDF": (0, 1000),
    }


def test_extra_parameters(server, get):
    get("XX.A..BHZ", parameters="quality=B&minimumlength=1.5")
    get("XX.S..VHZ", end=2 * DAY, parameters={"longestonly": True, "minimumlength": 1e-5})
    assert [request.query for request in server.asked()] == [
        {"quality": "B", "minimumlength": "1.5"},
        {"longestonly": "true", "minimumlength": "0.00001"},  # in one piece, to keep its meaning
    ]


def test_replies_and_metadata_are_saved_as_they_came(server, get):
    for _ in range(2):
        get("XX.A..BHZ, XX.B..BH?", save="raw", autoname=True, xml_file="a.xml", overwrite=True)
    general, named = sorted(Path("raw").iterdir())
    assert named.name == "2024.061.00.01.00.000.XX.A..BHZ.R.mseed"
    assert general.name.startswith("2024.061.00.01.00.000.FDSNWS.127.0.0.1.")
    assert named.read_bytes() == b"".join(server.channels[0].select(60, 120, False))
    assert len(obspy.read_inventory("a.xml").get_contents()["channels"]) == 2
    get("XX.A..BHZ", end=200, save="raw", autoname=True)  # the same name, other bytes
    assert len(list(Path("raw").iterdir())) == 3
    with pytest.raises(FileExistsError):
        get("XX.A..BHZ", xml_file="a.xml")
    get("XX.A..BHZ", autoname=True)
    assert Path(named.name).read_bytes() == named.read_bytes()


@pytest.mark.parametrize("format", ["sacbl", "geocsv"])
def test_other_formats_are_converted_here(server, get, format):
    get("XX.A..BHZ", save="out", format=format)
    (path,) = Path("out").iterdir()
    assert (sx.guess(path), server.asked()[0].query) == (format.removesuffix("bl"), {})
    np.testing.assert_array_equal(sx.read(path)[0], held("XX.A..BHZ")[MINUTE])


def test_the_retired_methods_go_to_dataselect(server, monkeypatch):
    monkeypatch.setitem(servers._URLS, "EARTHSCOPE", server.url)
    times = {"start": at(60), "end": 60}
    with sx.set_options(server="no such server"):
        (scaled,) = sx.get_data("IRIS", "XX.A.--.BHZ", **times)
        (counts,) = sx.get_data("PH5", "XX.A..BHZ", parameters="reqtype=FDSN", **times)
    assert_close(scaled, held("XX.A..BHZ")[MINUTE] / 1000)
    np.testing.assert_array_equal(counts, held("XX.A..BHZ")[MINUTE])
    assert (scaled.attrs["gain"], scaled.attrs["units"], counts.attrs["gain"]) == (1, "m/s", 1000)


def test_progress(get, capsys):
    get("XX.A..BH[ZNE]")
    assert capsys.readouterr().err == ""
    get("XX.A..BH[ZNE]", progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((), {}, "Name the channels"),
        (([],), {}, "No channel is named"),
        (("XX.A", "2024-03-01"), {}, "as start= and end="),
        (("XX.A",), {"end": None}, "both start and end"),
        (("XX.A",), {"end": 0}, "same time"),
        (("XX.A",), {"start": "1492-01-01"}, "outside 1678"),
        (("XX.A",), {"end": 1e8, "days": 1e-4}, "pieces to download"),
        (("XX.A",), {"box": (1, 2, 3, 4, 0, 700)}, "south, north, west, east"),
        (("XX.A",), {"box": (1, 2, 3, 4), "circle": (1, 2, 3, 4)}, "not both"),
        (("XX.A",), {"parameters": {"quality": "B\nXX * * *"}}, "one line"),
        (("XX.A",), {"parameters": {"format": "geocsv"}}, "Leave format out"),
        (("XX.A",), {"parameters": "starttime=2020"}, "as start="),
        (("XX.A",), {"timeout": 0}, "timeout must be"),
        (("XX.A",), {"errors": "ignore"}, "'warn' or 'raise'"),
        (("XX.A",), {"lazy": "cache"}, "needs a folder"),
        (("XX.A",), {"save": True}, "is a path"),
        (("XX.A",), {"unscale": True}, "needs the metadata"),
        (("IRIS", "XX.A"), {"parameters": "lp=2"}, "filtfilt"),
        (("PH5", "XX.A"), {"parameters": "reqtype=shot"}, "gathers"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(server, get, arguments, options, message):
    with pytest.raises(sx.SeisError, match=message):
        get(*arguments, **options)
    assert not server.requests
