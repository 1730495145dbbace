"""miniSEED 2 and 3, and the data records of full SEED volumes."""

from seisxr.formats.contract import Format
from seisxr.formats.mseed.decoding import read
from seisxr.formats.mseed.scanning import detect, detect_after_damage, scan
from seisxr.formats.mseed.writing import write

FORMATS = [
    Format(
        "mseed",
        "miniSEED",
        detect,
        scan,
        read,
        write,
        suffixes=(".mseed", ".miniseed", ".ms", ".msd", ".mseed2", ".mseed3", ".ms3"),
        aliases=("miniseed", "mini-seed", "seed"),
        detect_weakly=detect_after_damage,
    )
]
