"""Rotation, against ObsPy and analytic answers. All samples are synthetic."""

import numpy as np
import pytest
from obspy.signal.rotate import rotate2zne, rotate_ne_rt

import seisxr as sx
from tests.analysis.layouts import each_layout, rows_of
from tests.helpers import assert_close, at, never_computing, noise, pieces

GROUND = noise((3, 200))  # up, north, east
UPRIGHT = {"Z": (0, 0), "1": (30, 90), "2": (120, 90)}


def seen(az, inc):
    az, inc = np.radians([az, inc])
    return np.array([np.cos(inc), np.sin(inc) * np.cos(az), np.sin(inc) * np.sin(az)]) @ GROUND


def sensor(angles, station="A", start=0, gains=(1, 1, 1, 1)):
    return [
        pieces(
            (start, gain * seen(az, inc)),
            id=f"XX.{station}..HH{code}",
            loc=sx.GeoLoc(lat=1, lon=2, az=az, inc=inc),
            gain=gain,
        )
        for (code, (az, inc)), gain in zip(angles.items(), gains, strict=False)
    ]


def ground_of(S, station="A", codes="ZNE"):
    return [S[f"XX.{station}..HH{code}"].seis.unscale() for code in codes]


@pytest.mark.parametrize(
    "angles",
    [
        UPRIGHT,
        {"E": (93, 90), "N": (358, 90), "Z": (0, 180)},
        {"1": (90, 90), "2": (0, 90), "3": (0, 180)},
        {"U": (90, 54.7), "V": (210, 54.7), "W": (330, 54.7)},
    ],
)
def test_any_sensor_gives_the_ground_motion_despite_its_gains(angles):
    S = sx.SeisData(da.chunk(50 + 9 * n) for n, da in enumerate(sensor(angles, gains=(2, -3, 5))))
    with never_computing():
        got = S.seis.rotate()
    assert_close(ground_of(got), GROUND)
    theirs = rotate2zne(*(v for az, inc in angles.values() for v in (seen(az, inc), az, inc - 90)))
    assert_close(ground_of(got), theirs)
    assert got["XX.A..HHE"].attrs["loc"] == sx.GeoLoc(lat=1, lon=2, az=90, inc=90)


def test_radial_and_transverse_are_obspys_and_turn_back():
    S = sx.SeisData(sensor(UPRIGHT) + sensor(UPRIGHT, "B"))
    got = S.to_dataset().assign(depth=7).seis.rotate("ZRT", back_azimuth={"XX.A": 77, "XX.B": 300})
    assert got["depth"] == 7
    assert [id[-1] for id in got][:6] == list("ZRTZRT")
    for station, angle in (("A", 77), ("B", 300)):
        assert_close(ground_of(got, station, "RT"), rotate_ne_rt(*GROUND[1:], angle))
    assert_close(ground_of(got.seis.rotate(), "B"), GROUND)
    of_an_event = sx.SeisData(da.assign_attrs(baz=77.0) for da in S[:3])
    assert_close(ground_of(of_an_event.seis.rotate("ZRT"), codes="RT"), ground_of(got, codes="RT"))


def test_a_gap_in_one_horizontal_spares_the_vertical_and_other_channels():
    up, first, second = sensor(UPRIGHT)
    kept = np.r_[5:80, 120:200]
    pressure = pieces((0, [1, 2]), id="XX.A..HDF")
    with pytest.warns(sx.SeisWarning, match="times of XX.A..HH2 that"):
        got = sx.SeisData([pressure, up, first[kept], second]).seis.rotate()
    assert got[0].identical(sx.SeisData(pressure)[0])
    assert_close(got[1], GROUND[0])
    assert_close([got[2], got[3]], GROUND[1:, kept])
    np.testing.assert_array_equal(got[3].time, [at(n / 100) for n in kept])


def test_each_epoch_has_its_own_orientation():
    early, late = sensor(UPRIGHT), sensor({"1": (200, 90), "2": (290, 90)})
    S = sx.SeisData([early[0], *(da[:90] for da in early[1:]), *(da[90:] for da in late)])
    got = S.seis.rotate()
    assert [id[-1] for id in got.ids] == list("ZNENE")
    assert_close(ground_of(got.seis.merge()), GROUND)


@each_layout
def test_a_nodal_array(array):
    angles = [(30, 90), (120, 90), (0, 180), (10, 60), (130, 60), (250, 60)]
    ids = [f"XX.{name}..HH{code}" for name, codes in (("A", "12Z"), ("B", "UVW")) for code in codes]
    gain = np.arange(1, 7)
    coords = dict(zip(("az", "inc"), np.transpose(angles), strict=True)) | {"baz": [180] * 6}
    da = array(gain[:, None] * [seen(*own) for own in angles], ids=ids, gain=gain, coords=coords)
    got = da.seis.rotate("ZRT")
    order = ["ZRT".index(id[-1]) for id in got.id.values]
    assert (got.dims, order) == (da.dims, [1, 2, 0, 1, 2, 0])
    assert_close(rows_of(got.seis.unscale()), GROUND[order])
    assert got.az.values.tolist() == [0, 90, 0] * 2


def test_what_is_assumed_or_left_is_reported():
    bare = sx.SeisData(
        pieces((0, x), id=f"XX.A..HH{c}") for c, x in zip("ZNE", GROUND, strict=True)
    )
    with pytest.warns(sx.SeisWarning, match="took it from the last letter"):
        got = bare.seis.rotate("ZRT", back_azimuth=0)
    assert_close(ground_of(got, codes="RT"), -GROUND[1:])
    up, first, second = sensor(UPRIGHT)
    with pytest.warns(sx.SeisWarning, match="left XX.A..HH1 unchanged"):
        assert sx.SeisData([up, first]).seis.rotate().ids == ["XX.A..HHZ", "XX.A..HH1"]
    with pytest.warns(sx.SeisWarning, match="differ in response"):
        sx.SeisData([first, second.assign_attrs(resp=sx.fctoresp(1))]).seis.rotate()
    with pytest.warns(sx.SeisWarning, match="changed nothing"):
        sx.nodal(np.ones((2, 3)), fs=1).seis.rotate()


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (sensor(UPRIGHT), {"to": "UVW"}, "'ZRT' or 'LQT'"),
        (sensor(UPRIGHT), {"to": "ZRT"}, "without a back azimuth"),
        (sensor(UPRIGHT), {"to": "ZRT", "back_azimuth": np.nan}, "must be a number"),
        (sensor(UPRIGHT), {"back_azimuth": 5}, "no bearing"),
        (sensor({"Z": (0, 0), "N": (0, 0), "E": (90, 0)}), {}, "nearly in one plane"),
        (sensor({"1": (0, 80), "2": (90, 90)}), {}, "both must be horizontal"),
        (sensor(UPRIGHT | {"N": (0, 90)}), {}, "more than three"),
        (sensor(UPRIGHT) * 2, {}, "there twice"),
        ([da.assign_attrs(loc=None) for da in sensor(UPRIGHT)], {}, "orientation is unknown"),
        ([da.assign_attrs(units=da.name) for da in sensor(UPRIGHT)], {}, "units differ"),
        (sensor(UPRIGHT)[:2] + sensor(UPRIGHT, start=0.003)[2:], {}, "0.30 of a sample"),
    ],
)
def test_what_cannot_be_rotated(channels, options, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.SeisData(channels).seis.rotate(**options)
