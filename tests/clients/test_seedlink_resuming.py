"""After any drop, every packet comes once."""

import json
import time
from dataclasses import replace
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
    assert_once_each,
    each_server,
    each_version,
    fetched,
    outage,
    serving,  # noqa: F401
    take,
)
from tests.clients.seedlink_server import START, records
from tests.helpers import ROOT, at

NEAR_THE_WRAP = 0xFFFFFF - 11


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
    state = json.loads(Path("state").read_text("utf-8"))
    with pytest.raises(sx.SeisError, match="holds the numbers of"):
        fetched(serve(), state="state")
    faults = [{"seisxr_seedlink_state": 3}, {"stations": {"XX_A\r\nBYE": [1, None]}}]
    faults += [{"stations": {"XX_A": [-1, None]}}, {"stations": {"XX_A": [1, 10**30]}}]
    faults += [{"streams": [1]}, {"streams": {"a": [1, 2]}}, {"streams": {"a": [1, 2, [[3]]]}}]
    for text in ["", "[]", "{}", "XX A 12", *(json.dumps(state | fault) for fault in faults)]:
        Path("state").write_text(text)
        with pytest.raises(sx.FormatError, match="not a state file"):
            fetched(server, state="state")
        assert Path("state").read_text("utf-8") == text
    Path("state").write_text(json.dumps(state, indent=1), "utf-16")
    assert list(fetched(server, state="state")) == []


@each_server
@pytest.mark.parametrize("layout", [1, 2])
def test_stored_state_files_carry_on(serve, version, ring, layout):
    """Each was written after the first 23 of the synthetic records, from a ring."""
    server = serve(version, ring=ring)
    state = json.loads((ROOT / f"tests/stored/seedlink-{layout}.json").read_text("utf-8"))
    assert state["seisxr_seedlink_state"] == layout
    if not ring:  # numbered as in the ring
        server.held = [replace(record, number=at + 1) for at, record in enumerate(RECORDS)]
        server.stations = {record.station: record.number + 1 for record in server.held}
    Path("state").write_text(json.dumps(state | {"server": f"seedlink://{server.address}"}))
    assert_once_each(fetched(server, state="state"), RECORDS[23:])
    assert list(fetched(server, state="state")) == []


@each_server
@pytest.mark.parametrize("mode", ["fetch", "data"])
def test_an_expired_number_brings_all_that_is_still_held(serve, version, ring, mode):
    server = serve(version, RECORDS[:10], ring=ring, gap_limit=0)
    fetched(server, "XX.B", state="state")
    server.publish(RECORDS[10:]).expire(below=26 if ring else 6)
    expected = [record for record in server.held if record.station == "XX_B"]
    with (
        pytest.warns(sx.SeisWarning, match="XX.B..HHZ resumed after a gap"),
        sx.seedlink("XX.B", mode, server=server.address, state="state") as link,
    ):
        packets = take(link, 5)
    assert_once_each([*packets, *link], expected)


@each_server
@pytest.mark.parametrize("before", [1, 5000])
@pytest.mark.parametrize("refilled_from", [0, 10])
def test_a_restart_that_numbers_anew_loses_and_repeats_nothing(
    serve, version, ring, before, refilled_from
):
    """The old numbers are too high, or they now belong to other packets."""
    server = serve(version, RECORDS[:10], ring=ring, first_number=before, gap_limit=0)
    with sx.seedlink("*.*", start=at(0), server=server.address) as link:
        packets = take(link, 10)
        outage(server, lambda: server.restart(1).publish(RECORDS[refilled_from:]))
        packets += take(link, 40)
    assert_once_each([*packets, *link])


@each_server
def test_a_restart_before_the_first_packet(serve, version, ring):
    server = serve(version, RECORDS[:10], ring=ring)
    with sx.seedlink("*.*", server=server.address) as link:
        server.until(lambda: server.streaming)
        outage(server, lambda: server.restart(1).publish(RECORDS[10:]))
        assert_once_each(take(link, 40), RECORDS[10:])


@each_server
def test_a_restart_that_keeps_the_packets_repeats_none(serve, version, ring):
    server = serve(version, RECORDS[:10], ring=ring)
    with sx.seedlink("*.*", server=server.address) as link:
        server.until(lambda: server.streaming)
        server.publish(RECORDS[10:20])
        packets = take(link, 10)
        outage(server, lambda: server.restart().publish(RECORDS[20:]))
        assert_once_each(packets + take(link, 30), RECORDS[10:])


@each_server
def test_a_gap_that_is_filled_after_a_restart(serve, version, ring):
    held = records(IDS[0], SAMPLES[IDS[0]])
    server = serve(version, held[:2] + held[5:7], ring=ring, first_number=5000)
    fetched(server, state="state", save_folder="sds")
    fetched(server.restart(1).publish(held[2:]), state="state", save_folder="sds")
    (path,) = Path("sds").rglob("*.061")
    assert path.stat().st_size == 10 * 512
    assert_holds(sx.read(path), IDS[:1])


@each_server
def test_a_clock_that_jumps_back_in_an_outage_loses_nothing(serve, version, ring):
    server = serve(version, records(IDS[0], SAMPLES[IDS[0]]), ring=ring)
    fetched(server, state="state")
    again = records(IDS[0], SAMPLES[IDS[1]])
    assert_once_each(fetched(server.publish(again), state="state"), again)


@each_server
def test_a_live_state_without_a_station_keeps_its_start(serve, version, ring):
    server = serve(version, ring=ring)
    options = {"server": server.address, "state": "state"}
    server.stations["XX_NEW"] = 1  # known to the server, but without data
    with pytest.warns(sx.SeisWarning, match="does not list"):
        sx.seedlink("XX.NEW", **options).close()
    new = records("XX.NEW..HHZ", np.arange(300), int(time.time()) - 10)
    server.publish(new)
    with sx.seedlink("XX.NEW", **options) as link:
        assert_once_each(take(link, 3), new)
