"""Every writer, killed in mid-write or on a full disk; and many threads at once."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from tests.helpers import ROOT, noise, pieces
from tests.io.faulty_writes import WRITERS

pytestmark = pytest.mark.xdist_group("faults")


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if not hasattr(os, "fork"):
        pytest.skip("the faults need fork and limits on resources")
    command = [sys.executable, "-m", "tests.io.faulty_writes", tmp_path_factory.mktemp("faults")]
    return json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("name", WRITERS)
def test_a_killed_writer_leaves_the_old_file_and_nothing_else_that_a_reader_finds(name, outcomes):
    for outcome in outcomes[name]["killed"]:
        assert (outcome["end"], outcome["whole"], outcome["seen"]) == ("SIGXFSZ", True, ["old"])


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_our_error_and_leaves_only_the_old_file(name, outcomes):
    for outcome in outcomes[name]["full"]:
        assert outcome == {"end": "SeisError", "whole": True, "seen": ["old"], "hidden": []}


@pytest.mark.parametrize("name", ["a.mseed", "a.nc", "a.zarr"])
def test_eight_threads_get_what_one_does(name):
    sx.write(pieces((0, noise(200_000, "i4")), (3000, noise(5000, "i4", 1))), name)

    def job(number):
        S = (sx.open if number % 2 else sx.read)(name, start=f"2024-03-01T00:0{number % 8}")
        clean = S.seis.detrend().seis.taper().seis.filtfilt(1, 4 + number % 8).seis.resample(20)
        return sx.read(sx.write(clean, Path("out", f"{number}{name}")))[0].values

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(job, range(8)))
    for number, got in enumerate(together):
        np.testing.assert_array_equal(got, job(number + 8))
