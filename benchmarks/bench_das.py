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

    # Both peers only drop samples, which the band-pass allows. Ours still runs its own filter.
    def with_dascore():
        filtered = patch.detrend("time").pass_filter(time=(1, 30), corners=4, zerophase=True)
        return filtered.decimate(time=10, filter_type=None).data

    def with_xdas():
        flat = xdas.signal.detrend(array, dim="time")
        filtered = xdas.signal.filter(flat, (1, 30), "bandpass", 4, True, dim="time", parallel=True)
        return filtered.values[::10].copy()

    (own, result), *peers, (copy, _) = timed(
        with_seisxr, with_xdas, with_dascore, samples.copy, repeats=3
    )
    for _, theirs in peers:
        check_close(result[800:-800], theirs[800:-800], 1e-2)  # they keep what lies above 40 Hz
    seconds = dict(zip(("Xdas", "DASCore"), (peer[0] for peer in peers), strict=True))
    job = "1024 x 60,000 float32: detrend, 1-30 Hz, to 100 Hz"
    for name in sorted(seconds, key=seconds.get):
        report_speed(job, own, name, seconds[name], "8x the faster")
    report("One copy of those samples", "", duration(copy), f"the chain is {own / copy:.1f}", "")
