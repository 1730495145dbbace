"""Every call in the table of docs/from-seisio.md runs, and the table leaves out no function."""

import os
import re
import shutil
import socket
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from tests.clients import seedlink_server
from tests.clients.fdsn.conftest import EVENTS, holdings
from tests.clients.fdsn_server import FdsnServer
from tests.clients.seedlink_fixtures import RECORDS, fetched
from tests.formats import das_files, legacy_files, segy_files
from tests.helpers import ROOT, at, noise, pieces, quietly

PAGE = (ROOT / "docs" / "from-seisio.md").read_text(encoding="utf-8")
TABLE = PAGE.split("\n## ")[1]
MANUAL = ROOT.parent / "shared" / "manual" / "seisio-manual.txt"
PICK_FILE = """\
A 202403010000 61.50 46N1200 122W1140  7.02  3.0  1/002  37 11 0.21  0.1BB O0
.AAA.EHZ (P P U 62.506 0 0.020 -0.137)
"""


def sections():
    """The calls of the middle column, under the bold row that they follow."""
    found = {}
    for theirs, ours in re.findall(r"^\| (.+?) \|(.*?)\|", TABLE, re.M)[1:]:
        if theirs.startswith("**"):
            calls = found[theirs.strip("*")] = []
        calls += re.findall(r"`(.+?)`", ours)
    return found


@pytest.fixture(scope="module")
def data():
    fields = {"fs": 20, "gain": 1e3, "units": "m/s", "resp": sx.fctoresp(1)}
    fields["loc"] = sx.GeoLoc(46, -122, 100, 0, 0, 0)
    runs = [(60, noise(200, "f4")), (80, noise(200, "f4", 1))]
    S = sx.SeisData(pieces(*runs, id=f"XX.A..BH{code}", **fields) for code in "ZNE")
    hdr = sx.SeisHdr("1234", at(50), sx.EQLoc(10, -100, 30), sx.EQMag(6.5, "Mw"))
    source = sx.random.source(seed=0).replace(eid=hdr.id)
    made = {"S": S, "T": S.seis.window(0, 5), "da": S[0][:200], "id": S.ids[0], "hdr": hdr}
    made |= {"source": source, "event": sx.SeisEvent(hdr, source, S), "resp": sx.fctoresp(0.1)}
    return made | {"das": sx.nodal(noise((50, 2)), fs=100), "t0": at(60), "t1": at(90)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, data):
    made, S, event = tmp_path_factory.mktemp("files"), data["S"], data["event"]
    objects = dict.fromkeys(("a.mseed", "tree/a.mseed", "a.seis", "a.pz", "stations.xml"), S)
    objects |= {"a.sac": data["da"], "a.sgy": data["das"], "a.h5": event, "events.xml": event}
    with quietly():
        for name, obj in objects.items():
            sx.write(obj, made / name)
        sx.write(event, made / "quake", "sac")
    samples = legacy_files.SAMPLES | segy_files.SAMPLES | das_files.SAMPLES
    names = {"win32": "a.cnt", "suds": "a.sud", "uw": "99062109485W", "silixa": "a.tdms"}
    for format, name in (names | {"passcal": "a.passcal"}).items():
        path, options = samples[format](tmp_path_factory.mktemp(format))
        shutil.copy(path, made / name)
        if table := options.get("channel_file"):
            (made / "a.ch").write_bytes(
                table if isinstance(table, bytes) else Path(table).read_bytes()
            )
    (made / "99062109485o").write_text(PICK_FILE)
    (made / "channels.conf").write_text("# synthetic\nXX.A..BH?.D\nXX.B\n")
    return made


@pytest.fixture
def servers(monkeypatch):
    """An FDSN and a SeedLink server, which are the defaults and all that can be reached."""
    stream, look_up = seedlink_server.Server((3, 4)).publish(RECORDS), socket.getaddrinfo
    with FdsnServer(holdings(), EVENTS) as web:

        def only_ours(host, port, *args, **kwargs):
            if f"http://{host}:{port}" != web.url and f"{host}:{port}" != stream.address:
                pytest.fail(f"A call tried to reach {host}.")
            return look_up(host, port, *args, **kwargs)

        monkeypatch.setattr(socket, "getaddrinfo", only_ours)
        monkeypatch.setenv("no_proxy", "*")
        live = {"seedlink_server": "127.0.0.1", "seedlink_port": stream.port}
        with sx.set_options(server=web.url, event_server=web.url, **live):
            link = fetched(stream)
            yield {"url": web.url, "host": stream.address, "port": stream.port, "link": link}
    stream.close()


@pytest.mark.parametrize("section", sections())
def test_every_call_runs(section, data, folder, servers, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"sx": sx, "np": np, "os": os, "re": re, "Path": Path, **data, **servers}
    assert sections()[section]
    for call in sections()[section]:
        with sx.set_options(**vars(sx.get_options())), warnings.catch_warnings():
            warnings.simplefilter("ignore", sx.SeisWarning)  # about what a format cannot hold
            warnings.filterwarnings("error", "Nothing was selected|No e|.*(no data|failed)")
            result = eval(compile(call, call, "eval"), names)
            if isinstance(result, sx.SeedLinkSession):
                result.close()
        for path in folder.glob("new*"):
            (shutil.rmtree if path.is_dir() else os.remove)(path)


def test_every_name_on_the_page_exists():
    for name in set(re.findall(r"\bsx\.(\w+(?:\.\w+)*)", PAGE)):
        assert attrgetter(name)(sx) is not None
    for name in set(re.findall(r"\.seis\.(\w+)", PAGE)):
        assert hasattr(type(sx.SeisData().seis), name)


@pytest.mark.skipif(not MANUAL.is_file(), reason="the manual of SeisIO is not here")
def test_every_function_and_keyword_of_the_manual_has_a_row():
    text = MANUAL.read_text(encoding="utf-8").partition("\nSeisIO Native Format\n")[0]
    functions = set(re.findall(r"^(?:\w+ = )?(\w+!?)\(", text, re.M))
    keywords = set(re.findall(r"[(,\[] ?([a-z_]+)=", text))
    listed = set(re.findall(r"\w+!?", " ".join(re.findall(r"^\| (.+?) \|", TABLE, re.M))))
    of_julia = {"cd", "dirname", "include", "length", "pathof"}
    fields = {"az", "el", "inc", "lat", "lon"}  # of GeoLoc
    assert len(functions) > 90
    assert (functions | keywords) - listed - of_julia - fields == set()
