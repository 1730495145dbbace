"""After any drop, every packet comes once."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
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
from tests.clients.seedlink_server import START, records
from tests.helpers import at

NEAR_THE_WRAP = 0xFFFFFF - 11


def assert_once_each(packets, expected=RECORDS):
    assert [packet.record for packet in packets] == [record.data for record in expected]


def outage(server, change):
    """Take the server down, change it, and bring it back."""
    streaming, server.is_down = server.streaming, True
    server.hang_up()
    change()
    server.is_down = False
    server.until(lambda: server.streaming > streaming)


@pytest.fixture(autouse=True)
def _no_warning_of_an_outage(monkeypatch):
    monkeypatch.setattr("seisxr.clients.seedlink.receiver._OUTAGE", 99)


@each_server
@pytest.mark.parametrize("mode", ["fetch", "window", "open window"])
@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 9000), min_size=1, max_size=5))
def test_drops_anywhere_across_a_wrap(serve, version, ring, mode, cuts):
    server = serve(version, ring=ring, first_number=NEAR_THE_WRAP, cuts=list(cuts))
    window = {"fetch": {"mode": "fetch"}, "window": {"start": at(0), "end": 60}}
    options = window.get(mode, {"start": at(0)})
    with sx.seedlink("XX.*, YY.C", server=server.address, **options) as link:
        packets = take(link, 50) if mode == "open window" else list(link)
    assert_once_each([*packets, *link])
    assert link.reconnections >= 1
    assert_holds(link.snapshot())


@each_server
def test_a_live_stream_loses_nothing_of_stations_not_yet_heard(serve, version, ring):
    server = serve(version, RECORDS[:5], ring=ring, first_number=NEAR_THE_WRAP)
    server.cuts = [300, 700, 4, 5000]  # the first falls inside the very first packet
    with sx.seedlink("*.*", server=server.address) as link:
        server.until(lambda: server.streaming)
        server.publish(RECORDS[5:])
        assert_once_each(take(link, 45), RECORDS[5:])
    assert (list(link), link.reconnections) == ([], 4)


def test_the_number_after_ffffff_is_zero(serve):
    server = serve(3, first_number=0xFFFFFE, cuts=[2 * 520 + 9])
    numbers = [packet.sequence for packet in fetched(server, "XX.B")]
    assert numbers == [0xFFFFFE, 0xFFFFFF, *range(8)]
    assert server.commands[-2] == "FETCH 000000"


@each_version
@pytest.mark.parametrize("lists", [True, False])
def test_a_station_without_a_number_resumes_by_time(serve, version, lists):
    server = serve(version, ring=not lists, refuses={} if lists else {"INFO STA": b"ERROR\r\n"})
    new = records("XX.NEW..HHZ", np.arange(300), int(time.time()) - 10)
    with sx.seedlink("XX.*", server=server.address) as link:
        server.until(lambda: server.streaming)
        outage(server, lambda: server.publish(new))
        assert_once_each(take(link, 3), new)


@each_version
@pytest.mark.parametrize("cut", [2 * 533 + 100, 0])
def test_a_stalled_line_is_given_up(serve, version, cut):
    server = serve(version, cuts=[cut], stalls=True)
    link = fetched(server, timeout=0.25)
    assert link.reconnections >= 1
    assert_once_each(link)


@each_version
def test_a_server_that_counts_from_zero_again(serve, version):
    server = serve(version, RECORDS[:25], first_number=5000)

    def restart():
        server.held, server.stations, server.first_number = [], {"XX_B": 0}, 0

    with sx.seedlink("XX.B", start=at(0), server=server.address) as link:
        take(link, 5)
        outage(server, restart)
        server.publish(RECORDS[25:])
        assert [packet.sequence for packet in take(link, 5)] == [0, 1, 2, 3, 4]
    assert_holds(link.snapshot(), ["XX.B..HHZ"])


@each_version
def test_late_data_is_no_repeat(serve, version):
    ordered = records(IDS[0], SAMPLES[IDS[0]])
    held = [*ordered[6:], *ordered[:6]]
    link = fetched(serve(version, held, cuts=[2300, 3500]), mode="time", start=at(0), end=60)
    assert_once_each(link, held)
    assert_holds(S := link.snapshot(), IDS[:1])
    assert len(S.segments) == 1


def test_a_record_from_the_future_hides_no_later_one(serve):
    held = records(IDS[0], SAMPLES[IDS[0]])
    server = serve(4, [*records(IDS[0], [7], START + 5e9), *held[:5]], first_number=5000)
    with sx.seedlink("XX.A", start=at(0), server=server.address) as link:
        take(link, 6)
        outage(server, lambda: server.stations.update(XX_A=0))
        server.publish(held[5:])
        assert_once_each(take(link, 5), held[5:])


def test_data_that_expired_in_an_outage_is_reported(serve):
    server = serve(4, RECORDS[:10])

    def expire():
        del server.publish(RECORDS[10:]).held[:30]

    with sx.seedlink("XX.B", start=at(0), server=server.address) as link:
        take(link, 2)
        outage(server, expire)
        with pytest.warns(sx.SeisWarning, match=r"XX.B..HHZ resumed after a gap.*02.27 to .*06.84"):
            take(link, 4)


def test_a_long_outage_warns_and_retries_can_run_out(serve, monkeypatch):
    monkeypatch.setattr("seisxr.clients.seedlink.receiver._OUTAGE", 2)
    server = serve()
    with sx.seedlink("XX.B", start=at(0), server=server.address, retries=3) as link:
        take(link, 10)
        server.is_down = True
        server.hang_up()
        with (
            pytest.raises(ConnectionError, match="Gave up after 3 retries"),
            pytest.warns(sx.SeisWarning, match="Still trying"),
        ):
            link.wait(20)
    assert server.commands.count("HELLO") == 4
    assert_holds(link.snapshot(), ["XX.B..HHZ"])


@each_version
@pytest.mark.parametrize("rubbish", [b"rubbish", b"END", b"ERROR INTERNAL busy\r\n"])
def test_a_broken_stream_is_made_again(serve, version, rubbish):
    server = serve(version, RECORDS[:25])
    with sx.seedlink("*.*", start=at(0), server=server.address) as link:
        packets = take(link, 25)
        server.inject(rubbish)
        server.until(lambda: server.streaming == 2)
        server.publish(RECORDS[25:])
        assert_once_each(packets + take(link, 25))


@each_server
def test_a_state_file_carries_on(serve, version, ring):
    server = serve(version, RECORDS[:23], ring=ring, first_number=NEAR_THE_WRAP)
    for new in ([], [], RECORDS[23:]):
        assert len(list(fetched(server.publish(new), state="s", save_folder="sds"))) in (
            23,
            len(new),
        )
    assert_holds(sx.read("sds"))


@each_version
def test_sequence_names_the_first_packet(serve, version):
    server = serve(version, first_number=0x5BE370)
    link = fetched(server, "??.B, YY.C", sequence="5BE378")
    assert_holds(link.snapshot(), IDS[3:], slice(8 * 114, None))
    assert link.sequence == {"XX.B": 0x5BE37A, "YY.C": 0x5BE37A}
    assert list(fetched(server, "XX.B, YY.C", sequence=link.sequence)) == []


def test_a_state_file_is_checked(serve):
    server = serve()
    fetched(server, state="state")
    state = json.loads(Path("state").read_text())
    with pytest.raises(sx.SeisError, match="holds the numbers of"):
        fetched(serve(), state="state")
    faults = [{"seisxr_seedlink_state": 2}, {"stations": {"XX_A\r\nBYE": 1}}, {"streams": [1]}]
    faults += [{"stations": {"XX_A": -1}}, {"streams": {"a": [1, 2]}}]
    for text in ["", "[]", "{}", "XX A 12", *(json.dumps(state | fault) for fault in faults)]:
        Path("state").write_text(text)
        with pytest.raises(sx.FormatError, match="not a state file"):
            fetched(server, state="state")
        assert Path("state").read_text() == text
    Path("state").write_text(json.dumps(state, indent=1), "utf-16")
    assert list(fetched(server, state="state")) == []
