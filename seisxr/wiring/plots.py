"""Public names and methods: plots, and the exchange with ObsPy."""

from seisxr.io.coverage import Coverage
from seisxr.io.interop.converting import from_obspy, to_obspy
from seisxr.viz import availability, choice, responses, section, spectra, waterfall, waveforms
from seisxr.wiring.base import Base, Container, expose_query

__all__ = ["from_obspy"]

Coverage.plot = availability.plot_coverage  # type: ignore  # io does not import viz


class Methods(Base[Container]):
    plot = expose_query(choice.plot)
    plot_waveforms = expose_query(waveforms.plot_waveforms)
    plot_waterfall = expose_query(waterfall.plot_waterfall)
    plot_section = expose_query(section.plot_section)
    plot_spectrogram = expose_query(spectra.plot_spectrogram)
    plot_psd = expose_query(spectra.plot_psd)
    plot_coverage = expose_query(availability.plot_coverage)
    plot_response = expose_query(responses.plot_response)

    to_obspy = expose_query(to_obspy)
