import contextlib
import io
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests import inventories as made
from tests.helpers import ID, noise, quietly
from tests.inventories import FREQS, RESP, SACPZ

XML = made.stationxml().decode()
TEXTS = {"stationxml": XML, "resp": RESP, "sacpz": SACPZ}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {"dataless": made.dataless(True)}
EPOCH = (np.datetime64("2020-01-01", "us"), np.datetime64("2599-12-31T23:59:59", "us"))


def read(content, **options):
    (epoch,) = sx.read_meta(content.encode() if isinstance(content, str) else content, **options)
    return epoch


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize("format", FILES)
def test_formats_are_recognised_by_content(format):
    assert sx.guess(FILES[format]) == format
    assert read(FILES[format], format=format).attrs["id"] == ID


@pytest.mark.parametrize("version", ["1.0", "1.1", "1.2"])
def test_stationxml_gives_every_field(version):
    epoch = read(re.sub('schemaVersion="[^"]*"', f'schemaVersion="{version}"', XML))
    attrs = epoch.attrs
    assert (epoch.size, attrs["fs"], attrs["gain"], attrs["units"]) == (0, 100, 4e8, "m/s")
    assert attrs["loc"] == sx.GeoLoc(46.5, -122.25, 1200, 3, az=0, inc=0)
    assert (attrs["name"], attrs["epoch"]) == ("Château", (EPOCH[0], None))
    assert attrs["resp"].stage[0] == sx.PZResp(made.A0, 5, made.POLES, [0, 0])
    assert attrs["resp"].gain == (400, 1e6)


@pytest.mark.parametrize("content", [RESP, made.dataless(), made.dataless(True)], ids="rdD")
def test_seed_gives_the_analytic_response(content):
    epoch = read(content)
    assert [epoch.attrs[key] for key in ("fs", "gain", "units", "epoch")] == [
        100,
        4e8,
        "m/s",
        EPOCH,
    ]
    np.testing.assert_allclose(epoch.seis.response(FREQS), made.seed_response(FREQS), rtol=1e-5)


def test_a_full_volume_gives_its_headers_and_its_samples():
    da = sx.channel(noise(100, "i4"), id=ID, fs=100, start="2020-06-01")
    sx.write(da, records := io.BytesIO(), "mseed")
    Path("full.seed").write_bytes(made.dataless() + records.getvalue())
    (got,) = sx.attach_meta(sx.read("full.seed"), sx.read_meta("full.seed"))
    assert got.equals(da)
    assert got.attrs["loc"] == sx.GeoLoc(46.5, -122.25, 1200, 3, az=0, inc=0)
    assert (got.attrs["gain"], got.attrs["name"]) == (4e8, "Château")
    with pytest.raises(sx.FormatError, match="no metadata"):
        sx.read_meta(records.getvalue())


def test_unlisted_zeros_lie_at_the_origin():
    epoch = read(SACPZ)
    expected = 4e8 * made.A0 * made.analytic(FREQS, zeros=[0, 0, 0])
    np.testing.assert_allclose(epoch.seis.response(FREQS), expected, rtol=1e-8)
    assert (epoch.attrs["units"], epoch.attrs["epoch"]) == ("m", EPOCH)


def test_bare_poles_and_zeros_are_per_metre_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="taken to be metres"):
        epoch = read("ZEROS 1\nPOLES 0\nCONSTANT 5")
    assert epoch.seis.response(2) == pytest.approx(20j * np.pi)


@pytest.mark.parametrize(
    ("line", "code", "incidence"),
    [
        ("DIP : 0.0", "HHZ", 0),
        ("DIP : 90.0", "HHN", 90),
        ("DIP : 180.0", "HHZ", 180),
        ("DIP : -90.0", "HHZ", 0),
        ("DIP : 0.0", "HHE", 90),
        ("DIP (SEED) : 90.0", "HHZ", 180),
        ("DIP   -90.0", "HHZ", 0),
    ],
)
def test_pole_zero_files_give_incidence_whichever_they_call_dip(line, code, incidence):
    text = re.sub("DIP .*", line, SACPZ).replace("HHZ", code)
    assert read(text).attrs["loc"].inc == incidence


@pytest.mark.parametrize(("dip", "incidence"), [(-90, 0), (0, 90), (90, 180), (-35.3, 54.7)])
def test_incidence_is_dip_plus_90(dip, incidence):
    assert read(made.stationxml(made.channel(dip=dip))).attrs["loc"].inc == incidence


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_windows_text_reads_like_a_clean_file(format, encoding):
    saved = TEXTS[format].replace("\n", "\r\n").encode(encoding)
    assert sx.read_meta(saved) == sx.read_meta(FILES[format])


@pytest.mark.parametrize("format", ["resp", "sacpz", "dataless"])
def test_files_joined_end_to_end_give_every_epoch(format):
    other = FILES[format].replace(b"HHZ", b"HHN")
    assert sx.read_meta(FILES[format] + other).ids == [ID, "XX.STA..HHN"]


@pytest.mark.parametrize(
    ("window", "years"),
    [
        ({}, [2020, 2021, 2022]),
        ({"start": "2021-01-01"}, [2021, 2022]),
        ({"end": "2020-12-31"}, [2020]),
        ({"start": "2021-06-01", "end": "2021-06-01"}, [2021]),
        ({"start": "2400-01-01"}, [2022]),
    ],
)
def test_epochs_are_selected_by_time(window, years):
    spans = [
        ("2020-01-01", "2021-01-01"),
        ("2021-01-01", "2022-01-01"),
        ("2022-01-01", "2599-01-01"),
    ]
    document = made.stationxml(*(made.channel(start=a, end=b) for a, b in spans))
    assert [da.attrs["epoch"][0].item().year for da in sx.read_meta(document, **window)] == years


def test_a_selection_that_keeps_nothing_says_what_there_is():
    with pytest.warns(sx.SeisWarning, match=f"It has {ID}"):
        assert not len(sx.read_meta(FILES["resp"], ids="YY.*"))


def test_a_time_zone_is_honoured():
    text = re.sub('(<Channel[^>]*startDate=")[^"]*', r"\g<1>2020-01-01T02:00:00+02:00", XML)
    assert read(text).attrs["epoch"][0] == EPOCH[0]


def test_the_simple_form_has_only_poles_and_zeros():
    epoch = read(RESP, simple=True)
    assert type(epoch.attrs["resp"]) is sx.PZResp
    np.testing.assert_allclose(epoch.seis.response(FREQS), 4e8 * made.A0 * made.analytic(FREQS))
    with pytest.warns(sx.SeisWarning, match="contradicts itself.*Using the sensitivity"):
        read(made.stationxml(made.channel(sensitivity=8e8)), simple=True)


def test_a_sensitivity_with_another_prefix_is_converted():
    channel = made.channel([made.sensor("NM/S", 400e-9), made.digitiser()])
    channel.response.instrument_sensitivity.input_units = "M/S"
    with pytest.warns(sx.SeisWarning, match="sensitivity per m/s but stages per nm/s"):
        attrs = read(made.stationxml(channel)).attrs
    assert (attrs["gain"], attrs["units"]) == (pytest.approx(0.4), "nm/s")


def test_without_a_sensitivity_the_gains_are_multiplied():
    with pytest.warns(sx.SeisWarning, match="states no sensitivity"):
        assert read(RESP[: RESP.rindex("B058F03")]).attrs["gain"] == 4e8


def test_a_station_without_channels_is_an_epoch_with_blank_codes():
    (found,) = sx.read_meta(re.sub("(?s)<Channel.*</Channel>", "", XML).encode())
    assert (found.attrs["id"], found.attrs["name"]) == ("XX.STA..", "Château")
    assert found.attrs["loc"].lat == sx.read_meta(XML.encode())[0].attrs["misc"]["station_lat"]


def test_an_entity_is_never_resolved():
    Path("name.txt").write_text("from another file")
    doctype = '<!DOCTYPE FDSNStationXML [<!ENTITY name SYSTEM "name.txt">]>\n<FDSNStationXML'
    with pytest.raises(sx.FormatError, match="DOCTYPE"):
        read(edited(edited(XML, "<FDSNStationXML", doctype), "Château", "&name;"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XML[:-200], r"line \d+.*cut short"),
        (edited(XML, ">400.0<", ">400,0<"), r"line \d+: <Value> holds '400,0'"),
        (edited(XML, "LAPLACE (RADIANS/SECOND)", "LAPLACE"), "must be one of"),
        (RESP[: RESP.index("B053F15-18 2")], "line 8.*announces 3 rows but has 2"),
        (edited(RESP, "4.0E+02", "four"), "'four' where a number"),
        (edited(RESP, "2020,001", "2021,366"), "start time"),
        (SACPZ[: SACPZ.index("CONSTANT")], "CONSTANT is missing"),
        (edited(SACPZ, "POLES 3", "POLES 2"), "line 17.*more POLES"),
        (edited(SACPZ, "ZEROS 3", "ZEROS 999999999"), "line 13"),
        (made.dataless()[:768], r"byte \d+.*cut short"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_damage_is_an_error_that_names_the_place(content, message):
    with pytest.raises(sx.FormatError, match=message):
        read(content)


@pytest.mark.parametrize("format", FILES)
@given(data=st.data())
def test_any_damage_gives_metadata_or_our_own_error(format, data):
    content = FILES[format]
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(content)))
        new = data.draw(
            st.sampled_from([b"", b"0", b"9", b"-", b" ", b"\n", b"~", b"e300", b"\xb2"])
        )
        content = content[:place] + new + content[place + data.draw(st.sampled_from([1, 1, 40])) :]
    with quietly(), contextlib.suppress(sx.SeisError):
        for epoch in sx.read_meta(content, format):
            assert np.isfinite(epoch.attrs["gain"])
            assert epoch.seis.response([1.0]).shape == (1,)
