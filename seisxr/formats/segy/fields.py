"""The headers of SEG-Y: their fields, and their text."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from seisxr.formats.common.text import header_text

TEXT_SIZE = 3200
FILE_HEADER_SIZE = 3600
TRACE_HEADER_SIZE = 240
BYTE_ORDER_MARK = 0x01020304
EXTENSION_NAME = "SEG00001"

# Fields in order, as name:type. The type is i2 unless given, and "_" skips bytes.
_OLD_BINARY = """
    job_id:i4 line_no:i4 reel_no:i4 traces_per_ensemble aux_per_ensemble file_interval:u2
    original_interval:u2 file_samples:u2 original_samples:u2 sample_format fold sorting
    file_vertical_sum file_sweep_start file_sweep_end file_sweep_length file_sweep_type
    sweep_channel file_taper_start file_taper_end file_taper_type file_correlated gain_recovered
    amplitude_recovery measurement_system impulse_polarity vibratory_polarity
"""
OLD_BINARY = tuple(field.partition(":")[0] for field in _OLD_BINARY.split())  # of revision 0
BINARY = f"""{_OLD_BINARY}
    long_traces_per_ensemble:i4 long_aux_per_ensemble:i4 long_samples:u4 long_interval:f8
    long_original_interval:f8 long_original_samples:u4 long_fold:i4 byte_order_mark:u4 _:V200
    revision:u1 minor_revision:u1 fixed_length extended_texts extra_headers:u2 survey_type:u2
    file_time_basis trace_count:u8 first_trace:u8 trailers:i4 _:V68
"""
# The first 180 bytes of a trace header are the same in every revision, and in PASSCAL.
COMMON = """
    trace_seq_line:i4 trace_seq_file:i4 rec_no:i4 channel_no:i4 energy_src_pt:i4 cdp:i4
    trace_in_ensemble:i4 trace_kind vertical_sum horizontal_sum data_use offset:i4
    rec_ele:i4 src_ele:i4 src_dep:i4 rec_datum_ele:i4 src_datum_ele:i4 src_water_dep:i4
    rec_water_dep:i4 ele_scalar coord_scalar src_x:i4 src_y:i4 rec_x:i4 rec_y:i4 coord_units
    weathering_velocity subweathering_velocity src_uphole rec_uphole src_static rec_static
    total_static lag_a lag_b delay mute_start mute_end samples:u2 interval:u2 gain_type
    gain_constant initial_gain correlated sweep_start sweep_end sweep_length sweep_type
    taper_start taper_end taper_type alias_frequency alias_slope notch_frequency notch_slope
    low_cut high_cut low_cut_slope high_cut_slope year day hour minute second time_basis
    weighting roll_switch_group first_group last_group gap_size overtravel
"""
TRACE = f"""{COMMON}
    cdp_x:i4 cdp_y:i4 inline_3d:i4 crossline_3d:i4 shot_point:i4 shot_point_scalar value_unit
    trans_mant:i4 trans_exp trans_unit device_id time_scalar src_type src_vertical_angle
    src_crossline_angle src_inline_angle src_measure_mant:i4 src_measure_exp src_measure_unit
    unassigned_1:i4 unassigned_2:i4
"""
# Revision 2's first extra trace header. A value that is not 0 replaces the one above.
EXTENSION = """
    trace_seq_line:i8 trace_seq_file:i8 rec_no:i8 cdp:i8 rec_ele:f8 rec_dep:f8 src_ele:f8
    src_dep:f8 rec_datum_ele:f8 src_datum_ele:f8 src_water_dep:f8 rec_water_dep:f8 src_x:f8
    src_y:f8 rec_x:f8 rec_y:f8 offset:f8 samples:u4 nanosecond:i4 interval:f8 cable_no:i4
    own_extra_headers:u2 last_trace cdp_x:f8 cdp_y:f8 _:V56 header_name:S8
"""
SCALED = {
    "ele_scalar": """
        rec_ele src_ele src_dep rec_datum_ele src_datum_ele src_water_dep rec_water_dep
    """.split(),
    "coord_scalar": "src_x src_y rec_x rec_y cdp_x cdp_y".split(),
    "shot_point_scalar": ["shot_point"],
}
DATE = ("year", "day", "hour", "minute", "second")
UNITS = dict(enumerate("Pa V mV A m m/s m/s2 N W".split(), 1))
# By trace_kind: pressure, then vertical, cross-line, in-line, and the three rotated components.
CHANNEL_CODES = dict(enumerate("DH HZ H2 H1 HZ HT HR".split(), 11))

# Our writer says these in the text header. Stored files hold them, so they may never change.
OURS = "SEISXR: DATE IS FIRST SAMPLE"
CUT = OURS + "; CUT"  # the date has moved, and so includes the delay
SHOT = "SEISXR: DATE IS SHOT"  # in place of OURS: the delay is to be added
NANOSECONDS = "NANOSECONDS 233-236"
DISTANCE = "GROUP X IS DISTANCE"


@functools.cache
def record(fields: str, order: str) -> np.dtype:
    """Make the structured dtype of one of the lists above; `order` is "<" or ">"."""
    layout: Any = {"names": [], "formats": [], "offsets": [], "itemsize": 0}
    for field in fields.split():
        name, _, kind = field.partition(":")
        dtype = np.dtype(order + (kind or "i2"))
        if name != "_":
            layout["names"].append(name)
            layout["formats"].append(dtype)
            layout["offsets"].append(layout["itemsize"])
        layout["itemsize"] += dtype.itemsize
    return np.dtype(layout)


def names(fields: str) -> tuple[str, ...]:
    """Name the fields of a header."""
    return record(fields, ">").names or ()


def unpack(raw: bytes, fields: str, order: str) -> dict[str, Any]:
    """Give the fields of one header as Python values."""
    values = np.frombuffer(raw, record(fields, order), 1)[0].item()
    plain = (header_text(value) if isinstance(value, bytes) else value for value in values)
    return dict(zip(names(fields), plain, strict=True))


def decode_text(raw: bytes) -> str:
    """Read a text header, in EBCDIC or ASCII, as lines of up to 80 characters."""
    readings = (raw.decode("ascii", "replace"), raw.decode("cp037"))
    text = max(readings, key=lambda text: sum(map(text.count, " 0123456789CEIOSaeios")))
    cards = (text[first : first + 80] for first in range(0, len(text), 80))
    lines = text.split("\n") if text.count("\n") > 1 else cards
    return "\n".join(_printable(line).rstrip() for line in lines).rstrip()


def _printable(line: str) -> str:
    return line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)
