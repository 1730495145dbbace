"""``sx.codes``: channel ids and their letters."""

from seisxr.io.specs import parse_channels
from seisxr.model.ids import ChannelSpec, band_code, instrument_code, is_seismic, namestrip

__all__ = [
    "ChannelSpec",
    "band_code",
    "instrument_code",
    "is_seismic",
    "namestrip",
    "parse_channels",
]
