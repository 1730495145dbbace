"""Public names and methods: analysis."""

from seisxr.processing.analysis import correlation, power, ratios, triggering
from seisxr.wiring.base import Base, Container, expose, expose_query

__all__: list[str] = []


class Methods(Base[Container]):
    psd = expose_query(power.psd)
    spectrogram = expose_query(power.spectrogram)
    sta_lta = expose(ratios.sta_lta)
    triggers = expose_query(triggering.triggers)
    correlate = expose_query(correlation.correlate)
