import pickle

import numpy as np
import pytest

import seisxr as sx
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_holdings import Channel
from tests.clients.fdsn_server import Response
from tests.helpers import START, assert_close, at, never_computing, noise

DAY = 86_400


def test_only_the_days_that_are_computed_are_downloaded(server, get):
    with never_computing():
        S = get(
            "XX.S..VH?", start=START, end=3 * DAY - 1, lazy=True, attach_meta=None, unscale=True
        )
    assert (S.ids, S[0].chunks) == (["XX.S..VHZ", "XX.S..VHN"], ((8640,) * 3,))
    assert max(end - start for r in server.asked() for _, start, end in r.lines) == 20
    server.requests.clear()
    hour = pickle.loads(pickle.dumps(S[0])).sel(time=slice(at(DAY + 3600), at(DAY + 7200)))
    assert_close(hour.values, held("XX.S..VHZ")[9000:9361] / 1000)
    assert len(server.asked()) == 1
    for da in S.compute():
        assert_close(da, held(da.attrs["id"]) / 1000)


@pytest.mark.parametrize(("fs", "listed"), [(1, 1), (3, 3), (19.999, 20)])
def test_lazy_data_has_the_real_times_and_every_bit(server, get, fs, listed):
    samples = noise(round(400 * fs), "i4") + 2**28
    server.channels = [channel := Channel("XX.O..LHZ", fs).add(0.0695, samples)]
    channel.fs = listed
    options = {"start": at(10), "end": 300, "days": 70 / DAY}
    (eager,), (lazy,) = get("XX.O..LHZ", **options), get("XX.O..LHZ", lazy=True, **options)
    np.testing.assert_array_equal(lazy, eager)
    assert abs(lazy.time.values - eager.time.values).max() <= np.timedelta64(100, "us")


def test_gaps_and_shifts_are_reported(server, get):
    channel = Channel("XX.G..LHZ").add(40.25, np.arange(20)).add(70.5, np.arange(31))
    server.channels = [channel]
    (da,) = get("XX.G..LHZ", start=START, end=100, lazy=True)
    assert da.time.values[0] == at(0.25)  # from the middle, as the start has no data
    with pytest.warns(
        sx.SeisWarning, match="moved by up to 0.25 s.* 50 of 100 samples are missing"
    ):
        values = da.values
    np.testing.assert_array_equal(values, np.r_[[np.nan] * 40, range(20), [np.nan] * 10, range(30)])


def test_only_the_listed_epochs_are_spanned(server, get):
    epochs = ((70, 89.999, 10.0), (90, 100, 20.0))
    server.channels = [Channel("XX.E..LHZ", epochs=epochs).add(0, np.arange(200))]
    server.channels.append(Channel("XX.E..LOG", 0))
    with pytest.warns(sx.SeisWarning, match="Left out XX.E..LOG"):
        S = get("XX.E", lazy=True, attach_meta=True)
    found = [(da.attrs["gain"], da.values.tolist()) for da in S]
    assert found == [(10, list(range(70, 90))), (20, list(range(90, 101)))]


def test_a_chunk_that_fails(server, get):
    lenient, strict = (get("XX.A..BHZ", lazy=True, errors=how) for how in ("warn", "raise"))
    server.fault = lambda request: Response(403)
    with pytest.warns(sx.SeisWarning, match="HTTP 403.* are NaN"):
        assert np.isnan(lenient[0].values).all()
    with pytest.raises(sx.ServerError):
        strict.compute()


def test_threads_keep_to_the_limit_and_a_cache_saves_the_second_pass(server, get):
    S = get("XX.A..BH?", lazy=True, days=20 / DAY, connections=2, cache="cache")
    server.latency, server.most_busy = 0.01, 0
    server.requests.clear()
    assert_close(
        S.seis.demean().compute(num_workers=8)[0], (x := held(S.ids[0])[1200:2401]) - x.mean()
    )
    assert (server.most_busy <= 2, len(server.asked())) == (True, 12)  # 401 samples take two


def test_workers_keep_to_the_limit_together(server, get, monkeypatch):
    distributed = pytest.importorskip("distributed")
    from seisxr.clients.fdsn import turns

    S = get("XX.A..BH?", lazy=True, days=30 / DAY, connections=1)
    monkeypatch.setattr(turns, "_host", lambda url: turns._Host())  # as in separate processes
    server.latency, server.most_busy = 0.02, 0
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(n_workers=2, threads_per_worker=2, protocol="tcp://", **options):
        np.testing.assert_array_equal(S.compute()[0], held(S.ids[0])[1200:2401])
    assert server.most_busy == 1


def test_reading_lazily_from_the_cache_keeps_gaps_and_types(server, get):
    server.channels = [Channel("XX.G..LHZ").add(0.25, np.arange(150)).add(170.5, np.arange(90))]
    options = {"start": START, "end": 300, "days": 100 / DAY}
    eager, lazy = get("XX.G..LHZ", **options), get("XX.G..LHZ", lazy="cache", cache="c", **options)
    server.requests.clear()
    assert (lazy[0].chunks is not None, lazy[0].dtype, lazy == eager) == (True, np.int32, True)
    assert (lazy[0].values.tolist(), server.requests) == ([*range(150), *range(90)], [])
