import tarfile

import numpy as np
import pytest

import seisxr as sx
from tests.formats.legacy_files import bottle, saved
from tests.helpers import at

COUNTS = np.arange(50_000_001, 50_000_061, dtype="i4")


@pytest.mark.parametrize(
    ("name", "id", "units"),
    [
        ("B00124061CH0", "PB.B001..CH0", ""),
        ("B0012406100CH3", "PB.B001..CH3", ""),
        ("OLV1240610000CH1_20", "MC.OLV1..CH1", ""),
        ("TEPE24061PressureKPa", "GF.TEPE..RDI", "kPa"),
        ("B94724061CalStepCH1G2", "ARRA.B947..A12", ""),
        ("B00124061CalOffsetCH3G2", "PB.B001..CalOffsetCH3G2", ""),
    ],
)
def test_the_name_of_the_file_identifies_the_channel(name, id, units, tmp_path):
    (da,) = sx.read(saved(tmp_path / name, bottle(COUNTS, second=1800)))
    assert (da.attrs["id"], da.attrs["units"], da.time[0]) == (id, units, at(1800))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("samples", "missing", "dtype"),
    [(COUNTS, 999_999, "f8"), (np.ones(9, "f4"), 999_999, "f4"), (np.ones(9, "i2"), -9, "f4")],
)
def test_missing_samples_are_nan_and_the_others_exact(samples, missing, dtype, order, tmp_path):
    marked, expected = samples.copy(), samples.astype(float)
    marked[4], expected[4] = missing, np.nan
    path = saved(tmp_path / "B00124061CH0", bottle(marked, order=order, missing=missing))
    (da,) = sx.open(path, chunks=3, full=True)
    assert (da.dtype, da.attrs["misc"]["missing"]) == (dtype, missing)
    np.testing.assert_array_equal(da, expected)


def test_short_integers_that_cannot_be_missing_stay_integers(tmp_path):
    (da,) = sx.read(saved(tmp_path / "B00124061CH0", bottle(np.arange(9, dtype="i2"))))
    assert (da.dtype, da.values.tolist()) == ("i2", list(range(9)))


def test_bottles_in_an_archive_join_only_at_equal_rates(tmp_path):
    files = {"B001240610000CH0_20": (0, 0.05), "B001240610001CH0_20": (3, 0.05)}
    with tarfile.open("day.tgz", "w:gz") as archive:
        for name, timing in (files | {"B0012406100CH0": (6, 1)}).items():
            archive.add(saved(tmp_path / name, bottle(COUNTS, *timing)), name)
    assert sx.scan("day.tgz")[["fs", "samples"]].values.tolist() == [[20, 120], [1, 60]]


def test_bottles_without_their_names_are_reported_and_never_join():
    with pytest.warns(sx.SeisWarning, match="original name"):
        assert len(sx.read([bottle(COUNTS), bottle(COUNTS + 5, second=60)])) == 2


def test_a_size_that_disagrees_with_the_header_is_reported(tmp_path):
    with pytest.warns(sx.SeisWarning, match="Read 58 of the 60"):
        assert sx.read(saved(tmp_path / "B00124061CH0", bottle(COUNTS)[:-5]))[0].size == 58
    with pytest.warns(sx.SeisWarning, match="skipped 3 bytes"):
        assert sx.read(saved(tmp_path / "B00124061CH0", bottle(COUNTS) + b"abc"))[0].size == 60
