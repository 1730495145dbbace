"""UNAVCO Bottle: one channel of a borehole strainmeter, which only the file's name identifies."""

from __future__ import annotations

import re
import zlib

import numpy as np

from seisxr.formats.common.fixed import Run, Structure, as_plain, native, read_run, samples_present
from seisxr.formats.contract import File, Format, Header
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.timeline import check_range

_MAGIC = 349
_HEADER = Structure(
    "magic:h :2x header_size:i start:d interval:f samples:i sample_type:i missing:i :4x kind:i"
)
_TYPES = ("i2", "i4", "f4")
# Station; year, day and perhaps hour and minute; what was measured; "_20" at 20 Hz.
_NAME = re.compile(r"(\w{4})\d{5}(?:\d\d){0,2}([A-Za-z][A-Za-z\d]*)(?:_20)?(?:\.\w+)*", re.ASCII)
_NETWORKS = {
    **dict.fromkeys("AIRS GERD OLV1 OLV2 TRNT".split(), "MC"),
    **dict.fromkeys("BOZ1 BUY1 ESN1 HALK SIV1 TEPE".split(), "GF"),
    **dict.fromkeys("B947 B948".split(), "ARRA"),
}
# The channel code and the units of what was measured. Anything else is its own code.
_CHANNELS = {
    "BatteryVolts": ("ABV", "V"),
    "SolarAmps": ("ASO", "A"),
    "SystemAmps": ("ASY", "A"),
    "DownholeDegC": ("RKD", "Cel"),
    "LoggerDegC": ("RK1", "Cel"),
    "PowerBoxDegC": ("RK2", "Cel"),
    "PressureKPa": ("RDI", "kPa"),
    "Rainfallmm": ("RR0", "mm"),
    **{f"RTSettingCH{gauge}": (f"AR{gauge}", "") for gauge in "0123"},
    **{f"CalOffsetCH{gauge}G3": (f"AO{gauge}", "") for gauge in "0123"},
    **{f"CalStepCH{gauge}G{n}": (f"A{gauge}{n}", "") for gauge in "0123" for n in "23"},
}


def detect(file: File) -> bool:
    """Tell a bottle, in either byte order."""
    return _byte_order(file.head) is not None


def scan(file: File, *, full: bool = False) -> list[Header]:
    """Describe the file's one segment. With `full`, every header field goes into ``misc``."""
    order = _byte_order(file.head)
    if order is None:
        raise file.error(0, "there is no Bottle header. Leave format= out to guess.")
    fields = _HEADER.unpack(file.head, order)
    id, attrs, slot = _identity(file)
    count = fields["samples"]
    run = (_HEADER.size, order + _TYPES[fields["sample_type"]])
    if count < 0:
        raise file.error(20, "the number of samples is negative. The header is damaged.")
    start = times.from_seconds(fields["start"])
    rate = rate_from_interval(fields["interval"])
    size = samples_present(file, run, count, id)
    stored = native(run[1])
    check_range(rate, start, size)
    extra = file.size - _HEADER.size - count * stored.itemsize
    if extra > 0:
        file.warn(file.size - extra, f"skipped {extra} bytes that follow the {count} samples.")
    # A missing sample becomes NaN, in the smallest float that holds the others exactly.
    can_miss = stored.itemsize > 2 or -(2**15) <= fields["missing"] < 2**15
    dtype = np.result_type(stored, np.float32) if can_miss else stored
    misc = {"misc": as_plain(fields)} if full else {}
    return [Header(id, start, rate, size, dtype, (run, fields["missing"]), attrs | misc, slot=slot)]


def read(file: File, where: tuple[Run, int], window: slice, out: np.ndarray) -> None:
    """Read a window, with NaN for each missing sample."""
    run, marker = where
    read_run(file, run, window, out)
    if out.dtype.kind == "f":
        out[out == marker] = np.nan


def _byte_order(head: bytes) -> str | None:
    for order in "<>" if len(head) >= _HEADER.size else "":
        if head[:2] == _MAGIC.to_bytes(2, "little" if order == "<" else "big"):
            fields = _HEADER.unpack(head, order)
            if fields["header_size"] == _HEADER.size and 0 <= fields["sample_type"] < len(_TYPES):
                return order
    return None


def _identity(file: File) -> tuple[str, dict[str, str], int]:
    """Give the id, the name and units, and a slot that keeps unidentified bottles apart."""
    match = _NAME.fullmatch(re.split(r"[/\\]", file.name)[-1])
    if not match:
        file.warn(
            "its name",
            "the channel has no id, because only a bottle's name tells it. "
            "Read it under its original name, such as B0241923600CH0.",
        )
        return "...", {}, zlib.crc32(file.head)
    station, measured = match.groups()
    code, units = _CHANNELS.get(measured, (measured, ""))
    id = f"{_NETWORKS.get(station, 'PB')}.{station}..{code}"
    return id, {"name": measured, "units": units}, 0


FORMATS = [Format("bottle", "UNAVCO Bottle", detect, scan, read)]
