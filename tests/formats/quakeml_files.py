"""Synthetic QuakeML, written as text so that it owes nothing to our writer."""

HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"\n'
    '  xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:x="http://example.org/extra">\n'
    '<eventParameters publicID="smi:test/catalogue">\n'
)


def document(*events):
    return (HEAD + "\n".join(events) + "\n</eventParameters>\n</q:quakeml>\n").encode()


def tag(name, *content, id=None):
    attribute = f' publicID="smi:test/{id}"' if id else ""
    return f"<{name}{attribute}>{''.join(map(str, content))}</{name}>" + "\n" * bool(id)


def quantity(name, value, uncertainty=None):
    error = "" if uncertainty is None else tag("uncertainty", uncertainty)
    return tag(name, tag("value", value), error)


def event(*content, id="e1"):
    return tag("event", *content, id=id)


def origin(*content, id="o1", time="2024-03-01T00:00:00Z", lat=60, lon=-150):
    place = quantity("latitude", lat), quantity("longitude", lon)
    return tag("origin", quantity("time", time), *place, *content, id=id)


def magnitude(value, scale, *content):
    return tag("magnitude", quantity("mag", value), tag("type", scale), *content, id=f"m{value}")


def pick(id, seconds, *content, station="A", hint="P"):
    stream = f'<waveformID networkCode="XX" stationCode="{station}" channelCode="HHZ"/>'
    time = quantity("time", f"2024-03-01T00:00:{seconds:09.6f}Z", 0.05)
    return tag("pick", time, stream, tag("phaseHint", hint), *content, id=id)


def arrival(pick_id, phase, *content):
    link = tag("pickID", f"smi:test/{pick_id}")
    return tag("arrival", link, tag("phase", phase), *content, id=f"a-{pick_id}")


def _several(name, **parts):
    return tag(name, *(quantity(key, value) for key, value in parts.items()))


FULL_EVENT = event(
    tag("type", "earthquake"),
    tag("description", tag("text", "Région d'Añasco &amp; Co"), tag("type", "region name")),
    tag(
        "origin",
        quantity("time", "2024-03-01T00:00:00.25Z", 0.5),
        quantity("latitude", 60, 0.01),
        quantity("longitude", -150, 0.04),
        quantity("depth", 1433.59, 400),
        tag("depthType", "operator assigned"),
        tag("timeFixed", "true"),
        tag("type", "hypocenter"),
        tag("quality", tag("usedStationCount", 12), tag("standardError", 0.2)),
        tag("evaluationMode", "manual"),
        tag("creationInfo", tag("agencyID", "XX")),
        arrival("p1", "Pg", tag("azimuth", 45), tag("distance", 0.3), tag("timeResidual", -0.1)),
        tag("x:note", "extension"),
        id="o1",
    ),
    magnitude(5.7, "Mww", tag("stationCount", 9)),
    magnitude(5.4, "mb"),
    tag(
        "focalMechanism",
        tag(
            "nodalPlanes",
            _several("nodalPlane1", strike=49, dip=30, rake=106),
            _several("nodalPlane2", strike=211, dip=61, rake=81),
        ),
        tag(
            "principalAxes",
            _several("pAxis", azimuth=308, plunge=15, length=-5e17),
            _several("tAxis", azimuth=100, plunge=73, length=5e17),
        ),
        tag(
            "momentTensor",
            tag("derivedOriginID", "smi:test/o1"),
            quantity("scalarMoment", 5e17),
            _several("tensor", Mtp=6, Mrp=5, Mrt=4, Mpp=3, Mtt=2, Mrr=1),
            tag("sourceTimeFunction", tag("type", "triangle"), tag("duration", 3.6)),
            id="t1",
        ),
        id="f1",
    ),
    pick("p1", 5.5, tag("onset", "impulsive"), tag("polarity", "negative")),
    pick("p2", 9.75, hint="S"),
    tag("amplitude", quantity("genericAmplitude", 2e-6), tag("pickID", "smi:test/p2"), id="amp"),
)


def _sample(folder):
    path = folder / "events.xml"
    path.write_bytes(document(FULL_EVENT, event(origin(id="o2"), id="e2")))
    return path, {}


SAMPLES = {"quakeml": _sample}
