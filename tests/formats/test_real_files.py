"""Our readers against ObsPy's, on the real files that ObsPy installs."""

from pathlib import Path

import numpy as np
import pytest

import seisxr as sx

obspy = pytest.importorskip("obspy")
pytestmark = pytest.mark.filterwarnings("ignore")  # many of the files are odd on purpose

PACKAGE = Path(obspy.__file__).parent


def read_by_obspy(reader, folder, pattern="*", **options):
    """Yield each file that ObsPy reads, and what it finds there."""
    for path in sorted((PACKAGE / "io" / folder / "tests" / "data").rglob(pattern)):
        try:
            found = reader(str(path), **options)
        except Exception:  # it raises bare ones
            continue
        yield path, found


@pytest.mark.parametrize(
    ("format", "least"), [("MSEED", 60), ("SAC", 10), ("SEGY", 5), ("AH", 5), ("DMX", 1)]
)
def test_samples_and_start_times(format, least):
    count = 0
    for path, stream in read_by_obspy(obspy.read, format.lower()):
        traces = [trace for trace in stream if trace.data.dtype.kind in "if" and len(trace)]
        if not traces or traces[0].stats._format != format:
            continue
        channels = [da for da in sx.read(path) if da.size]
        ours = np.concatenate(channels, dtype=float)
        theirs = np.concatenate([trace.data for trace in traces], dtype=float)
        if len(traces) > 1:  # the two order and join pieces differently
            ours.sort()
            theirs.sort()
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, err_msg=path.name)
        start = min(da.time.values.min() for da in channels).astype("i8")
        error = start - min(trace.stats.starttime.ns for trace in traces)
        assert abs(error) <= (4000 if format == "AH" else 1000), path.name  # AH has float32 seconds
        count += 1
    assert count >= least


@pytest.mark.parametrize(
    "name",
    [
        "core/data/BW_GR_misc.xml",
        "io/stationxml/tests/data/IRIS_single_channel_with_response.xml",
        "io/xseed/tests/data/AI.ESPZ._.BH_.dataless",
        "io/xseed/tests/data/dataless.seed.BW_FURT",
        "io/xseed/tests/data/G.SPB.dataless",
        "io/xseed/tests/data/RESP.BW.FURT..EHZ",
        "io/xseed/tests/data/RESP.XX.NS085..BHZ.STS2_gen3.120.1500",
    ],
)
def test_responses(name):
    inventory = obspy.read_inventory(str(PACKAGE / name))
    epochs = sx.read_meta(PACKAGE / name)
    assert len(epochs) == len(inventory.get_contents()["channels"])
    for da in epochs:
        start = obspy.UTCDateTime(str(da.attrs["epoch"][0])) + 1
        hertz = np.array([0.01, 0.05, 0.2]) * min(da.attrs["fs"] or 1, 40)
        response = inventory.get_response(da.attrs["id"], start)
        expected = response.get_evalresp_response_for_frequencies(hertz, "DEF")
        np.testing.assert_allclose(da.seis.response(hertz), expected, rtol=0.01)


@pytest.mark.parametrize("name", ["neries_events", "iris_events", "preferred"])
def test_events(name):
    path = PACKAGE / "io/quakeml/tests/data" / f"{name}.xml"
    for ours, theirs in zip(sx.read_events(path), obspy.read_events(str(path)), strict=True):
        origin = theirs.preferred_origin() or theirs.origins[0]
        magnitude = theirs.preferred_magnitude() or theirs.magnitudes[0]
        assert ours.hdr.ot == np.datetime64(origin.time.ns, "ns")
        assert (ours.hdr.loc.lat, ours.hdr.loc.lon) == (origin.latitude, origin.longitude)
        assert ours.hdr.mag.val == pytest.approx(magnitude.mag)
