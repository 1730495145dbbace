"""QuakeML and StationXML give back what they held, and what was changed is changed."""

import pickle
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

import seisxr as sx
from tests.formats.quakeml_files import arrival, document, event, magnitude, origin, pick, tag
from tests.formats.quakeml_files import quantity as measured
from tests.formats.xml_values import real_files, values
from tests.helpers import CORPUS, needs_corpus, quietly

STORED = Path(__file__).parents[1] / "stored"
SCHEMAS = {"quakeml": "QuakeML-1.2.xsd", "FDSNStationXML": "fdsn-station-1.2.xsd"}


def ref(name, id):
    return tag(name, f"smi:test/{id}")


# Both documents are synthetic. The preferred origin and magnitude are not the first.
EVENTS = document(
    tag("description", "Bulletin"),
    event(
        ref("preferredOriginID", "o2"),
        ref("preferredMagnitudeID", "ml"),
        origin(arrival("p1", "P", tag("timeResidual", 0.7)).replace("a-p1", "first"), lat=59),
        origin(
            tag("quality", tag("associatedPhaseCount", 2), tag("usedPhaseCount", 1)),
            tag("originUncertainty", tag("horizontalUncertainty", 900)),
            arrival("p1", "Pg", tag("timeResidual", 0.1), tag("timeWeight", 0)),
            arrival("p2", "S"),
            id="o2",
        ),
        magnitude(3, "mb"),
        tag(
            "magnitude",
            measured("mag", 2.5, 0.2),
            tag(
                "stationMagnitudeContribution",
                ref("stationMagnitudeID", "s"),
                tag("residual", -0.4),
                tag("weight", 1),
            ),
            id="ml",
        ),
        pick("p1", 4, tag("evaluationMode", "manual"), tag("x:snr", 12)),
        pick("p2", 7, hint="S", station="B").replace(' channelCode="HHZ"', ""),
        tag(
            "amplitude",
            measured("genericAmplitude", 2e-6),
            tag("unit", "m"),
            ref("pickID", "p1"),
            id="a",
        ),
        tag(
            "stationMagnitude",
            ref("originID", "o2"),
            measured("mag", 2.1),
            ref("amplitudeID", "a"),
            id="s",
        ),
        tag("x:event", tag("x:felt", "yes")),
    ),
    tag("x:last", "word"),
)
UNITS = """<InputUnits><Name>M/S</Name><Description>Velocity</Description></InputUnits>
<OutputUnits><Name>COUNTS</Name></OutputUnits>"""
PLACE = '<Latitude plusError="0.01">46</Latitude><Longitude>8</Longitude><Elevation>5</Elevation>'
GAIN = "<Value>1000</Value><Frequency>1</Frequency>"
RESPONSE = f"""<InstrumentSensitivity>{GAIN}{UNITS}</InstrumentSensitivity>
<Stage number="1"><PolesZeros name="sensor">{UNITS}
<PzTransferFunctionType>LAPLACE (HERTZ)</PzTransferFunctionType>
<NormalizationFactor>1.00005</NormalizationFactor><NormalizationFrequency>1</NormalizationFrequency>
<Zero number="0"><Real>0</Real><Imaginary>0</Imaginary></Zero>
<Pole number="1"><Real minusError="0.001">-0.01</Real><Imaginary>0</Imaginary></Pole>
</PolesZeros><StageGain>{GAIN}</StageGain></Stage>"""


def channel(letter, azimuth, dip, response=RESPONSE):
    return f"""<Channel code="HH{letter}" locationCode="" startDate="2020-01-01T00:00:00Z"
    restrictedStatus="closed" sourceID="FDSN:XX_A__H_H_{letter}" x:rack="{letter}">
    <Comment id="7"><Value>Noisy</Value><Author><Name>Operator</Name></Author></Comment>
    {PLACE}<Depth>0</Depth><Azimuth plusError="5">{azimuth}</Azimuth><Dip>{dip}</Dip>
    <SampleRate>100</SampleRate><SampleRateRatio><NumberSamples>100</NumberSamples>
    <NumberSeconds>1</NumberSeconds></SampleRateRatio>
    <Sensor><Model>Synthetic</Model><CalibrationDate>2019-01-01T00:00:00Z</CalibrationDate></Sensor>
    <Response>{response}</Response></Channel>"""


def inventory(*channels):
    return f"""<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2"
    xmlns:x="http://example.org/extra"><Source>test</Source><Created>2024-01-01T00:00:00Z</Created>
    <Network code="XX"><Identifier type="DOI">10.0000/XX</Identifier><x:Station>own</x:Station>
    <Station code="A" startDate="2019-06-01T00:00:00Z">{PLACE}
    <Site><Name>Hill</Name><Town>Synthetic</Town></Site><Operator><Agency>XX</Agency></Operator>
    <SelectedNumberChannels>{len(channels)}</SelectedNumberChannels>{"".join(channels)}</Station>
    </Network><x:last>word</x:last></FDSNStationXML>""".encode()


STATIONS = inventory(channel("Z", 0, -90), channel("1", 30, 0), channel("2", 120, 0))


def written(data):
    """Give the StationXML or QuakeML of some data, checked against its schema."""
    sx.write(data, "out.xml", overwrite=True)
    content = Path("out.xml").read_bytes()
    root = etree.fromstring(content)
    if CORPUS.exists():
        name = SCHEMAS[etree.QName(root).localname]
        etree.XMLSchema(etree.parse(CORPUS / "schemas" / name)).assertValid(root)
    return content


def texts(content, path):
    steps = "/".join(f"{{*}}{step}" for step in path.split("/"))
    return [found.text for found in etree.fromstring(content).iterfind(".//" + steps)]


def lost(before, after):
    """Name the values that are gone or changed, each by its element and its parent."""
    names = set()
    for path, attribute, _ in values(before) - values(after):
        steps = [step.partition("[")[0] for step in path.replace("smi:test/", "").split("/")]
        names.add("/".join(steps[-2:]) + f"@{attribute}" * bool(attribute))
    return names


@needs_corpus
def test_real_files_lose_under_a_thousandth_of_their_values_and_say_so():
    total = missing = 0
    for root, read in (("quakeml", sx.read_events), ("FDSNStationXML", sx.read_meta)):
        for path in real_files(root):
            try:
                with quietly():
                    found = read(path)
            except sx.FormatError:  # made to be wrong, with a negative rate or no channel code
                assert path.name.startswith(("full_random", "empty_channel"))
                continue
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                after = values(written(found))
            before = values(path.read_bytes())
            assert said or not before - after, path.name
            total += before.total()
            missing += (before - after).total()
    assert total > 10_000
    assert missing < total / 1000


@pytest.mark.parametrize("full", [False, True])
def test_events_come_back_whole(full):
    assert values(written(sx.read_events(EVENTS, full=full))) == values(EVENTS)


@pytest.mark.parametrize("ending", ["zarr", "nc", "h5", "seis"])
def test_events_come_back_whole_from_a_store(ending):
    sx.write(pickle.loads(pickle.dumps(sx.read_events(EVENTS))), f"store.{ending}")
    assert values(written(sx.read_events(f"store.{ending}"))) == values(EVENTS)


def test_a_new_magnitude_loses_what_hung_on_the_old_one():
    (found,) = sx.read_events(EVENTS)
    content = written(found.replace(hdr=found.hdr.replace(mag=sx.EQMag(2.8))))
    assert texts(content, "magnitude/mag/value") == ["3.0", "2.8"]
    assert lost(EVENTS, content) == {
        "mag/value",
        "mag/uncertainty",
        "stationMagnitudeContribution/residual",
    }


def test_a_magnitude_of_another_scale_rests_on_no_station_magnitudes():
    (found,) = sx.read_events(EVENTS)
    content = written(found.replace(hdr=found.hdr.replace(mag=sx.EQMag(2.8, "Mw"))))
    assert not texts(content, "stationMagnitudeContribution")
    assert texts(content, "stationMagnitude/mag/value") == ["2.1"]


def test_a_new_place_loses_the_old_error_ellipse():
    (found,) = sx.read_events(EVENTS)
    content = written(found.replace(hdr=found.hdr.replace(loc=found.hdr.loc.replace(lat=61))))
    assert texts(content, "latitude/value") == ["59.0", "61.0"]
    assert lost(EVENTS, content) == {"latitude/value", "originUncertainty/horizontalUncertainty"}


def test_a_solution_that_is_taken_out_of_misc_goes_with_its_arrivals():
    (found,) = sx.read_events(EVENTS)
    misc = {k: v for k, v in found.hdr.misc.items() if not k.startswith("origin[2]")}
    content = written(found.replace(hdr=found.hdr.replace(misc=misc)))
    assert texts(content, "latitude/value") == ["60.0"]
    assert texts(content, "arrival/phase") == ["Pg", "S"]


def test_a_dropped_pick_leaves_nothing_that_names_it():
    (found,) = sx.read_events(EVENTS)
    content = written(found.replace(data=found.data[1]))
    assert b"smi:test/p1" not in content
    assert texts(content, "arrival/phase") == ["S"]
    assert texts(content, "associatedPhaseCount") == ["1"]
    assert texts(content, "amplitude/unit") == ["m"]


def test_a_moved_pick_keeps_its_id_and_a_new_one_gets_its_own():
    (found,) = sx.read_events(EVENTS)
    first, second = found.data
    phases = {"Pg": first.attrs["pha"]["Pg"].replace(tt=4.5, res=0.6), "Sn": sx.SeisPha(9, res=1)}
    edited = found.replace(data=[first.assign_attrs(pha=phases), second])
    content = written(edited)
    assert lost(EVENTS, content) == {
        "time/value",
        "arrival/timeResidual",
        "quality/associatedPhaseCount",
    }
    assert texts(content, "timeResidual") == ["0.6", "1.0"]  # not that of the other origin
    assert sx.read_events(content)[0].phases.equals(edited.phases)


def test_a_pick_on_every_channel_of_a_station_is_written_once():
    traces = [sx.channel([1, 2], id=f"XX.B..HH{letter}", fs=1) for letter in "ZNE"]
    with pytest.warns(sx.SeisWarning, match="waveforms"):
        content = written(sx.read_events(EVENTS)[0].with_data(traces))
    assert values(content) == values(EVENTS)


@given(
    st.lists(
        st.tuples(st.sampled_from("AB"), st.sampled_from(["Pg", "S"]), st.sampled_from([4, 7, 9]))
    )
)
def test_any_picks_read_back_as_they_were_set(picks):
    (found,) = sx.read_events(EVENTS)
    channels = []
    for station, id in (("A", "XX.A..HHZ"), ("B", "XX.B..")):
        phases = [(name, sx.SeisPha(tt)) for where, name, tt in picks if where == station]
        channels.append(sx.channel(id=id).assign_attrs(pha=sx.PhaseCat(phases)))
    sx.write(found.replace(data=channels), "out.xml", overwrite=True)
    table = sx.read_events("out.xml")[0].phases
    rows = zip(table.id.str[3], table.phase, table.tt, strict=True)
    assert sorted((where, name.partition("#")[0], tt) for where, name, tt in rows) == sorted(picks)


def recorded(meta=STATIONS):
    samples = np.sin(np.arange(1000) / 5)
    raw = [sx.channel(samples, id=f"XX.A..HH{c}", fs=100, start="2024-03-01") for c in "Z12"]
    return sx.attach_meta(sx.SeisData(raw), sx.read_meta(meta))


SPAN = {"Station/Channel@startDate", "FDSNStationXML/Created"}


@pytest.mark.parametrize("source", [STATIONS, inventory()], ids=["channels", "station"])
def test_stations_come_back_whole(source):
    assert values(written(sx.read_meta(source))) == values(source)


@pytest.mark.parametrize("ending", ["zarr", "nc", "h5", "seis"])
def test_attached_metadata_comes_back_from_a_store(ending):
    sx.write(pickle.loads(pickle.dumps(recorded())), f"store.{ending}")
    assert lost(STATIONS, written(sx.read(f"store.{ending}"))) == SPAN


@pytest.mark.parametrize("source", [STATIONS, inventory()], ids=["channels", "station"])
def test_epochs_come_back_from_asdf_with_a_creation_date(source):
    sx.write(sx.read_meta(source), "store.h5")
    assert lost(source, written(sx.read_meta("store.h5"))) <= SPAN
    with h5py.File("store.h5") as file:
        content = file["Waveforms/XX.A/StationXML"][()].tobytes()
    assert texts(content, "Station/CreationDate") == ["2019-06-01T00:00:00.000000Z"]


def test_metadata_comes_back_from_a_nodal_array():
    bare = sx.SeisData(
        sx.channel(da.data, id=da.attrs["id"], fs=100, start="2024") for da in recorded()
    )
    for array in (recorded().to_nodal(), sx.attach_meta(bare.to_nodal(), sx.read_meta(STATIONS))):
        sx.write(array, "array.zarr", overwrite=True)
        assert lost(STATIONS, written(sx.SeisData(sx.read_nodal("array.zarr")))) == SPAN


def test_asdf_keeps_the_gains_of_channels_with_and_without_xml_apart():
    own = sx.channel([1, 2], id="XX.A..BHZ", fs=20, start="2024", gain=7, loc=sx.GeoLoc(1, 2))
    sx.write([own, *recorded()], "store.h5")
    gains = {da.attrs["id"][-3:]: da.attrs["gain"] for da in sx.read_meta("store.h5")}
    assert gains == {"BHZ": 7, "HHZ": 1000, "HH1": 1000, "HH2": 1000}


def test_stored_xml_of_the_first_layout_opens():
    assert values(written(sx.read_events(STORED / "quakeml-1.seis"))) == values(EVENTS)


def test_a_selection_is_counted_again():
    content = written(sx.read_meta(STATIONS, ids="*Z"))
    assert texts(content, "SelectedNumberChannels") == ["1"]
    assert texts(content, "Identifier") == ["10.0000/XX"]


def test_resampling_outdates_the_ratio():
    content = written(recorded().seis.resample(20))
    assert texts(content, "SampleRate") == ["20.0"] * 3
    ratio = {"SampleRateRatio/NumberSamples", "SampleRateRatio/NumberSeconds"}
    assert lost(STATIONS, content) == SPAN | ratio | {"Channel/SampleRate"}


def test_rotation_outdates_the_source_id_and_the_error_of_the_azimuth():
    root = etree.fromstring(written(recorded().seis.rotate("ZNE")))
    north = root.find(".//{*}Channel[@code='HHN']")
    assert (north.get("sourceID"), north.get("restrictedStatus")) == (None, "closed")
    assert (north.find("{*}Azimuth").text, north.find("{*}Azimuth").attrib) == ("0.0", {})


def test_a_removed_response_leaves_no_trace():
    content = written(recorded().seis.remove_resp("displacement"))
    assert not texts(content, "Pole") + texts(content, "InputUnits/Description")
    assert set(texts(content, "InputUnits/Name") + texts(content, "OutputUnits/Name")) == {"m"}
    assert set(
        texts(content, "StageGain/Value") + texts(content, "InstrumentSensitivity/Value")
    ) == {"1.0"}
    assert len(texts(content, "CalibrationDate")) == 3


def test_a_new_gain_leaves_the_poles_as_they_were():
    content = written(recorded().seis.rescale(4000))
    assert lost(STATIONS, content) == SPAN | {"StageGain/Value", "InstrumentSensitivity/Value"}
    assert sx.read_meta(content)[0].attrs["resp"].gain == (4000,)


def test_edits_of_misc_reach_the_file_through_the_samples():
    changes = {"comments": ("Mended", "Noisy"), "sensor_model": "Other"}
    meta = [da.assign_attrs(misc=da.attrs["misc"] | changes) for da in sx.read_meta(STATIONS)]
    content = written(sx.attach_meta(recorded()[0], meta))
    assert texts(content, "Sensor/Model") == ["Other"]
    comments = etree.fromstring(content).findall(".//{*}Comment")
    assert [(c.get("id"), len(c)) for c in comments] == [(None, 1), ("7", 2)]


def test_what_the_schema_forbids_is_left_out_with_a_warning():
    source = STATIONS.replace(b"<Sensor>", b"<StorageFormat>Steim2</StorageFormat><Sensor>")
    source = source.replace(b"</Agency>", b"</Agency><Agency>YY</Agency>")  # both are version 1.0
    with pytest.warns(sx.SeisWarning, match="StorageFormat"):
        content = written(sx.read_meta(source))
    assert lost(source, content) == {"Channel/StorageFormat"}


def polynomial(name, *coefficients):
    edges = [
        f"{kind}{edge}Bound"
        for kind in ("Frequency", "Approximation")
        for edge in ("Lower", "Upper")
    ]
    limits = [tag(limit, 0) for limit in (*edges, "MaximumError")]
    terms = [tag("Coefficient", value) for value in coefficients]
    units = UNITS.replace("M/S", "PA")
    return tag(name, units, tag("ApproximationType", "MACLAURIN"), *limits, *terms)


AMPLIFIER = f"<StageGain>{GAIN}</StageGain>"
IN_VOLTS = polynomial("Polynomial", 800, 50)


@pytest.mark.parametrize(
    "response",
    [
        polynomial("InstrumentPolynomial", 800, 0.05, 0),
        f'<Stage number="1">{IN_VOLTS}</Stage><Stage number="2">{AMPLIFIER}</Stage>',
        f'<Stage number="1">{IN_VOLTS}{AMPLIFIER}</Stage>',
    ],
    ids=["overall", "stage", "version 1.0"],
)
def test_a_linear_polynomial_converts(response):
    meta = sx.read_meta(inventory(channel("Z", 0, -90, response)))
    raw = sx.channel(np.array([0, 2000, -1000]), id="XX.A..HHZ", fs=100, start="2024")
    counts = sx.attach_meta(raw, meta)
    halved = counts.seis.rescale(0.5)
    again = sx.attach_meta(raw / 2, sx.read_meta(written(halved)))
    copied = sx.attach_meta(raw, sx.read_meta(written(meta)))
    for da in (counts, halved, again, copied, counts.chunk(2)):
        for found in (da.seis.unscale().seis.unscale(), da.seis.remove_resp(None)):
            assert found.values == pytest.approx([800, 900, 750])
            assert (found.attrs["units"], found.attrs["gain"]) == ("Pa", 1)


def test_an_array_converts_its_polynomial_channels_and_the_others():
    sensor = sx.channel([0, 10], id="XX.A..LDO", fs=1, resp=sx.PolyResp([800, 2]), units="Pa")
    other = sx.channel([4, 8], id="XX.B..LDO", fs=1, gain=4, units="Pa")
    found = sx.SeisData([sensor, other]).to_nodal().seis.unscale()
    assert found.transpose("channel", ...).values.tolist() == [[800, 820], [1, 2]]
