"""SeedLink sessions against a server on loopback."""

import io
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client as SDSClient
from obspy.clients.seedlink import Client

import seisxr as sx
from seisxr.clients.seedlink import saving
from tests.clients.seedlink_fixtures import (
    IDS,
    RECORDS,
    SAMPLES,
    assert_holds,
    each_server,
    each_version,
    fetched,
    serving,  # noqa: F401
    take,
)
from tests.clients.seedlink_server import START, Record, records, text_record
from tests.helpers import ROOT, at

T0 = obspy.UTCDateTime(START)


@pytest.mark.parametrize("version", [3, 4])
def test_obspy_gets_the_same_from_the_test_server(serve, version):
    server = serve(version)
    client = Client("127.0.0.1", server.port, timeout=10)
    assert sorted(map(".".join, client.get_info(level="channel"))) == sorted(IDS)
    stream = client.get_waveforms("XX", "A", "", "HH?", T0 + 2, T0 + 7)
    S = fetched(server, "XX.A.*.HH?", "time", start=at(2), end=5).snapshot()
    assert_holds(S, IDS[:3], slice(200, 701))
    assert len(stream) == 3
    for trace in stream:
        np.testing.assert_array_equal(trace.data, S[trace.id].values)
        assert S[trace.id].time[0] == np.datetime64(trace.stats.starttime.ns, "ns") == at(2)


@each_server
def test_fetch_takes_what_is_held_and_ends(serve, version, ring):
    server = serve(version, ring=ring, piece=61)
    link = fetched(server)
    assert (link.protocol, link.status, link.reconnections) == (version, "closed", 0)
    assert_holds(S := link.snapshot())
    assert S[0].attrs["src"] == f"seedlink://{server.address}"
    assert [packet.record for packet in link] == [record.data for record in RECORDS]
    assert link.streams.iloc[0].tolist() == [IDS[0], "D", at(0), at(11.39), 10, True]
    assert f"version {version}, closed: 50 packets of 5 streams" in repr(link)


@each_version
def test_live_data_starts_now_and_snapshots_grow(serve, version):
    server = serve(version, RECORDS[:10])
    with sx.seedlink("XX.A..HHZ", server=server.address) as link:
        server.until(lambda: server.streaming)
        assert (len(link.snapshot()), link.status, link.wait(0)) == (0, "connected", False)
        assert list(link.packets(0)) == []
        server.publish(RECORDS[10:15])
        (packet,) = take(link, 1)
        assert (packet.id, packet.kind, packet.size, packet.fs) == (IDS[0], "D", 114, 100)
        assert (packet.start, packet.end, packet.sequence) == (at(2.28), at(3.41), 7)
        (first,) = link.snapshot()
        assert packet.read().equals(first)
        server.publish(RECORDS[15:])
        take(link, 7)
    np.testing.assert_array_equal(first.values, SAMPLES[IDS[0]][228:342])
    assert_holds(link.snapshot(), IDS[:1], slice(228, None))


@each_version
def test_a_window_without_an_end_goes_on_live(serve, version):
    server = serve(version, RECORDS[:25])
    with sx.seedlink("XX.B", start=at(3), server=server.address) as link:
        take(link, 3)
        server.publish(RECORDS[25:])
        take(link, 5)
    assert_holds(link.snapshot(), ["XX.B..HHZ"], slice(300, None))


@each_version
@pytest.mark.parametrize("mode", ["TIME", "FETCH"])
def test_a_window_includes_both_ends(serve, version, mode):
    link = fetched(serve(version), "YY.C", mode, start=at(2.27), end=at(4.56))  # ends of records
    assert_holds(link.snapshot(), IDS[4:], slice(227, 457))


def test_a_snapshot_selects(serve):
    link = fetched(serve())
    assert_holds(link.snapshot("*.*..?HZ", last=2), [IDS[0], *IDS[3:]], slice(-200, None))
    assert_holds(link.snapshot(start=at(1), end=1), IDS, slice(100, 201))
    assert len(link.snapshot("ZZ.*", last=1)) == len(link.snapshot(start=at(99))) == 0
    with pytest.raises(sx.SeisError, match="not both"):
        link.snapshot(last=1, start=at(0))


@each_version
@pytest.mark.parametrize(
    ("channels", "selectors", "expected"),
    [
        ("XX.A..HHZ", None, [0]),
        ("XX.A.00.H*", None, [2]),
        ("XX.A.??.*Z.D", None, [0, 2]),
        ("XX.A..HHN, XX.?..HHZ", None, [0, 1, 3]),
        ("*.A..HHN, XX.*.00.*, ??.C", None, [1, 2, 4]),
        ("*.*", "!HHZ", [1, 4]),
        ("*.*", "HH? !--HHZ", [1, 2]),
        ("XX.*", ["00_H_H_?", "*_*_N.2D"], [1, 2]),
        ("XX.A..*", "??HHZ.D,!E", [0]),
    ],
)
def test_channels_and_selectors(serve, version, channels, selectors, expected):
    link = fetched(serve(version), channels, selectors=selectors)
    assert_holds(link.snapshot(), [IDS[number] for number in expected])


def test_the_server_is_asked_for_no_more_than_needed(serve):
    old, new = serve(3), serve(4)
    for server in (old, new):
        fetched(server, "XX.A.00.HH?.D", selectors="!BHZ")
    assert old.commands[-5:] == [
        "STATION A XX",
        "SELECT 00HH?.D",
        "SELECT !BHZ",
        "FETCH 000001",
        "END",
    ]
    assert new.commands[-5:-2] == ["STATION XX_A", "SELECT 00_H_H_?.?D", "SELECT !*_B_H_Z"]


def test_a_fetch_in_version_3_passes_its_start_on(serve):
    fetched(server := serve(3), "XX.B", start=at(5.5))
    assert server.commands[-2] == "FETCH 000001 2024,03,01,00,00,05"


def test_records_are_saved_when_python_exits(serve):
    server = serve()
    script = f"""import seisxr as sx
link = sx.seedlink("XX.B", start="2024", server="{server.address}", save_folder="sds")
[packet for _, packet in zip(range(10), link)]"""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment, timeout=60)
    assert_holds(sx.read("sds"), ["XX.B..HHZ"])


@each_version
def test_records_of_any_length_and_logs(serve, version):
    held = [text_record("XX.A..LOG", b"door opened")]
    for id, length in zip(IDS, (256, 1024, 4096), strict=False):
        held += records(id, SAMPLES[id], length=length, encoding="STEIM2")
    server = serve(version, held)
    assert_holds(fetched(server, "XX.A.*.*.D").snapshot(), IDS[:3])
    (log,) = fetched(server, "XX.A.*.*.L")
    assert (log.kind, log.read().attrs["misc"]["log"]) == ("L", [(at(0), "door opened")])


def test_miniseed_3_with_long_codes(serve):
    held = records(id := "LONGNET.STATION8..H_SF_12", np.arange(500), version=3)
    for channels in (id, "LONG*.*..H*"):
        S = fetched(server := serve(4, held), channels).snapshot()
        assert (S.ids, S[0].values.tolist()) == ([id], list(range(500)))
    assert sx.seedlink_streams(server=server.address)["id"].tolist() == [id]


@each_version
def test_a_damaged_record_costs_only_itself(serve, version):
    held = records(IDS[0], SAMPLES[IDS[0]])
    held[4] = replace(held[4], data=b"\xff" * 512)
    with pytest.warns(sx.SeisWarning, match="left out packet 5"):
        link = fetched(serve(version, held))
    expected = np.delete(SAMPLES[IDS[0]], slice(456, 570))
    np.testing.assert_array_equal(link.snapshot()[0].values, expected)


def test_other_formats_are_reported(serve):
    other = Record("XX.A..SOH", START, START + 1, b"<state/>", "XD")
    with pytest.warns(sx.SeisWarning, match="format 'XD' are left out"):
        assert_holds(fetched(serve(4, [other, *RECORDS, other])).snapshot())


def test_the_buffer_keeps_the_newest_and_says_so(serve):
    link = fetched(serve(), "XX.B", buffer_bytes=3 * 512)
    with pytest.warns(sx.SeisWarning, match="oldest 7 packet"):
        assert_holds(link.snapshot(), ["XX.B..HHZ"], slice(7 * 114, None))
    with pytest.warns(sx.SeisWarning, match="7 packet.* before the loop"):
        assert [packet.sequence for packet in link] == [8, 9, 10]


def test_a_full_buffer_waits_for_a_running_loop(serve):
    server = serve(4, [])
    with pytest.warns(sx.SeisWarning, match="does not list"):
        link = sx.seedlink("*.*", server=server.address, buffer_bytes=1024)
    with link:
        server.until(lambda: server.streaming)
        server.publish(RECORDS[:1])
        packets = iter(link)
        got = [next(packets)]
        server.publish(RECORDS[1:])
        got += [next(packets) for _ in RECORDS[1:]]
        assert len(link.snapshot()) == 2  # a rolling buffer is what was asked for: no warning
    assert [packet.record for packet in got] == [record.data for record in RECORDS]


@each_version
def test_close_from_another_thread_ends_a_loop_for_good(serve, version):
    server, threads = serve(version), threading.active_count()
    link = sx.seedlink("XX.A", server=server.address, timeout=1e5)
    server.until(lambda: server.streaming)
    server.inject(b"SL00" if version == 3 else b"SE2D")  # and no more
    closer = threading.Timer(0.02, link.close)
    closer.start()
    assert list(link) == []
    closer.join()
    link.close()
    link._receiver._thread.join(20)
    assert not link._receiver._thread.is_alive()
    assert (link.status, server.commands.count("HELLO")) == ("closed", 1)
    assert threading.active_count() <= threads + 1


def test_day_files_are_an_sds_archive(serve):
    held = records(IDS[0], SAMPLES[IDS[0]], START - 5)  # over midnight
    with sx.set_options(save_folder="sds"):
        fetched(serve(4, held), buffer_bytes=512)
    names = sorted(path.name for path in Path("sds/2024/XX/A/HHZ.D").iterdir())
    assert names == ["XX.A..HHZ.D.2024.060", "XX.A..HHZ.D.2024.061"]
    (trace,) = SDSClient("sds").get_waveforms("XX", "A", "", "HHZ", T0 - 9, T0 + 9)
    np.testing.assert_array_equal(trace.data, SAMPLES[IDS[0]])
    assert_holds(sx.read("sds"), IDS[:1])


@pytest.mark.parametrize("format", ["mseed", "sac"])
def test_day_files_follow_a_pattern(serve, format):
    held = records(IDS[0], SAMPLES[IDS[0]], START - 5)
    for part in (held[:-1], held[-1:]):
        fetched(serve(4, part), save_folder="d", layout="{station}.{doy}." + format)
    paths = sorted(Path("d").iterdir())
    assert [path.name for path in paths] == [f"A.060.{format}", f"A.061.{format}"]
    assert sx.guess(paths[0]) == format
    np.testing.assert_array_equal(sx.read("d")[0], SAMPLES[IDS[0]])


def test_codes_cannot_lead_out_of_the_folder(serve):
    (record,) = records("XX.A..HHZ", [1, 2])
    held = [replace(record, data=record.data[:8] + b"../.." + record.data[13:])]
    fetched(serve(4, held), save_folder="deep/sds")
    (path,) = (path for path in Path().rglob("*") if path.is_file())
    assert path.is_relative_to("deep/sds/2024")


def test_files_are_written_at_each_refresh(serve):
    server, path = serve(), Path("sds/2024/YY/C/BHZ.D/YY.C..BHZ.D.2024.061")
    with sx.set_options(seedlink_refresh=0.01):
        link = sx.seedlink("YY.C", start=at(0), server=server.address, save_folder="sds")
    with link:
        for _ in range(2000):
            if link.wait(0.01) or (path.exists() and path.stat().st_size == 5120):
                break
        assert link.status == "connected"
        assert_holds(sx.read(path), IDS[4:])


def test_a_full_disk_ends_the_session_and_leaves_whole_files(serve, monkeypatch):
    server = serve(4, RECORDS[:25])
    fetched(server, "YY.C", save_folder="sds", state="state")
    state = Path("state").read_bytes()

    class Full(io.FileIO):
        def write(self, data):
            super().write(data[:100])
            raise OSError(28, os.strerror(28))

    with monkeypatch.context() as patch:
        patch.setattr(saving, "open", lambda path, *a, **k: Full(path, "ab"), raising=False)
        with pytest.raises(sx.SeisError, match="2024.061: No space"):
            fetched(server.publish(RECORDS[25:]), "YY.C", save_folder="sds", state="state")
    assert Path("state").read_bytes() == state
    fetched(server, "YY.C", save_folder="sds", state="state")
    assert_holds(sx.read("sds"), IDS[4:])


@each_version
def test_a_window_that_the_server_never_ends(serve, version):
    server = serve(version, ends_windows=False)
    with pytest.warns(sx.SeisWarning) as caught:
        link = fetched(server, "YY.C, XX.B..LHZ", "time", start=at(0), end=60, timeout=0.3)
    assert "taken as the end" in str(caught[0].message)
    assert "no data for XX.B..LHZ" in str(caught[1].message)
    assert_holds(link.snapshot(), IDS[4:])


@each_version
def test_keepalives_are_sent_and_their_replies_are_not_data(serve, version):
    server = serve(version)
    with sx.set_options(seedlink_keepalive=0.01), sx.seedlink("*.*", server=server.address) as link:
        server.until(lambda: server.commands.count("INFO ID") >= 3)
        assert (list(link.packets(0)), link.reconnections) == ([], 0)


def test_a_silent_stream_goes_offline(serve):
    server = serve()
    with sx.set_options(seedlink_gap=0.2, seedlink_refresh=0.02):
        link = sx.seedlink("YY.C", start=at(0), server=server.address)
    with link, pytest.raises(sx.SeisWarning, match="no data for 0.2 s from YY.C"):
        link.wait(20)  # in tests, a warning is an error
    assert link.streams["online"].tolist() == [False]


def test_relative_times_count_from_this_minute(serve):
    minute = time.time() // 60 * 60
    server = serve(4, records(IDS[0], np.arange(900), minute - 600, fs=1))
    (da,) = fetched(server, mode=None, start=-300, end=-240).snapshot()
    assert (da.size, da.values[0] in (300, 360)) == (61, True)
