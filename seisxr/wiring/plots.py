"""Public names and methods: plots."""

from seisxr.wiring.base import Base, Container

__all__: list[str] = []


class Methods(Base[Container]):
    pass
