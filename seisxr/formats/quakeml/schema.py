"""What QuakeML 1.2 allows inside an event, as a table that reading and writing both follow."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

NAMESPACE = "http://quakeml.org/xmlns/quakeml/1.2"
BED = "http://quakeml.org/xmlns/bed/1.2"


class Part(NamedTuple):
    """An element, or with a name that starts with "@", an attribute."""

    kind: str  # a key of `TYPES` or of `CHOICES`, or: float, int, bool, time, id, text, textN
    is_required: bool = False
    repeats: bool = False


_UNCERTAIN = "uncertainty:{0} lowerUncertainty:{0} upperUncertainty:{0} confidenceLevel:float"
_SIGNED = "comment*:Comment creationInfo:Creation @publicID!:id"
_JUDGED = f"methodID:id evaluationMode:mode evaluationStatus:status {_SIGNED}"

# name:kind, with ! after a name that is required and * after one that can repeat.
_TYPES = {
    "Real": "value!:float " + _UNCERTAIN.format("float"),
    "Integer": "value!:int " + _UNCERTAIN.format("int"),
    "Time": "value!:time " + _UNCERTAIN.format("float"),
    "Creation": """agencyID:text64 agencyURI:id author:text128 authorURI:id creationTime:time
        version:text64""",
    "Comment": "text!:text creationInfo:Creation @id:id",
    "Description": "text!:text type:description",
    "Stream": "@networkCode!:text8 @stationCode!:text8 @locationCode:text8 @channelCode:text8",
    "Catalogue": f"description:text {_SIGNED}",
    "Event": f"""preferredOriginID:id preferredMagnitudeID:id preferredFocalMechanismID:id
        type:event typeCertainty:certainty description*:Description origin*:Origin
        magnitude*:Magnitude focalMechanism*:Mechanism pick*:Pick amplitude*:Amplitude
        stationMagnitude*:StationMagnitude {_SIGNED}""",
    "Origin": f"""time!:Time latitude!:Real longitude!:Real depth:Real depthType:depth
        timeFixed:bool epicenterFixed:bool referenceSystemID:id earthModelID:id quality:Quality
        type:origin region:text128 originUncertainty:Uncertainty compositeTime*:CompositeTime
        arrival*:Arrival {_JUDGED}""",
    "CompositeTime": """year:Integer month:Integer day:Integer hour:Integer minute:Integer
        second:Real""",
    "Quality": """associatedPhaseCount:int usedPhaseCount:int associatedStationCount:int
        usedStationCount:int depthPhaseCount:int standardError:float azimuthalGap:float
        secondaryAzimuthalGap:float groundTruthLevel:text32 maximumDistance:float
        minimumDistance:float medianDistance:float""",
    "Uncertainty": """horizontalUncertainty:float minHorizontalUncertainty:float
        maxHorizontalUncertainty:float azimuthMaxHorizontalUncertainty:float
        confidenceEllipsoid:Ellipsoid preferredDescription:uncertainty confidenceLevel:float""",
    "Ellipsoid": """semiMajorAxisLength!:float semiMinorAxisLength!:float
        semiIntermediateAxisLength!:float majorAxisPlunge!:float majorAxisAzimuth!:float
        majorAxisRotation!:float""",
    "Arrival": f"""pickID!:id phase!:text timeCorrection:float azimuth:float distance:float
        takeoffAngle:Real timeResidual:float horizontalSlownessResidual:float
        backazimuthResidual:float timeWeight:float horizontalSlownessWeight:float
        backazimuthWeight:float earthModelID:id {_SIGNED}""",
    "Pick": f"""time!:Time waveformID!:Stream filterID:id horizontalSlowness:Real backazimuth:Real
        slownessMethodID:id onset:onset phaseHint:text polarity:polarity {_JUDGED}""",
    "Amplitude": f"""genericAmplitude!:Real type:text32 period:Real snr:float pickID:id
        waveformID:Stream category:measure unit:unit timeWindow:Window filterID:id
        scalingTime:Time magnitudeHint:text32 {_JUDGED}""",
    "Window": "begin!:float end!:float reference!:time",
    "StationMagnitude": f"""originID!:id mag!:Real type:text32 amplitudeID:id methodID:id
        waveformID:Stream {_SIGNED}""",
    "Contribution": "stationMagnitudeID!:id residual:float weight:float",
    "Magnitude": f"""mag!:Real type:text32 originID:id stationCount:int azimuthalGap:float
        stationMagnitudeContribution*:Contribution {_JUDGED}""",
    "Mechanism": f"""triggeringOriginID:id nodalPlanes:Planes principalAxes:Axes azimuthalGap:float
        stationPolarityCount:int misfit:float stationDistributionRatio:float waveformID*:Stream
        momentTensor*:MomentTensor {_JUDGED}""",
    "Planes": "nodalPlane1:Plane nodalPlane2:Plane @preferredPlane:int",
    "Plane": "strike!:Real dip!:Real rake!:Real",
    "Axes": "tAxis!:Axis pAxis!:Axis nAxis:Axis",
    "Axis": "azimuth!:Real plunge!:Real length!:Real",
    "MomentTensor": f"""derivedOriginID!:id momentMagnitudeID:id scalarMoment:Real tensor:Tensor
        variance:float varianceReduction:float doubleCouple:float clvd:float iso:float
        greensFunctionID:id filterID:id sourceTimeFunction:SourceTime methodID:id
        category:category inversionType:inversion dataUsed*:DataUsed {_SIGNED}""",
    "Tensor": "Mrr!:Real Mtt!:Real Mpp!:Real Mrt!:Real Mrp!:Real Mtp!:Real",
    "SourceTime": "type!:shape duration!:float riseTime:float decayTime:float",
    "DataUsed": """waveType!:waves stationCount:int componentCount:int shortestPeriod:float
        longestPeriod:float""",
}
_CHOICES = {
    "mode": "manual, automatic",
    "status": "preliminary, confirmed, reviewed, final, rejected",
    "certainty": "known, suspected",
    "onset": "emergent, impulsive, questionable",
    "polarity": "positive, negative, undecidable",
    "category": "teleseismic, regional",
    "measure": "point, mean, duration, period, integral, other",
    "unit": "m, s, m/s, m/(s*s), m*s, dimensionless, other",
    "inversion": "general, zero trace, double couple",
    "shape": "box car, triangle, trapezoid, unknown",
    "waves": "P waves, body waves, surface waves, mantle waves, combined, unknown",
    "origin": "hypocenter, centroid, amplitude, macroseismic, rupture start, rupture end",
    "uncertainty": "horizontal uncertainty, uncertainty ellipse, confidence ellipsoid",
    "description": """felt report, Flinn-Engdahl region, local time, tectonic summary,
        nearest cities, earthquake name, region name""",
    "depth": """from location, from moment tensor inversion, operator assigned, other,
        from modeling of broad-band P waveforms, constrained by depth phases,
        constrained by direct phases, constrained by depth and direct phases""",
    "event": """not existing, not reported, earthquake, anthropogenic event, collapse,
        cavity collapse, mine collapse, building collapse, explosion, accidental explosion,
        chemical explosion, controlled explosion, experimental explosion, industrial explosion,
        mining explosion, quarry blast, road cut, blasting levee, nuclear explosion,
        induced or triggered event, rock burst, reservoir loading, fluid injection,
        fluid extraction, crash, plane crash, train crash, boat crash, other event,
        atmospheric event, sonic boom, sonic blast, acoustic noise, thunder, avalanche,
        snow avalanche, debris avalanche, hydroacoustic event, ice quake, slide, landslide,
        rockslide, meteorite, volcanic eruption""",
}

TYPES: Mapping[str, Mapping[str, Part]] = {
    name: {
        part: Part(kind, mark == "!", mark == "*")
        for part, mark, kind in re.findall(r"([@\w]+)([!*]?):(\w+)", parts)
    }
    for name, parts in _TYPES.items()
}
CHOICES: Mapping[str, Mapping[str, str]] = {  # each word under its lower case
    name: {word.lower(): word for word in re.split(r",\s+", words)}
    for name, words in _CHOICES.items()
}

SOLUTIONS = {"origin": "Origin", "magnitude": "Magnitude", "focalMechanism": "Mechanism"}

# Where the fields of our types are. Those that need a conversion are not listed.
LOCATION = {
    "lat": "latitude/value",
    "lon": "longitude/value",
    "dt": "time/uncertainty",
    "rms": "quality/standardError",
    "gap": "quality/azimuthalGap",
    "dmin": "quality/minimumDistance",
    "dmax": "quality/maximumDistance",
    "nst": "quality/usedStationCount",
}
MAGNITUDE = {"val": "mag/value", "nst": "stationCount", "gap": "azimuthalGap"}
SOURCE = {
    "m0": "momentTensor/scalarMoment/value",
    "npol": "stationPolarityCount",
    "gap": "azimuthalGap",
}
SHAPE = "momentTensor/sourceTimeFunction/type"
SOURCE_TIME = {
    "dur": "momentTensor/sourceTimeFunction/duration",
    "rise": "momentTensor/sourceTimeFunction/riseTime",
    "decay": "momentTensor/sourceTimeFunction/decayTime",
}
TENSOR = [f"momentTensor/tensor/M{axes}" for axes in ("rr", "tt", "pp", "rt", "rp", "tp")]
PLANES = [[f"nodalPlanes/nodalPlane{n}/{a}/value" for a in ("strike", "dip", "rake")] for n in "12"]
AXES = [
    [f"principalAxes/{axis}Axis/{a}/value" for a in ("azimuth", "plunge", "length")]
    for axis in "tpn"
]
ARRIVAL = {"res": "timeResidual", "d": "distance", "ta": "takeoffAngle/value"}
CODES = [f"waveformID/@{code}Code" for code in ("network", "station", "location", "channel")]
UNCERTAIN = ("time", "latitude", "longitude", "depth")
POLARITIES = {"positive": "U", "negative": "D", "undecidable": "?"}
ONSETS = {"impulsive": "i", "emergent": "e", "questionable": "q"}
FIXED_DEPTH = "operator assigned"
