"""What holds for every DAS format. All files are synthetic, but for those of the corpus."""

import gzip
import io
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from seisxr.formats.contract import File
from tests.formats import das_files as files
from tests.formats.das_files import BUILDERS, HDF5, RATE, counts
from tests.helpers import CORPUS, at, needs_corpus, never_computing

every_format = pytest.mark.parametrize("name", BUILDERS)

SILIXA = 116 * RATE / files.GAUGE / 8192
PHYSICAL = dict.fromkeys(("silixa", "silixa.h5", "prodml"), ("nm/m/s", SILIXA))
PHYSICAL |= {"optodas": ("m/m/s", 0.25), "terra15": ("m/s", 1), "febus": ("nm/m/s", 1)}
PHYSICAL |= {"apsensing": ("", 1), "gdr": ("", 1)}
IN_MISC = {
    "silixa": ("StartPosition[m]", 166.0),
    "silixa.h5": ("Acoustic/StartPosition[m]", "166.0"),
    "prodml": ("Acquisition/PulseRate", 2000.0),
    "optodas": ("acqSpec/rate", 1e8),
    "terra15": ("data_product", "velocity"),
    "febus": ("fa1/Source1/Hostname", "fa1"),
    "apsensing": ("Interrogator/Model", "synthetic"),
    "gdr": ("DasMetadata/MetadataStandard", "DAS-RCN v1.10"),
}


def series(name, folder, count=4, jitter=0.0):
    """Write consecutive files, whose names are not in order of time. Give them and all samples."""
    samples = counts(100 * count)
    errors = np.r_[0, np.random.default_rng(0).uniform(-jitter, jitter, count - 1)]
    paths = [
        BUILDERS[name](folder / f"{-i % 97}.das", part, i * 100 / RATE + errors[i])
        for i, part in enumerate(np.split(samples, count))
    ]
    return paths, samples


def times(steps, seconds=0.0):
    return at(seconds) + np.arange(steps) * np.timedelta64(10**9 // RATE, "ns")


@every_format
def test_samples_times_geometry_and_units(name, tmp_path):
    path = BUILDERS[name](tmp_path / "a", samples := counts(), 1.25)
    assert sx.guess(path) == name
    das = sx.read_nodal(path)
    assert (das.dims, das.dtype, das.attrs["fs"]) == (("time", "channel"), np.int16, RATE)
    np.testing.assert_array_equal(das, samples)
    np.testing.assert_array_equal(das.time, times(100, 1.25))
    np.testing.assert_allclose(das.distance, (name != "gdr") * 8 + np.array([0, 2, 4, 6]))
    units, factor = PHYSICAL[name]
    assert (das.attrs["units"], das.attrs["gauge_length"]) == (units, 10)
    np.testing.assert_allclose(das / das.gain, samples * factor)
    key, value = IN_MISC[name]
    assert das.attrs["misc"][key] == value


@every_format
def test_consecutive_files_are_one_array_lazily_too(name, tmp_path):
    _, samples = series(name, tmp_path, count=6, jitter=20e-6)
    with never_computing():
        lazy = sx.open_nodal(tmp_path, chunks={"time": 170, "channel": 3})
    for das in (sx.read_nodal(tmp_path), lazy):
        np.testing.assert_array_equal(das.time, times(600))
        np.testing.assert_array_equal(das, samples)


@every_format
def test_a_missing_file_is_a_gap(name, tmp_path):
    paths, samples = series(name, tmp_path)
    paths[2].unlink()
    das, kept = sx.open_nodal(tmp_path), np.r_[:200, 300:400]
    assert [part.sizes["time"] for part in das.seis.segments] == [200, 100]
    np.testing.assert_array_equal(das.time, times(400)[kept])
    np.testing.assert_array_equal(das, samples[kept])


@every_format
@pytest.mark.parametrize(
    ("channels", "settings", "cause"),
    [(5, {}, "number of channels"), (4, {"spacing": 4.0}, "distance"), (4, {"rate": 250}, "rate")],
)
def test_a_file_that_differs_is_named(name, channels, settings, cause, tmp_path):
    series(name, tmp_path, count=2)
    BUILDERS[name](tmp_path / "odd", counts(100, channels), 0.4, **settings)
    with pytest.raises(sx.FormatError, match=f"odd: .*{cause}"):
        sx.open_nodal(tmp_path)


@every_format
def test_windows_and_channels_cross_files(name, tmp_path):
    _, samples = series(name, tmp_path, count=3)
    for read, channels in ((sx.read_nodal, slice(1, 3)), (sx.open_nodal, [3, 0])):
        das = read(tmp_path, channels=channels, start=-0.412, end=at(0.47), network="XF")
        np.testing.assert_array_equal(das, samples[29:236, channels])
        np.testing.assert_array_equal(das.time, times(300)[29:236])
    assert das.id.values.tolist() == ["XF.00003..CSF", "XF.00000..CSF"]


@every_format
def test_read_gives_the_channels(name, tmp_path):
    _, samples = series(name, tmp_path, count=2)
    (tmp_path / "0-notes").write_text("Not a recording.")
    with pytest.warns(sx.SeisWarning, match="0-notes"):
        S = sx.read(tmp_path)
    np.testing.assert_array_equal(np.transpose([da.values for da in S]), samples)
    assert S[2].attrs["loc"].x == (name != "gdr") * 8 + 4
    assert S[2].attrs["gain"] == pytest.approx(1 / PHYSICAL[name][1])


def test_channels_by_id_and_window_through_every_door(tmp_path):
    paths, samples = series("prodml", tmp_path, count=2)
    chosen = {"ids": "N0.0000[13]", "start": at(0.1), "end": at(0.3)}
    for S in (sx.read(paths, **chosen), sx.open(paths, chunks=30, **chosen)):
        assert list(S.ids) == ["N0.00001..CSF", "N0.00003..CSF"]
        np.testing.assert_array_equal(S[1], samples[50:151, 3])
        np.testing.assert_array_equal(S[1].time, times(200)[50:151])
    assert sx.scan(paths, **chosen)["samples"].tolist() == [101, 101]
    dataset = xr.open_dataset(paths[1], engine="seisxr")
    np.testing.assert_array_equal(dataset["samples"], samples[100:])
    with pytest.warns(sx.SeisWarning, match="no id matches"):
        assert not len(sx.read(paths, ids="XX"))
    with pytest.warns(sx.SeisWarning, match="no sample"):
        assert not any(da.size for da in sx.read(paths, start="2599"))


@every_format
def test_bytes_and_packed_files(name, tmp_path):
    content = BUILDERS[name](tmp_path / "a", counts()).read_bytes()
    (tmp_path / "a.gz").write_bytes(gzip.compress(content))
    for das in (sx.read_nodal(io.BytesIO(content)), sx.open_nodal(tmp_path / "a.gz")):
        np.testing.assert_array_equal(das, counts())


@every_format
def test_the_header_survives_storage(name, tmp_path):
    das = sx.read_nodal(BUILDERS[name](tmp_path / "a", counts()))
    back = sx.read_nodal(sx.write(das, tmp_path / "a.nc"))
    np.testing.assert_equal(back.attrs["misc"], das.attrs["misc"])


@pytest.mark.parametrize("name", ["silixa", "optodas", "febus"])
def test_a_window_reads_only_its_bytes(name, tmp_path, monkeypatch):
    samples = counts(100, 5000).astype("f4")
    das = sx.open_nodal(BUILDERS[name](tmp_path / "a", samples))
    asked, require = [], File.require
    monkeypatch.setattr(File, "require", lambda *args: (asked.append(args[2]), require(*args)))
    for key in (np.s_[40:55, :], np.s_[10:90, 2000:2010]):
        asked.clear()
        np.testing.assert_array_equal(das[key].values, samples[key])
        assert sum(asked) == samples[key].nbytes


@pytest.mark.parametrize("name", ["prodml", "febus"])
@pytest.mark.parametrize(
    "storage", [{"compression": "gzip", "shuffle": True}, {"dtype": ">f4"}, {"userblock_size": 512}]
)
def test_every_way_that_hdf5_stores_samples(name, storage, tmp_path):
    path = HDF5[name](tmp_path / "a", counts(150), **storage)
    das = sx.read_nodal(path, start=0.03, end=0.25, channels=slice(1, 4))
    assert das.dtype.isnative
    np.testing.assert_array_equal(das, counts(150)[15:126, 1:])


@pytest.mark.parametrize("name", HDF5)
def test_a_cut_hdf5_file_is_named(name, tmp_path):
    path = HDF5[name](tmp_path / "short", counts())
    path.write_bytes(path.read_bytes()[:-300])
    for format in (None, name):
        with pytest.raises(sx.FormatError, match="short: .*cut short"):
            sx.read_nodal(path, format)


@every_format
def test_a_wrong_format_is_an_error(name, tmp_path):
    other = files.apsensing if name == "gdr" else files.gdr
    with pytest.raises(sx.FormatError, match="other"):
        sx.read_nodal(other(tmp_path / "other", counts()), name)


def test_a_file_is_read_without_a_lock_and_released(tmp_path):
    path = files.prodml(tmp_path / "a", counts(), chunks=(10, 4))
    before = path.read_bytes()
    path.chmod(0o444)
    lazy = sx.open_nodal(path)
    np.testing.assert_array_equal(lazy, counts())
    assert path.read_bytes() == before
    path.chmod(0o644)
    with h5py.File(path, "r"):  # this process holds it, with other settings than ours
        np.testing.assert_array_equal(lazy, counts())
    h5py.File(path, "r+").close()  # this fails while any handle is left


@pytest.mark.skipif(sys.platform == "win32", reason="it locks with flock")
def test_a_file_that_another_process_has_locked_still_reads(tmp_path):
    path = files.prodml(tmp_path / "a", counts(), chunks=(10, 4))
    hold = "import fcntl, sys; fcntl.flock(f := open(sys.argv[1]), fcntl.LOCK_EX); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold, path], **pipes) as holder:
        holder.stdout.readline()
        das = sx.open_nodal(path).compute()
        holder.communicate(b"\n")
    np.testing.assert_array_equal(das, counts())


@needs_corpus
def test_one_recording_in_two_formats_has_the_same_physical_values():
    tdms = sx.read_nodal(CORPUS / "das" / "iDAS005_tdms_example.626.tdms")
    twin = sx.read_nodal(CORPUS / "das" / "iDAS005_hdf5_example.626.h5")
    np.testing.assert_array_equal(tdms.time, twin.time)
    np.testing.assert_array_equal(tdms / tdms.gain, twin / twin.gain)
    assert tdms.attrs["units"] == twin.attrs["units"] == "nm/m/s"
    assert tdms.distance[-1] == pytest.approx(tdms.attrs["misc"]["Stop Distance (m)"], abs=0.1)


@pytest.mark.parametrize(
    ("name", "scatter"), [("silixa", 5e-6), ("silixa.h5", 0), ("terra15", 5e-4), ("febus", 5e-3)]
)
def test_reports_and_the_index_see_through_jitter_too(name, scatter, tmp_path):
    errors, step = np.random.default_rng(0).uniform(-scatter, scatter, 9), 1050 / 20_000
    blocks = {"block": 1050} if name == "febus" else {}
    for n in (0, 1, 2, 3, 4, 6, 7, 8):
        samples, seconds = counts(1050, 2, seed=n), 1 + n * step + errors[n]
        BUILDERS[name](tmp_path / f"{n}.das", samples, seconds, 20_000, **blocks)
    whole, archive = sx.read_nodal(tmp_path), sx.Archive(tmp_path)
    for report in (sx.coverage(tmp_path), archive.coverage()):
        assert report.segments["samples"].tolist() == [5 * 1050, 3 * 1050]
    for first, last in ((2100, 3149), (3000, 6000), (8399, 8399)):
        start, end = whole.time.values[[first, last]]
        part = archive.open_nodal(start=start, end=end).compute(scheduler="sync")
        assert part.equals(whole[first : last + 1])
