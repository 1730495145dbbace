"""Logins work, and credentials go nowhere else. Server names are checked without connecting."""

import logging
import pickle
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from seisxr.clients.fdsn import login, servers
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_server import BEARER, EIDA_TOKEN, PASSWORD, USER, Response
from tests.helpers import quietly

ID = "ZZ.R..BHZ"
DIGEST = {"user": USER, "password": PASSWORD}
LOGINS = {"digest": DIGEST, "eida": {"token": EIDA_TOKEN}, "bearer": {"token": BEARER}}
each_login = pytest.mark.parametrize("given", LOGINS.values(), ids=LOGINS)
SECRETS = (USER, PASSWORD, BEARER, EIDA_TOKEN.split()[3], "for-a-while")


def assert_no_secret(*things):
    files = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    text = repr([*things, *files, *Path().rglob("*")])
    assert [secret for secret in SECRETS if secret in text] == []


@each_login
def test_a_login_opens_restricted_data_and_leaves_no_trace(secure, get, given, caplog):
    caplog.set_level(logging.DEBUG)
    files = {"cache": "cache", "save": "raw", "xml_file": "meta.xml"}
    (da,) = get(ID, server=secure.url, attach_meta=True, **files, **given)
    np.testing.assert_array_equal(da, held(ID)[1200:2401])
    lazy = get(ID, server=secure.url, lazy=True, **given)
    np.testing.assert_array_equal(lazy[0], da)
    assert_no_secret(
        da.attrs, pickle.dumps(da), caplog.text, lazy[0].attrs, dict(lazy[0].data.dask)
    )
    with pytest.raises(sx.ServerError, match="restricted"):  # nor does the cache give it out
        get(ID, server=secure.url, cache="cache", errors="raise")


def test_a_login_in_the_url(server, get):
    (da,) = get(ID, server=server.url.replace("//", f"//{USER}:{PASSWORD}@"))
    assert da.size == 1201
    assert_no_secret(da.attrs)


@pytest.mark.parametrize("text", [EIDA_TOKEN, f"Bearer {BEARER}\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_in_a_file(get, text, encoding):
    Path("token").write_text(text, encoding, newline="\r\n")
    assert get(ID, token="token").ids == get(ID, token=Path("token")).ids == [ID]


def test_an_eida_login_is_shared_and_renewed(server, get):
    def exchanges():
        return sum(request.path.endswith("/auth") for request in server.requests)

    assert (get(ID, token=EIDA_TOKEN, days=1e-4)[0].size, exchanges()) == (1201, 1)
    server.passwords.clear()
    assert (get(ID, token=EIDA_TOKEN, days=1e-4)[0].size, exchanges()) == (1201, 2)


def test_a_wrong_password(get):
    with pytest.raises(sx.ServerError, match="401.*Check user and password"):
        get(ID, user=USER, password="wrong", errors="raise")


@each_login
@pytest.mark.parametrize("status", [200, 400])
def test_a_server_that_quotes_the_request(server, get, given, status):
    def quote(request):
        if "Authorization" in request.headers or request.path.endswith("/auth"):
            return Response(status, repr(request.headers).encode() + request.body)
        return None

    server.fault = quote
    with pytest.warns(sx.SeisWarning) as caught:
        (failed,) = get(ID, save="raw", **given)
    assert_no_secret(failed.attrs, [str(warning.message) for warning in caught])


@each_login
def test_credentials_do_not_follow_a_redirect_to_another_host(server, other, get, given):
    server.fault = lambda request: Response(307, headers={"Location": other.url + request.path})
    with pytest.warns(sx.SeisWarning) as caught:
        assert get(ID, **given).ids == ["XX.FAIL..001"]
    assert "is not sent" in str(caught[0].message)
    assert not any("Authorization" in request.headers for request in other.requests)
    assert_no_secret(other.requests)


def test_credentials_follow_a_redirect_within_the_server(server, get):
    server.fail(Response(308, headers={"Location": "/fdsnws/dataselect/1/queryauth"}))
    assert get(ID, **DIGEST).ids == [ID]


def test_netrc_and_extra_parameters_stay_private(server, get, monkeypatch):
    Path("netrc").write_text(f"default login {USER} password {PASSWORD}")
    monkeypatch.setenv("NETRC", "netrc")
    server.fault = lambda request: request.query.clear()
    (da,) = get("XX.A..BHZ", parameters={"key": BEARER})
    assert "Authorization" not in server.requests[0].headers
    assert BEARER not in repr(da.attrs)


def test_an_unknown_certificate_is_refused(secure, get, monkeypatch):
    for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.delenv(variable)
    with quietly():
        (failed,) = get(ID, server=secure.url, token=BEARER)
    assert ("no secure connection" in failed.attrs["misc"]["msg"], secure.requests) == (True, [])


@pytest.mark.parametrize(
    ("url", "given", "message"),
    [
        ("http://example.org", (None, None, BEARER), "unencrypted"),
        ("https://example.org", (USER, None, None), "both user and password"),
        ("https://example.org", (USER, PASSWORD, BEARER), "not both"),
        ("https://example.org", (None, None, f"{BEARER}\nHost: x"), "is not an EIDA token"),
        ("https://example.org", (None, None, "~/no-such-token"), "is not an EIDA token"),
        ("https://example.org", (None, None, Path("missing")), "no such file"),
    ],
)
def test_bad_credentials_are_refused_without_being_quoted(url, given, message):
    with pytest.raises(sx.SeisError, match=message) as caught:
        login.make_login(url, *given)
    assert_no_secret(caught.value)


def test_where_a_login_may_go():
    urls = ["https://a.example/x", "https://A.example:443", "http://a.example", "https://b.example"]
    assert [servers.is_same_server("https://a.example", url) for url in urls] == [1, 1, 0, 0]
    assert [servers.is_same_server("http://a.example", url) for url in urls] == [1, 1, 1, 0]


def test_the_names_of_the_manual_lead_to_todays_addresses():
    names = "BGR EMSC ETH GEONET GFZ ICGC INGV IPGP IRIS ISC KOERI LMU NCEDC NIEP NOA ORFEUS"
    table = sx.fdsn_servers()
    assert {*names.split(), "RESIF", "SCEDC", "TEXNET", "USGS", "USP"} <= set(table)
    assert set(servers.EVENT_SERVERS) <= set(table)
    assert servers.locate(sx.get_options().server.lower())[0] == "https://service.earthscope.org"
    assert servers.locate(sx.get_options().event_server)[0] == "https://earthquake.usgs.gov"
    assert (table["GFZ"], table["RESIF"]) == (
        "https://geofon.gfz.de",
        "https://seisdata.epos-france.fr",
    )


@pytest.mark.parametrize(
    "tail", ["", "/", "/fdsnws/", "/fdsnws/station/1/", "/fdsnws/event/1/query"]
)
def test_any_url_of_a_server_gives_its_base(tail):
    assert servers.locate(f"https://example.org:8/a{tail}") == ("https://example.org:8/a", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IRSI", "Did you mean IRIS"),
        ("example.org", "or a URL"),
        (f"https://{USER}:{PASSWORD}@example.org:port", "or a URL"),
        (f"https://example.org?key={BEARER}", "no query"),
        ("https://example.org/irisws/timeseries/1", "replaced by FDSN dataselect"),
    ],
)
def test_a_bad_server(text, message):
    with pytest.raises(sx.SeisError, match=message) as caught:
        servers.locate(text)
    assert_no_secret(caught.value)
