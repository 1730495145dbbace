"""Synthetic SEG-Y and PASSCAL files, packed at the byte positions that the standards give."""

import struct

import numpy as np

DTYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8"}
DTYPES |= {16: "u1", 1: "u4", 4: "u4"}  # formats 1 and 4 are given as their 32-bit words
DATE = {157: ("5h", 2024, 61, 0, 0, 0)}  # 2024-03-01
UNDATED = {157: ("5h", 0, 0, 0, 0, 0)}
REVISION_2 = {3501: ("2B", 2, 0), 3297: ("I", 0x01020304)}


def block(size, values, order=">", first=1):
    """Pack {byte number: (struct code, values...)}; the block's first byte has number `first`."""
    raw = bytearray(size)
    for number, (code, *items) in values.items():
        struct.pack_into(order + code, raw, number - first, *items)
    return bytes(raw)


def text(*lines, encoding="cp037"):
    return "".join(line.ljust(80) for line in lines).ljust(3200).encode(encoding)


def packed(row, code, order):
    if code in DTYPES:
        return np.asarray(row).astype(order + DTYPES[code]).tobytes()
    spelled = "big" if order == ">" else "little"
    return b"".join(int(value).to_bytes(3, spelled, signed=code == 7) for value in row)


def segy(rows, code=5, order=">", *, binary=None, trace=None, extra=None, card=None, texts=b""):
    """Give a revision 1 file at 500 Hz. `trace` is fields, or a function of the trace's number."""
    usual = {3217: ("H", 2000), 3221: ("H", len(rows[0]) % 65536), 3225: ("h", code)}
    usual |= {3501: ("2B", 1, 0)}
    parts = [card or text("C 1 SYNTHETIC"), block(400, usual | (binary or {}), order, 3201), texts]
    for number, row in enumerate(rows):
        own = trace(number) if callable(trace) else trace or {}
        usual = {115: ("H", len(row) % 65536), 117: ("H", 2000)} | DATE
        parts.append(block(240, usual | own, order))
        parts += [block(240, values, order) for values in (extra(number) if extra else ())]
        parts.append(packed(row, code, order))
    return b"".join(parts)


def passcal(samples, order=">", dtype="i4", fields=None):
    """Give a file at 100 Hz that starts at 2024-03-01T00:00:00.250."""
    usual = DATE | {115: ("h", min(len(samples), 32767)), 117: ("h", 10_000), 207: ("h", 250)}
    usual |= {181: ("6s", b"STA"), 195: ("4s", b"HHZ"), 205: ("h", dtype == "i4")}
    usual |= {229: ("i", len(samples))}
    header = block(240, usual | (fields or {}), order)
    return header + np.asarray(samples).astype(order + dtype).tobytes()


def _segy_sample(folder):
    rows = np.arange(360).reshape(3, 120) * 7 % 101 - 50
    (path := folder / "gather.sgy").write_bytes(segy(rows, trace=lambda n: {13: ("i", n + 1)}))
    return path, {}


def _passcal_sample(folder):
    (path := folder / "24.061.00.00.00.1234.1").write_bytes(passcal(np.arange(300) * 7 % 101 - 50))
    return path, {}


SAMPLES = {"segy": _segy_sample, "passcal": _passcal_sample}
