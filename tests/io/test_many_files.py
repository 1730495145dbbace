"""Files that are scanned together give what each gives alone, and what ObsPy reads."""

import os
import warnings
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.io.files import scanning
from tests.helpers import noise

ENCODINGS = {"STEIM2": "i4", "STEIM1": "i4", "INT16": "i2", "FLOAT32": "f4", "FLOAT64": "f8"}
FAULTS = ["none", "gap", "jitter", "cut", "check value", "junk", "two ids", "short code", "sac"]


def write(path, encoding, fault, number):
    counts = np.random.default_rng(number).integers(-999, 999, 900 + number)
    stats = {"network": "XX", "station": f"S{number}", "channel": "HHZ", "sampling_rate": 40}
    trace = obspy.Trace(counts.astype(ENCODINGS[encoding]), stats)
    if fault == "short code":
        trace.stats.channel = "Z"
    traces = [trace]
    if fault in ("gap", "jitter", "two ids"):
        traces.append(trace.copy())
        traces[1].stats.starttime += len(trace) / 40 + (0.01 if fault == "jitter" else 5)
        traces[1].stats.channel = "HHN" if fault == "two ids" else "HHZ"
    if fault == "sac":
        trace.write(str(path), "SAC")
        return
    obspy.Stream(traces).write(str(path), "MSEED", encoding=encoding, reclen=512)
    content = bytearray(path.read_bytes())
    if fault == "check value":
        content[75] ^= 1
    path.write_bytes({"cut": content[:-100], "junk": content + b"junk"}.get(fault, content))


def outcome(reader, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        S = reader(folder).compute()
    arrays = [da.assign_attrs(notes=[]) for da in S]
    return arrays, sorted(str(warning.message) for warning in caught)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(list(ENCODINGS)), st.sampled_from(FAULTS)), min_size=12))
def test_together_is_as_one_by_one(tmp_path_factory, files):
    folder = tmp_path_factory.mktemp("many")
    for number, (encoding, fault) in enumerate([("STEIM2", "none"), *files]):
        write(folder / f"{number:03d}", encoding, fault, number)
    for reader in (sx.read, sx.open):
        together, said = outcome(reader, folder)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(scanning, "_FEW", 10**6)
            alone, expected = outcome(reader, folder)
        assert said == expected
        assert all(one.identical(other) for one, other in zip(together, alone, strict=True))


@pytest.mark.parametrize("reader", [sx.read, sx.open])
def test_many_files_have_the_samples_and_times_that_obspy_reads(reader):
    for number in range(20):
        write(Path(f"{number:02d}.mseed"), list(ENCODINGS)[number % 5], "none", number)
    for da, trace in zip(reader("*.mseed"), obspy.read("*.mseed"), strict=True):
        np.testing.assert_array_equal(da, trace.data)
        assert da.time.values[-1] == np.datetime64(trace.stats.endtime.ns, "ns")


def test_a_file_that_changes_after_it_was_opened_with_others_is_refused():
    for number in range(12):
        write(Path(f"{number:02d}.mseed"), "STEIM2", "none", number)
    S = sx.open("*.mseed")
    sx.write(sx.channel(noise(50, "i4"), id="XX.S5..HHZ", fs=40), "05.mseed", overwrite=True)
    with pytest.raises(OSError, match=r"05\.mseed changed"):
        S.compute()


def test_a_copy_whose_time_was_kept_to_the_second_is_the_same_file():
    write(Path("a.mseed"), "STEIM2", "none", 0)
    os.utime("a.mseed", ns=(0, 1_700_000_000_123_456_700))
    S = sx.open("a.mseed")
    os.utime("a.mseed", (0, 1_700_000_000))
    np.testing.assert_array_equal(S.compute()[0], obspy.read("a.mseed")[0].data)
    os.utime("a.mseed", (0, 1_700_000_001))
    with pytest.raises(OSError, match="must keep its time"):
        S.compute()


def test_an_empty_choice_of_qualities_holds_for_every_file():
    for number in range(12):
        write(Path(f"{number:02d}.mseed"), "STEIM2", "none", number)
    with pytest.warns(sx.SeisWarning, match="Nothing was selected"):
        assert len(sx.read("*.mseed", quality=[])) == 0
