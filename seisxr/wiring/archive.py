"""Public names and methods: archive."""

from seisxr.formats.guide import formats
from seisxr.io.archive import Archive
from seisxr.io.coverage import Coverage, coverage
from seisxr.wiring.base import Base, Container

__all__ = ["Archive", "Coverage", "coverage", "formats"]


class Methods(Base[Container]):
    pass
