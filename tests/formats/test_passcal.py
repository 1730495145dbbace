"""Reading synthetic PASSCAL SEG-Y."""

import numpy as np
import pytest

import seisxr as sx
from tests.formats.segy_files import passcal
from tests.helpers import CORPUS, at, needs_corpus, noise

SAMPLES = noise(100, "i2")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i2", "i4"])
def test_both_byte_orders_and_sizes_are_recognised(order, dtype):
    (da,) = sx.read(passcal(SAMPLES, order, dtype, {105: ("3h", 5, 6, 7)}))  # lags are not added
    np.testing.assert_array_equal(da.values, SAMPLES.astype(dtype), strict=True)
    assert (da.attrs["id"], da.seis.fs, da.time.values[0]) == (".STA..HHZ", 100, at(0.25))


def test_the_long_fields_count_only_when_the_short_ones_point_to_them():
    samples = noise(70_000, "i4")
    (da,) = sx.read(passcal(samples, fields={117: ("h", 1), 201: ("i", 10_000_000)}))
    assert (da.size, da.seis.fs, da.values[-1]) == (70_000, 0.1, samples[-1])
    (da,) = sx.read(passcal(SAMPLES, fields={201: ("i", 5), 229: ("i", 9999)}))
    assert (da.size, da.seis.fs) == (100, 100)


@pytest.mark.parametrize(
    ("name", "code"), [(b"z", "EHZ"), (b"spn1", "spn"), (b"1", "YYY"), (b"N\0\xff", "EHN")]
)
def test_channel_codes_follow_seisio(name, code):
    assert sx.read(passcal(SAMPLES, fields={195: ("4s", name)}))[0].attrs["id"] == f".STA..{code}"


def test_gain_position_and_the_full_header():
    fields = {121: ("h", 32), 221: ("f", 1e-6), 225: ("H", 0x92C3), 41: ("i", 2856)}
    fields |= {81: ("iih", -7200, 1800, 2)}
    attrs = sx.read(passcal(SAMPLES, fields=fields), full=True)[0].attrs
    assert (attrs["gain"], attrs["units"]) == (32e6, "V")
    assert attrs["loc"] == sx.GeoLoc(lat=0.5, lon=-2, el=2856)
    assert attrs["misc"]["recorder_serial"] == 37571


def test_files_join_unless_their_unnamed_recorders_or_channels_differ():
    def file(second, serial, number):
        fields = {181: ("6s", b""), 195: ("4s", b""), 165: ("h", second)}
        return passcal(SAMPLES, fields=fields | {225: ("H", serial), 13: ("i", number)})

    channels = sx.read([file(0, 1, 1), file(1, 1, 1), file(2, 2, 1), file(2, 1, 2)])
    assert [da.size for da in channels] == [200, 100, 100]


@pytest.mark.parametrize(("size", "kept"), [(650, 100), (634, 98)])
def test_a_file_of_the_wrong_size_reads_only_when_its_format_is_named(size, kept):
    raw = passcal(SAMPLES).ljust(size)[:size]
    with pytest.raises(sx.FormatError, match="not recognised"):
        sx.read(raw)
    with pytest.warns(sx.SeisWarning, match=f"Read {kept}"):
        np.testing.assert_array_equal(sx.read(raw, "passcal")[0].values, SAMPLES[:kept])


@pytest.mark.parametrize(
    ("fields", "match"),
    [
        ({157: ("2h", 2023, 366)}, "no day 366"),
        ({207: ("h", 1000)}, "1000 ms"),
        ({205: ("h", 7)}, "no PASSCAL header"),
    ],
)
def test_a_wrong_header_is_an_error(fields, match):
    with pytest.raises(sx.FormatError, match=match):
        sx.read(passcal(SAMPLES, fields=fields), "passcal")


@needs_corpus
def test_a_real_position_in_arc_seconds_is_where_seisio_puts_it():
    places = [sx.read(path)[0].attrs["loc"] for path in (CORPUS / "passcal").glob("*coords*")]
    (place,) = (place for place in places if isinstance(place, sx.GeoLoc))
    assert (place.lat, place.lon, place.el) == pytest.approx((-39.421, -71.941, 2856), abs=1e-3)
