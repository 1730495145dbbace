"""SAC: binary in either byte order, header versions 6 and 7, and alphanumeric."""

from seisxr.formats.contract import Format
from seisxr.formats.sac.correlations import write_result
from seisxr.formats.sac.events import read_events
from seisxr.formats.sac.reading import detect, read, scan
from seisxr.formats.sac.writing import write, write_events

FORMATS = [
    Format(
        "sac",
        "SAC",
        detect,
        scan,
        read,
        write,
        read_events=read_events,
        write_events=write_events,
        write_result=write_result,
        suffixes=(".sac",),
        numbers_files=True,
        aliases=("sacbl", "sacbb", "saca", "sacxy"),
    )
]
