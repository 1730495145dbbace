"""Reading StationXML, and removing a whole response from a channel-day, beside ObsPy."""

import time
import warnings
from pathlib import Path

import numpy as np
import obspy
from scipy import signal

import seisxr as sx
from benchmarks.measure import check_close, report_speed, timed
from benchmarks.synthetic import DAY, broadband

REAL = Path(__file__).parent.parent.parent / "shared" / "corpus" / "stationxml"
PRE_FILTER = (0.005, 0.01, 40, 45)


def station(code):
    """A synthetic 120 s seismometer at 100 Hz, behind FIR filters of 165, 187 and 223 taps."""
    poles = [-0.037 + 0.037j, -0.037 - 0.037j, -500, -1000, -1100]
    filters = [
        sx.CoeffResp(signal.firwin(taps, 0.88 / factor, window=("kaiser", 10)))
        for taps, factor in ((165, 15), (187, 10), (223, 2))
    ]
    resp = sx.MultiStageResp(
        [sx.resp_a0(sx.PZResp(p=poles, z=[0, 0])), sx.CoeffResp(), *filters],
        fs=[0, 30_000, 30_000, 2000, 200],
        fac=[1, 1, 15, 10, 2],
        gain=[1500, 4e5, 1, 1, 1],
        fg=[1] * 5,
        corr=[0, 0, 82 / 30_000, 93 / 2000, 111 / 200],
        i=["m/s", "V", *["count"] * 3],
        o=["V", *["count"] * 4],
        sensitivity=6e8,
    )
    fields = {"gain": 6e8, "units": "m/s", "resp": resp, "loc": sx.GeoLoc(46, -122, 0, 0)}
    epoch = (np.datetime64("1970", "us"), None)
    return sx.channel(id=f"XX.{code}..HHZ", fs=100, **fields).assign_attrs(epoch=epoch)


def run(folder):
    if REAL.is_dir():
        _read(str(max(REAL.iterdir(), key=lambda path: path.stat().st_size)), "real")
    else:
        _read(*sx.write([station(f"S{n}") for n in range(50)], folder / "many.xml"), "synthetic")
    _remove(*sx.write(station("A"), folder / "one.xml"))


def _read(path, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (ours, meta), (theirs, inventory) = timed(
            lambda: sx.read_meta(path), lambda: obspy.read_inventory(path, "STATIONXML")
        )
        channels = [channel for network in inventory for site in network for channel in site]
        for epoch, channel in zip(meta, channels, strict=True):
            freqs = channel.sample_rate * np.array([0.001, 0.05, 0.3])
            expected = channel.response.get_evalresp_response_for_frequencies(freqs, "DEF")
            np.testing.assert_allclose(epoch.seis.response(freqs), expected, rtol=1e-6)
    size = f"{Path(path).stat().st_size / 1e6:.1f} MB"
    report_speed(f"Read {kind} StationXML: {len(meta)} epochs, {size}", ours, "ObsPy", theirs, "3x")


def _remove(path):
    tapered = sx.channel(broadband(DAY), id="XX.A..HHZ", fs=100).seis.detrend().seis.taper()
    meta, inventory = sx.read_meta(path), obspy.read_inventory(path)
    codes = {"network": "XX", "station": "A", "channel": "HHZ", "sampling_rate": 100}
    trace = obspy.Trace(tapered.values.copy(), codes)

    ((ours, ground),) = timed(
        lambda: sx.attach_meta(tapered, meta).seis.remove_resp(pre_filter=PRE_FILTER), repeats=3
    )
    begin = time.perf_counter()  # once: it takes many seconds
    trace.remove_response(inventory, "VEL", pre_filt=PRE_FILTER, taper=False)
    theirs = time.perf_counter() - begin
    check_close(ground.values, trace.data, 1e-5)
    report_speed("Remove a five-stage response from a day at 100 Hz", ours, "ObsPy", theirs, "5x")
