"""Consecutive files as one array, whatever their format."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from tests.helpers import START, at, never_computing, noise

X = noise((400, 600), "f4")


def write_files(starts=(0, 1, 2, 3), dims=("time", "channel"), **fields):
    for number, start in enumerate(starts):
        part = sx.nodal(X[100 * number :][:100], **{"fs": 100, "start": at(start)} | fields)
        sx.write(part.transpose(*dims), f"das/{9 - number}.nc", overwrite=True)


def test_jitter_makes_no_gap_and_a_missing_file_does():
    write_files((0, 1.000003, 1.999998, 4))
    with never_computing():
        array = sx.open_nodal("das")
    assert [part.sizes["time"] for part in array.seis.segments] == [300, 100]
    np.testing.assert_array_equal(array, X)


@pytest.mark.filterwarnings("ignore:Nothing was selected")
@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_any_choice_of_channels_and_times_equals_the_slice(dims):
    write_files(dims=dims)

    @settings(max_examples=12)
    @given(st.slices(600) | st.lists(st.integers(0, 599), max_size=5), st.integers(0, 399))
    def check(channels, first):
        choice = {"channels": channels, "start": first / 100, "end": (first + 120) / 100}
        chunks = {"time": 70, "channel": 250}
        for array in (
            sx.read_nodal("das", **choice),
            sx.open_nodal("das", chunks=chunks, **choice),
        ):
            assert (array.dims, array.time.values[0]) == (dims, at(first / 100))
            np.testing.assert_array_equal(array.channel, np.arange(600)[channels])
            np.testing.assert_array_equal(
                array.transpose("time", ...), X[first : first + 121, channels]
            )

    check()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"fs": 50}, "sampling rate is 50 Hz"),
        ({"distance": np.arange(600.0)}, "distance"),
        ({"gain": 2}, "gain of channel 0 is 2"),
        ({"units": "m/s"}, "units"),
    ],
)
def test_a_file_with_another_set_up_is_named(fields, message):
    write_files()
    sx.write(sx.nodal(X[:100], **{"fs": 100, "start": at(4)} | fields), "das/odd.nc")
    with pytest.raises(sx.FormatError, match=f"odd.nc.*{message}"):
        sx.open_nodal("das")


@pytest.mark.parametrize("reader", [sx.read_nodal, sx.open_nodal])
def test_a_folder_of_node_files_becomes_one_array(reader):
    for number in range(4):
        node = sx.channel(X[:, number], id=f"XX.N{number}..DPZ", fs=100, start=START)
        sx.write(node, f"nodes/{number}.mseed")
    array = reader("nodes", channels=slice(1, None), start=1)
    assert array.id.values.tolist() == ["XX.N1..DPZ", "XX.N2..DPZ", "XX.N3..DPZ"]
    np.testing.assert_array_equal(array.T, X[100:, 1:4])


def test_the_channel_readers_and_the_engine_take_arrays_too():
    write_files()
    for reader in (sx.read, sx.open):
        S = reader("das", ids="N0.0001?..*", end=at(0.5))
        np.testing.assert_array_equal(S[2], X[:51, 12])
    assert sx.scan("das")["samples"].tolist() == [400] * 600
    dataset = xr.open_dataset("das", engine="seisxr")
    np.testing.assert_array_equal(dataset["samples"][150:250, 7], X[150:250, 7])
    xr.testing.assert_equal(dataset["samples"], sx.read_nodal("das"))


def test_a_channel_picked_from_an_array_keeps_its_id_gain_and_place():
    array = sx.nodal(
        np.ones((9, 2)), fs=1, gain=[2, 8], distance=[0.0, 5.0], ids=["A.B..C", "D.E..F"]
    )
    (picked,) = sx.SeisData(array.isel(channel=1))
    assert [picked.attrs[key] for key in ("id", "gain", "loc")] == ["D.E..F", 8, sx.NodalLoc(x=5)]
    assert sx.read(sx.write(array.isel(channel=1), "a.nc"))[0].attrs["gain"] == 8
