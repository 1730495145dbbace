"""Public names and methods: native."""

from seisxr.io.objects import get_file_ver, read_objects, set_file_ver
from seisxr.wiring.base import Base, Container

__all__ = ["get_file_ver", "read_objects", "set_file_ver"]


class Methods(Base[Container]):
    pass
