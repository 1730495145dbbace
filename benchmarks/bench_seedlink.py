"""A time window over SeedLink, from a server on loopback in another process."""

import multiprocessing

import numpy as np
import obspy
from obspy.clients.seedlink import Client

import seisxr as sx
from benchmarks.measure import report_speed, timed
from benchmarks.synthetic import broadband
from tests.clients.seedlink_server import START, Server, interleaved, records

SECONDS = 2 * 3600


def run(folder):
    context = multiprocessing.get_context("spawn")
    pipe, other_end = context.Pipe()
    process = context.Process(target=_serve, args=(other_end,), daemon=True)
    process.start()
    try:
        _compare(pipe.recv())
    finally:
        pipe.send(None)
        process.join()


def _serve(pipe):
    channels = (
        records(f"XX.A..HH{letter}", broadband(100 * SECONDS, seed), encoding="STEIM2")
        for seed, letter in enumerate("ZNE")
    )
    server = Server().publish(interleaved(*channels))
    pipe.send(server.port)
    pipe.recv()
    server.close()


def _compare(port):
    start = obspy.UTCDateTime(START)

    def ours(protocol):
        options = {"server": "127.0.0.1", "port": port, "protocol": protocol}
        with sx.seedlink("XX.A..HH?", start=start, end=SECONDS, **options) as link:
            link.wait()
        return link.snapshot()

    def theirs():
        return Client("127.0.0.1", port).get_waveforms("XX", "A", "", "HH?", start, start + SECONDS)

    *results, (peer, stream) = timed(lambda: ours(3), lambda: ours(4), theirs, repeats=3)
    for protocol, (seconds, S) in zip((3, 4), results, strict=True):
        assert len(S) == len(stream) == 3
        assert all(np.array_equal(S[trace.id].values, trace.data) for trace in stream)
        report_speed(f"SeedLink {protocol}: 6 channel-hours", seconds, "ObsPy", peer, "none")
