"""What ringserver's one read position, and its way of ending a window, must not cost."""

import socket
import time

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
    each_version,
    fetched,
    outage,
    serving,  # noqa: F401
    take,
)
from tests.clients.seedlink_server import START, interleaved, records
from tests.helpers import at

FAST, SLOW = "XX.A..BHZ", "XX.A..LHZ"


def fast_and_slow(start=START, seconds=342):
    """Samples count up from 0. A slow record takes 114 s to fill, a fast one 11.4 s."""
    fast = records(FAST, np.arange(10 * seconds), start, fs=10)
    return interleaved(fast, records(SLOW, np.arange(seconds), start, fs=1))


def values(link, id):
    return link.snapshot()[id].values.tolist()


@pytest.mark.parametrize(
    ("commands", "count"),
    [
        (["DATA ALL", "ENDFETCH"], 0),
        (["DATA 999", "ENDFETCH"], 0),
        (["DATA 31", "ENDFETCH"], 3),
        (["DATA 31 2024-03-01T00:00:00.0Z", "ENDFETCH"], 33),
        (["DATA ALL 2024-03-01T00:00:10.0Z 2024-03-01T00:00:40.0Z", "END"], 4),  # none is slow
    ],
)
def test_the_test_server_has_the_habits_of_ringserver(serve, commands, count):
    server = serve(4, fast_and_slow(), ring=True)
    with socket.create_connection(("127.0.0.1", server.port), 20) as line:
        line.sendall("\r\n".join(["SLPROTO 4.0", "STATION XX_A", *commands, ""]).encode())
        reply = line.makefile("rb").read()
    assert (reply.count(b"SE2D"), reply[-3:]) == (count, b"END")


@each_version
@pytest.mark.parametrize("mode", ["time", "fetch"])
@settings(max_examples=8)
@given(start=st.integers(0, 300), length=st.integers(1, 41))
def test_a_window_has_its_slow_channel(serve, version, mode, start, length):
    server = serve(version, fast_and_slow(), ring=True, throttle=60)
    link = fetched(server, "XX.*", mode, start=at(start), end=length)
    assert values(link, FAST) == list(range(10 * start, 10 * (start + length) + 1))
    assert values(link, SLOW) == list(range(start, start + length + 1))


@each_version
def test_a_window_that_starts_on_the_last_sample_of_a_record(serve, version):
    link = fetched(serve(version, fast_and_slow(), ring=True), SLOW, None, start=at(113), end=1)
    assert values(link, SLOW) == [113, 114]


@each_version
def test_a_window_has_a_late_station_and_a_gap_that_was_filled_late(serve, version):
    first, late = records(IDS[0], SAMPLES[IDS[0]]), records(IDS[3], SAMPLES[IDS[3]])
    server = serve(version, [*first[:2], *first[3:], *late, first[2]], ring=True)
    link = fetched(server, "XX.*", "time", start=at(1), end=4)
    assert_holds(link.snapshot(), [IDS[0], IDS[3]], slice(100, 501))


@each_version
def test_a_whole_window_needs_none_of_what_follows(serve, version):
    server = serve(version, fast_and_slow(), ring=True, cuts=[12 * 533], stalls=True)
    link = fetched(server, "XX.A", "time", start=at(10), end=30, timeout=1e5)
    assert (values(link, SLOW), link.reconnections) == (list(range(10, 41)), 0)


@each_version
def test_a_silent_station_does_not_hold_up_an_old_window(serve, version):
    server = serve(version, fast_and_slow(), ring=True)
    with pytest.warns(sx.SeisWarning) as caught:
        link = fetched(server, "XX.A, XX.DEAD", "time", start=at(10), end=30, timeout=1e5)
    assert "no data for XX.DEAD" in str(caught[-1].message)
    assert values(link, SLOW) == list(range(10, 41))


def unfinished_window(serve, version):
    """Give a server that lacks the slow record of a recent window, that record, and the window."""
    began = int(time.time()) - 230
    *held, last = fast_and_slow(began, 228)
    assert last.id == SLOW
    server = serve(version, held, ring=True)
    return server, last, {"start": np.datetime64(began + 150, "s"), "end": 30}


@each_version
def test_a_recent_window_waits_for_the_slow_record(serve, version):
    server, last, window = unfinished_window(serve, version)
    with sx.seedlink("XX.A", server=server.address, timeout=1e5, **window) as link:
        server.until(lambda: server.streaming == 2)
        outage(server, lambda: None)
        server.until(lambda: server.streaming == 4)
        server.publish([last])
        assert link.wait(20)
    assert values(link, SLOW) == list(range(150, 181))
    assert values(link, FAST) == list(range(1500, 1801))


@each_version
def test_a_channel_that_stays_short_of_the_end_is_named(serve, version):
    server, _, window = unfinished_window(serve, version)
    with pytest.warns(sx.SeisWarning, match=f"{SLOW} did not reach the end"):
        link = fetched(server, "XX.A", "time", timeout=0.4, **window)
    assert values(link, FAST) == list(range(1500, 1801))


@each_version
def test_a_window_may_start_in_the_future(serve, version):
    server = serve(version, fast_and_slow(), ring=True)
    began = int(time.time()) + 600
    with sx.seedlink(SLOW, start=np.datetime64(began, "s"), server=server.address) as link:
        server.until(lambda: server.streaming)
        server.publish(records(SLOW, np.arange(228), began - 114, fs=1))
        take(link, 1)
    assert values(link, SLOW) == list(range(114, 228))


@each_version
def test_a_silent_station_costs_the_others_nothing_after_a_drop(serve, version):
    silent = records("XX.DEAD..HHZ", np.arange(114 * 40))  # listed as 41, which is not 0x41
    server = serve(version, [*silent, *RECORDS[:5]], ring=True)
    with sx.seedlink("*.*", server=server.address) as link:
        server.until(lambda: server.streaming)
        assert set(link.sequence.values()) == {46}
        server.publish(RECORDS[5:10])
        packets = take(link, 5)
        outage(server, lambda: server.publish(RECORDS[10:]))
        assert_once_each(packets + take(link, 40), RECORDS[5:])
    assert server.sent == 45


@each_version
@pytest.mark.parametrize("start", [None, at(0)])
def test_resuming_asks_for_nothing_twice(serve, version, start):
    server = serve(version, RECORDS[:47], ring=True)
    fetched(server, "XX.A, XX.B, YY.*", start=start, state="state")
    link = fetched(server.publish(RECORDS[47:]), "XX.A, XX.B, YY.*", start=start, state="state")
    assert_once_each(link, RECORDS[47:])
    assert server.sent == 50


@each_version
def test_a_late_record_at_the_head_of_the_ring_outlives_the_number(serve, version):
    held = fast_and_slow()
    server = serve(version, [record for record in held if record.id == FAST][:25], ring=True)
    fetched(server, "XX.A", state="state")
    server.publish([*RECORDS[4:5], *[record for record in held if record.id == SLOW]]).expire(26)
    assert values(fetched(server, "XX.A", state="state"), SLOW) == list(range(342))


@each_version
def test_stations_of_one_state_may_stand_at_different_places(serve, version):
    server = serve(version, RECORDS[:10], ring=True)
    options = {"state": "state", "save_folder": "sds"}
    count = len(list(fetched(server, "XX.A", **options)))
    count += len(list(fetched(server.publish(RECORDS[10:30]), "XX.B", **options)))
    count += len(list(fetched(server.publish(RECORDS[30:]), "*.*", **options)))  # YY.C is new
    assert count == 50
    assert_holds(sx.read("sds"))


@each_version
def test_each_station_starts_at_its_own_sequence(serve, version):
    server = serve(version, ring=True)
    link = fetched(server, "XX.B, YY.C", sequence={"XX.B": 11, "YY.C": 41})
    assert_holds(link.snapshot("XX.*"), IDS[3:4], slice(2 * 114, None))
    assert_holds(link.snapshot("YY.*"), IDS[4:], slice(8 * 114, None))
    assert link.sequence == {"XX.B": 51, "YY.C": 51}
    assert list(fetched(server, "XX.B, YY.C", sequence=link.sequence)) == []
    assert_holds(fetched(server, "??.B", sequence=46).snapshot(), IDS[3:4], slice(-114, None))


def test_a_wildcard_of_version_3_takes_stations_that_turn_up_later(serve):
    server = serve(3, ring=True)
    new = records("ZZ.NEW..HHZ", np.arange(300))
    with pytest.warns(sx.SeisWarning, match=r"does not list ZZ.\*"):
        link = sx.seedlink("ZZ.*", server=server.address)
    with link:
        server.until(lambda: server.streaming)
        server.publish(new)
        assert_once_each(take(link, 3), new)


@each_version
def test_a_server_that_refuses_the_bookmark_repeats_nothing(serve, version):
    server = serve(version, ring=True, cuts=[5000], refuses={"STATION 00": b"ERROR\r\n"})
    assert_once_each(fetched(server))


@each_version
@pytest.mark.parametrize("says_so", [True, False])
def test_a_new_station_in_a_new_ring_hides_none_before_it(serve, version, says_so):
    old = [record for record in RECORDS[:10] if record.station != "YY_C"]
    server = serve(version, old, ring=True, first_number=5000)
    fetched(server, state="state")
    server.restart(1).publish(RECORDS[10:])
    server.starts -= not says_so
    assert_once_each(fetched(server, state="state"), RECORDS[10:])


@each_version
def test_a_restart_is_remembered_until_packets_come(serve, version):
    server = serve(version, RECORDS[:10], ring=True)
    options = {"server": server.address, "state": "state"}
    sx.seedlink("*.*", **options).close()
    server.restart(1)
    with pytest.warns(sx.SeisWarning, match="does not list"):
        sx.seedlink("*.*", **options).close()
    assert_once_each(fetched(server.publish(RECORDS[10:]), state="state"), RECORDS[10:])
