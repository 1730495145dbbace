import itertools
import re

import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import at, never_computing, noise, pieces, varied_array, varied_channels

IDS = ["UW.SEP..EHZ", "UW.SEP..EHN", "CC.VALT.01.BHZ", "UW.SEP..BDF"]
CONTAINERS = {
    "SeisData": lambda S: S,
    "Dataset": lambda S: S.to_dataset(),
    "DataTree": lambda S: S.to_datatree(),
    "nodal": lambda S: S.to_nodal(),
}


def four():
    return sx.SeisData(pieces((0, noise(200, seed=n) + 500), id=id) for n, id in enumerate(IDS))


def channels_of(data):
    is_xarray = isinstance(data, xr.Dataset | xr.DataTree)
    return sx.SeisData.from_dataset(data) if is_xarray else sx.SeisData(data)


@pytest.fixture(params=CONTAINERS)
def data(request):
    return CONTAINERS[request.param](four())


@pytest.mark.parametrize(
    ("channels", "positions"),
    [
        ("UW.SEP..EHN", [1]),
        ("UW.SEP.--.EH?", [0, 1]),
        ("CC, *F", [2, 3]),
        ("UW.SE", []),
        (re.compile(r"\d"), [2]),
        ([-1, "*HZ"], [0, 2, 3]),
        (slice(1, 3), [1, 2]),
        (np.array([True, False, False, True]), [0, 3]),
        (sx.codes.ChannelSpec("CC", "*"), [2]),
        ([], []),
    ],
)
def test_channels_are_found_by_id_pattern_position_or_mask(channels, positions):
    assert four().seis.find(channels) == positions


def test_conditions_narrow_a_search(data):
    assert data.seis.find(containing=".SEP.") == [0, 1, 3]
    assert data.seis.find("UW", seismic=True) == [0, 1]
    assert data.seis.find(instrument="DK") == [3]


@pytest.mark.parametrize("channels", [4, [True], 1.5, None, "XX.*", []])
def test_a_bad_or_empty_choice_is_an_error(channels):
    with pytest.raises(sx.SeisError):
        four().seis.only(channels)


def test_select_drop_sort_pull_and_append_on_every_container(data):
    S = four()
    pulled, rest = data.seis.pull("*HZ")
    assert sx.SeisData(pulled) == S[:1]
    for got, expected in [
        (data.seis.select("*HZ"), [0, 2]),
        (data.seis.drop("*HZ"), [1, 3]),
        (data.seis.sort(), [2, 3, 1, 0]),
        (rest, [1, 2, 3]),
        (rest.seis.append(pulled, S[1:2]), [1, 2, 3, 0, 1]),
        (data.seis.append(data).seis.drop_duplicates(), [0, 1, 2, 3]),
        (data.seis.prune(), [0, 1, 2, 3]),
    ]:
        assert type(got) is type(data)
        assert channels_of(got) == S[expected]


@pytest.mark.parametrize("kind", CONTAINERS)
def test_only_the_chosen_channels_change_and_all_keep_their_places(kind):
    S, data = four(), CONTAINERS[kind](four().chunk(64))
    with never_computing():
        got = data.seis.only("*HZ").demean()
    assert type(got) is type(data)
    got = channels_of(got)
    assert got.ids == IDS
    for number, (new, old) in enumerate(zip(got, S, strict=True)):
        np.testing.assert_allclose(new, old.values - old.values.mean() * (number in (0, 2)))


@pytest.mark.parametrize("kind", ["SeisData", "Dataset", "DataTree"])
def test_chosen_channels_may_get_other_times(kind):
    got = channels_of(CONTAINERS[kind](four()).seis.only([1]).resample(20))
    assert [da.size for da in got] == [200, 40, 200, 200]
    assert got[[0, 2, 3]] == four()[[0, 2, 3]]


def test_the_channels_of_a_nodal_array_cannot_get_other_times():
    with pytest.raises(sx.SeisError, match="share their times"):
        varied_array().seis.only(0).resample(1)


def test_a_field_of_some_nodal_channels_becomes_a_coordinate():
    das = varied_array()
    got = das.seis.only(das.distance > 1).update(units="m/s", gain=8)
    assert (got["units"].values.tolist(), got.gain.values.tolist()) == (
        ["1/s", "m/s", "m/s"],
        [1, 8, 8],
    )
    xr.testing.assert_equal(got.drop_vars(["units", "gain"]), das.drop_vars("gain"))
    assert got.seis.history().description.iloc[-1] == "update treated 2 of 3 channels"
    assert [da.attrs["units"] for da in sx.SeisData(got.seis.update(units="Pa"))] == ["Pa"] * 3


def test_merging_some_channels_leaves_the_rest_apart():
    S = four().seis.append(four())
    assert S.seis.only("UW").merge().ids == [*IDS, IDS[2]]


def test_answers_about_chosen_channels_count_in_the_whole():
    S = varied_channels()
    assert S.seis.only([1, 2]).gaps.channel.tolist() == [1]
    assert S.seis.only([1, 2]).find("XX.A") == [2]
    assert S.seis.only([1, 2]).only(1).note("x").seis.history("note").channel.tolist() == [0, 2]
    assert S.seis.only(1).fs == 3


def test_other_variables_and_names_of_a_dataset_stay():
    ds = xr.Dataset({"up": four()[0], "north": four()[1], "depth": 3.0}, attrs={"site": "A"})
    got = ds.seis.only("*N").resample(50).seis.drop("*Z")
    assert (list(got), got.attrs, got["north"].size) == (["north", "depth"], {"site": "A"}, 100)


def test_addition_commutes_even_between_channels_that_look_alike():
    alike = [pieces((0, [1, 2])), pieces((0, [1, 3])), pieces((0, [1, 2]), gain=2), sx.channel()]
    for a, b in itertools.combinations(map(sx.SeisData, alike), 2):
        assert a + b == b + a
    lazy = sx.SeisData(alike).chunk(1)
    with never_computing():
        assert len(lazy + lazy) == 6


def test_duplicates_go_but_near_copies_stay():
    S = varied_channels()
    both = S.seis.append(S.seis.note("again"), S[:1].seis.update(gain=2))
    assert both.seis.drop_duplicates() == S.seis.prune().seis.append(both[-1])
    lazy = S.chunk(50)
    with never_computing():
        assert len(lazy.seis.append(lazy).seis.drop_duplicates()) == 4


def test_update_sets_fields_and_leaves_samples_and_input_alone():
    S, place = varied_channels(), sx.GeoLoc(lat=1, lon=2)
    got = S.seis.only(0).update(station="NEW", gain=2, loc=place, resp=None, misc={"text": "x"})
    da = got[0]
    assert (da.name, da.attrs["id"], da.attrs["gain"]) == ("XX.NEW..HHZ", "XX.NEW..HHZ", 2)
    assert (da.attrs["loc"], da.attrs["resp"], da.attrs["misc"]["text"]) == (place, None, "x")
    assert da.attrs["misc"].keys() == S[0].attrs["misc"].keys()
    assert da.equals(S[0])
    assert (S, got[1:]) == (varied_channels(), S[1:])


def test_update_renames_the_channels_of_every_container(data):
    assert channels_of(data.seis.update(network="ZZ")).ids == ["ZZ" + id[2:] for id in IDS]


def test_update_corrects_a_clock_or_a_rate():
    da = pieces((0, [1, 2]), (10, [3, 4]), fs=1)
    assert list(da.seis.update(start=at(0.5)).time.values) == [
        at(t) for t in (0.5, 1.5, 10.5, 11.5)
    ]
    assert list(da.seis.update(fs=4).time.values) == [at(t) for t in (0, 0.25, 10, 10.25)]
    irregular = varied_channels()["XX.C..LKO"].seis.update(start=at(1))
    assert list(irregular.time.values) == [at(1), at(2), at(8.25)]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"gian": 2},
        {"gain": 0},
        {"gain": "2"},
        {"loc": "00"},
        {"station": "A.B"},
        {"fs": 0},
        {"start": "2599"},
    ],
)
def test_update_refuses_bad_fields(fields):
    with pytest.raises(sx.SeisError):
        four().seis.update(**fields)


def test_namestrip_cleans_the_names_of_every_container(data):
    named = data.seis.only(0).update(name="a/b.c")
    assert [da.attrs["name"] for da in channels_of(named.seis.namestrip())] == ["ab.c", "", "", ""]
    assert channels_of(named.seis.namestrip("seed"))[0].attrs["name"] == "a/bc"


def test_changes_name_what_was_added_changed_and_removed():
    before = four().chunk(50)
    after = before.seis.drop(0).seis.only(0).update(gain=3).seis.only(1).window(0, 1)
    with never_computing():
        table = after.seis.append(sx.channel(id="XX.N..HHZ")).seis.changes(before)
    assert table.drop(columns="channel").to_numpy().tolist() == [
        [IDS[1], "changed", ("gain", "processing")],
        [IDS[2], "changed", ("times", "processing")],
        ["XX.N..HHZ", "added", ()],
        [IDS[0], "removed", ()],
    ]
    assert table.channel.dropna().tolist() == [0, 1, 3]


def test_samples_are_compared_only_on_request():
    before = four()[0]
    after = before.copy(data=-before.data)
    assert after.seis.changes(before).empty
    assert after.seis.changes(before, samples=True).fields.tolist() == [("samples",)]


def test_a_channel_or_a_collection_stands_for_its_ids(data):
    S = four()
    assert data.seis.find(S[2]) == [2]
    assert data.seis.find([re.compile("BDF$"), S[0], 1]) == [0, 1, 3]
    assert channels_of(data.seis.drop(S[1:])).ids == IDS[:1]
    assert data.seis.find(xr.DataArray([False, True, False, False])) == [1]


@pytest.mark.parametrize("as_tree", [False, True])
def test_the_nodal_array_in_a_dataset_has_channels_too(as_tree):
    whole = four().chunk(64).to_nodal().to_dataset(name="samples")
    whole = xr.DataTree(whole) if as_tree else whole
    with never_computing():
        assert whole.seis.find("*Z") == [0, 2]
        assert whole.seis.sort()["samples"].id.values.tolist() == sorted(IDS)
        pulled, rest = whole.seis.pull(1)
        assert (pulled.name, type(rest), rest["samples"].shape) == (IDS[1], type(whole), (3, 200))
        assert rest.seis.append(pulled)["samples"].id.values[-1] == IDS[1]
        done = whole.seis.only("*Z").demean()
    assert done["samples"].mean("time").round(6).astype(bool).values.tolist() == [0, 1, 0, 1]


def test_the_shared_notes_of_an_array_are_not_cleared_for_one_channel():
    with pytest.raises(sx.SeisError, match="share their notes"):
        four().to_nodal().seis.only(0).clear_notes()


def test_an_event_can_be_appended_and_compared():
    event = sx.random.event(2, seed=0, size=10)
    both = four().seis.append(event)
    assert both.ids == IDS + event.data.ids
    assert both.seis.changes(event).id.tolist() == IDS
