"""Public names and methods: housekeeping."""

from seisxr import codes, dates
from seisxr.model.options import get_options, set_options
from seisxr.wiring.base import Base, Container

__all__ = ["codes", "dates", "get_options", "set_options"]


class Methods(Base[Container]):
    pass
