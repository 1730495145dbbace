"""Public names and methods: analysis."""

from seisxr.processing.analysis import power
from seisxr.wiring.base import Base, Container, expose_query

__all__: list[str] = []


class Methods(Base[Container]):
    psd = expose_query(power.psd)
    spectrogram = expose_query(power.spectrogram)
