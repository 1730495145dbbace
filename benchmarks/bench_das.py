"""The DAS chain in memory, beside Xdas and DASCore."""

import dascore
import numpy as np
import xdas
import xdas.signal

import seisxr as sx
from benchmarks.measure import check_close, duration, report, report_speed, timed
from benchmarks.synthetic import fibre

_START = np.datetime64("2024-03-01", "ns")


def run(folder):
    samples = fibre(60_000, 1024)
    time = _START + np.arange(len(samples)) * np.timedelta64(1, "ms")
    distance = np.arange(samples.shape[1]) * 2.0
    ours = sx.nodal(samples, fs=1000, start=_START, distance=distance)
    coords, dims = {"time": time, "distance": distance}, ("time", "distance")
    patch = dascore.Patch(data=samples, coords=coords, dims=dims)
    ties = {"tie_indices": [0, len(time) - 1], "tie_values": time[[0, -1]]}
    ties["sampling_interval"] = time[1] - time[0]
    array = xdas.DataArray(samples, {"time": ties, "distance": distance})

    def with_seisxr():
        return ours.seis.detrend().seis.filtfilt(1, 30).seis.resample(100).values

    lazy = ours.chunk(-1)

    def lazily():
        return lazy.seis.detrend().seis.filtfilt(1, 30).seis.resample(100).values

    def dascore_filtered():
        return patch.detrend("time").pass_filter(time=(1, 30), corners=4, zerophase=True)

    def xdas_filtered():
        flat = xdas.signal.detrend(array, dim="time")
        return xdas.signal.filter(flat, (1, 30), "bandpass", 4, True, dim="time", parallel=True)

    # The first two do our job, with a filter against aliasing. The band-pass lets a user skip it.
    peers = {
        "Xdas": lambda: xdas.signal.resample_poly(xdas_filtered(), 1, 10, dim="time").values,
        "DASCore": lambda: dascore_filtered().decimate(time=10, filter_type="fir").data,
        "Xdas, only dropping samples,": lambda: xdas_filtered().values[::10].copy(),
    }
    jobs = (with_seisxr, lazily, samples.copy, *peers.values())
    (own, result), (fused, again), (copy, _), *others = timed(*jobs, repeats=3)
    check_close(again, result, 1e-5)
    job = "1024 x 60,000 float32: detrend, 1-30 Hz, to 100 Hz"
    for name, (seconds, theirs) in zip(peers, others, strict=True):
        check_close(result[800:-800], theirs[800:-800], 1e-2)  # the filters differ above 40 Hz
        report_speed(job, own, name, seconds, "" if "dropping" in name else "8x the faster")
    report_speed("The same lazily, computed", fused, name, seconds, "12x")
    report("One copy of those samples", "", duration(copy), f"the chain takes {own / copy:.1f}", "")
