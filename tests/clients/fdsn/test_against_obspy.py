"""ObsPy's client understands the test server, and gets from it what seisxr gets."""

import numpy as np
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNForbiddenException, FDSNNoDataException

import seisxr as sx
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_holdings import ORIGIN
from tests.clients.fdsn_server import EIDA_TOKEN, PASSWORD, USER
from tests.helpers import assert_close

MINUTE = (ORIGIN + 60, ORIGIN + 120)


@pytest.mark.parametrize("by_sample", [False, True])
def test_waveforms(server, get, by_sample):
    server.by_sample, client = by_sample, Client(server.url)
    single = client.get_waveforms("XX", "A", "", "BH?", *MINUTE).trim(*MINUTE)
    bulk = client.get_waveforms_bulk([("XX", "A", "", "BH?", *MINUTE)]).trim(*MINUTE)
    ours = get("XX.A..BH?")
    assert sorted(ours.ids) == sorted(t.id for t in single) == sorted(t.id for t in bulk)
    for trace in single + bulk:
        np.testing.assert_array_equal(trace.data, held(trace.id)[1200:2401])
        np.testing.assert_array_equal(ours[trace.id], trace.data)
        assert ours[trace.id].time.values[0].astype(int) == trace.stats.starttime.ns
    with pytest.raises(FDSNNoDataException):
        client.get_waveforms("XX", "NONE", "", "BHZ", *MINUTE)


def test_stations_and_responses(server, get):
    client = Client(server.url)
    region = {"latitude": 46, "longitude": -122, "maxradius": 1}
    inventory = client.get_stations(level="response", **region)
    meta = sx.get_stations(server=server.url, circle=(46, -122, 0, 1))
    assert sorted(meta.ids) == sorted(inventory.get_contents()["channels"]) != []
    response, freqs = inventory.get_response("XX.A..BHZ", ORIGIN), np.array([0.1, 1, 5])
    expected = response.get_evalresp_response_for_frequencies(freqs)
    assert_close(get("XX.A..BHZ", attach_meta=True)[0].seis.response(freqs), expected, 1e-6)


def test_events(server):
    theirs = Client(server.url).get_events(ORIGIN - 600, ORIGIN + 600, minmagnitude=6)
    ours = sx.get_events(start=ORIGIN - 600, end=ORIGIN + 600, server=server.url)
    assert [e.hdr.mag.val for e in ours] == [e.magnitudes[0].mag for e in theirs] == [6.2, 7.1, 6.5]
    assert [1000 * e.hdr.loc.dep for e in ours] == [e.origins[0].depth for e in theirs]


@pytest.mark.parametrize(
    "login", [{"user": USER, "password": PASSWORD}, {"eida_token": EIDA_TOKEN}]
)
def test_logins(secure, login):
    with pytest.raises(FDSNForbiddenException):
        Client(secure.url).get_waveforms("ZZ", "R", "", "BHZ", *MINUTE)
    (trace,) = (
        Client(secure.url, **login).get_waveforms("ZZ", "R", "", "BHZ", *MINUTE).trim(*MINUTE)
    )
    np.testing.assert_array_equal(trace.data, held("ZZ.R..BHZ")[1200:2401])
