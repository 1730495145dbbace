"""`start`, `end` and `ids` mean the same to every reader, and what they leave out is told."""

import datetime as dt
import warnings

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests.helpers import at

ID = "XX.A..LHZ"


def ramp(first=0, size=100, id=ID, **fields):
    samples = np.arange(first, first + size, dtype="i4")
    return sx.channel(samples, id=id, fs=1, start=at(first), **fields)


def log(*seconds):
    return sx.channel(id="XX.A..LOG", misc={"log": [(at(s), f"at {s}") for s in seconds]})


def texts(data):
    return [text for _, text in data["XX.A..LOG"].attrs["misc"]["log"]]


def engine(source, **choice):
    return xr.open_dataset(source, engine="seisxr", **choice)


def command(**choice):
    flags = [f"--{key}={value}" for key, value in choice.items() if value is not None]
    result = CliRunner().invoke(main, ["convert", "data", "-o", "out.mseed", *flags])
    assert result.exit_code == 0, result.output
    return sx.read("out.mseed")[0]


@pytest.fixture
def files():
    for first in (0, 50):
        sx.write(ramp(first, 50), f"data/{first}.mseed")
    array = sx.nodal(np.arange(100, dtype="i4")[:, None] * [1, 1], fs=1, start=at(0))
    sx.write(array, "das/a.nc")


READERS = {
    "read": lambda **choice: sx.read("data", **choice)[0],
    "open": lambda **choice: sx.open("data", **choice)[0],
    "read of an array": lambda **choice: sx.read("das", **choice)[0],
    "read_nodal": lambda **choice: sx.read_nodal("das", **choice)[:, 0],
    "open_nodal of channels": lambda **choice: sx.open_nodal("data", **choice)[0],
    "archive": lambda **choice: sx.Archive("data").open(**choice)[0],
    "archive of an array": lambda **choice: sx.Archive("das").open_nodal(**choice)[:, 0],
    "engine": lambda **choice: engine("data/*.mseed", **choice)[ID],
    "sync": lambda **choice: ramp().seis.sync(**choice),
}
LIMITS = [
    ("2024-03-01T00:00:45", 10, 45, 55),
    ("2024.061T00:00:55", -10, 45, 55),
    (-10, "2024,061,00:00:55", 45, 55),
    (at(55), at(45), 45, 55),
    (45, 55.5, 45, 55),
    (90, None, 90, 99),
    (None, 3, 0, 3),
    ("2024061", 2, 0, 2),
]


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_every_reader_takes_the_same_limits(files, reader):
    for start, end, first, last in [*LIMITS, (at(45), dt.timedelta(seconds=10), 45, 55)]:
        assert reader(start=start, end=end).values.tolist() == list(range(first, last + 1))


@pytest.mark.parametrize(("start", "end", "first", "last"), [*LIMITS, ("2024.061", 2, 0, 2)])
def test_tables_and_the_command_line_take_them_too(files, start, end, first, last):
    choice = {"start": start, "end": end}
    assert command(**choice).values.tolist() == list(range(first, last + 1))
    reports = sx.coverage("data", **choice), sx.Archive("data").coverage(**choice)
    for table in (sx.scan("data", **choice), *(report.segments for report in reports)):
        assert (table["start"][0], table["end"][0]) == (at(first), at(last))


def test_negative_numbers_count_from_the_current_minute(files, monkeypatch):
    monkeypatch.setattr("time.time_ns", lambda: int(at(75).astype("i8")))
    assert sx.read("data", start=-2, end=0)[0].values.tolist() == [58, 59, 60]
    assert sx.read_nodal("das", start=-2, end=0)[:, 0].values.tolist() == [58, 59, 60]
    assert sx.read_nodal("das", start=-2, end=1)[:, 0].values.tolist() == [0, 1]


def test_numbers_count_from_the_first_sample_of_the_chosen_channels():
    sx.write([ramp(), ramp(20, id="XX.B..LHZ"), log(-500)], "data/a.mseed")
    for reader in (lambda **choice: sx.read("data", **choice), sx.Archive("data").open):
        assert reader(ids="XX.B", start=0, end=1)[0].values.tolist() == [20, 21]
        assert reader(start=0, end=1)[0].values.tolist() == [0, 1]
        assert texts(reader(ids="*LOG", start=0, end=1)) == ["at -500"]


def test_sync_takes_durations_beside_its_words_and_epoch_seconds():
    S = sx.SeisData([ramp(), ramp(20, id="XX.B..LHZ")])
    epoch = sx.dates.epoch(at(30))
    cases = [("last", 2, 20), (-2, "first", 97), (97, "first", 97), (epoch, epoch + 2, 30)]
    for start, end, first in [*cases, (epoch, 2, 30), (at(30), epoch + 2, 30)]:
        for da in S.seis.sync(start, end):
            assert da.values.tolist() == [first, first + 1, first + 2]


@pytest.mark.parametrize("name", ["a.mseed", "a.nc"])
def test_a_window_keeps_the_log_entries_inside_it(name):
    S = sx.SeisData([ramp(), log(5, 30, 40, 90)])
    sx.write(S, f"data/{name}")
    choice = {"start": at(20), "end": 20}
    readers = sx.read("data", **choice), sx.open("data", **choice)
    for got in (*readers, sx.Archive("data").open(**choice), S.seis.sync(**choice)):
        assert texts(got) == ["at 30", "at 40"]
    assert texts(S.seis.window(**choice)) == ["at 30"]
    assert [texts(part) for part in S.seis.windows(40)] == [["at 5", "at 30"], ["at 40"], ["at 90"]]
    assert sx.read("data", start=50, end=60).ids == [ID]
    assert len(texts(S)) == 4


@pytest.mark.parametrize(
    "choose",
    [
        lambda: sx.read("data", start="2000", end=5),
        lambda: sx.read("das", start="2000", end=5, ids="N0"),
        lambda: sx.open("data", ids="YY"),
        lambda: sx.read_nodal("das", channels=slice(5, 9)),
        lambda: sx.coverage("data", ids="YY"),
        lambda: sx.coverage("data", start="2000", end=5),
        lambda: sx.Archive("data").coverage(ids="YY"),
        lambda: sx.Archive("data").open(start=500),
        lambda: sx.read("das").seis.select("YY"),
        lambda: sx.read_nodal("das").seis.select([False, False]),
        lambda: sx.read("das").seis.window("2000", 5),
        lambda: list(sx.read("das").seis.windows(500, complete=True)),
    ],
)
def test_a_selection_of_nothing_warns_once(files, choose):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sx.SeisWarning)
        choose()
    assert [str(w.message)[:20] for w in caught] == ["Nothing was selected"]


def test_one_of_several_channels_with_an_id_does_not_pass_for_all():
    S = sx.SeisData([ramp(0, 50, gain=2), ramp(50, 50, gain=4)])
    with pytest.warns(sx.SeisWarning, match=r"2 channels have the id.*\[\['XX.A..LHZ'\]\]"):
        assert S[ID].size == 50
    with pytest.warns(sx.SeisWarning, match="2 channels have the id"):
        S.seis.pull(ID)
    with pytest.warns(sx.SeisWarning, match="only the first part"):
        engine(sx.write(S, "a.nc")[0])
    assert len(S[[ID]]) == len(S.seis.select(ID)) == 2
    assert len(S.seis.pull(0)[1]) == 1


def test_coverage_counts_the_time_missing_up_to_the_limits():
    sx.write([ramp(20, 30), ramp(60, 10), ramp(500, id="XX.B..LHZ")], "data/a.mseed")
    choice = {"start": at(0), "end": 100}
    for report in (sx.coverage("data", **choice), sx.Archive("data").coverage(**choice)):
        assert report.channels["coverage"].tolist() == pytest.approx([0.4, 0])
        assert report.channels["gaps"].tolist() == [3, 1]
        assert report.gaps["duration"].tolist() == [20, 10, 30, 100]
    assert [text.get_text() for text in report.plot().axes[0].texts] == ["40%", "0%"]
    whole = sx.coverage("data", ids="XX.B", start=at(499.5), end=at(600))
    assert (whole.channels["coverage"][0], len(whole.gaps)) == (1, 0)


@pytest.mark.parametrize("name", [name for name in READERS if name != "sync"])
def test_every_reader_attaches_metadata_and_unscales(files, name):
    ids = [ID, *sx.read("das").ids]
    meta = [sx.channel(id=id, gain=-4, units="m/s") for id in ids]
    attached = READERS[name](meta=meta)
    assert attached.dtype.kind == "i"
    assert sx.SeisData(attached)[0].attrs["gain"] == -4
    scaled = sx.SeisData(READERS[name](meta=meta, unscale=True, start=4, end=6))[0]
    assert scaled.values.tolist() == [-1, -1.25, -1.5]
    assert (scaled.attrs["gain"], scaled.attrs["units"]) == (1, "m/s")


def test_meta_may_be_a_file_and_splits_a_channel_at_a_new_epoch(files):
    sensor = sx.channel(id=ID, fs=1, units="m/s", resp=sx.fctoresp(0.01), loc=sx.GeoLoc(1, 2))
    before = sensor.assign_attrs(gain=2.0, epoch=(at(-9), at(30)))
    after = sensor.assign_attrs(gain=4.0, epoch=(at(30), None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.SeisWarning)
        sx.write([before, after], "meta.xml")
    S = sx.open("data", meta="meta.xml", unscale=True)
    assert S[0].chunks
    assert np.concatenate(list(S)).tolist() == [n / (2 if n < 30 else 4) for n in range(100)]


def test_files_of_different_gains_combine_once_unscaled():
    for first, gain in ((0, 2), (50, 4)):
        sx.write(ramp(first, 50, gain=gain, units="m/s"), f"{first}.nc")
    both = xr.open_mfdataset(["0.nc", "50.nc"], engine="seisxr", unscale=True)
    assert both[ID].values.tolist() == [n / (2 if n < 50 else 4) for n in range(100)]


def test_wrong_keywords_are_refused(files):
    with pytest.raises(sx.SeisError, match="names 'tim'"):
        sx.open("data", chunks={"tim": 10})
    with pytest.raises(sx.SeisError, match="unscale is True or False"):
        sx.read("data", unscale="m/s")
    with pytest.raises(sx.SeisError, match=r"missing\.xml"):
        sx.read("data", meta="missing.xml")
