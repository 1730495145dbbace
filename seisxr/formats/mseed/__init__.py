"""miniSEED 2 and 3, and the data records of full SEED volumes."""

from typing import Any

from seisxr.formats.contract import File, Format
from seisxr.formats.mseed.decoding import read
from seisxr.formats.mseed.scanning import detect, detect_after_damage, scan
from seisxr.formats.mseed.together import scan_together
from seisxr.formats.mseed.writing import write


def _read_meta(file: File) -> list[Any]:
    from seisxr.formats.stations import dataless  # reading samples never needs it

    return dataless.read_meta(file)


FORMATS = [
    Format(
        "mseed",
        "miniSEED",
        detect,
        scan,
        read,
        write,
        read_meta=_read_meta,
        scan_together=scan_together,
        suffixes=(".mseed", ".miniseed", ".ms", ".msd", ".mseed2", ".mseed3", ".ms3"),
        aliases=("miniseed", "mini-seed", "seed"),
        detect_weakly=detect_after_damage,
    )
]
