"""The text formats, as programs write them and as people save them."""

import gzip
import math
import re
from contextlib import nullcontext
from fractions import Fraction
from pathlib import Path

import numba
import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.formats.textual import lines
from seisxr.kernels.decimals import parse_decimal
from tests.formats import text_files as files
from tests.formats.text_files import COUNTS, START, TEXTS, stamps
from tests.helpers import noise, quietly

each_format = pytest.mark.parametrize("name", TEXTS)


def read(text, **options):
    return sx.read(text.encode() if isinstance(text, str) else text, **options)


def assert_clean(S, values=COUNTS):
    (da,) = S
    assert da.attrs["id"] in ("XX.STA..BHZ", ".STA..")
    np.testing.assert_array_equal(da.values, values)
    np.testing.assert_array_equal(da.time.values, np.array(stamps(len(values)), "M8[ns]"))


def assert_same_bits(got, words):
    expected = np.array([float(word) for word in words])
    np.testing.assert_array_equal(got.view(np.int64), expected.view(np.int64))


@each_format
def test_a_format_is_recognised_and_read(name):
    assert sx.guess(TEXTS[name]().encode()) == name
    assert_clean(read(TEXTS[name]()))


@pytest.mark.parametrize("format", ["SLIST", "TSPAIR", "SACXY"])
@pytest.mark.parametrize("dtype", ["i4", "f8"])
def test_files_from_obspy_read_as_in_obspy(format, dtype):
    stats = {"network": "XX", "station": "007", "channel": "HHZ", "sampling_rate": 62.5}
    stats["starttime"] = obspy.UTCDateTime("2024-02-29T23:59:59.5")
    obspy.Trace(noise(100, dtype), stats).write("a", format)
    (da,), (trace,) = sx.read("a"), obspy.read("a")
    assert (da.attrs["id"], da.attrs["fs"], da.dtype.kind) == (
        trace.id,
        62.5,
        trace.data.dtype.kind,
    )
    assert da.time.values[-1].astype(int) == trace.stats.endtime.ns
    np.testing.assert_array_equal(da.values, trace.data)


def test_numbers_are_exactly_what_float_gives():
    random = np.random.default_rng(0)
    doubles = random.integers(0, 0x7FF << 52, 4000).view(np.float64).tolist()
    doubles += noise(4000).tolist()
    words = [format(x, style) for x in doubles for style in ("", ".10e", ".18e", ".25g")]
    for x in doubles[::20]:  # exact ties, and their neighbours
        tie = (Fraction(x) + Fraction(math.nextafter(x, 0))) / 2 * 10**1100
        words += [f"{int(tie) + step}e-1100" for step in (-1, 0, 1)]
    words += [f"{2**53 + n}.0" for n in range(9)] + [f"{2**52 + n}.5" for n in range(4)]
    words += "-0 0e999 5e-324 2.2250738585072011e-308 1.7976931348623157e308 1e23 .5 +5.".split()
    words += ["inf", "-Infinity", "NaN", "1e-400", "0." + "0" * 400 + "1e401", "1" * 30]
    assert_same_bits(read(files.slist(words, 1, kind="FLOAT"))[0].values, words)


@numba.njit
def parsed(data, position, point):
    return parse_decimal(data, position, point)  # Python cannot call an inner kernel


@settings(max_examples=300)
@given(st.text("0123456789000999.e+-", min_size=1, max_size=28))
def test_the_kernel_accepts_only_what_float_does(word):
    value, end = parsed(np.frombuffer(word.encode(), np.uint8), 0, ord("."))
    if end >= 0:
        assert_same_bits(np.array([value]), [word[:end]])


@given(st.lists(st.integers(-(9 * 10**18), 9 * 10**18), min_size=1), st.integers(-720, 840))
def test_time_stamps_are_exact_in_any_zone(labels, minutes):
    local = np.array(labels, "M8[ns]") + np.timedelta64(minutes, "m")
    zone = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
    text = files.geocsv(range(len(labels)), [f"{t}{zone}" for t in local], sample_rate_hz=0)
    assert read(text)[0].time.values.view(np.int64).tolist() == labels


@pytest.mark.parametrize(
    ("words", "dtype", "values"),
    [
        (["1", "-2.0"], "i4", [1, -2]),
        (["1", "2147483648"], "i8", [1, 2**31]),
        (["-9007199254740993", "1"], "i8", [-(2**53) - 1, 1]),
        (["18446744073709551615", "0"], "u8", [2**64 - 1, 0]),
        (["1", "-944.5f0", "979F+3", "1.5D1"], "f8", [1, -944.5, 979_000, 15]),
    ],
)
def test_the_word_integer_never_changes_a_value(words, dtype, values):
    (da,) = read(files.slist(words))
    assert (da.dtype, da.values.tolist()) == (dtype, values)


SAVED = {
    "windows": lambda t: t.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old mac": lambda t: t.replace("\n", "\r"),
    "doubled returns": lambda t: t.replace("\n", "\r\r\n"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "blank lines": lambda t: "\n" + t.replace("\n", "\n\n  \n"),
    "trailing blanks": lambda t: t.replace("\n", " \t\n"),
    "no last line end": lambda t: t.rstrip(),
    "code fence": lambda t: f"```text\n{t}```\n",
    "minus signs": lambda t: re.sub(r"(?<=\s)-(?!12345)", "\N{MINUS SIGN}", t),
}


@each_format
@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_changes_nothing(name, way):
    saved = SAVED[way](TEXTS[name]())
    is_doubtful = (name, way) == ("lennartz", "blank lines")  # each might be a deleted sample
    with pytest.warns(sx.SeisWarning, match="empty row") if is_doubtful else nullcontext():
        assert_clean(read(saved))
        assert_clean(sx.open(saved.encode() if isinstance(saved, str) else saved))


@pytest.mark.parametrize("row", ["", '""', " \r"])
def test_an_emptied_row_that_nothing_else_would_show_is_reported(row):
    text = files.lennartz([1, 2, 3])
    assert read(text + row + "\n")[0].size == 3
    with pytest.warns(sx.SeisWarning, match="line 3: skipped this and any later empty row"):
        assert read(text.replace("2.000000", row))[0].values.tolist() == [1, 3]


def test_sac_with_each_line_in_quotes():
    assert_clean(read("".join(f'"{line}"\n' for line in files.sac().splitlines())))


@each_format
def test_a_title_is_skipped_with_a_warning(name):
    with pytest.warns(sx.SeisWarning, match="skipped.*My quake"):
        assert_clean(read("My quake\n\n" + TEXTS[name]()))


@pytest.mark.parametrize("separator", [";", "\t", ","])
@pytest.mark.parametrize("quote", ["", '"'])
def test_geocsv_survives_a_spreadsheet(separator, quote):
    rows = [[*line.split(","), "", ""][:3] for line in files.geocsv().splitlines()] + [[""] * 3]
    text = "\n".join(separator.join(quote + cell + quote for cell in row) for row in rows)
    assert_clean(S := read(f"sep={separator}\n{text}\n"))
    assert S[0].dtype == np.int32


def test_comments_and_a_title_inside_geocsv_are_skipped():
    text = files.geocsv_slist().replace("Sample\n", "My quake\n\nSample\n# checked\n")
    with pytest.warns(sx.SeisWarning, match="line 9: skipped 'My quake'"):
        assert_clean(read(text))
    assert_clean(read(files.geocsv().replace("Time, Sample", "Date, Velocity")))


def test_columns_are_found_by_name():
    rows = "".join(f"{v},a b,{t}\n" for t, v in zip(stamps(200), COUNTS, strict=True))
    with pytest.warns(sx.SeisWarning, match="not 'Remark'"):
        assert_clean(read(files.geocsv_header(200) + "SAMPLE,Remark,time\n" + rows))
    with pytest.raises(sx.FormatError, match="line 7: cannot tell the columns"):
        read(files.geocsv_header(200) + "Z,N,Time\n" + rows)
    with pytest.raises(sx.FormatError, match="line 8: expected column names"):
        read(files.geocsv().replace("Time, Sample\n", "").replace("# delimiter: ,\n", ""))


@pytest.mark.parametrize("separator", [", ", ";", "\xa0\xa0"])
def test_lists_and_pairs_take_other_separators(separator):
    assert_clean(read(files.slist().replace("\t", separator)))
    assert_clean(read(files.tspair().replace("  ", separator)))


def test_other_encodings_are_named_or_reported():
    text = files.geocsv(instrument="Güralp")
    with pytest.warns(sx.SeisWarning, match="line 9.*Latin-1"):
        assert read(text.encode("latin-1"))[0].attrs["misc"]["instrument"] == "Güralp"
    saved = text.replace("Güralp", "Щит").encode("cp1251")
    assert read(saved, encoding="cp1251")[0].attrs["misc"]["instrument"] == "Щит"
    with pytest.raises(sx.SeisError, match="Unknown encoding"):
        read(saved, encoding="zip")


@pytest.mark.parametrize("name", ["geocsv.slist", "slist", "tspair", "lennartz"])
def test_a_decimal_comma_needs_the_option(name):
    text = re.sub(r"\b1\.250+|\b1\.25\b", "1,250", TEXTS[name]([1.25, 1.25]))
    with pytest.raises(sx.FormatError, match=r"line \d+: .*decimal=','"):
        read(text)
    assert_clean(read(text, decimal=","), [1.25, 1.25])
    with pytest.raises(sx.FormatError, match="ambiguous"):
        read(TEXTS[name]([1.25, 1.25]), decimal=",")


def test_commas_separate_values_once_decimals_are_settled():
    text = files.slist().replace("\t", ",")
    with pytest.raises(sx.FormatError, match="line 2: .*ambiguous"):
        read(text)
    assert_clean(read(text, decimal="."))


@pytest.mark.parametrize(
    "word", ["1\xa0234", "1'234", "1_000", "#DIV/0!", "#N/A", "1-2", "12e", "\0\0\0"]
)
def test_what_is_no_number_is_named_with_its_line(word):
    with pytest.raises(sx.FormatError, match="<bytes>: line 3: "):
        read(files.slist([1, word, 3], 1).replace("\n", "\r\n"))


@pytest.mark.parametrize("name", ["geocsv", "tspair", "lennartz"])
@pytest.mark.parametrize(
    "date", ["2024/03/25", "2024.03.25", "25.03.2024", "3/25/2024", "25 Mar 2024", "2024-085"]
)
def test_dates_with_one_meaning_are_read(name, date):
    assert_clean(read(re.sub("2024-03-25[T ]", date + " ", TEXTS[name](COUNTS[:3]))), COUNTS[:3])


@pytest.mark.parametrize("name", ["geocsv", "geocsv.slist", "slist", "tspair", "lennartz"])
def test_an_ambiguous_date_needs_the_option(name):
    text = TEXTS[name](COUNTS[:3]).replace("2024-03-25", "01/02/2024")
    with pytest.raises(sx.FormatError, match=r"line \d: '01/02/2024.*day_first"):
        read(text)
    for day_first, day in ((True, "2024-02-01"), (False, "2024-01-02")):
        assert str(read(text, day_first=day_first)[0].time.values[2]).startswith(day)


@pytest.mark.parametrize(
    "stamp", ["24-03-25 12:00", "2023-02-29T00:00:00", "2599-01-01T00:00:00", "1711368000", "2024"]
)
def test_what_is_no_time_is_named_with_its_line(stamp):
    with pytest.raises(sx.FormatError, match="line 3: "):
        read(files.tspair([1, 2], [stamps(1)[0], stamp]))


def test_twelve_hour_clocks_are_read():
    times = ["3/25/2024 12:00:01 AM", "March 25, 2024 12:00:01 pm", "3/25/2024 1:00:01 PM"]
    (da,) = read(files.geocsv([1, 2, 3], [f'"{t}"' for t in times], sample_rate_hz=0))
    assert da.time.dt.hour.values.tolist() == [0, 12, 13]


def test_stamps_rounded_by_a_spreadsheet_do_not_move_samples():
    rounded = [stamp[:19] for stamp in stamps(200)]
    with pytest.warns(sx.SeisWarning, match="rounded to 1 s"):
        assert_clean(read(files.geocsv(times=rounded)))
    with pytest.raises(sx.FormatError, match="too coarse for 40 Hz"):
        read(files.geocsv(times=rounded, start_time=None))


@pytest.mark.parametrize("build", [files.geocsv, files.tspair])
def test_jumps_in_the_stamps_start_segments(build):
    times = stamps(100) + stamps(100, START + np.timedelta64(1, "h"))
    S = read(build(times=times))
    assert S.segments["samples"].tolist() == [100, 100]
    np.testing.assert_array_equal(S[0].time.values, np.array(times, "M8[ns]"))


def test_slow_drift_does_not_build_up():
    labels = START + np.arange(200) * np.timedelta64(25_100, "us")
    (da,) = read(files.tspair(times=list(map(str, labels))))
    assert len(da.seis.segments) == 2
    assert np.abs(da.time.values - labels).max() <= np.timedelta64(12_500, "us")


def test_headers_that_contradict_the_rows_are_reported():
    with pytest.warns(sx.SeisWarning, match="rows' times are used"):
        assert_clean(read(files.geocsv(start_time="2024-01-01")))
    with pytest.warns(sx.SeisWarning, match="0.025 s apart, but the header says 50 Hz"):
        read(files.geocsv(sample_rate_hz=50))
    with pytest.warns(sx.SeisWarning, match="time stamps give 40 Hz"):
        assert_clean(read(files.geocsv(sample_rate_hz=None)))
    with pytest.warns(sx.SeisWarning, match="counts 999999999999 samples, but 200 follow"):
        assert_clean(read(files.geocsv(sample_count=999_999_999_999)))
    with pytest.raises(sx.FormatError, match="needs start_time"):
        read(files.geocsv_slist(start_time=None))


@pytest.mark.parametrize("build", [files.geocsv, files.geocsv_slist])
@pytest.mark.parametrize("marker", ["-999", "NaN", "n/a"])
def test_missing_values_become_gaps(build, marker):
    text = build([marker, 1, 2, marker, 3], field_missing=marker).encode()
    for (da,) in (sx.read(text), sx.open(text)):
        assert (da.dtype, da.values.tolist()) == (np.int32, [1, 2, 3])
        np.testing.assert_array_equal(da.time.values, np.array(stamps(5), "M8[ns]")[[1, 2, 4]])


def test_an_empty_cell_is_a_gap_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="1 rows have no value"):
        assert read(files.geocsv([1, "", 3])).segments["samples"].tolist() == [1, 1]


@pytest.mark.parametrize("name", ["geocsv", "geocsv.slist", "slist", "tspair", "sac"])
def test_a_cut_file_gives_no_cut_number(name):
    text = TEXTS[name]([-123456] * 20)
    last = text.rindex("-123456")
    for end in range(last - 35, last + 1):
        with pytest.warns(sx.SeisWarning):
            assert set(read(text[:end])[0].values) == {-123456}


@pytest.mark.parametrize("name", ["geocsv", "geocsv.slist", "slist", "tspair"])
def test_a_cut_inside_the_last_decimals_is_seen(name):
    text = TEXTS[name](["1.234500e+05"] * 90).rstrip()
    assert read(text)[0].values.tolist() == [123450] * 90
    for lost in range(1, 12):
        with pytest.warns(sx.SeisWarning):
            assert set(read(text[:-lost])[0].values) == {123450}


def test_a_cut_is_seen_in_files_without_a_count():
    text = TEXTS["lennartz"]([123456] * 20).rstrip()
    assert read(text)[0].size == 20
    with pytest.warns(sx.SeisWarning, match="line 21: left out the last value"):
        assert read(text[:-9])[0].values.tolist() == [123456] * 19
    with pytest.warns(sx.SeisWarning, match="line 21: .* may be cut short. It was kept"):
        assert read(text.replace(".000000", ""))[0].size == 20


@pytest.mark.parametrize("name", ["geocsv", "geocsv.slist", "slist", "tspair", "lennartz"])
@given(block=st.integers(20, 2000), chunks=st.integers(20, 200))
@settings(max_examples=4)
def test_blocks_and_chunks_change_nothing(name, block, chunks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "BLOCK", block)
        assert_clean(sx.open(TEXTS[name]().replace("\n", "\r\n").encode(), chunks=chunks))


@each_format
@given(data=st.data())
@settings(max_examples=25)
def test_damage_gives_data_or_our_error(name, data):
    raw = bytearray(TEXTS[name](COUNTS[:8]).encode())
    for _ in range(3):
        at = data.draw(st.integers(0, len(raw)))
        raw[at : at + 1] = data.draw(
            st.sampled_from([b"", b"e99", *map(bytes, zip(b'\n\0\xff",-#9'))])
        )
    with quietly():
        try:
            S = sx.read(bytes(raw), name)
        except sx.FormatError:
            return
        for eager, lazy in zip(S, sx.open(bytes(raw), name), strict=True):
            np.testing.assert_array_equal(eager.values, lazy.values)


def test_geocsv_keys_become_fields_and_do_not_carry_over():
    keys = {"latitude_deg": 46.25, "dip_deg": -89.9, "instrument": "A: b", "scale_units": "M/S"}
    text = files.geocsv(scale_factor="1.5E9", **keys) + files.geocsv_slist(SID="FDSN:XX_B__B_H_Z")
    first, second = (da.attrs for da in read(text))
    assert (first["gain"], first["units"], first["misc"]) == (1.5e9, "m/s", {"instrument": "A: b"})
    assert first["loc"] == sx.GeoLoc(lat=46.25, inc=0.1)
    assert (second["id"], second["gain"], second["loc"]) == ("XX.B..BHZ", 1, None)


def test_samples_in_physical_units_are_not_scaled_again():
    text = files.geocsv(scale_factor=1e9, scale_units="M/S", field_unit="UTC, M/S")
    with pytest.warns(sx.SeisWarning, match="scale_factor is ignored"):
        (da,) = read(text)
    assert (da.attrs["gain"], da.attrs["units"]) == (1, "m/s")


def test_other_tables_are_not_taken_for_waveforms():
    stations = b"# dataset: GeoCSV 2.0\nNetwork,Station\nXX,A\n"
    for table in (stations, b"1 2 3 4 5\n" * 40):
        with pytest.raises(sx.FormatError, match="not recognised"):
            sx.guess(table)
    with pytest.raises(sx.FormatError, match="no SID"):
        sx.read(stations, "geocsv")


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("geocsv", {"SID": "XX_STA__BHZ", "sample_count": 200, "sample_rate_hz": 40.0}),
        ("geocsv.slist", {"dataset": "GeoCSV 2.0", "field_type": "INTEGER"}),
        ("slist", {"quality": "R", "count": 200, "layout": "SLIST", "units": "Counts"}),
        ("tspair", {"source": "XX_STA__BHZ_R", "rate": 40.0, "type": "INTEGER"}),
        ("lennartz", {"station": "STA", "interval": 25.0, "units": "microvolts"}),
    ],
)
def test_full_keeps_the_header(name, fields):
    assert fields.items() <= read(TEXTS[name](), full=True)[0].attrs["misc"].items()
    assert read(TEXTS[name]())[0].attrs["misc"] == {}


def test_lennartz_takes_its_channel_from_the_file_name():
    Path("a.c01.gz").write_bytes(gzip.compress(files.lennartz().encode()))
    (da,) = sx.read("a.c01.gz")
    assert (da.attrs["id"], da.attrs["units"]) == (".STA..c01", "uV")


@pytest.mark.parametrize("blank", ["", " " * 24])
def test_blank_text_fields_in_sac_take_no_samples(blank):
    assert_clean(read(files.sac().replace("-12345  " * 3 + "\n", blank + "\n")))


def test_sac_names_what_it_cannot_read():
    with pytest.raises(sx.FormatError, match="line 1: .*ambiguous"):
        read(files.sac().replace(".", ","))
    with pytest.raises(sx.FormatError, match="too large"):
        read(files.sac([1e300]))
    with pytest.raises(sx.FormatError, match="unclear where the samples start"):
        read(files.sac().replace("-12345  " * 3, "", 1) + "1 2\n")


def test_a_sample_type_in_the_place_of_the_unit_is_no_unit():
    path = obspy.core.util.get_example_file("BW.UH3._.SHZ.D.2010.147.cut.slist.gz")
    assert gzip.decompress(Path(path).read_bytes()).splitlines()[0].endswith(b"INTEGER, FLOAT")
    assert sx.read(path)[0].attrs["units"] == ""
