import datetime as dt
import io
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx

TWO = [("PB", "B004", "01", "BS1", ""), ("UW", "TDH", "", "EHZ", "")]
TABLE = "Network,Station,Location,Channel\nPB,B004,01,BS1\nUW,TDH,,EHZ\n"


@pytest.mark.parametrize(
    "channels",
    [
        "PB.B004.01.BS1, UW.TDH..EHZ",
        " PB.B004.01.BS1,UW.TDH.--.EHZ,PB.B004.01.BS1,",
        ["PB.B004.01.BS1", "UW.TDH..EHZ"],
        [("PB", "B004", "01", "BS1"), ["UW", "TDH", None, "EHZ"]],
        np.array([["PB", "B004", "01", "BS1"], ["UW", "TDH", "  ", "EHZ"]]),
        pd.read_csv(io.StringIO(TABLE), dtype=str),
        pd.DataFrame(TWO),
        pd.DataFrame({"channel": [0, 1], "id": ["PB.B004.01.BS1", "UW.TDH..EHZ"]}),
        sx.SeisData(sx.channel(id=id) for id in ("PB.B004.01.BS1", "UW.TDH..EHZ")),
        [sx.codes.ChannelSpec(*row) for row in TWO],
        sx.nodal(np.ones((1, 2)), fs=1, ids=["PB.B004.01.BS1", "UW.TDH..EHZ"]),
    ],
)
def test_every_form_of_specification_gives_the_same_codes(channels):
    assert sx.codes.parse_channels(channels) == TWO


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "# Sites near Bogotá\r\nPB.B004.01.BS1  # strain\r\n\r\n\tUW.TDH..EHZ",
        TABLE,
        '"PB";"B004";"01";"BS1";;\n;;;\n"UW";"TDH";"";"EHZ";;\n',
        "PB B004 01 BS1\nUW TDH  -- EHZ\n",
        "CHA,STA,NET,LOC\nBS1,B004,PB,01\nEHZ,TDH,UW,\n",
        'sep=;\n;Site;Net;Sta;Location code;Channel\n;"No. #2; top";PB;B004;01;BS1\n;;UW;TDH;;EHZ',
        "#Network|Station|Location|Channel|Lat\nPB|B004|01|BS1|48.2\nUW|TDH||EHZ|45.3\n",
        "# network, station, location, channel\nPB.B004.01.BS1, UW.TDH..EHZ\n",
        "# station and network first\nPB B004 01 BS1\nUW TDH -- EHZ\n",
        "id\nPB.B004.01.BS1\nUW.TDH..EHZ\n",
        "channel,id,fs\n0,PB.B004.01.BS1,20.0\n1,UW.TDH..EHZ,100.0\n",
    ],
)
def test_files_read_as_people_save_them(text, encoding):
    Path("wanted.txt").write_bytes(text.encode(encoding))
    assert sx.codes.parse_channels("wanted.txt") == sx.codes.parse_channels(Path("wanted.txt"))
    assert sx.codes.parse_channels("wanted.txt") == TWO


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("NL.HGN", ("NL", "HGN", "*", "*", "")),
        ("CC.VALT..", ("CC", "VALT", "*", "*", "")),
        ("CC.VALT...D", ("CC", "VALT", "*", "*", "D")),
        ("CC.VALT.--", ("CC", "VALT", "", "*", "")),
        ("GE.ISP..BH?.D", ("GE", "ISP", "", "BH?", "D")),
        ("UW.EL?.*.*Z", ("UW", "EL?", "*", "*Z", "")),
    ],
)
def test_codes_left_out_match_anything(text, codes):
    assert sx.codes.parse_channels(text) == [codes]


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        ("UW.TDH.EHZ", "location comes before"),
        (".ELK..", "network and a station"),
        ("UW", "network and a station"),
        ("UW.TDH..EHZ.X", "flag"),
        ("UW.TDH..EHZ.D.D", "too many"),
        ("UW.TDH&X=1..EHZ", "station may hold only"),
        ([("UW", "TDH\nEND", "", "EHZ")], "station may hold only"),
        ("UW.FARTOOLONG..EHZ", "longer than"),
        ("UW." + "[ABCDEF]" * 5, "choices"),
        ("stations.cfg", "no such file"),
        (Path("stations.cfg"), "stations.cfg"),
        (pd.read_csv(io.StringIO(TABLE)), "leading zeros"),
        (pd.DataFrame({"site": ["A"]}), "needs the column"),
        ([], "No channel"),
        (" , ", "No channel"),
        (7, "not 7"),
        ([7], "not 7"),
    ],
)
def test_a_bad_specification_says_why(channels, cause):
    with pytest.raises(sx.SeisError, match=cause):
        sx.codes.parse_channels(channels)


def test_an_error_in_a_file_gives_the_line():
    Path("a.cfg").write_text("UW.SEP..EHZ\n\nUW.TDH.EHZ\n")
    with pytest.raises(sx.FormatError, match="a.cfg: line 3: 'UW.TDH.EHZ'"):
        sx.codes.parse_channels("a.cfg")


def test_a_column_under_another_name_does_not_widen_the_request():
    Path("a.csv").write_text("network,station,component\nUW,SEP,EHZ\n")
    for table in ("a.csv", pd.read_csv("a.csv")):
        with pytest.raises(sx.SeisError, match="'component' may hold codes"):
            sx.codes.parse_channels(table)


def test_a_file_named_after_a_channel_is_not_read_and_specifications_select_ids():
    S = sx.SeisData(sx.channel([1, 2], id=f"UW.SEP..EH{c}", fs=1) for c in "ZNE")
    sx.write(S, "UW.SEP..EHZ", "mseed")
    assert sx.read("UW.SEP..EHZ", ids=sx.codes.parse_channels("UW.SEP..EHZ")).ids == S.ids[:1]


@given(st.text("AZ0.,?*[]- #\n\0é", max_size=20))
def test_any_text_gives_plain_codes_or_our_error(text):
    try:
        specs = sx.codes.parse_channels(text)
    except sx.SeisError:
        return
    assert set("".join(code for spec in specs for code in spec)) <= set("AZ0?*-")
    assert sx.codes.parse_channels(specs) == specs


def test_band_codes_follow_seed():
    rates = [2000, 250, 100, 80, 40, 10, 5, 1, 0.1, 0.01, 0]
    assert "".join(sx.codes.band_code(fs, 4.5) for fs in rates) == "GDEESSMLVUI"
    assert "".join(sx.codes.band_code(fs, 0.01) for fs in rates) == "FCHHBBMLVUI"
    with pytest.raises(sx.SeisError, match="in Hz"):
        sx.codes.band_code(float("nan"))


def test_seismic_channels_are_told_by_the_instrument_letter():
    seismic = [c for c in string.ascii_uppercase if sx.codes.is_seismic(f"XX.A..B{c}Z")]
    assert "".join(seismic) == "HJLMNPZ"
    ids = ["", "HHZ", "XX.A..H", "XX.A..B_HH_Z"]
    assert [sx.codes.instrument_code(id) for id in ids] == ["", "", "", "HH"]


@pytest.mark.parametrize(
    ("convention", "kept"),
    [
        ("File", "!#%&'()+,-.;=[]_`{}©"),
        ("HTML", "!#$%()*+,-./:=?@[\\]^_`{|}~"),
        ("Julia", "!\"#%&'()*+,-./:;<=>?@[]^_`{|}~©"),
        ("Markdown", "\"$%&',/:;<=>?@^|~©\x7f"),
        ("SEED", "!\"#$%&'()*+,-/:;<=>?@[\\]^_`{|}~©"),
        ("Strict", "_©"),
    ],
)
def test_namestrip_keeps_what_each_convention_allows(convention, kept):
    assert sx.codes.namestrip(f"\0\né 1{string.punctuation}©\x7f", convention) == "é 1" + kept


@given(st.datetimes())
def test_dates_agree_with_the_standard_library(moment):
    day = moment.timetuple().tm_yday
    assert sx.dates.day_of_year(moment) == day
    assert sx.dates.from_day_of_year(moment.year, day).item() == moment.date()
    assert sx.dates.parse(moment).astype("datetime64[us]").item() == moment
    assert sx.dates.epoch(moment) == moment.replace(tzinfo=dt.UTC).timestamp()


def test_impossible_dates_are_errors():
    with pytest.raises(sx.SeisError, match="no day 366"):
        sx.dates.from_day_of_year(2023, 366)
    with pytest.raises(sx.SeisError, match="counts seconds"):
        sx.dates.parse(1709294400_000_000)


def test_two_numbers_count_from_the_current_minute():
    start, end = sx.dates.window(0, -600)
    assert end - start == np.timedelta64(600, "s")
    assert end == end.astype("datetime64[m]") <= sx.dates.now()
