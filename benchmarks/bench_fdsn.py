"""60 synthetic channel-hours at 100 Hz, from a server on loopback that answers after 100 ms."""

import multiprocessing
import os
import time
from unittest import mock

import numpy as np
from obspy.clients.fdsn import Client

import seisxr as sx
from benchmarks.measure import report_speed, timed
from benchmarks.synthetic import broadband
from tests.clients.fdsn_holdings import ORIGIN, Channel
from tests.clients.fdsn_server import FdsnServer, Response

IDS = [f"XX.S{number:02d}..HH{code}" for number in range(20) for code in "ZNE"]
HOUR = 3600


def serve(pipe):
    """Run in a process of its own. Replies are remembered, so the server's work is not timed."""
    samples = broadband(len(IDS) * HOUR * 100).reshape(len(IDS), -1)
    channels = [Channel(id, 100).add(0, row) for id, row in zip(IDS, samples, strict=True)]
    replies = {}

    def remembered(request):
        if (key := (request.path, request.body)) not in replies:
            replies[key] = server.answer(request)
        if pace and request.service == "dataselect":
            return Response(body=paced(replies[key].body))
        return replies[key]

    def paced(body):
        begin = time.monotonic()
        for at in range(0, len(body), 1 << 18):
            time.sleep(max(begin + at / pace - time.monotonic(), 0))
            yield body[at : at + (1 << 18)]

    with FdsnServer(channels, latency=0.1) as server:
        server.fault, pace = remembered, 0
        pipe.send(server.url)
        while (pace := pipe.recv()) is not None:
            pipe.send("ready")


def compare(url, job, with_meta, repeats):
    client = Client(url)  # finding out its services is not timed
    bulk = [(*id.split("."), ORIGIN, ORIGIN + HOUR) for id in IDS]

    def ours():
        return sx.get_data(IDS, start=ORIGIN, end=HOUR, server=url, attach_meta=with_meta)

    def theirs():
        inventory = client.get_stations_bulk(bulk, level="response") if with_meta else None
        return client.get_waveforms_bulk(bulk), inventory

    (seconds, S), (peer, (stream, inventory)) = timed(ours, theirs, repeats=repeats)
    assert sorted(S.ids) == sorted(trace.id for trace in stream) == sorted(IDS)
    for trace in stream:
        da = S[trace.id]
        assert np.array_equal(da.values, trace.data)
        assert da.time[0].values.astype(np.int64) == trace.stats.starttime.ns
        if with_meta:
            sensitivity = inventory.get_response(trace.id, ORIGIN).instrument_sensitivity
            assert da.attrs["gain"] == sensitivity.value
    report_speed(job, seconds, "ObsPy's bulk request", peer, "")


def run(folder):
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    process = context.Process(target=serve, args=(far_end,), daemon=True)
    process.start()
    far_end.close()
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    try:
        with mock.patch.dict(os.environ, direct | {"no_proxy": "*"}, clear=True):
            url = pipe.recv()
            compare(url, "Download 60 channel-hours, 100 ms of latency", False, 7)
            compare(url, "The same, with responses", True, 7)
            pipe.send(20e6)
            pipe.recv()
            compare(url, "The same without responses, at 20 MB/s a connection", False, 2)
    finally:
        process.terminate()
        process.join()
