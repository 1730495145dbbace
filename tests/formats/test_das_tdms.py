"""Silixa's TDMS files, held against npTDMS. All are synthetic."""

import contextlib
import io
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, RootObject, TdmsFile, TdmsWriter

import seisxr as sx
from tests.formats.das_files import counts, silixa_properties, tdms_segment
from tests.helpers import START, at, quietly

PROPERTIES = silixa_properties()


def with_nptdms(content):
    """Give the time steps that every channel has."""
    channels = TdmsFile.read(io.BytesIO(content))["Measurement"].channels()
    columns = [channel[:] for channel in sorted(channels, key=lambda c: int(c.name))]
    return np.transpose([column[: min(map(len, columns))] for column in columns])


@st.composite
def recordings(draw, short_chunks=True):
    """Give the bytes of a file of several segments, and its samples."""
    names = draw(st.permutations(range(3)) | st.just(range(3)))
    dtype, order = draw(st.sampled_from(["i2", "i4", "f4", "f8"])), draw(st.sampled_from("<>"))
    content, parts, chunk = b"", [], 0
    for seed in range(draw(st.integers(1, 5))):
        index = draw(st.sampled_from(["new", "same", "none"])) if seed else "new"
        chunk = draw(st.integers(1, 6)) if index == "new" else chunk
        steps = chunk * draw(st.integers(1, 3)) + draw(
            st.sampled_from([0, chunk // 2 * short_chunks])
        )
        parts.append(counts(steps, 3, seed).astype(dtype))
        layout = {"chunk": chunk, "interleaved": draw(st.booleans()), "order": order}
        properties = None if seed else PROPERTIES
        content += tdms_segment(parts[-1][:, names], properties, index=index, names=names, **layout)
    return content, np.concatenate(parts)


@given(recordings(short_chunks=False))  # npTDMS fails on some short chunks before other segments
def test_any_layout_reads_as_in_nptdms(recording):
    np.testing.assert_array_equal(sx.read_nodal(recording[0]), with_nptdms(recording[0]))


@pytest.mark.parametrize("interleaved", [True, False])
def test_a_short_last_chunk_reads_as_in_nptdms(interleaved):
    content = tdms_segment(counts(), PROPERTIES, chunk=45, interleaved=interleaved)
    np.testing.assert_array_equal(sx.read_nodal(content), with_nptdms(content))


@given(recordings(), st.data())
def test_any_window_of_any_layout(recording, data):
    content, samples = recording
    das = sx.open_nodal(content)
    assert das.dtype == samples.dtype
    key = tuple(data.draw(st.slices(size)) for size in samples.shape)
    np.testing.assert_array_equal(das.data[key].compute(scheduler="sync"), samples[key])
    np.testing.assert_array_equal(sx.read_nodal(content), samples)


@given(recordings(), st.data())
def test_damage_gives_our_error_or_an_array(recording, data):
    content = bytearray(recording[0])
    for _ in range(3):
        content[data.draw(st.integers(4, len(content) - 1))] = data.draw(st.integers(0, 255))
    with quietly(), contextlib.suppress(sx.FormatError):
        assert sx.read_nodal(bytes(content)).size <= len(content)


@pytest.mark.parametrize(
    ("interleaved", "lost", "kept"),
    [(True, 1, 59), (True, 17, 57), (False, 7, 56), (False, 50, 40)],
)
@pytest.mark.parametrize("is_closed", [True, False])
def test_a_cut_file_gives_its_whole_time_steps(interleaved, lost, kept, is_closed):
    content = tdms_segment(counts(60), PROPERTIES, chunk=20, interleaved=interleaved)[:-lost]
    if not is_closed:
        content = content[:12] + b"\xff" * 8 + content[20:]
    with pytest.warns(sx.SeisWarning, match="byte 0: .*cut short"):
        das = sx.read_nodal(content)
    np.testing.assert_array_equal(das, counts(60)[:kept])
    np.testing.assert_array_equal(das, with_nptdms(content))


@pytest.mark.parametrize("tail", [b"TDS", bytes(100), tdms_segment(counts())[:60]])
def test_rubbish_after_the_last_segment_is_reported(tail):
    content = tdms_segment(counts(), PROPERTIES)
    with pytest.warns(sx.SeisWarning, match=f"byte {len(content)}: .*last {len(tail)} bytes"):
        np.testing.assert_array_equal(sx.read_nodal(content + tail), counts())


def test_channels_that_nptdms_wrote_one_by_one_among_others():
    samples, stream = counts(30, 12), io.BytesIO()
    with TdmsWriter(stream) as writer:
        writer.write_segment([RootObject(PROPERTIES | {"Continuous Mode": True, "P": 10})])
        for name in sorted(map(str, range(12))):
            first = ChannelObject("Measurement", name, samples[: 5 + int(name), int(name)])
            writer.write_segment([ChannelObject("Log", "text", ["a", "bc"]), first])
        rest = [ChannelObject("Measurement", str(n), samples[5 + n : 20, n]) for n in range(12)]
        writer.write_segment(rest)
        writer.write_segment([ChannelObject("Measurement", "0", samples[20:25, 0])])
        writer.write_segment([ChannelObject("Measurement", "0", samples[:0, 0])])
        last = np.r_[samples[25:, 0], [0] * 5].astype("i2"), *samples[20:, 1:].T
        writer.write_segment([ChannelObject("Measurement", str(n), x) for n, x in enumerate(last)])
    with pytest.warns(sx.SeisWarning) as caught:
        das = sx.read_nodal(stream.getvalue())
    assert "Log" in str(caught[0].message)
    assert "last 5 time steps" in str(caught[1].message)
    np.testing.assert_array_equal(das, samples)
    assert (das.attrs["misc"]["Continuous Mode"], das.attrs["misc"]["P"]) == (True, 10)


def test_files_joined_end_to_end_keep_their_own_start_times():
    first = tdms_segment(counts(), PROPERTIES)
    das = sx.read_nodal(first + tdms_segment(counts(seed=1), silixa_properties(60)))
    assert [part.time.values[0] for part in das.seis.segments] == [START, at(60)]
    np.testing.assert_array_equal(das[100:], counts(seed=1))


def test_without_gps_another_clock_is_used_with_a_warning():
    unset = PROPERTIES | {"GPSTimeStamp": np.datetime64("1904-01-01")}
    local = unset | {"ISO8601 Timestamp": "2024-03-01T01:00:02.500+01:00"}
    for properties, clock, seconds in ((unset, "CPU", -8), (local, "ISO8601", 2.5)):
        with pytest.warns(sx.SeisWarning, match=f"Used {clock}"):
            assert sx.read_nodal(tdms_segment(counts(), properties)).time[0] == at(seconds)


def test_an_output_of_unknown_scale_has_no_units():
    das = sx.read_nodal(tdms_segment(counts(), PROPERTIES | {"Acoustic Output": "Integrated"}))
    assert (das.attrs["units"], das.gain[0]) == ("", 1)


def test_distances_follow_the_numbers_of_the_channels():
    with pytest.warns(sx.SeisWarning, match="numbers are missing"):
        das = sx.read_nodal(tdms_segment(counts(), PROPERTIES, names=[0, 1, 10, 11]))
    np.testing.assert_array_equal(das, counts())
    np.testing.assert_allclose(das.distance, [8, 10, 28, 30])


def test_errors_say_what_the_file_is():
    sound = tdms_segment(counts(), PROPERTIES)
    for content, cause in [
        (tdms_segment(counts(), {"Author": "nobody"}), "not Silixa's"),
        (tdms_segment(counts(), PROPERTIES | {"SamplingFrequency[Hz]": 0.0}), "sampling rate"),
        (tdms_segment(counts(), {"SamplingFrequency[Hz]": 1.0}), "gives a time"),
        (sound[:100], "cut short"),
        (sound[:4] + b"\xae" + sound[5:], "DAQmx"),
        (sound[:28] + struct.pack("<I", 2**32 - 1) + sound[32:], "list of objects"),
    ]:
        with pytest.raises(sx.FormatError, match=f"<bytes>: .*{cause}"):
            sx.read_nodal(content)
