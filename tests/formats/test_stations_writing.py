import functools
import io
from pathlib import Path

import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.io.sac.sacpz import attach_paz

import seisxr as sx
from seisxr.formats.stations.stationxml_writing import merge_stationxml
from tests import inventories as made
from tests.helpers import CORPUS, ID, START, at, needs_corpus, noise, quietly
from tests.inventories import FREQS

PLACE = sx.GeoLoc(46.5, -122.25, 1200, 3, az=10, inc=90)


@functools.cache
def schema():
    return etree.XMLSchema(etree.parse(CORPUS / "schemas" / "fdsn-station-1.2.xsd"))


def written(data):
    """Write StationXML, which must be valid where the schema is at hand."""
    sx.write(data, buffer := io.BytesIO(), "stationxml")
    if CORPUS.is_dir():
        schema().assertValid(etree.fromstring(buffer.getvalue()))
    return buffer.getvalue()


def by_obspy(document):
    inventory = obspy.read_inventory(io.BytesIO(document), "STATIONXML")
    return [channel for network in inventory for station in network for channel in station]


def recording(**fields):
    fields = {"gain": 4e8, "units": "m/s", "loc": PLACE, "resp": sx.fctoresp(1), "id": ID} | fields
    return sx.channel(noise(101), fs=100, start=START, **fields)


@pytest.mark.parametrize("chain", made.CHAINS)
def test_obspy_reads_back_what_it_wrote(chain):
    source = made.channel(made.CHAINS[chain](), end="2599-12-31", azimuth=33, dip=-12.5)
    meta = sx.read_meta(made.stationxml(source))
    (back,) = by_obspy(document := written(meta))
    for name in "code latitude longitude elevation depth azimuth dip start_date end_date".split():
        assert getattr(back, name) == getattr(source, name)
    np.testing.assert_allclose(made.evalresp(back), made.evalresp(source), rtol=1e-9)
    if chain != "hertz":  # those become rad/s
        assert back.response == by_obspy(made.stationxml(source))[0].response
    assert sx.read_meta(document) == meta


def test_a_polynomial_is_kept():
    meta = sx.read_meta(made.stationxml(made.channel([made.polynomial(), made.digitiser()])))
    (back,) = by_obspy(written(meta))
    assert back.response.response_stages[0].coefficients == [8e4, 6e3, 2]
    assert back.response.response_stages[0].input_units == "PA"


@pytest.mark.parametrize(
    "resp",
    [
        sx.fctoresp(1),
        sx.PZResp(a0=3, p=[-1], z=[0]),
        sx.DigitalPZResp(p=[0.9], z=[1]),
        sx.CoeffResp([1, 2, 1]),
        sx.CoeffResp([3, 1]),
        sx.CoeffResp([1, 1], [1, -0.5]),
    ],
    ids=repr,
)
def test_a_single_stage_keeps_its_response(resp):
    da = recording(resp=resp)
    (back,) = by_obspy(written(da))
    np.testing.assert_allclose(made.evalresp(back), da.seis.response(FREQS), rtol=1e-9)
    assert (back.start_date, back.end_date) == tuple(obspy.UTCDateTime(str(at(t))) for t in (0, 1))


@pytest.mark.parametrize(
    ("step", "units"),
    [
        (lambda da: da.seis.unscale(), "M/S"),
        (lambda da: da.seis.rescale(7), "M/S"),
        (lambda da: da.seis.convert_seis("acceleration"), "m/s**2"),
        (lambda da: da.seis.remove_resp("nm/s"), "nm/s"),
    ],
)
def test_the_document_describes_the_samples_as_they_are_now(step, units):
    da = step(sx.attach_meta(recording(), sx.read_meta(made.stationxml())))
    (back,) = by_obspy(written(da))
    total = back.response.instrument_sensitivity
    assert (total.value, total.input_units) == (da.attrs["gain"], units)
    np.testing.assert_allclose(sx.read_meta(written(da))[0].seis.response(5), da.seis.response(5))


def test_text_stays_text():
    name = '<b>&amp; "é" ]]>'
    assert sx.read_meta(written(recording(name=name)))[0].attrs["name"] == name


def test_another_kind_of_location_keeps_its_orientation():
    with pytest.warns(sx.SeisWarning, match="demands a latitude"):
        document = written(recording(loc=sx.UTMLoc(10, "N", 5e5, 5e6, el=12, az=30, inc=90)))
    assert sx.read_meta(document)[0].attrs["loc"] == sx.GeoLoc(el=12, az=30, inc=90)


def test_a_channel_of_an_array_keeps_its_own_gain():
    array = sx.SeisData([recording(), recording(id="XX.TWO..HHZ", gain=5)]).to_nodal()
    assert [c.response.instrument_sensitivity.value for c in by_obspy(written(array))] == [4e8, 5]


@pytest.mark.parametrize(
    ("fields", "format", "message"),
    [
        ({"id": "no codes"}, "stationxml", "NET.STA.LOC.CHA"),
        ({"gain": 0}, "stationxml", "gain"),
        ({"loc": sx.GeoLoc(95, 0)}, "stationxml", "not on the Earth"),
        ({"resp": None}, "sacpz", "poles and zeros"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(fields, format, message):
    with pytest.raises(sx.FormatError, match=message):
        sx.write(recording(**fields), "out", format)
    assert not list(Path().iterdir())


def test_merging_adds_only_what_a_document_lacks():
    document = made.stationxml()
    assert merge_stationxml(document, list(sx.read_meta(document))) == document
    merged = merge_stationxml(document, [recording(id="XX.STA..HHN"), recording(id="YY.B..HHZ")])
    assert sx.read_meta(merged).ids == [ID, "XX.STA..HHN", "YY.B..HHZ"]
    assert by_obspy(merged)[0] == by_obspy(document)[0]


@pytest.mark.parametrize(("units", "per_metre", "zeros"), [("m/s", 1, 3), ("nm/s2", 1e9, 4)])
def test_poles_and_zeros_are_written_per_metre(units, per_metre, zeros):
    sx.write(recording(units=units, resp=sx.PZResp(made.A0, 5, made.POLES, [0, 0])), "a.pz")
    attach_paz(trace := obspy.Trace(), "a.pz")
    paz = trace.stats.paz
    assert (paz.poles, paz.zeros) == (made.POLES, [0] * zeros)
    assert paz.gain == pytest.approx(4e8 * made.A0 * per_metre)
    (back,) = sx.read_meta("a.pz")
    assert [back.attrs[key] for key in ("id", "loc", "epoch")] == [ID, PLACE, (at(0), at(1))]


def test_pressure_is_written_as_pressure():
    sx.write(da := recording(units="Pa"), "a.pz")
    (back,) = sx.read_meta("a.pz")
    assert back.attrs["units"] == "Pa"
    np.testing.assert_allclose(back.seis.response(FREQS), da.seis.response(FREQS))


def test_pole_zero_files_say_that_they_lose_digital_filters():
    with pytest.warns(sx.SeisWarning, match="cannot hold the digital filters"):
        sx.write(sx.read_meta(made.RESP.encode()), "a.pz")


def test_the_pole_zero_files_of_obspy_read():
    made.inventory(made.channel()).write("a.pz", "SACPZ")
    (epoch,) = sx.read_meta("a.pz")
    assert (epoch.attrs["loc"].inc, epoch.attrs["units"]) == (0, "m")
    expected = 4e8 * made.A0 * made.analytic(FREQS, zeros=[0, 0, 0])
    np.testing.assert_allclose(epoch.seis.response(FREQS), expected, rtol=1e-5)


@needs_corpus
@pytest.mark.parametrize(
    "name",
    [
        "stationxml/IU_ANMO_BH.xml",
        "stationxml/DK.BSD..BHZ.xml",
        "stationxml/hydrophone_response_PA.xml",
        "resp/RESP.NZ.CRLZ.10.HHZ.windows",
        "resp/RESP.AZ.DHL..BS1",
        "dataless/CL.AIO.dataless",
    ],
)
def test_real_responses_reach_obspy_unchanged(name):
    theirs = [c for network in obspy.read_inventory(CORPUS / name) for s in network for c in s]
    with quietly():
        meta = sx.read_meta(CORPUS / name)
        for epoch, source, back in zip(meta, theirs, by_obspy(written(meta)), strict=True):
            freqs = FREQS / 100 * epoch.attrs["fs"]
            expected = made.evalresp(source, freqs)
            np.testing.assert_allclose(made.evalresp(back, freqs), expected, rtol=1e-8)
            np.testing.assert_allclose(epoch.seis.response(freqs), expected, rtol=1e-6)
