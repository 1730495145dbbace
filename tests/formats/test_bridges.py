"""Formats that ObsPy and DASCore read for us, held against those libraries' own results."""

import gzip
import pickle
import shutil
import struct
import subprocess
import sys
import tarfile
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests.helpers import ROOT, never_computing, noise, quietly

START = np.datetime64("2024-03-01", "ns")


def installed(name):
    package, _, rest = name.partition("/")
    path = Path(obspy.__file__).parent / "io" / package / "tests" / "data" / rest
    if not path.exists():
        pytest.skip("ObsPy was installed without its test files.")
    return path


def written(format, name, **stats):
    header = {"station": "ABCD", "channel": "HHZ", "sampling_rate": 100, **stats}
    trace = obspy.Trace(noise(1000, "i4"), header | {"starttime": str(START)})
    trace.write(name, format)
    return trace


WAVEFORMS = {
    "reftek130": "reftek/225051000_00008656",
    "gcf": "gcf/20160603_1910n.gcf",
    "evt": "kinemetrics/BI008_MEMA-04823.evt",
    "gse1": "gse2/acc.gse",
    "gse2": "gse2/boa___00_07a.gse",
    "seisan": "seisan/90010319.1320J90",
    "css": "css/test_css_2.wfdisc",
    "nnsa": "css/test_nnsa.wfdisc",
    "sh.q": "sh/QFILE-TEST.QHD",
    "sh.asc": "sh/QFILE-TEST-ASC.ASC",
    "knet": "nied/test.knet",
    "pdas": "pdas/p1246001.108",
    "y": "y/YAYT_BHZ_20021223.124800",
    "wav": "wav/3cssan.near.8.1.RNON.wav",
    "win": "win/10030302.00",
    "cybershake": "cybershake/test.grm",
}
EVENTS = {
    "ndk": "ndk/multiple_events.ndk",
    "cmtsolution": "cmtsolution/MULTIPLE_EVENTS",
    "nordic": "nordic/sfile_highaccuracy",
    "nlloc": "nlloc/nlloc.hyp",
    "gse2.bulletin": "gse2/bulletin/gse_2.0_standard.txt",
    "mchedr": "pde/mchedr.dat",
    "sh.evt": "sh/tele2.evt",
    "fnetmt": "nied/FNETMTCATALOG",
    "hypodd": "hypodd/example.pha",
    "scardec": "scardec/test.scardec",
    "zmap": "zmap/zmap_events.txt",
    "seiscomp": "seiscomp/qml-example-1.2-RC3.sc3ml",
}


@pytest.mark.filterwarnings("ignore:No channel code")
@pytest.mark.parametrize("format", WAVEFORMS)
def test_waveforms_are_obspys_in_memory_and_lazily(format):
    path = installed(WAVEFORMS[format])
    assert sx.guess(path) == format
    stream = obspy.read(path)
    with never_computing():
        lazy = pickle.loads(pickle.dumps(sx.open(path)))
    for data in (sx.read(path), lazy.compute(scheduler="sync")):
        values = np.concatenate([da.values for da in data])
        np.testing.assert_array_equal(np.sort(values), np.sort(np.concatenate(stream)))
        assert data[0].time.values[0].item() == stream[0].stats.starttime.ns
        assert data[0].attrs["fs"] == pytest.approx(stream[0].stats.sampling_rate)


@pytest.mark.parametrize("format", EVENTS)
def test_events_are_obspys_with_depths_in_km_and_the_same_id_each_time(format):
    path = installed(EVENTS[format])
    assert sx.guess(path) == format
    events = sx.read_events(path)
    for ours, theirs in zip(events, obspy.read_events(str(path)), strict=True):
        origin = theirs.preferred_origin() or theirs.origins[0]
        assert ours.hdr.ot == np.datetime64(origin.time.datetime)
        assert ours.hdr.loc.dep == pytest.approx(origin.depth / 1000)
        assert ours.hdr.loc.lat == origin.latitude
    saved = path.read_bytes().decode("latin-1").replace("\n", "\r\n").encode("utf-16")
    again = sx.read_events(path if format == "seiscomp" else saved)
    assert [event.hdr.id for event in again] == [event.hdr.id for event in events]


@pytest.mark.parametrize("name", ["seiscomp/EB_response_sc3ml", "arclink/arclink_afc.xml"])
def test_responses_are_obspys(name):
    path = installed(name)
    with quietly():
        epoch = sx.read_meta(path)[0]
    response = obspy.read_inventory(path)[0][0][0].response
    assert epoch.attrs["gain"] == pytest.approx(response.instrument_sensitivity.value)


def test_calibration_has_a_unit_only_where_it_is_flat():
    path = installed(WAVEFORMS["evt"])
    header = obspy.read(path)[0].stats.kinemetrics_evt
    counts_per_g = 2**23 / header.chan_fullscale * header.chan_sensitivity
    da = sx.read(path)[0]
    assert (da.dtype, da.attrs["units"]) == (np.int32, "m/s2")
    assert da.attrs["gain"] == pytest.approx(counts_per_g / 9.81)
    da = sx.read(installed(WAVEFORMS["reftek130"]))[0]
    assert (da.attrs["gain"], da.attrs["units"]) == (pytest.approx(1 / 1.585e-6), "V")
    written("GSE2", "a.gse", calib=0.25)
    (da,) = sx.read("a.gse")
    assert (da.attrs["gain"], da.attrs["units"], da.attrs["misc"]["calper"]) == (4, "", 1)


def test_a_seisan_gain_factor_is_not_lost():
    content = bytearray(installed("seisan/2011-09-06-1311-36S.A1032_001BH_Z").read_bytes())
    header = content.index(struct.pack("<i", 1040)) + 4
    content[header + 75] = ord("G")
    content[header + 147 : header + 159] = b"       0.125"
    assert sx.read(content)[0].attrs["gain"] == 8


def test_a_recorder_without_a_station_goes_by_its_serial_number():
    path = installed("reftek/065520000_013EE8A0.rt130")
    assert sx.read(path).ids[0].split(".")[1] == path.read_bytes()[4:6].hex().upper()


def test_a_q_file_from_a_machine_of_the_other_byte_order():
    path = installed("sh/QFILE-TEST-SUN.QHD")
    with pytest.warns(sx.SeisWarning, match="byte order"):
        da = sx.read(path)[0]
    np.testing.assert_array_equal(da, obspy.read(path, byteorder=">")[0].data)


def test_grid_coordinates_do_not_pass_for_degrees():
    with pytest.warns(sx.SeisWarning, match="local grid"):
        (event,) = sx.read_events(installed("nlloc/nlloc_custom.hyp"))
    assert (event.hdr.loc.lat, event.hdr.loc.dep) == (None, pytest.approx(4.57949))
    assert "grid x 4473.68 km, y 5323.28 km" in event.hdr.misc.values()


def test_a_zipped_catalogue_keeps_its_picks():
    obspy.read_events(str(installed(EVENTS["hypodd"]))).write("a.csz", "CSZ")
    assert len(sx.read_events("a.csz")[0].data) == 2


def test_messages_packed_files_an_archive_and_the_command_line():
    trace = written("GSE2", "a.gse")
    Path("data").mkdir()
    message = b"BEGIN IMS1.0\nDATA_TYPE WAVEFORM\n" + Path("a.gse").read_bytes() + b"STOP\n"
    Path("data/[a].gz").write_bytes(gzip.compress(message))
    for data in (sx.read(message), sx.read("data"), sx.Archive("data").open()):
        np.testing.assert_array_equal(data[0], trace.data)
    np.testing.assert_array_equal(sx.open("data", start=1, end=2)[0], trace.data[100:201])
    assert ".ABCD..HHZ" in CliRunner().invoke(main, ["info", "data"]).output


def test_gse_with_long_lines_which_obspys_decoder_cannot_take():
    trace = written("GSE2", "a.gse")
    header, _, rest = Path("a.gse").read_text("utf-8").partition("DAT2\n")
    samples, _, checksum = rest.rpartition("CHK2 ")
    text = header + "DAT2\n" + samples.replace("\n", "") + "\nCHK2 " + checksum
    np.testing.assert_array_equal(sx.read(text.encode())[0], trace.data)
    with pytest.raises(sx.FormatError, match="no end"):
        sx.read((header + text).encode())


def test_a_tar_file_without_a_signature():
    trace = written("GSE2", "a.gse")
    with tarfile.open("a.tar", "w", format=tarfile.USTAR_FORMAT) as tape:
        tape.add("a.gse")
    content = bytearray(Path("a.tar").read_bytes())
    content[257:265] = bytes(8)
    content[148:156] = b" " * 8
    content[148:156] = b"%6o \0" % sum(content[:512])
    np.testing.assert_array_equal(sx.read(content)[0], trace.data)


def test_their_errors_and_warnings_become_ours():
    with pytest.raises(sx.FormatError, match=r"wrong_chksum: ObsPy's GSE2 reader: .*checksum"):
        sx.read(installed("gse2/loc_RJOB20050831023349.z.wrong_chksum"))
    with pytest.warns(sx.SeisWarning, match="skipped") as caught:
        sx.read_events(installed("ndk/faulty_multiple_events.ndk"))
    assert len(caught) == 1


@pytest.mark.parametrize(("format", "stop"), [("knet", 9000), ("win", -37)])
def test_a_cut_that_obspy_passes_over_is_reported(format, stop):
    content = installed(WAVEFORMS[format]).read_bytes()
    with pytest.warns(sx.SeisWarning, match="cut short"):
        sx.read(content[:stop])


def test_a_table_names_no_file_outside_its_folder_unasked_and_a_short_one_is_reported():
    source = installed("css/test_css.wfdisc")
    line = source.read_bytes().splitlines()[0]
    shutil.copy(source.with_name(line[213:245].strip().decode()), "samples")
    Path("db").mkdir()
    Path("db/a").write_bytes(line[:148] + b"..".ljust(65) + b"samples".ljust(32) + line[245:])
    with pytest.raises(sx.FormatError, match="line 1: .*outside=True"):
        sx.read("db/a")
    assert sx.open("db/a", outside=True)[0].values.size == int(line[79:87])
    Path("samples").write_bytes(Path("samples").read_bytes()[:400])
    with pytest.warns(sx.SeisWarning, match="cut short"):
        assert sx.read("db/a", outside=True)[0].size == 100


class Marker:
    """Unpickling it makes an empty file."""

    def __reduce__(self):
        return Path.touch, (Path("unpickled").absolute(),)


def pickles():
    for protocol in (0, 2, 5):
        yield pickle.dumps(["obspy.core.stream dascore.core Patch Spool", Marker()], protocol)
    with h5py.File("marked.h5", "w") as file:  # PyTables unpickles such attributes
        for name in ("TITLE", "__format__", "__DASDAE_version__", "dims", "other"):
            file.attrs[name] = np.bytes_(pickle.dumps(Marker(), 0))
        file["waveforms/a/data"] = np.zeros((2, 2))
    yield Path("marked.h5").read_bytes()


def test_nothing_is_ever_unpickled():
    pytest.importorskip("dascore")
    for content in pickles():
        Path("a.pkl").write_bytes(content)
        for format in (None, "obspy", "dascore", "pickle"):
            for reader in (sx.read, sx.read_nodal, sx.read_meta, sx.read_events):
                with pytest.raises(sx.SeisError):
                    reader("a.pkl", format)
    assert not Path("unpickled").exists()
    pickle.loads(next(pickles()))
    assert Path("unpickled").exists()  # the marker works


@pytest.mark.parametrize("library", ["obspy", "dascore"])
def test_without_an_extra_the_error_names_it(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    known = {"obspy": b"WID2 2024/03/01", "dascore": b"\x44\x33\x22\x11"}[library]
    for content in (b"who knows", known):
        with pytest.raises(sx.SeisError, match=rf"seisxr\[.*{library}"):
            sx.read(content)


def test_an_index_tries_again_once_the_extra_is_there(monkeypatch):
    Path("data").mkdir()
    written("GSE2", "data/a.gse")
    with monkeypatch.context() as patch, quietly():
        patch.setitem(sys.modules, "obspy", None)
        sx.Archive("data")
    assert sx.Archive("data").open().ids == [".ABCD..HHZ"]


def test_stray_files_import_neither_library():
    sx.write(sx.channel([1.0, 2.0], id="XX.A..HHZ", fs=1), "data/a.sac")
    Path("data/README").write_text("Data of the survey: time, place and depth are in the log.\n")
    Path("data/photo.jpg").write_bytes(np.random.default_rng(0).bytes(8192))
    script = (
        f"import sys; sys.path.insert(0, {str(ROOT)!r}); import seisxr as sx; sx.scan('data');"
        "sx.Archive('data'); print({'obspy', 'dascore'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.strip() == b"set()"


def sintela(name, samples, start, fs=3000):
    """Write a synthetic file of two packets, with the header that DASCore describes."""
    utils = pytest.importorskip("dascore.io.sintela_binary.utils")
    header = np.zeros((), utils._HEADER_DTYPES["3"])
    fields = {"start_time_ns": start.item(), "sample_rate": fs, "gauge_length": 6.5}
    fields |= {"num_samples": len(samples) // 2, "num_channels": samples.shape[1], "data_type": 4}
    for key, value in (fields | {"channel_spacing": 1.5, "channel_step": 1}).items():
        header[key] = value
    lead = struct.pack("<3I", 0x11223344, 12 + header.nbytes, 3) + header.tobytes()
    Path(name).write_bytes(b"".join(lead + half.tobytes() for half in np.split(samples, 2)))


def test_sintela_files_join_and_are_read_by_window(monkeypatch):
    samples = noise((600, 5), "f4")
    Path("data").mkdir()
    sintela("data/a.raw", samples[:300], START)
    sintela("data/b.raw", samples[300:], START + np.timedelta64(100, "ms"))
    for array in (sx.read_nodal("data"), sx.Archive("data").open_nodal()):
        np.testing.assert_array_equal(array, samples)
        assert (array.attrs["fs"], len(array.seis.segments)) == (3000, 1)
        assert (array.attrs["units"], array.attrs["gauge_length"]) == ("um/m/s", 6.5)
        assert array.distance.values.tolist() == [0, 1.5, 3, 4.5, 6]
    lazy = sx.open_nodal("data")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), samples)
    from dascore.io.sintela_binary import core

    shapes = []
    real = core._get_patches

    def watched(*given, **options):
        patches = real(*given, **options)
        shapes.extend(patch.shape for patch in patches)
        return patches

    monkeypatch.setattr(core, "_get_patches", watched)
    np.testing.assert_array_equal(lazy[310:320, 1:3], samples[310:320, 1:3])
    assert shapes == [(10, 2)]
    with pytest.raises(sx.FormatError, match="DASCore's Sintela_Binary reader"):
        sx.read_nodal(Path("data/a.raw").read_bytes()[:-3])


def test_stamps_in_float_seconds_give_the_round_rate():
    pytest.importorskip("dascore")
    settings = ["fiber_length", "gauge_length", "sampling_interval", "spatial_resolution"]
    with h5py.File("a.h5", "w") as file:  # Uptech's layout
        file["Acquisition/Time"] = 1.7e9 + np.arange(50) / 100
        samples = file.create_dataset("Acquisition/StrainRate", data=noise((50, 4), "f4"))
        samples.attrs.update(dict.fromkeys(settings, 2.0), acquisition_frequency=100.0)
    assert sx.read_nodal("a.h5").attrs["fs"] == 100


@pytest.mark.parametrize("seconds", [[0, 1, 2, 3, 4, 5], [0, 61, 100, 230, 249, 400]])
def test_an_hdf5_layout_that_only_dascore_knows_keeps_its_own_times(seconds):
    pytest.importorskip("dascore")
    samples = noise((6, 4), "f4")
    times = START + np.array(seconds, "m8[s]")
    with h5py.File("a.h5", "w") as file:  # Neubrex's slow strain
        file["data"] = samples
        file["data"].attrs.update(DataUnitLabel="microstrain", StartDateTime="", EndDateTime="")
        file["depth"] = [10.0, 10.5, 11.25, 12.0]
        file["stamps"] = file["stamps_unix"] = times.astype("M8[us]").astype(int)
    assert sx.guess("a.h5") == "dascore"
    array = sx.open_nodal("a.h5", chunks={"time": 4, "channel": 3})
    np.testing.assert_array_equal(array, samples)
    np.testing.assert_array_equal(array.time, times)
    assert array.attrs["units"] == "um/m"
    part = sx.read_nodal(Path("a.h5").read_bytes(), channels=[3, 1], start=times[2], end=times[4])
    np.testing.assert_array_equal(part, samples[2:5, [3, 1]])
