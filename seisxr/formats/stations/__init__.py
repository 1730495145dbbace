"""Station metadata: StationXML, RESP, dataless SEED and SAC poles and zeros."""

from seisxr.formats.contract import Format
from seisxr.formats.stations import dataless, resp, sacpz, stationxml, stationxml_writing

FORMATS = [
    Format(
        "stationxml",
        "FDSN StationXML",
        stationxml.detect,
        write=stationxml_writing.write,
        read_meta=stationxml.read_meta,
        suffixes=(".xml", ".stationxml", ".sxml"),
        aliases=("sxml",),
    ),
    Format("resp", "SEED RESP", resp.detect, read_meta=resp.read_meta),
    Format("dataless", "dataless SEED", dataless.detect, read_meta=dataless.read_meta),
    Format(
        "sacpz",
        "SAC poles and zeros",
        sacpz.detect,
        write=sacpz.write,
        read_meta=sacpz.read_meta,
        suffixes=(".sacpz", ".pz"),
    ),
]
