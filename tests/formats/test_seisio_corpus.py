"""Real files of SeisIO.jl, with the values and offsets that an independent parser found."""

import json
import math
import struct

import numpy as np
import pytest

import seisxr as sx
from tests.formats import seisio_files as laid
from tests.formats.test_seisio_layout import without_footer, written
from tests.helpers import CORPUS, needs_corpus, quietly

pytestmark = needs_corpus

FOLDER = CORPUS / "seisio"


def described(name):
    return json.loads((FOLDER / "expected.json").read_text("utf-8"))["files"][name]


@pytest.mark.parametrize(
    "name", ["v0.52_IU.COR", "v0.2_2017_data", "v0.2_2017_event", "v0.2_2018_gaps"]
)
def test_channels_and_every_segment(name):
    facts = described(f"{name}.seis")
    with quietly():
        S = sx.read(FOLDER / f"{name}.seis")
    assert sx.get_file_ver(FOLDER / f"{name}.seis") == facts["version"]
    for da, want in zip(S, facts["objects"][0]["channels"], strict=True):
        keys = ("id", "fs", "gain", "units")
        assert [da.attrs[key] for key in keys] == [want[key] for key in keys]
        assert (da.size, da.dtype, math.fsum(da.values)) == (want["n"], want["dtype"], want["sum"])
        indices, steps = np.array(want["t"][:-1]).T
        starts = steps.cumsum() + (indices - 1) * round(1e6 / want["fs"])
        np.testing.assert_array_equal(da.time[indices - 1], starts.astype("datetime64[us]"))
    assert sx.read(written(S)) == S


def test_the_event():
    with quietly():
        (event,) = sx.read_events(FOLDER / "v0.2_2017_event.seis")
    place, size = sx.EQLoc(38.2963, 142.498, 19.7), sx.EQMag(9.1, "MW")
    assert event.hdr == sx.SeisHdr("3279407", "2011-03-11T05:46:23.2", place, size)
    assert event.data[0].attrs["dist"] == pytest.approx(65.33, abs=0.01)


@pytest.mark.parametrize(
    ("name", "words"), [("v0.1_event", "version 0.1"), ("v0.54_seisbase_incomplete", "finished")]
)
def test_files_that_cannot_be_read(name, words):
    with pytest.raises(sx.FormatError, match=words):
        sx.read(FOLDER / f"{name}.seis")


def test_the_writer_gives_the_fields_of_the_real_file_at_their_offsets():
    real = (FOLDER / "v0.52_IU.COR.seis").read_bytes()
    facts = described("v0.52_IU.COR.seis")
    ends = facts["objects"][0]["field_end_offsets"]
    S = sx.read(real)
    resp, want = S[0].attrs["resp"], facts["objects"][0]["channels"][0]["resp"]
    assert (list(resp.gain), resp.stage[0].a0) == (want["stage_gain"], want["a0"])
    assert [list(pair) for pair in zip(resp.i, resp.o, strict=True)][1:] == want[
        "coeff_units_in_out"
    ]
    assert [da.attrs["loc"].inc for da in S] == [90, 90, 0]

    ours = written(S)
    front = bytearray(real[: ends["gain"]])
    front[6:10] = laid.f32(0.54)
    for number, inc in enumerate([90, 90, 0], 1):  # the last field of each location
        struct.pack_into("<d", front, ends["name"] + 56 * number - 8, inc)
    assert ours[: ends["gain"]] == front
    # The units of a response moved: four counted strings became two lists of three.
    shift = 3 * (2 * (9 + 3 * 2) - 4 * 8)
    assert without_footer(ours)[ends["resp"] + shift :] == real[ends["resp"] : ends["x"]]
    assert ours[ends["x"] + shift :][:24] == real[ends["x"] :][:24]  # the hashes
    assert struct.unpack("<4q", ours[-32:]) == tuple(n + shift for n in facts["footer"]["offsets"])


def test_the_fields_of_an_unfinished_file_are_read_and_written_back():
    name = "v0.54_seisbase_incomplete.seis"
    real, facts = (FOLDER / name).read_bytes(), described(name)["objects"][0]
    starts, count = facts["field_start_offsets"], len(facts["channels"])
    # Complete it with the codes that it lacks, and with no notes, times or samples.
    codes = bytes(facts["loc_codes"] + facts["resp_codes"]) + b"\x31" * count + b"\0"
    fields = real[starts["id"] : starts["notes"]] + b"\1" * count
    content = laid.i64(count) + codes + bytes(16 * count) + fields
    (S,) = sx.read_objects(laid.file((laid.SEIS_DATA, content)))
    assert [{key: da.attrs[key] for key in facts["channels"][0]} for da in S] == facts["channels"]
    assert [len(da.attrs["misc"]) for da in S] == facts["misc_sizes"]
    values, want = S[0].attrs["misc"], facts["channel_1_misc"]
    assert ord(values["0"]) == want["key_0_char_code_point"]
    assert list(map(ord, values["128"])) == want["key_128_char_array_code_points"]
    assert (values["35"], values["50"]) == (want["key_35_int64"], want["key_50_float64"])
    ours = written(S)
    assert real[starts["id"] : starts["loc"]] in ours
    assert real[starts["fs"] : starts["notes"]] in ours
