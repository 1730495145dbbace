"""Results that share an input never share a task by mistake, and nothing outlives its use."""

import gc
import subprocess
import sys
import weakref

import dask
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import assert_close, at, noise, quietly

# Neighbours differ in one argument, which is where a key is likeliest to leave something out.
CALLS = {
    "demean": [{}],
    "detrend": [{"degree": 0}, {"degree": 1}, {"degree": 2}],
    "taper": [{}, {"alpha": 0.2}, {"max_seconds": 0.1}, {"min_samples": 1000}],
    "filtfilt": [{"low": 5}, {"high": 5}, {"low": 5, "order": 2}, {"low": 5, "design": "elliptic"}],
    "resample": [{"fs": 20}, {"fs": 50}, {"fs": 150}],
    "ungap": [{}, {"fill": 0}, {"fill": 1}, {"taper": True}, {"fill": "interpolate"}],
    "filter": [{"low": 5}, {"high": 5}],
    "align": [{}, {"fs": 30}, {"fs": 31}],
    "differentiate": [{}],
    "integrate": [{}],
    "normalize": [
        *({"method": method} for method in ("peak", "rms", "one_bit")),
        *({"method": "running", "length": length} for length in (1, 2)),
    ],
    "whiten": [{"low": 2, "high": 9}, {"low": 2, "high": 9, "smooth": 1}],
    "simulate": [{}, {"pre_filter": (1, 2, 20, 30)}],
    "apply": [{"function": lambda da: da + 1}, {"function": lambda da: da + 2}],
    "nanfill": [{}, {"fill": 0}, {"fill": 1}],
    "env": [{}],
    "merge": [{"max_shift": 0}],
    "sync": [{"start": at(-1), "fill": fill} for fill in ("mean", 0, 1)],
    "window": [{"start": 1, "end": 5}, {"start": 2, "end": 6}],
    "unscale": [{}],
    "rescale": [{"gain": 2}, {"gain": -2}],
    "convert_seis": [{"output": unit} for unit in ("m", "nm", "m/s2", "nm/s")],
    "remove_resp": [{}, {"output": "m"}, {"water_level": 20}, {"pre_filter": (1, 2, 20, 30)}],
    "translate_resp": [{"resp": sx.fctoresp(2)}, {"resp": sx.fctoresp(3)}],
    "sta_lta": [
        {"short": short, "long": 1, "method": method}
        for short in (0.1, 0.2)
        for method in ("classic", "recursive")
    ],
    "psd": [{"length": 1}, {"length": 1, "window": "hamming"}, {"length": 1, "output": "m"}],
    "spectrogram": [{"length": 1}, {"length": 1, "detrend": None}, {"length": 1, "overlap": 0}],
}
ARRAY_CALLS = {
    "remove_common_mode": [{}, {"method": "mean"}],
    "strain_rate": [{}, {"gauge_length": 4}],
    "fk_filter": [{"low": 100}, {"high": 100}, {"low": 100, "stop": True}],
    "correlate": [
        {"max_lag": 0.2, "length": 1, **more}
        for more in ({}, {"one_bit": True}, {"normalize": False}, {"whiten": (2, 20)})
    ],
}


def recording(width):
    """Synthetic counts with a trend and a gap."""
    fields = {"fs": 100, "gain": 40.0, "units": "m/s", "resp": sx.fctoresp(1)}
    ramp = np.linspace(0, 60, 1500) ** 2
    if width:
        da = sx.nodal(noise((1500, width)) + ramp[:, None], distance=[0, 2, 4, 6], **fields)
    else:
        da = sx.channel(noise(1500) + ramp, id="XX.A..HHZ", **fields)
    da = da.seis.update(start=at(0))
    return xr.concat([da[:800], da[900:]], "time")


def lazily(da, how):
    if how == "chunked":
        return da.chunk(time=500)
    sx.write(da, "a.zarr")
    opened = (
        sx.open_nodal("a.zarr", chunks=500) if da.ndim == 2 else sx.open("a.zarr", chunks=500)[0]
    )
    return opened.persist() if how == "persisted" else opened


@pytest.mark.parametrize("how", ["chunked", "opened", "persisted"])
@pytest.mark.parametrize("width", [0, 4])
def test_every_operation_on_one_input_in_one_graph(how, width):
    da = recording(width)
    lazy = lazily(da, how)
    table = CALLS | ARRAY_CALLS if width else CALLS
    calls = [(name, options) for name, variants in table.items() for options in variants]
    with quietly():
        results = dask.compute(*(getattr(lazy.seis, name)(**options) for name, options in calls))
        for (name, options), result in zip(calls, results, strict=True):
            assert_close(result, getattr(da.seis, name)(**options))


def test_channels_of_one_collection_keep_their_own_results():
    S = sx.SeisData(sx.channel(noise(900, seed=n), id="XX.A..HHZ", fs=100) for n in range(3))
    means, lines = dask.compute(S.chunk(300).seis.demean(), S.chunk(300).seis.detrend())
    for da, mean, line in zip(S, means, lines, strict=True):
        assert_close(mean, da - da.mean())
        assert_close(line, da - np.polyval(np.polyfit(range(900), da, 1), range(900)))


@pytest.mark.parametrize(
    "wrap",
    [lambda da: da, xr.DataArray.to_dataset, sx.SeisData, lambda da: sx.SeisEvent(data=da)],
)
def test_a_step_is_freed_without_the_cycle_collector(wrap):
    gc.disable()
    try:
        samples = noise(100)
        data = wrap(sx.channel(samples, id="XX.A..HHZ", fs=10))
        data.seis.demean()
        alive = weakref.ref(samples)
        del samples, data
        assert alive() is None
    finally:
        gc.enable()


def test_the_cycle_collector_is_never_switched():
    script = """if True:
        import gc, numpy as np, seisxr as sx
        sx.write(sx.channel(np.ones(100, "f4"), id="XX.A..HHZ", fs=1), "a.sac")
        sx.open("a.sac")[0][10:20].seis.demean().compute()
        assert gc.isenabled()
        gc.disable = None
        sx.open("a.sac").seis.demean()
    """
    subprocess.run([sys.executable, "-c", script], check=True)
