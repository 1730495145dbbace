"""SAC: binary in either byte order, header versions 6 and 7, and alphanumeric."""

from seisxr.formats.contract import Format
from seisxr.formats.sac.reading import detect, read, scan
from seisxr.formats.sac.writing import write

FORMATS = [
    Format(
        "sac",
        "SAC",
        detect,
        scan,
        read,
        write,
        suffixes=(".sac",),
        aliases=("sacbl", "sacbb", "saca", "sacxy"),
    )
]
