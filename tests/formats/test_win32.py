import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests.formats.legacy_files import WIN32_TABLE, saved, win32, win32_block, win32_second
from tests.helpers import START, at, noise, quietly

X, Y = noise((4, 100), "i4"), noise((4, 100), "i4", 1)
FILE = win32({0xA100: X, 0xA101: Y})
SECOND = (len(FILE) - 4) // 4  # bytes
TITLE, NORTH, UP = WIN32_TABLE.splitlines()


def read(table=WIN32_TABLE, content=FILE, **options):
    table = table.encode() if isinstance(table, str) else table
    return sx.read(content, channel_file=table, **options)


def facts(S):
    return [[da.attrs[key] for key in ("id", "name", "gain", "units", "loc", "resp")] for da in S]


@given(st.lists(st.integers(0, 4), min_size=1, max_size=5), st.integers(1, 9), st.data())
def test_any_window_of_any_mix_of_widths_decodes(widths, fs, data):
    rows = []
    for width in widths:
        limit = 1 << (8 * width or 4) - 1
        steps = st.lists(st.integers(-limit, limit - 1), min_size=fs - 1, max_size=fs - 1)
        rows.append(np.cumsum([data.draw(st.integers(-(2**31), 2**31 - 1)), *data.draw(steps)]))
    seconds = [win32_second(t, win32_block(1, rows[t], width)) for t, width in enumerate(widths)]
    first = data.draw(st.integers(0, fs * len(widths) - 1))
    (da,) = sx.read(bytes(4) + b"".join(seconds), start=at((first - 0.1) / fs), end=2.0)
    assert da.seis.fs == fs
    assert np.array_equal(da, np.concatenate(rows).astype(np.int32)[first : first + 2 * fs])


def test_one_channel_among_many_reads_lazily(tmp_path):
    counts = noise((100, 3, 100), "i4")
    path = saved(tmp_path / "a.cnt", win32(dict(enumerate(counts)), width=3))
    assert np.array_equal(sx.open(path, ids=".0021", chunks=170)[0], counts[0x21].ravel())
    assert np.array_equal([da.values for da in sx.read(path)], counts.reshape(100, -1))


def test_the_table_orders_names_and_calibrates_the_channels():
    north, up = read()
    assert (north.attrs["id"], up.attrs["id"]) == ("N.AAA.11.EHN", "N.AAA.11.EHZ")
    assert np.array_equal([north, up], [Y.ravel(), X.ravel()])
    assert [north.attrs["gain"], up.attrs["gain"]] == pytest.approx([1.7e10, 1.756e9])
    assert (up.attrs["units"], up.attrs["name"], up.attrs["misc"]) == ("m/s", "Upper Valley", {})
    assert up.attrs["loc"] == sx.GeoLoc(36.5, 138.25, -40, az=0, inc=0)
    assert north.attrs["loc"] == sx.GeoLoc(36.5, 138.25, -40, az=0, inc=90)
    resp = up.attrs["resp"]
    assert (resp.a0, resp.z) == (1, (0, 0))
    assert resp.p == pytest.approx(2 * np.pi * np.array([-0.6 + 0.8j, -0.6 - 0.8j]))
    misc = read(full=True)[1].attrs["misc"]
    assert (misc["number"], misc["network"], misc["s_correction"]) == (0xA100, 1, 0.2)


def test_ids_tell_the_network_the_band_and_components_that_share_a_letter():
    lines = [f"{n} 1 0 AAA {c} 6 27 1 m/s/s 0 0 0 1" for n, c in enumerate(["wU", "wN"])]
    lines.append("2 1 0 N.BBB UB 6 27 1 m/s 120 0.7 0 1")
    blocks = [win32_block(n, np.arange(250), 1, network=(1, 3)) for n in range(3)]
    S = read("\n".join(lines), bytes(4) + win32_second(0, *blocks))
    assert list(S.ids) == [".AAA.31.DHwU", ".AAA.31.DHwN", "N.BBB.31.CHZ"]
    assert (S[0].attrs["units"], S[0].attrs["resp"], S[0].attrs["loc"]) == ("m/s2", None, None)


def test_the_clock_is_japan_time_unless_told():
    assert (read()[0].time[0], read(jst=False)[0].time[0]) == (START, at(9 * 3600))


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        ("20000229235959", "2000-02-29T23:59:59"),
        ("20161231235960", "2017-01-01"),
        ("21000301000000", "2100-03-01"),
    ],
)
def test_dates_and_leap_seconds(stamp, time):
    content = bytes(4) + win32_second(stamp, win32_block(1, X[0], 2))
    assert sx.read(content, jst=False)[0].time[0] == np.datetime64(time)


def test_files_join_in_time_order_and_an_absent_second_is_a_gap():
    files = [win32({1: X}, first) for first in (4, 9, 0)]
    for source in files, b"".join(files):
        table = sx.scan(source)
        assert list(table["id"]) == [".0001.11."] * 2
        assert (list(table["start"]), list(table["samples"])) == ([at(0), at(9)], [800, 400])


def test_tables_are_found_by_pattern_or_list_and_may_repeat(tmp_path):
    paths = [saved(tmp_path / f"{n}.ch", WIN32_TABLE.encode()) for n in "ab"]
    assert facts(sx.read(FILE, channel_file="*.ch")) == facts(read(paths)) == facts(read())
    paths[0].write_text(WIN32_TABLE.replace("AAA", "NEW"))
    assert read(paths[0])[0].attrs["id"] == "N.NEW.11.EHN"
    with pytest.raises(FileNotFoundError, match="channel_file='none"):
        sx.read(FILE, channel_file="none*.ch")
    with pytest.raises(TypeError, match="channel_file must be"):
        read(5)


@pytest.mark.parametrize(
    ("table", "message", "gains"),
    [
        (UP, "a101: not in the channel table", [1.756e9, 1]),
        (WIN32_TABLE + UP.replace("175.60", "1"), "line 3 and .* line 4 differ", [1.7e10, 1.756e9]),
        (WIN32_TABLE.replace("170.00", "*"), "line 2 gives no gain", [1, 1.756e9]),
        (WIN32_TABLE.replace("-40", "1,200"), "elevation '1,200'", [1.7e10, 1.756e9]),
        ("My stations\n" + WIN32_TABLE, "line 1: skipped", [1.7e10, 1.756e9]),
    ],
    ids=range(5),
)
def test_a_doubtful_table_is_reported(table, message, gains):
    with pytest.warns(sx.SeisWarning, match=message):
        assert [da.attrs["gain"] for da in read(table)] == pytest.approx(gains)


def test_a_number_that_two_networks_use_is_reported():
    blocks = [win32_block(0xA100, X[0], 2, network=(1, n)) for n in (1, 3)]
    with pytest.warns(sx.SeisWarning, match="several networks"):
        assert len(read(content=bytes(4) + win32_second(0, *blocks))) == 2


@pytest.mark.parametrize("table", [b"", FILE, UP.replace(" 27", "").encode()], ids=range(3))
def test_what_is_no_table_is_refused(table):
    with pytest.raises(sx.FormatError, match="no line describes a channel"):
        read(table)


@pytest.mark.parametrize(
    "table",
    [
        WIN32_TABLE.replace("\n", " \r\n\r\n").encode("utf-16"),
        WIN32_TABLE.replace(" 1 0 ", "\t1\t0\t").encode("utf-8-sig"),
        WIN32_TABLE.replace(" ", ","),
        WIN32_TABLE.replace(" ", ";").replace(".", ",").replace("N,A", "N.A"),
        WIN32_TABLE.replace("-40", "\u221240").replace(" U ", "\xa0U\u3000"),
        "sep=,\n" + "".join(f'"{line}"\n' for line in WIN32_TABLE.splitlines()),
        "```\n" + WIN32_TABLE.replace("m/s", "M/S") + "```\n",
    ],
    ids=range(7),
)
def test_a_table_reads_as_people_save_it(table):
    assert facts(read(table)) == facts(read())


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("上田", "euc_jp"), ("上田", "cp932"), ("上田", "utf-8"), ("Müller", "latin-1")],
)
def test_a_name_keeps_its_letters(name, encoding):
    assert read(WIN32_TABLE.replace("Upper Valley", name).encode(encoding))[1].attrs["name"] == name


@pytest.mark.parametrize("place", [2, 14, 15, 20, 21])  # the date, the length, the size of a block
def test_a_damaged_second_costs_no_other(place):
    content = bytearray(FILE)
    content[4 + SECOND + place] = 0xEE
    with pytest.warns(sx.SeisWarning, match="damaged or cut short|shorter than"):
        da = sx.read(content)[0]
    is_whole = place == 14  # only its length is wrong, and the next second shows where it ends
    assert np.array_equal(da, X.ravel() if is_whole else X[[0, 2, 3]].ravel())


def test_a_cut_file_keeps_its_whole_blocks():
    with pytest.warns(sx.SeisWarning, match="cut short"):
        assert [da.size for da in sx.read(FILE[:-1])] == [400, 300]
    with pytest.raises(sx.FormatError, match="no whole Win32 block"):
        sx.read(FILE[:50])


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4), st.integers(0, len(FILE)))
def test_damage_never_reads_outside_the_file(place, rubbish, size):
    content = (FILE[:place] + rubbish + FILE[place + len(rubbish) :])[:size]
    with quietly(), contextlib.suppress(sx.FormatError):
        assert sum(da.size for da in sx.read(content, "win32")) <= 2 * size
