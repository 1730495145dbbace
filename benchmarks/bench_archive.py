"""An indexed query of 20,000 files, beside a fresh scan."""

import io
import time

import numpy as np

import seisxr as sx
from benchmarks.measure import duration, report, report_speed, timed
from benchmarks.synthetic import broadband

_FILES, _SECONDS = 20_000, 600
_START = np.datetime64("2024-03-01T00:00:00")


def run(folder):
    counts = broadband(_SECONDS)
    for stations, shape in ((100, "100 channels"), (1, "one channel")):
        tree = folder / str(stations)
        _write(tree, stations, counts)
        # The end of the archive is the worst case: all earlier pieces decide the time grid.
        start = _START + (_FILES // stations - 7) * _SECONDS + 100
        query = {"ids": "XX.S000", "start": start, "end": 3599}
        indexing, _ = _once(sx.Archive, tree)
        fresh, expected = _once(sx.read, tree, **query)

        def indexed(update=False, tree=tree, query=query):
            return sx.Archive(tree, update=update).open(**query).compute()

        ((ours, found),) = timed(indexed)
        assert found[0].equals(expected[0])
        assert np.array_equal(found[0].values, np.tile(counts, 7)[100:3700])
        job = f"Read an hour from an index of {_FILES:,} files, {shape}"
        report_speed(job, ours, "fresh scan", fresh, "50x")
    ((updating, _),) = timed(lambda: sx.Archive(tree), repeats=3)
    report("Build that index", duration(indexing), "", "", "")
    report("Update it when nothing has changed", duration(updating), "", "", "")


def _write(tree, stations, counts):
    """Write synthetic files of ten minutes at 1 Hz, as copies of one record with new headers."""
    da = sx.channel(counts, id="XX.S000..LHZ", fs=1, start=_START)
    sx.write(da, buffer := io.BytesIO(), "mseed", record_length=4096, byte_order="big")
    record = bytearray(buffer.getvalue())
    assert len(record) == 4096
    for station in range(stations):
        (tree / f"S{station:03d}").mkdir(parents=True)
        record[8:12] = f"S{station:03d}".encode()
        for number in range(_FILES // stations):
            when = (_START + number * _SECONDS).item().timetuple()
            record[22:26] = [*when.tm_yday.to_bytes(2), when.tm_hour, when.tm_min]
            (tree / f"S{station:03d}" / f"{number:05d}.mseed").write_bytes(record)


def _once(job, *args, **kwargs):
    begin = time.perf_counter()
    result = job(*args, **kwargs)
    return time.perf_counter() - begin, result
