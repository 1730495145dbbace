"""SEG-D: Fairfield's receiver gathers, SmartSolo's nodes, and shot records."""

from seisxr.formats.contract import Format
from seisxr.formats.segd.reading import read, repeats_end, scan, scan_rg16
from seisxr.formats.segd.structure import detect, is_rg16

FORMATS = [
    Format("rg16", "Fairfield receiver gather", is_rg16, scan_rg16, read, aliases=("fcnt",)),
    Format(
        "segd", "SEG-D", detect, scan, read, aliases=("seg-d", "smartsolo"), repeats_end=repeats_end
    ),
]
