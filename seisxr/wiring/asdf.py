"""Public names and methods: asdf."""

from seisxr import asdf
from seisxr.wiring.base import Base, Container

__all__ = ["asdf"]


class Methods(Base[Container]):
    pass
