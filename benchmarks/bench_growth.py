"""Ten times the samples, channels, files and gaps must cost about ten times as much, or less."""

import numpy as np

import seisxr as sx
from benchmarks.measure import duration, peak_memory, report
from benchmarks.synthetic import DAY, broadband


def _samples(folder, count):
    sx.write(
        sx.channel(np.resize(broadband(DAY), count), id="XX.A..HHZ", fs=100), folder / "a.mseed"
    )


def _channels(folder, count):
    counts = broadband(1000)
    channels = (sx.channel(counts, id=f"XX.{n:05d}..HHZ", fs=100) for n in range(count))
    sx.write(sx.SeisData(channels), folder / "a.mseed")


def _files(folder, count):
    counts = broadband(1000)
    for n in range(count):
        sx.write(sx.channel(counts, id="XX.A..HHZ", fs=100, start=10 * n), folder / f"{n}.mseed")


def _gaps(folder, count):
    masked = np.ma.masked_array(broadband(110 * count), np.arange(110 * count) % 110 >= 100)
    sx.write(sx.channel(masked, id="XX.A..HHZ", fs=100), folder / "a.mseed", record_length=512)


_USUAL = {_samples: DAY, _channels: 1000, _files: 1000, _gaps: 10_000}


def run(folder):
    _samples(tiny := folder / "tiny", 100_000)
    for make, usual in _USUAL.items():
        name, sources = make.__name__[1:], []
        for count in (usual, 10 * usual):
            sources.append(folder / f"{name}-{count}")
            make(sources[-1], count)
        for way, job in (("in memory", _in_memory), ("lazily to Zarr", _lazily)):
            (short, small), (long, large) = (_cost(job, path, tiny) for path in sources)
            ours = f"{duration(long)}, {large / 1e6:.0f} MB"
            peer = f"a tenth: {duration(short)}, {small / 1e6:.0f} MB"
            result = f"{long / short:.1f}x the time, {large / small:.1f}x the memory"
            report(f"{10 * usual:,} {name}, {way}", ours, peer, result, "10x")


def _chain(S):
    return S.seis.merge().seis.detrend().seis.taper().seis.filtfilt(1, 8).seis.resample(20)


def _in_memory(source):
    S = sx.read(source)
    assert 5 * _chain(S).segments["samples"].sum() == sum(da.size for da in S)


def _lazily(source):
    sx.write(_chain(sx.open(source)), source.parent / "out.zarr", overwrite=True)


def _cost(job, source, warm_up):
    """Give the seconds and the added peak bytes of a job, in a process of its own."""
    clock = source.parent / "seconds"
    setup = f"""
import time
from pathlib import Path
from {__name__} import {job.__name__} as job
job(Path({str(warm_up)!r}))
begin = time.perf_counter()"""
    work = f"""
job(Path({str(source)!r}))
Path({str(clock)!r}).write_text(str(time.perf_counter() - begin))"""
    before, peak = peak_memory(work, setup)
    return float(clock.read_text()), peak - before
