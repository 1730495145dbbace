"""The traps of each HDF5 layout. All files are synthetic."""

import h5py
import numpy as np
import pytest

import seisxr as sx
from tests.formats import das_files as files
from tests.formats.das_files import EPOCH, RATE, change, counts, stamps
from tests.helpers import START, at

RAW = "Acquisition/Raw[0]"
SOURCE, ZONE = "fa1/Source1", "fa1/Source1/Zone1"
GPS = "data_product/gps_time"
GDR = "DasMetadata/Interrogator/Acquisition"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def starts(das):
    return [(part.time.values[0], part.sizes["time"]) for part in das.seis.segments]


def test_a_gap_inside_a_file_is_kept(path):
    times = np.r_[stamps(30, 0, RATE), stamps(70, 0.062, RATE)]
    das = sx.read_nodal(change(files.prodml(path, counts()), {f"{RAW}/RawDataTime": times // 1000}))
    np.testing.assert_array_equal(das.time, times.view("M8[ns]"))
    np.testing.assert_array_equal(das, counts())


def test_a_slow_clock_cannot_build_up_an_error(path):
    times = stamps(1000, 0, 499)
    change(files.gdr(path, counts(1000)), {"DasRawData/DasTimeArray": times})
    das = sx.read_nodal(path)
    assert das.attrs["fs"] == RATE
    assert np.abs(das.time.values.view(np.int64) - times).max() <= 1e9 / RATE / 2


def test_stamps_in_whole_microseconds_keep_an_odd_rate_exact(path):
    das = sx.read_nodal(files.prodml(path, counts(3000), rate=3000))
    assert (das.attrs["fs"], starts(das)) == (3000, [(START, 3000)])


def test_a_stale_or_unknown_rate_comes_from_the_stamps(path):
    change(files.gdr(path, counts()), {f"{GDR}@AcquisitionSampleRate": "NaN"})
    assert sx.read_nodal(path).attrs["fs"] == RATE
    change(path, {f"{GDR}@AcquisitionSampleRate": "1000"})
    with pytest.warns(sx.SeisWarning, match="500 Hz, and the header 1000 Hz"):
        assert starts(sx.read_nodal(path)) == [(START, 100)]


@pytest.mark.parametrize(
    "times",
    [
        np.zeros(1000),
        np.full(1000, np.nan),
        np.full(1000, 2**63, "u8"),
        np.full(1000, EPOCH),
        EPOCH + np.random.default_rng(0).integers(0, 10**9, 1000),
    ],
)
@pytest.mark.filterwarnings("ignore::seisxr.SeisWarning")
def test_stamps_that_are_no_times_are_refused(path, times):
    change(files.gdr(path, counts(1000)), {"DasRawData/DasTimeArray": times})
    with pytest.raises(sx.FormatError, match="a.h5: .*time stamps"):
        sx.read_nodal(path)


@pytest.mark.parametrize("storage", [{}, {"chunks": (2, 30)}])
def test_channels_may_come_first(path, storage):
    files.prodml(path, counts().T, **storage)
    turned = {f"{RAW}/RawData@Dimensions": ["locus", "time"]}
    change(path, turned | {f"{RAW}/RawDataTime": stamps(100, 0, RATE) // 1000})
    das = sx.open_nodal(path, channels=slice(1, 3), start=0.02)
    assert das.dims == ("channel", "time")
    np.testing.assert_array_equal(das, counts()[10:, 1:3].T)
    np.testing.assert_array_equal(sx.read(path)[2], counts()[:, 2])


def test_prodml_2_0_in_feet_and_radians_without_stamps(path):
    older = {"Acquisition@GaugeLength.uom": None, "Acquisition@GaugeLengthUnit": "ft"}
    older |= {f"{RAW}@RawDataUnit": "rad * 2PI/2^16", f"{RAW}@StartLocusIndex": -2}
    das = sx.read_nodal(
        change(files.prodml(path, counts(), 3), older | {f"{RAW}/RawDataTime": None})
    )
    assert (das.attrs["gauge_length"], das.attrs["units"]) == (pytest.approx(3.048), "rad")
    assert 2**15 / das.gain[0] == pytest.approx(np.pi)
    assert (das.distance.values.tolist(), starts(das)) == ([-4, -2, 0, 2], [(at(3), 100)])
    with pytest.raises(sx.FormatError, match="furlong"):
        sx.read_nodal(change(path, {"Acquisition@GaugeLengthUnit": "furlong"}))


@pytest.mark.parametrize(
    ("build", "first", "second", "data"),
    [
        (files.prodml, RAW, "Acquisition/Raw[1]", "RawData"),
        (files.febus, ZONE, f"{SOURCE}/Zone2", "StrainRate"),
    ],
)
def test_one_of_several_recordings_is_chosen_by_group(path, build, first, second, data):
    with h5py.File(build(path, counts()), "r+") as file:
        file.copy(first, second)
        file[second][data][...] *= -1
    with pytest.warns(sx.SeisWarning, match="Choose with group="):
        np.testing.assert_array_equal(sx.read_nodal(path), counts())
    np.testing.assert_array_equal(sx.read_nodal(path, group=second.split("/")[-1]), -counts())
    np.testing.assert_array_equal(sx.read(path, group=second)[1], -counts()[:, 1])
    with pytest.raises(sx.FormatError, match="must name one of"):
        sx.read_nodal(path, group="other")


def test_spectra_are_not_taken_for_waveforms(path):
    for build, old, new in [
        (files.prodml, RAW, "Acquisition/Processed"),
        (files.febus, f"{ZONE}/StrainRate", f"{ZONE}/PSD [dB]"),
    ]:
        with h5py.File(build(path, counts()), "r+") as file:
            file.move(old, new)
        with pytest.raises(sx.FormatError, match="no waveforms"):
            sx.read_nodal(path)


def test_optodas_phase_becomes_strain_on_uneven_channels(path):
    phase = {"header/unit": "rad/(s*m)", "header/channels": [0, 4, 100, 102]}
    assert sx.read_nodal(change(files.optodas(path, counts()), phase)).units == "rad/(s*m)"
    known = {"header/sensitivities": [[8e6]], "header/sensitivityUnits": [b"rad/(strain*m)"]}
    das = sx.read_nodal(change(path, known))
    assert (das.units, das.distance.values.tolist()) == ("m/m/s", [0, 2, 50, 51])
    np.testing.assert_allclose(das / das.gain, counts() * 0.25 / 8e6)
    with pytest.warns(sx.SeisWarning, match="missing samples"):
        sx.read_nodal(change(path, {"header/missingSamples": [7]}))
    with pytest.raises(sx.FormatError, match="gain"):
        sx.read_nodal(change(path, {"header/missingSamples": None, "header/dataScale": 0}))


def test_terra15_version_4_that_was_never_finished(path):
    times = np.r_[stamps(60, 0, RATE) / 1e9, np.zeros(40)]
    with h5py.File(change(files.terra15(path, counts()), {GPS: times}), "r+") as file:
        file.move("data_product", "velocity")
    with pytest.warns(sx.SeisWarning, match="last 40 rows"):
        np.testing.assert_array_equal(sx.read_nodal(path), counts()[:60])


def test_terra15_without_gps(path):
    with pytest.warns(sx.SeisWarning, match="posix_time"):
        das = sx.read_nodal(change(files.terra15(path, counts()), {GPS: np.zeros(100)}))
    assert starts(das) == [(at(-32e-6), 100)]


def test_terra15_frames_that_scatter_join_at_their_mean_rate(tmp_path):
    """Each frame's stamp is off by up to 1.3 samples, and so each file's mean rate differs."""
    frames = np.arange(0, 10_001, 250)
    errors = np.random.default_rng(0).uniform(-4e-4, 4e-4, len(frames))
    seconds = np.interp(np.arange(10_000), frames, frames / 3215.85 + errors)
    seconds[7500:] += 0.08  # a lost frame
    for number, part in enumerate(np.split(seconds, 10)):
        path = files.terra15(tmp_path / f"{number}", counts(1000), rate=3215)
        change(path, {GPS: EPOCH / 1e9 + part})
    das = sx.open_nodal(tmp_path)
    assert [size for _, size in starts(das)] == [7500, 2500]
    assert das.attrs["fs"] == pytest.approx(3215.85, rel=3e-4)
    assert np.abs((das.time.values - START).astype(float) / 1e9 - seconds).max() < 2e-3


def test_febus_stamps_that_scatter_make_no_gap_but_a_lost_block_does(tmp_path):
    errors = np.r_[0, np.random.default_rng(0).uniform(-0.015, 0.015, 11)]
    seconds = 0.5 + errors + np.r_[:7, 8:13]
    for number, part in enumerate(np.split(seconds, 3)):
        path = files.febus(tmp_path / f"{number}", counts(2000, seed=number), block=500)
        change(path, {f"{SOURCE}/time": EPOCH / 1e9 + part})
    das = sx.read_nodal(tmp_path)
    assert [size for _, size in starts(das)] == [3500, 2500]
    assert abs(starts(das)[1][0] - at(8)) < np.timedelta64(15, "ms")
    np.testing.assert_array_equal(das[2000:4000], counts(2000, seed=1))


def test_febus_that_was_resampled_keeps_every_sample(path):
    stale = {f"{ZONE}@{name}": None for name in ("BlockRate", "BlockOverlap", "Version")}
    stale |= {f"{ZONE}@Spacing": [2, 1, 1], f"{ZONE}@Extent": [0, 99, 0, 199, 0, 0]}
    stale |= {f"{ZONE}@SamplingRate": [RATE], f"{ZONE}@Origin": [0, 0, 0], f"{ZONE}@FreqRes": "500"}
    stale[f"{SOURCE}/time"] = EPOCH / 1e9 + np.array([[0, 0.102, 0.2]])
    das = sx.read_nodal(change(files.febus(path, counts(150), margin=0), stale))
    assert (das.attrs["fs"], starts(das)) == (RATE, [(START, 150)])
    np.testing.assert_array_equal(das, counts(150))
    with pytest.raises(sx.FormatError, match="neither Spacing"):
        sx.read_nodal(change(path, {f"{ZONE}@SamplingRate": [5e8]}))


def test_febus_blocks_of_twice_the_period_need_no_attribute(path):
    files.febus(path, counts(150), margin=25)
    das = sx.read_nodal(change(path, {f"{ZONE}@BlockRate": None, f"{ZONE}@BlockOverlap": None}))
    assert starts(das) == [(START, 150)]
    np.testing.assert_array_equal(das, counts(150))
    with pytest.warns(sx.SeisWarning, match="usually marks the centre"):
        assert starts(sx.read_nodal(change(path, {f"{ZONE}@Origin": [0, 0, 0]})))[0][0] == at(0.1)


def test_silixa_stamps_cut_to_milliseconds_make_no_gap(tmp_path):
    for number in range(5):
        files.silixa_h5(tmp_path / f"{number}", counts(101), number * 101 / 4000, rate=4000)
    assert starts(sx.open_nodal(tmp_path)) == [(START, 505)]


def test_unknown_distances_are_left_out(path):
    unknown = {f"{GDR}@SpatialSamplingInterval": "NaN", f"{GDR}@GaugeLength": "NaN"}
    das = sx.read_nodal(change(files.gdr(path, counts()), unknown))
    assert "distance" not in das.coords
    assert "gauge_length" not in das.attrs


def test_odd_text_and_values_in_the_header(path):
    odd = {"@Site": np.bytes_(b"Br\xfccke\0rubbish"), "@Nothing": h5py.Empty("f4")}
    odd["Interrogator/Pair"] = np.array([(1, 2.5)], "i4, f8")
    misc = sx.read_nodal(change(files.apsensing(path, counts()), odd)).attrs["misc"]
    assert (misc["Site"], misc["Nothing"], misc["Interrogator/Pair"]) == (
        "Br�cke",
        None,
        "(1, 2.5)",
    )


def test_samples_that_the_file_does_not_hold(path, tmp_path):
    def replace(**dataset):
        with h5py.File(change(files.apsensing(path, counts()), {"DAS": None}), "r+") as file:
            file.create_dataset("DAS", dtype="i2", **dataset)
        return path

    with pytest.raises(sx.FormatError, match="too small"):
        sx.read_nodal(replace(shape=(10**9, 1000), chunks=(10, 10)))
    with pytest.warns(sx.SeisWarning, match="never written"):
        sx.read_nodal(replace(shape=(100, 4), chunks=(10, 4)))
    with pytest.raises(sx.FormatError, match="not 2 dimensions"):
        sx.read_nodal(replace(data=np.arange(5)))
    (other := tmp_path / "other").write_bytes(bytes(800))
    with pytest.raises(sx.FormatError, match="other files"):
        sx.read_nodal(replace(shape=(100, 4), external=[(other, 0, 800)]))
    link = h5py.ExternalLink(files.apsensing(other, counts()), "DAS")
    with pytest.raises(sx.FormatError, match="no such dataset"):
        sx.read_nodal(change(path, {"DAS": link}), "apsensing")
