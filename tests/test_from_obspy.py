"""Calls that people bring from ObsPy: its names, its `select` and its LQT."""

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.signal.rotate import rotate_zne_lqt

import seisxr as sx

IDS = ["UW.SEP..EHZ", "UW.SEP..EHN", "UW.HOOD.00.BHZ", "CC.SEP.01.BDF"]


def network():
    places = [sx.GeoLoc(46, -122 + number) for number in range(4)]
    pairs = zip(IDS, places, strict=True)
    return sx.SeisData(sx.channel([1, 2], id=id, fs=1, loc=loc) for id, loc in pairs)


def test_every_method_of_a_stream_exists_or_names_our_call():
    accessor = network().seis
    names = {name for kind in (obspy.Stream, obspy.Trace) for name in vars(kind)}
    names -= {"clear", "verify", "get_id", "id", "meta", "data", "newbyteorder"}
    for name in sorted(names):
        if not name.startswith("_") and name not in dir(accessor):
            with pytest.raises(AttributeError, match=r"ObsPy's name\. Use"):
                getattr(accessor, name)
    assert not hasattr(accessor, "nonsense")


@pytest.mark.parametrize(
    "codes",
    [
        {"network": "UW", "component": "Z"},
        {"station": "S*"},
        {"location": ""},
        {"channel": "?H[NZ]"},
    ],
)
def test_select_by_codes_equals_obspys(codes):
    S = network()
    expected = [trace.id for trace in S.seis.to_obspy().select(**codes)]
    assert S.seis.select(**codes).ids == expected
    assert S.to_nodal().seis.select(**codes).id.values.tolist() == expected


def test_select_within_a_distance():
    S = network()
    km = gps2dist_azimuth(46, -122, 46, -120)[0] / 1000
    assert sx.gcdist((46, -122), (46, -120)).km == pytest.approx(km, rel=0.003)
    assert S.seis.select(within=(46, -122, km + 1)).ids == IDS[:3]
    assert S.to_nodal().seis.select(within=(46, -122, km - 1)).id.values.tolist() == IDS[:2]
    with pytest.warns(sx.SeisWarning, match="without a position: XX.A..HHZ"):
        (S + sx.channel([1], id="XX.A..HHZ", fs=1)).seis.select(within=(46, -122, 5))
    with pytest.warns(sx.SeisWarning, match="station='NONE'"):
        S.seis.select(station="NONE")


def test_map_goes_channel_by_channel():
    S = network()
    assert S.map(lambda da: da.values[::-1])[IDS[2]].values.tolist() == [2, 1]
    assert S.chunk(1).map(abs)[0].chunks is not None
    with pytest.raises(sx.SeisError, match="must give a channel"):
        S.map(lambda da: da.max())


def test_lqt_equals_obspys_and_turns_back():
    zne = np.random.default_rng(0).normal(size=(3, 20))
    angles = {"Z": (0, 0), "N": (0, 90), "E": (90, 90)}
    S = sx.SeisData(
        sx.channel(row, id=f"XX.A..HH{code}", fs=1, loc=sx.GeoLoc(az=az, inc=inc))
        for row, (code, (az, inc)) in zip(zne, angles.items(), strict=True)
    )
    for data in (S, S.to_nodal()):
        turned = sx.SeisData(data.seis.rotate("LQT", back_azimuth=250, incidence={"XX.A": 25}))
        assert [id[-1] for id in turned.ids] == list("LQT")
        np.testing.assert_allclose(turned.to_nodal(), rotate_zne_lqt(*zne, 250, 25), atol=1e-12)
        np.testing.assert_allclose(turned.seis.rotate().to_nodal(), zne, atol=1e-12)
    with pytest.raises(sx.SeisError, match="incidence"):
        S.seis.rotate("LQT", back_azimuth=250)
    with pytest.raises(sx.SeisError, match="three components"):
        S[1:].seis.rotate("LQT", back_azimuth=250, incidence=25)
