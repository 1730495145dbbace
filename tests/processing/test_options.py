"""Options change the defaults of calls, and are bound when a graph is built."""

from scipy import signal

import seisxr as sx
from seisxr.io.files import progress
from tests.helpers import assert_close, noise


def test_filter_options_are_bound_when_the_graph_is_built():
    samples = noise(3000)
    chosen = {"filter_band": (2, 9), "filter_order": 3, "filter_design": "elliptic"}
    with sx.set_options(**chosen, filter_ripple=1, filter_attenuation=50):
        lazy = sx.channel(samples, fs=100).chunk(1000).seis.filtfilt()
    sos = signal.ellip(3, 1, 50, (2, 9), "bandpass", fs=100, output="sos")
    assert_close(lazy.values, signal.sosfiltfilt(sos, samples, padlen=18))


def test_an_argument_wins_over_its_option():
    samples = noise(3000)
    with sx.set_options(filter_order=8, filter_design="chebyshev1"):
        got = sx.channel(samples, fs=100).seis.filtfilt(high=5, order=2, design="butterworth")
    sos = signal.butter(2, 5, fs=100, output="sos")
    assert_close(got, signal.sosfiltfilt(sos, samples, padlen=6))


def test_chunk_bytes_sets_the_automatic_chunks():
    sx.write(sx.channel(noise(4000, "f4"), fs=100), "a.sac")
    with sx.set_options(chunk_bytes=4000):
        assert sx.open("a.sac")[0].chunks == ((1000,) * 4,)
    assert sx.open("a.sac")[0].chunks == ((4000,),)


def test_progress_shows_a_bar_on_request(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    sx.write(sx.channel(noise(40, "f4"), fs=100), "a.sac")
    sx.scan("a.sac")
    assert not capsys.readouterr().err
    with sx.set_options(progress=True):
        sx.scan("a.sac")
    assert "Reading headers" in capsys.readouterr().err
