"""Real files with values from independent readers, where that corpus is present."""

import importlib.util
import json

import pytest
from click.testing import CliRunner
from scipy import signal

import seisxr as sx
from seisxr.cli import main
from tests.helpers import CORPUS, assert_close, needs_corpus, quietly

pytestmark = needs_corpus

CASES = [
    json.loads(line)
    for path in sorted([*CORPUS.glob("*.jsonl"), *CORPUS.glob("more/*.jsonl")])
    for line in path.read_text("utf-8").splitlines()
]
FORMATS = sorted({case["format"] for case in CASES})


@pytest.mark.parametrize("format", FORMATS)
def test_every_case_of_a_format_passes(format):
    spec = importlib.util.spec_from_file_location("check", CORPUS / "check.py")
    spec.loader.exec_module(check := importlib.util.module_from_spec(spec))
    cases = [case for case in CASES if case["format"] == format]
    assert check.run(cases, lambda case, name: CORPUS / name) == 0


def test_the_command_line_chain_agrees_with_scipy_on_a_real_recording():
    source = str(CORPUS / "mseed" / "geofon_5J_HSF.mseed")
    steps = "-o out.zarr --detrend --taper --bandpass 1 8 --resample 20 --plot out.png"
    with quietly():
        assert CliRunner().invoke(main, ["process", source, *steps.split()]).exit_code == 0
    for raw, got in zip(sx.read(source), sx.read("out.zarr"), strict=True):
        fs, x = round(raw.seis.fs), signal.detrend(raw.values.astype(float))
        ramp = min(round(0.05 * len(x)), 10 * fs)
        x *= signal.windows.tukey(len(x), 2 * ramp / (len(x) - 1))
        sos = signal.butter(4, (1, 8), "bandpass", output="sos", fs=fs)
        x = signal.sosfiltfilt(sos, x, padlen=24)
        x = signal.resample_poly(x, 20, fs, window=("kaiser", signal.kaiser_beta(60)))
        assert_close(got, x[: got.size])
