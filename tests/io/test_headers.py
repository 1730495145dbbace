"""Header listings."""

import gzip

import numpy as np
import obspy
import pytest

import seisxr as sx
from tests.formats.segy_files import REVISION_2, passcal, segy, text

ROWS = np.zeros((3, 20))


def test_sac_lists_the_fields_that_are_set():
    obspy.Trace(np.zeros(30, "f4"), {"station": "STA", "delta": 0.01}).write("a.sac", "SAC")
    fields = sx.header("a.sac")
    assert (fields["kstnm"], fields["npts"], fields["delta"]) == ("STA", 30, 0.01)
    assert "evla" not in fields


def test_segy_lists_the_stored_values_of_the_chosen_trace():
    raw = segy(ROWS, trace=lambda n: {71: ("h", -10), 81: ("i", 15 + n), 159: ("h", 400)})
    assert [sx.header(raw, trace=n)["rec_x"] for n in (0, 1, -1)] == [15, 16, 17]
    assert (sx.header(raw)["day"], sx.header(gzip.compress(raw))["file_interval"]) == (400, 2000)
    with pytest.raises(IndexError, match="no trace 3"):
        sx.header(raw, trace=3)


def test_the_extension_of_revision_2_is_listed_apart():
    raw = segy(ROWS, binary=REVISION_2 | {3507: ("i", 1)}, extra=lambda n: [{113: ("d", 0.5)}])
    assert (sx.header(raw)["rec_x"], sx.header(raw)["extension.rec_x"]) == (0, 0.5)


def test_a_listing_prints_one_field_a_line_without_control_characters():
    lines = str(sx.header(segy(ROWS, card=text("C 1 ONE", "C 2 TWO")))).splitlines()
    expected = [["text_header", "C", "1", "ONE"], ["C", "2", "TWO"], ["job_id", "0"]]
    assert [line.split() for line in lines[:3]] == expected
    fields = sx.header(passcal([1, 2], fields={181: ("6s", b"A\x1b[2J")}))
    assert fields["millisecond"] == 250
    assert "\x1b" not in str(fields)


def test_other_formats_and_several_files_are_refused():
    obspy.Trace(np.zeros(30, "i4")).write("a.mseed", "MSEED")
    with pytest.raises(sx.FormatError, match="a.mseed.*it is mseed"):
        sx.header("a.mseed")
    with pytest.raises(sx.SeisError, match="several files"):
        sx.header([segy(ROWS), segy(ROWS)])
