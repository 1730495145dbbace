import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.model.notes import make_note, with_notes
from tests.helpers import noise, pieces, varied_array


def test_processing_is_listed_with_its_arguments():
    da = pieces((0, noise(500))).seis.taper(np.float32(0.25), max_seconds=math.inf)
    table = da.seis.note("checked").seis.resample(20).seis.history("processing")
    assert table.arguments.tolist() == [
        {"alpha": 0.25, "max_seconds": math.inf, "min_samples": 10},
        {"fs": 20},
    ]
    assert abs(table.time[0].to_datetime64() - sx.dates.now()) < np.timedelta64(1, "h")


@given(st.text())
def test_a_users_text_is_always_a_users_note(text):
    table = sx.channel().seis.note("processing ¦ " + text).seis.history()
    assert table.kind.tolist() == ["note"]
    assert table.description[0] == "processing | " + text.replace("¦", "|")


def test_notes_from_elsewhere_are_tabulated_and_never_run():
    notes = [
        "no stamp",
        '2020-01-02T03:04:05 ¦ +source ¦ read_data!(S, "sac", "a.sac", full=true)',
        "2020-01-02T03:04:05.5 ¦ processing ¦ f(x=open('made', 'w')) ¦ text",
        "9999-99-99T00:00:00 ¦ write ¦ wseis(S) ¦ wrote to file a.seis",
    ]
    table = sx.channel(notes=notes).seis.history()
    assert table.kind.tolist() == ["note", "source", "processing", "write"]
    assert table.time.isna().tolist() == [True, False, False, True]
    assert table.arguments[2] == {"x": "open('made', 'w')"}
    assert not Path("made").exists()


def test_notes_are_cleared_for_chosen_channels_only():
    S = sx.SeisData([sx.channel(id="A"), sx.channel(id="B")]).seis.note("x")
    assert S.seis.only("A").clear_notes().seis.history().id.tolist() == ["B"]
    assert S.seis.clear_notes().seis.history().empty
    with pytest.raises(sx.SeisError, match="Unknown kind"):
        S.seis.history("sources")


@pytest.mark.parametrize("path", ["a.zarr", "a.nc"])
def test_notes_survive_a_store(path):
    for data, read in ((pieces((0, noise(50))), sx.read), (varied_array(), sx.read_nodal)):
        data = data.seis.note("señal\nrara").seis.detrend(2)
        table = read(sx.write(data, path, overwrite=True)).seis.history()
        assert table.equals(data.seis.history())


def test_a_channel_read_from_many_files_has_one_source_note():
    for number in range(30):
        sx.write(pieces((number, noise(100, "i4"))), f"{number:02}.mseed")
    (description,) = sx.open("*.mseed").seis.history("source").description
    assert "30 files" in description


def test_ten_thousand_sources_are_summed_up_and_counted():
    sources = [make_note("+source", "read()", f"{number}.mseed") for number in range(10_000)]
    halves = [
        with_notes({}, make_note("mine"), *half)["notes"]
        for half in (sources[:9000], sources[9000:9500])
    ]
    da = sx.channel(notes=[*halves[0], *halves[1], *sources[9500:]]).seis.note("last")
    assert da.seis.history("source").description.tolist() == [
        *(f"{number}.mseed" for number in range(4)),
        "9992 more notes like this were left out",
        *(f"{number}.mseed" for number in range(9996, 10_000)),
    ]
    assert da.seis.history("note").description.tolist() == ["mine", "mine", "last"]


def test_merging_many_channels_keeps_the_notes_short():
    parts = [pieces((n, [1, 2]), fs=2, src=f"{n}.sac", name=f"n{n}") for n in range(150)]
    assert len(sx.SeisData(parts).seis.merge()[0].attrs["notes"]) < 25
