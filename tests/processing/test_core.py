"""Batches, fusion, windows and annotations: what the core promises for every operation."""

import dataclasses

import dask
import numpy as np
import pytest
from scipy import signal

import seisxr as sx
from seisxr.formats import registry
from tests.helpers import assert_close, at, noise


def network(count):
    return sx.SeisData(
        sx.channel(noise(900 + number % 7) * (number + 1), id=f"XX.S{number}..HHZ", fs=100)
        for number in range(count)
    )


def chain(data):
    return data.seis.detrend().seis.taper().seis.filtfilt(1, 8).seis.resample(20)


def test_channels_in_a_batch_do_not_touch_each_other():
    S = network(40)
    for da, result in zip(S, S.seis.detrend(), strict=True):
        np.testing.assert_allclose(result, signal.detrend(da), atol=1e-4 * float(da.std()))
    for da, result in zip(S, chain(S), strict=True):
        assert_close(result, chain(da))


def test_a_lazy_chain_on_many_files_is_a_few_tasks():
    for da in network(60):
        sx.write(da, f"data/{da.attrs['id']}.mseed")
    lazy = chain(sx.open("data"))
    assert len(lazy.__dask_graph__()) < 30
    for got, expected in zip(lazy.compute(), chain(sx.read("data")), strict=True):
        assert_close(got, expected)


@pytest.mark.parametrize(
    "select",
    [
        lambda da: da.sel(time=slice(at(100), at(110))),
        lambda da: da.seis.window(at(100), at(110.005)),
        lambda da: da[10_000:11_001],
    ],
)
def test_a_statistic_on_a_window_decodes_only_that_window(select, monkeypatch):
    samples = noise(200_000, "i4")
    sx.write(sx.channel(samples, id="XX.A..HHZ", fs=100, start=at(0)), "a.mseed")
    known = registry.by_name("mseed")
    monkeypatch.setattr(registry, "by_content", lambda _: dataclasses.replace(known, read=counted))
    DECODED.clear()
    result = select(sx.open("a.mseed")[0]).seis.demean().compute()
    part = samples[10_000:11_001]
    np.testing.assert_allclose(result, part - part.mean(), rtol=1e-5, atol=1e-3)
    assert sum(DECODED) == 1001


DECODED = []


def counted(file, where, window, out):
    DECODED.append(len(out))
    registry.by_name("mseed").read(file, where, window, out)


@pytest.mark.parametrize(
    "finish",
    [
        lambda data: data.compute(),
        lambda data: dask.compute(data),
        lambda data: sx.write(data, "a.zarr"),
        lambda data: sx.write(data, "a.mseed"),
    ],
)
def test_annotations_reach_the_scheduler(finish):
    seen = []

    def scheduler(graph, keys, **options):
        layers = getattr(graph, "layers", None)
        if layers is None:
            seen.extend(graph.__dask_annotations__().get("retries", {}).values())
        else:
            seen.extend((layer.annotations or {}).get("retries") for layer in layers.values())
        return dask.get(graph, keys)

    with dask.annotate(retries=3):
        lazy = network(3).chunk(300).seis.filtfilt(1, 8)
    with dask.config.set(scheduler=scheduler):
        finish(lazy)
    assert 3 in seen


def test_changing_an_item_in_place_leaves_its_collection_alone():
    S = network(2)
    before = [da.values.copy() for da in S]
    for da, old in zip(S, before, strict=True):
        da *= 2
        da[0] = 0
        np.testing.assert_array_equal(da[1:], 2 * old[1:])
    for da, old in zip(S, before, strict=True):
        np.testing.assert_array_equal(da, old)
