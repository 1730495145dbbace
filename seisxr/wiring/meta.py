"""Public names and methods: meta."""

from seisxr.model.responses import (
    CoeffResp,
    DigitalPZResp,
    GenResp,
    ListResp,
    MultiStageResp,
    PolyResp,
    PZResp64,
)
from seisxr.wiring.base import Base, Container

__all__ = [
    "CoeffResp",
    "DigitalPZResp",
    "GenResp",
    "ListResp",
    "MultiStageResp",
    "PZResp64",
    "PolyResp",
]


class Methods(Base[Container]):
    pass
