"""A synthetic ASDF file as pyasdf writes it: 200 channels, each an hour of counts at 100 Hz."""

import os

import numpy as np
import obspy
import pyasdf

import seisxr as sx
from benchmarks.measure import report_speed, timed
from benchmarks.synthetic import broadband

STATIONS, CODES, SIZE = 50, ("HHE", "HHN", "HHZ", "HDF"), 360_000
START = obspy.UTCDateTime("2024-03-01")


def recordings():
    counts = broadband(SIZE + 1000 * STATIONS * len(CODES))
    for number in range(STATIONS * len(CODES)):
        station, code = divmod(number, len(CODES))
        header = {"network": "XX", "station": f"S{station:02}", "channel": CODES[code]}
        header |= {"starttime": START, "sampling_rate": 100}
        yield obspy.Trace(counts[1000 * number :][:SIZE].copy(), header)


def inventory(station):
    """ObsPy's example of a response with four stages, for each channel."""
    found = obspy.read_inventory().select(station="RJOB", channel="EHZ", time=START)
    found[0].code, found[0][0].code = "XX", station
    found[0][0].channels = [found[0][0][0].copy() for _ in CODES]
    for channel, code in zip(found[0][0], CODES, strict=True):
        channel.code = code
    return found


def write_with_pyasdf(path, stream):
    with pyasdf.ASDFDataSet(path, mode="w", mpi=False) as data:
        data.add_waveforms(stream, "raw_recording")


def read_with_pyasdf(path, meta):
    with pyasdf.ASDFDataSet(path, mode="r", mpi=False) as data:
        return [(group.raw_recording, meta and group.StationXML) for group in data.waveforms]


def check(S, groups):
    assert len(S) == sum(len(stream) for stream, _ in groups) == STATIONS * len(CODES)
    for stream, stations in groups:
        for trace in stream:
            da = S[trace.id]
            np.testing.assert_array_equal(da, trace.data)
            assert da.time[0].values.astype("i8") == trace.stats.starttime.ns
            if stations:
                response = stations.get_response(trace.id, START)
                assert da.attrs["gain"] == response.instrument_sensitivity.value


def run(folder):
    theirs, ours = (os.path.join(folder, name) for name in ("theirs.h5", "ours.h5"))
    stream = obspy.Stream(list(recordings()))
    S = sx.SeisData([sx.channel(t.data, id=t.id, fs=100, start=START.datetime) for t in stream])
    (writing, _), (other, _) = timed(
        lambda: sx.write(S, ours, overwrite=True, tag="raw_recording"),
        lambda: write_with_pyasdf(theirs, stream),
        repeats=2,
    )
    check(S, read_with_pyasdf(ours, False))
    report_speed("Write 200 channels of an hour as ASDF", writing, "pyasdf", other, "")
    with pyasdf.ASDFDataSet(theirs, mpi=False) as data:
        for station in range(STATIONS):
            data.add_stationxml(inventory(f"S{station:02}"))
    for meta, what in ((True, "with StationXML"), (False, "samples only")):
        (reading, S), (other, groups) = timed(
            lambda meta=meta: sx.read(theirs, meta=meta),
            lambda meta=meta: read_with_pyasdf(theirs, meta),
            repeats=5,
        )
        check(S, groups)
        report_speed(f"Read 200 channels of ASDF, {what}", reading, "pyasdf", other, "2x")
