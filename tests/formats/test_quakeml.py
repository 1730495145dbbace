import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

import seisxr as sx
from seisxr.formats import quakeml
from tests.formats.quakeml_files import (
    FULL_EVENT,
    arrival,
    document,
    event,
    magnitude,
    origin,
    pick,
    quantity,
    tag,
)
from tests.helpers import CORPUS, needs_corpus, quietly

HDR = sx.SeisHdr("e1", "2024-03-01", sx.EQLoc(46.2, -122.2, 3), sx.EQMag(2.5, "ML"))


def read(*content, **options):
    (found,) = sx.read_events(document(event(*content)), **options)
    return found


@pytest.fixture(scope="module")
def schemas():
    """The XSD and the stricter RELAX NG schema, as ObsPy ships them."""
    obspy = pytest.importorskip("obspy")
    folder = Path(obspy.__file__).parent / "io" / "quakeml" / "data"
    xsd, rng = (etree.parse(folder / f"QuakeML-1.2.{ending}") for ending in ("xsd", "rng"))
    return etree.XMLSchema(xsd), etree.RelaxNG(rng)


def assert_valid(content, schemas):
    for schema in schemas:
        schema.assertValid(etree.fromstring(content))


def test_header_fields_arrive_in_our_units():
    (found,) = sx.read_events(document(FULL_EVENT))
    hdr, loc = found.hdr, found.hdr.loc
    assert (hdr.id, hdr.typ) == ("smi:test/e1", "earthquake")
    assert hdr.ot == np.datetime64("2024-03-01T00:00:00.25")
    assert (loc.lat, loc.lon, loc.dep, loc.dz, loc.dt) == (60, -150, 1.43359, 0.4, 0.5)
    assert (loc.dy, loc.dx) == pytest.approx((1.11195, 2.2239), rel=1e-5)  # cos 60 is a half
    assert (loc.nst, loc.rms, loc.flags, loc.typ, loc.src) == (12, 0.2, 0x30, "hypocenter", "XX")
    assert hdr.mag == sx.EQMag(5.7, "Mww", nst=9)
    assert hdr.misc["description/text"] == "Région d'Añasco & Co"
    assert hdr.misc["origin/evaluationMode"] == "manual"
    assert hdr.misc["magnitude[2]/mag/value"] == 5.4


def test_the_source_has_one_order_whatever_the_documents():
    source = sx.read_events(document(FULL_EVENT))[0].source
    assert (source.id, source.eid, source.m0) == ("smi:test/f1", "smi:test/e1", 5e17)
    assert source.mt == (1, 2, 3, 4, 5, 6)
    assert source.planes == ((49, 30, 106), (211, 61, 81))
    assert source.pax == ((100, 73, 5e17), (308, 15, -5e17))
    assert source.st == sx.SourceTime("triangle", 3.6)


def test_picks_join_their_arrivals_and_amplitudes():
    (da,) = sx.read_events(document(FULL_EVENT))[0].data
    assert (da.attrs["id"], da.size, da.attrs["az"], da.attrs["dist"]) == ("XX.A..HHZ", 0, 45, 0.3)
    assert da.attrs["pha"] == {
        "Pg": sx.SeisPha(tt=5.25, unc=0.05, res=-0.1, d=0.3, pol="D", qual="i"),
        "S": sx.SeisPha(tt=9.5, unc=0.05, amp=2e-6),
    }


def test_repeated_picks_and_those_without_an_origin_keep_their_times():
    found = read(pick("p1", 1.5), pick("p2", 2.5))
    assert list(found.phases.phase) == ["P", "P#2"]
    assert list(found.phases.time.astype(str).str[-6:]) == ["01.500", "02.500"]
    assert quakeml.from_bytes(quakeml.to_bytes([found])) == [found]


def test_picks_that_cannot_be_used_are_reported():
    with pytest.warns(sx.SeisWarning, match="rejected"):
        assert read(pick("p1", 1, tag("evaluationStatus", "rejected"))).phases.empty
    with pytest.warns(sx.SeisWarning, match="arrival whose pick"):
        read(origin(arrival("absent", "P")))


def test_full_keeps_every_reading():
    (found,) = sx.read_events(document(FULL_EVENT), full=True)
    assert found.hdr.misc["pick[2]/@publicID"] == "smi:test/p2"
    assert found.hdr.misc["origin/arrival/phase"] == "Pg"


def tensor(id, derived, *fit):
    link = tag("derivedOriginID", f"smi:test/{derived}")
    return tag("focalMechanism", tag("momentTensor", link, *fit, id=f"t-{id}"), id=id)


ORIGINS = origin(id="o1", lat=1), origin(id="o2", lat=2), origin(id="o3", lat=3)
PLANES_ONLY = tag("focalMechanism", tag("azimuthalGap", 90), id="f0")
POOR = tensor("f1", "o2", tag("varianceReduction", 40))
GOOD = tensor("f2", "o3", tag("varianceReduction", 80))
MAGNITUDES = magnitude(1, "mb"), magnitude(2, "Mw"), magnitude(3, "MWC"), magnitude(4, "Ms")
OF_TENSOR = magnitude(5, "Mw", tag("originID", "smi:test/o3"))


@pytest.mark.parametrize(
    ("content", "mechanism", "lat"),
    [
        ((PLANES_ONLY, POOR, GOOD, tag("preferredFocalMechanismID", "smi:test/f1")), "f1", 2),
        ((PLANES_ONLY, POOR, GOOD), "f2", 3),
        ([tensor(f"f{n}", f"o{n}", tag("variance", v)) for n, v in ((1, 0.5), (2, 0.1))], "f2", 2),
        ((PLANES_ONLY, PLANES_ONLY.replace("f0", "f9")), "f0", 1),
        ((GOOD, tag("preferredOriginID", "smi:test/o2")), "f2", 2),
    ],
)
def test_the_mechanism_and_the_origin_are_chosen_by_the_rules(content, mechanism, lat):
    found = read(*ORIGINS, *content)
    assert (found.source.id, found.hdr.loc.lat) == (f"smi:test/{mechanism}", lat)


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ((GOOD, OF_TENSOR, *MAGNITUDES, tag("preferredMagnitudeID", "smi:test/m4")), 4),
        ((GOOD, OF_TENSOR, *MAGNITUDES), 5),
        (MAGNITUDES, 3),
        (MAGNITUDES[::3], 1),
    ],
)
def test_the_magnitude_is_chosen_by_the_rules(content, value):
    assert read(*content).hdr.mag.val == value


def test_a_preferred_id_that_names_nothing_is_reported():
    with pytest.warns(sx.SeisWarning, match="preferredOriginID"):
        assert read(*ORIGINS, tag("preferredOriginID", "smi:test/o9")).hdr.loc.lat == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1556-02-02T00:00:00", "1556-02-02"),
        ("-0464-06-01T00:00:00Z", "-0464-06-01"),
        ("2024-03-01T02:30:00.5+02:30", "2024-03-01T00:00:00.5"),
        ("2016-12-31T23:59:60.25Z", "2017-01-01T00:00:00.25"),
        ("2024-03-01T00:00:00.1234567Z", "2024-03-01T00:00:00.123457"),
    ],
)
def test_times_keep_their_meaning(text, expected):
    found = read(origin(time=text))
    assert found.hdr.ot == np.datetime64(expected)
    assert quakeml.from_bytes(quakeml.to_bytes([found]))[0].hdr.ot == np.datetime64(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (origin(lat="46,2"), "latitude/value is '46,2'"),
        (origin(quantity("depth", "1_0")), "depth/value"),
        (origin(time="2023-02-29T00:00:00Z"), "time/value"),
        (origin(tag("quality", tag("usedStationCount", 1.5))), "a whole number"),
    ],
)
def test_a_bad_value_is_named_with_its_line(content, message):
    with pytest.raises(sx.FormatError, match=f"line 5: .*{message}"):
        read(content)


def test_other_documents_are_refused():
    with pytest.raises(sx.FormatError, match="not QuakeML"):
        sx.read_events(b"<html/>", "qml")
    with pytest.raises(sx.FormatError, match="sx.read_events"):
        sx.read(document())
    with pytest.raises(sx.FormatError, match="QuakeML-RT"):
        sx.read_events(document(event()).replace(b"/bed/", b"/bed-rt/"))


def test_old_versions_and_compressed_files_read():
    old = document(FULL_EVENT).replace(b"bed/1.2", b"quakeml/1.0")
    assert sx.read_events(gzip.compress(old)) == sx.read_events(document(FULL_EVENT))


@given(st.data())
def test_damage_gives_a_seis_error_or_events(data):
    raw = bytearray(document(FULL_EVENT))
    digits = [place for place, byte in enumerate(raw) if chr(byte).isdigit()]
    for place in data.draw(st.lists(st.sampled_from(digits), min_size=1, max_size=3)):
        raw[place] = data.draw(st.sampled_from(b"09e-.<x "))
    try:
        with quietly():
            quakeml.to_bytes(sx.read_events(bytes(raw)))
    except sx.SeisError:
        pass


def test_what_was_read_is_written_valid_and_whole(schemas):
    events = sx.read_events(document(FULL_EVENT, event(origin(id="o2"), id="e2")))
    assert sx.write(events, "out.xml") == ["out.xml"]
    assert_valid(Path("out.xml").read_bytes(), schemas)
    assert sx.read_events("out.xml") == events


def test_obspy_reads_what_we_write():
    obspy = pytest.importorskip("obspy")
    (theirs,) = obspy.read_events(
        io.BytesIO(quakeml.to_bytes(sx.read_events(document(FULL_EVENT))))
    )
    found = theirs.preferred_origin()
    assert (found.depth, found.depth_errors.uncertainty) == (1433.59, 400)
    assert found.longitude_errors.uncertainty == pytest.approx(0.04)
    assert [m.mag for m in (theirs.preferred_magnitude(), *theirs.magnitudes)] == [5.7, 5.7, 5.4]
    assert theirs.preferred_focal_mechanism().moment_tensor.tensor.m_rp == 5
    assert theirs.preferred_focal_mechanism().principal_axes.t_axis.azimuth == 100
    linked = found.arrivals[0].pick_id.get_referred_object()
    assert (linked.time - found.time, linked.polarity) == (5.25, "negative")


@given(st.text(min_size=1), st.floats(-5, 700).map(lambda km: round(km, 6)))
def test_any_id_comes_back_from_a_valid_document(schemas, id, depth):
    hdr = HDR.replace(id=id, loc=HDR.loc.replace(dep=depth, dx=1.2, dy=0.7, sig="95%"))
    made = sx.SeisEvent(hdr, sx.SeisSrc(eid=id, m0=1e15))
    content = quakeml.to_bytes([made])
    assert_valid(content, schemas)
    assert quakeml.from_bytes(content) == [made]


def test_text_stays_text(schemas):
    hdr = HDR.replace(misc={"description/text": "</text><b>&amp; ]]>"})
    content = quakeml.to_bytes([sx.SeisEvent(hdr)])
    assert_valid(content, schemas)
    assert quakeml.from_bytes(content)[0].hdr == hdr


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"typ": "tremor"}, "tremor"),
        ({"int": (7, "MMI")}, "intensity"),
        ({"mag": sx.EQMag(1, "M" * 33)}, "magnitude/type"),
        ({"loc": sx.EQLoc(1, 2, se=3)}, "loc.se"),
        ({"misc": {"felt": True}}, "felt"),
        ({"misc": {"a b/<": np.ones(3), 7: 1}}, "a b"),
        ({"misc": {"origin/region": "\0"}}, "origin/region"),
        ({"misc": {"origin/quality/usedPhaseCount": "many"}}, "usedPhaseCount"),
        ({"misc": {"magnitude[2]/mag/value": 1.0}}, "magnitude"),
    ],
)
def test_what_has_no_place_is_reported_and_the_document_stays_valid(schemas, changes, named):
    with pytest.warns(sx.SeisWarning, match=f"cannot hold .*{named}"):
        sx.write(HDR.replace(**changes), "out.qml")
    assert_valid(Path("out.qml").read_bytes(), schemas)


def test_an_unlocated_event_keeps_its_time(schemas):
    with pytest.warns(sx.SeisWarning, match="asks for origin/latitude"):
        sx.write(sx.SeisHdr("e1", "2024"), "out.xml")
    assert_valid(Path("out.xml").read_bytes(), schemas[:1])
    assert sx.read_events("out.xml")[0].hdr == sx.SeisHdr("e1", "2024")


def test_waveforms_are_not_dropped_silently():
    with pytest.warns(sx.SeisWarning, match="cannot hold waveforms"):
        sx.write(sx.SeisEvent(HDR, data=sx.channel([1], fs=1)), "out.xml")
    with pytest.raises(sx.SeisError, match="Cannot write DataArray as quakeml"):
        sx.write(sx.channel([1], fs=1), "out.qml")


def test_an_empty_catalogue_is_written(schemas):
    sx.write([], "out.xml")
    assert_valid(Path("out.xml").read_bytes(), schemas)
    assert sx.read_events("out.xml") == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_appending_keeps_what_was_there(schemas, encoding):
    text = document(FULL_EVENT, "<!-- checked -->", tag("x:last", 1)).decode()
    Path("out.xml").write_bytes(text.replace("UTF-8", encoding).encode(encoding))
    before = sx.read_events("out.xml", full=True)
    sx.write(HDR, "out.xml", append=True)
    assert sx.read_events("out.xml", full=True) == [*before, sx.SeisEvent(HDR)]
    assert b"<!-- checked -->" in Path("out.xml").read_bytes()
    assert_valid(Path("out.xml").read_bytes(), schemas)


@pytest.mark.parametrize("target", ["new/out.xml", "memory://quakeml-append/out.xml"])
def test_appending_makes_the_file_and_reports_repeated_ids(target):
    sx.write(HDR, target, append=True)
    with pytest.raises(FileExistsError):
        sx.write(HDR, target)
    with pytest.warns(sx.SeisWarning, match="'e1' repeat"):
        sx.write(HDR, target, append=True)
    assert len(sx.read_events(target)) == 2


@pytest.mark.parametrize(
    "content",
    [
        b"my notes",
        b"<FDSNStationXML/>",
        document(FULL_EVENT)[:-30],
        document().replace(b"1.2", b"1.0"),
    ],
    ids=["text", "other XML", "cut short", "old version"],
)
@pytest.mark.parametrize("overwrite", [False, True])
def test_appending_to_anything_else_leaves_it_whole(content, overwrite):
    Path("out.xml").write_bytes(content)
    with pytest.raises(sx.FormatError, match="out.xml"):
        sx.write(HDR, "out.xml", append=True, overwrite=overwrite)
    assert [path.read_bytes() for path in Path().iterdir()] == [content]


def test_an_event_can_replace_one_with_its_id():
    first = quakeml.to_bytes([sx.SeisEvent(HDR), sx.SeisEvent(HDR.replace(id="e2"))])
    revised = sx.SeisEvent(HDR.replace(mag=sx.EQMag(3)))
    events = quakeml.from_bytes(quakeml.to_bytes([revised], first, replace=True))
    assert [(e.hdr.id, e.hdr.mag.val) for e in events] == [("e2", 2.5), ("e1", 3)]


@needs_corpus
def test_real_files_are_written_valid_and_read_back():
    schema = etree.XMLSchema(etree.parse(CORPUS / "schemas" / "QuakeML-1.2.xsd"))
    for path in sorted((CORPUS / "quakeml").iterdir()):
        with quietly():
            events = sx.read_events(path)
            content = quakeml.to_bytes(events)
        assert_valid(content, [schema])
        for before, after in zip(events, quakeml.from_bytes(content), strict=True):
            # A tensor that lacks the required derivedOriginID gains one.
            assert before.source.misc.items() <= after.source.misc.items(), path.name
            assert after.replace(source=after.source.replace(misc=before.source.misc)) == before
