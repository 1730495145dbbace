"""Tables of events, stations or samples, whose columns go by their headings.

docs/formats/tables.md describes them.
"""

from seisxr.formats import registry
from seisxr.formats.contract import File, Format
from seisxr.formats.tables import events, series, stations
from seisxr.formats.tables.table import first_heading


def is_fdsn_text(file: File) -> bool:
    """Tell a table with bars between its fields, and the first titles of an FDSN service."""
    heading = first_heading(file)
    return heading is not None and heading.is_fdsn


def is_csv(file: File) -> bool:
    """Tell any other table by its headings, and one of samples by its first rows too."""
    heading = first_heading(file)
    if heading is None or heading.is_fdsn:
        return False
    if registry.bridged_by_content(file):  # bulletins have tables in them, and much else
        return False
    return heading.has_events or heading.has_stations or series.has_samples(file)


FORMATS = [
    Format(
        "fdsn.text",
        "FDSN text table",
        is_fdsn_text,
        read_meta=stations.read_meta,
        read_events=events.read_events,
        aliases=("stationtxt", "eventtxt"),
    ),
    Format(
        "csv",
        "a CSV table",
        scan=series.scan,
        read=series.read,
        read_meta=stations.read_meta,
        read_events=events.read_events,
        windowed=False,
        detect_weakly=is_csv,  # the rows of GeoCSV are such a table too
    ),
]
