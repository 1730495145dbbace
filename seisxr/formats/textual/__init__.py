"""Waveforms as text: GeoCSV, SLIST, TSPAIR and Lennartz. docs/formats/text.md describes them."""

from seisxr.formats.contract import Format
from seisxr.formats.textual import geocsv, geocsv_writing, lennartz, timeseries
from seisxr.formats.textual.series import read

FORMATS = [
    Format(
        "geocsv",
        "GeoCSV, a time and a sample on each line",
        geocsv.detect_pairs,
        geocsv.scan,
        read,
        geocsv_writing.write_pairs,
        suffixes=(".geocsv", ".csv"),
        aliases=("geocsv.tspair",),
    ),
    Format(
        "geocsv.slist",
        "GeoCSV, a sample on each line",
        geocsv.detect_list,
        geocsv.scan,
        read,
        geocsv_writing.write_list,
    ),
    Format("slist", "SLIST, a list of samples", timeseries.detect_list, timeseries.scan, read),
    Format("tspair", "TSPAIR, times and samples", timeseries.detect_pairs, timeseries.scan, read),
    Format(
        "lennartz", "Lennartz ASCII", lennartz.detect, lennartz.scan, read, aliases=("lenartz",)
    ),
]
