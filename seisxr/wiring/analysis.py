"""Public names and methods: analysis."""

from seisxr.processing.analysis import correlation, fibre, fk, power, ratios, rotation, triggering
from seisxr.wiring.base import Base, Container, expose, expose_query, expose_whole

__all__: list[str] = []


class Methods(Base[Container]):
    psd = expose_query(power.psd)
    spectrogram = expose_query(power.spectrogram)
    sta_lta = expose(ratios.sta_lta)
    triggers = expose_query(triggering.triggers)
    correlate = expose_query(correlation.correlate)

    rotate = expose_whole(rotation.rotate)
    fk_filter = expose_whole(fk.fk_filter)
    remove_common_mode = expose_whole(fibre.remove_common_mode)
    strain_rate = expose_whole(fibre.strain_rate)
