"""Telling the bridged formats from the head of a file, without their libraries."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable

import numpy as np

from seisxr.formats.bridges.calling import beside
from seisxr.formats.common import hdf5, xml
from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File

Detect = Callable[[File], bool]

_BLOCK = 1024  # bytes, in REF TEK and GCF files
_REFTEK_PACKETS = b"AD CD DS DT EH ET FD OM SC SH".split()
_NUMBER = r"(?:[-+]?[\d.]+(?:e[-+]?\d+)?|nan)"


def starting(pattern: bytes) -> Detect:
    """Make a test of the first bytes."""
    return lambda file: re.match(pattern, file.head, re.S) is not None


def text_starting(pattern: str) -> Detect:
    """Make a test of the first lines that are not blank, in any encoding or letter case."""
    return lambda file: re.match(pattern, _text(file), re.I) is not None


def having_line(pattern: str) -> Detect:
    """Make a test for a line near the top."""
    return lambda file: re.search(f"^{pattern}", _text(file), re.I | re.M) is not None


def is_reftek(file: File) -> bool:
    """Each packet starts with its type, and has a time in decimal digits."""
    packets = [file.head[at : at + 12] for at in range(0, len(file.head) - 12, _BLOCK)]
    if file.size < _BLOCK:
        return False
    return all(packet[:2] in _REFTEK_PACKETS and packet[6:].hex().isdigit() for packet in packets)


def is_gcf(file: File) -> bool:
    """The differences in a block add up to its last sample. A status block has only text."""
    has_status = False
    for at in range(0, len(file.head) - 23, _BLOCK):
        block = file.head[at : at + _BLOCK]
        stamp, _, rate, packing, words = struct.unpack_from(">IBBBB", block, 8)
        if stamp & 0x1FFFF > 86_400 or packing & 7 not in (1, 2, 4) or not words:
            return False
        if not rate:
            has_status = block[16 : 16 + 4 * words].isascii()
            if not has_status:
                return False
            continue
        if len(block) < 24 + 4 * words:
            return False
        steps = np.frombuffer(block[20 : 20 + 4 * words], f">i{4 // (packing & 7)}")
        (first,) = struct.unpack_from(">i", block, 16)
        (last,) = struct.unpack_from(">i", block, 20 + 4 * words)
        return (first + int(steps[1:].sum()) - last) % 2**32 == 0
    return has_status and not file.size % _BLOCK


def is_seisan(file: File) -> bool:
    """The first Fortran record has 80 bytes, the third of them after a count of channels."""
    head = file.head
    if head[:2] == b"KP" and head[82:83] == b"P":
        return head[32:35].strip().isdigit()
    for code in ("<i", ">i", "<q", ">q"):
        mark = struct.pack(code, 80)
        if head.startswith(mark) and head.startswith(mark, 80 + len(mark)):
            return True
    return False


def is_win(file: File) -> bool:
    """A block of one second starts with its length and a time in decimal digits."""
    length = int.from_bytes(file.head[:4])
    time = r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d[0-5]\d"
    if not 18 <= length <= file.size or not re.fullmatch(time, file.head[4:10].hex()):
        return False
    return file.head[12] >> 4 <= 5 and any(file.head[12:14])  # a sample's size, and the rate


def wfdisc(width: int) -> Detect:
    """Make a test for a table with lines of this width, and a time after the two codes."""

    def detect(file: File) -> bool:
        line = file.head.partition(b"\n")[0].rstrip(b"\r")
        return len(line) == width and re.fullmatch(rb" *-?\d+\.\d+ *", line[16:33]) is not None

    return detect


def apollo(*kinds: int) -> Detect:
    """Make a test for tapes of these kinds, from the years of the lunar stations."""

    def detect(file: File) -> bool:
        if file.size < 16:
            return False
        kind, station, _, _, year = struct.unpack_from(">5H", file.head)
        return kind in kinds and 1969 <= year <= 1977 and (kind > 2 or 11 <= station <= 17)

    return detect


def is_nordic(file: File) -> bool:
    """The first line is of type 1, and has a date and a time in fixed columns."""
    line = _text(file).partition("\n")[0]
    has_time = re.match(r".[ \d]{3}\d [ 01]\d[ 0-3]\d.[ 0-2]\d[ 0-6]\d [ \d]{2}[\d.]{2}", line)
    return has_time is not None and line[79:].strip() in ("1", "")


def is_gse2_bulletin(file: File) -> bool:
    """A GSE2.0 message that holds a bulletin."""
    return text_starting(r"BEGIN GSE2\.0")(file) and having_line("DATA_TYPE +BULLETIN")(file)


def is_fnet(file: File) -> bool:
    """The page of results of F-net's search."""
    return "Total Number:" in _text(file) and having_line(r"Origin Time\(")(file)


def is_scardec(file: File) -> bool:
    """A line of time and place, one of the source, then pairs of time and moment rate."""
    rows = [line.split() for line in _text(file).split("\n")[:3]]
    if [len(row) for row in rows] != [8, 9, 2] or not re.fullmatch(r"\d{4}", rows[0][0]):
        return False
    return all(re.fullmatch(_NUMBER, word, re.I) for row in rows for word in row)


def is_zmap(file: File) -> bool:
    """Ten or thirteen numbers between tabs: a position, a year, a month, a day and so on."""
    cells = [cell.strip() for cell in _text(file).partition("\n")[0].split("\t")]
    if len(cells) not in (10, 13) or not all(re.fullmatch(_NUMBER, c, re.I) for c in cells):
        return False
    return re.match(r"\d{3,4}\b|nan", cells[2], re.I) is not None


def is_seiscomp(file: File) -> bool:
    """Tell SeisComP's XML by its root."""
    return xml.root_tag(file) == "seiscomp"


def is_arclink(file: File) -> bool:
    """Tell ArcLink's XML by its root and its namespace."""
    return xml.root_tag(file) == "inventory" and "/ns/Inventory/" in _text(file)


def is_xseed(file: File) -> bool:
    """Tell XML-SEED by its root."""
    return xml.root_tag(file) == "xseed"


def may_be_fibre(file: File) -> bool:
    """Tell the files worth showing to DASCore. Only it can say what an HDF5 file is."""
    if hdf5.is_hdf5(file):
        from seisxr.formats.bridges.patches import may_know

        return may_know(file)
    is_febus_text = file.head.startswith(b"Param;")
    is_reflectogram = file.head.startswith(b"Map\0")
    return is_febus_text or is_reflectogram or is_described_raw(file)


def is_described_raw(file: File) -> bool:
    """Tell bare samples that a ``metadata.xml`` in their folder describes."""
    return file.name.endswith(".raw") and beside(file, "metadata.xml") is not None


def _text(file: File) -> str:
    def decode() -> str:
        text = decode_text(file.head)
        return "" if "\0" in text[:200] else re.sub(r"\A\s*\n", "", text)

    return file.cached("head as text", decode)
