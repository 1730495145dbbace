"""Formats that ObsPy or DASCore reads for us. docs/formats/bridges.md describes them.

Each is told by a signature of our own, so a library is imported only for a file that is its
business. A library's own guessing is never used, because that may try to unpickle the file.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

from seisxr.formats.bridges import catalogues, patches, signatures, traces
from seisxr.formats.contract import File, Format

Detect = Callable[[File], bool] | None

_READERS: dict[str, tuple[str, Callable[..., object]]] = {
    "waveform": ("scan", traces.scan),
    "inventory": ("read_meta", catalogues.read_meta),
    "event": ("read_events", catalogues.read_events),
}


def _obspy(name: str, title: str, plugin: str | None, detect: Detect, *kinds: str) -> Format:
    """Make a format from one of ObsPy's plug-ins. With None, each of them is asked."""
    functions = {}
    for kind in kinds or ("waveform",):
        role, function = _READERS[kind]
        functions[role] = functools.partial(function, plugin)
    alias = (plugin or name).lower()
    aliases = () if alias in (name, "gse2", "evt") else (alias,)
    return Format(
        name,
        f"{title}, through ObsPy",
        detect,
        read=traces.read,
        aliases=aliases,
        windowed=False,
        **functions,  # type: ignore[arg-type]
    )


def _events(name: str, title: str, plugin: str, detect: Detect) -> Format:
    return _obspy(name, title, plugin, detect, "event")


def _dascore(name: str, title: str, plugin: str | None, detect: Detect) -> Format:
    """Make a format from one of DASCore's readers. With None, each of them is asked."""
    scan_array = functools.partial(patches.scan_array, plugin)
    return Format(
        name, f"{title}, through DASCore", detect, scan_array=scan_array, read_array=patches.read
    )


_starts = signatures.starting
_text = signatures.text_starting
_line = signatures.having_line

# Those with the weakest signatures come last.
BRIDGED = [
    _obspy("reftek130", "REF TEK 130", "REFTEK130", signatures.is_reftek),
    _obspy("evt", "Kinemetrics EVT", "KINEMETRICS_EVT", _starts(rb"K[\0\1].{14}KMI")),
    _obspy("gse2", "GSE2 or IMS1.0 waveforms", "GSE2", _line(r"WID2 +\d+/")),
    _obspy("gse1", "GSE1 waveforms", "GSE1", _text(r"WID1 |XW01")),
    _obspy("seisan", "SEISAN waveforms", "SEISAN", signatures.is_seisan),
    _obspy("css", "CSS 3.0 wfdisc", "CSS", signatures.wfdisc(283)),
    _obspy("nnsa", "NNSA KB Core wfdisc", "NNSA_KB_CORE", signatures.wfdisc(287)),
    _obspy("sh.q", "Seismic Handler Q", "Q", _starts(rb"43981 ")),
    _obspy("sh.asc", "Seismic Handler ASCII", "SH_ASC", _text(r"DELTA: *[\d.]")),
    _obspy("knet", "K-NET or KiK-net ASCII", "KNET", _text(r"Origin Time +\d{4}/")),
    _obspy("pdas", "PDAS", "PDAS", _starts(rb"DATASET [^\n]*\nFILE_TYPE ")),
    _obspy("y", "Nanometrics Y", "Y", _starts(rb"[IM]\x1f\0\0.{12}[IM]\x1f")),
    _obspy("wav", "WAV audio", "WAV", _starts(rb"RIFF.{4}WAVE")),
    _obspy("cybershake", "CyberShake seismograms", "CYBERSHAKE", _starts(rb"12\.10\0")),
    _obspy("dmx", "INGV DMX", "DMX", None),  # it has the signature of PC-SUDS
    _obspy("seiscomp", "SeisComP XML", "SCML", signatures.is_seiscomp, "inventory", "event"),
    _obspy("arclink", "ArcLink inventory XML", "INVENTORYXML", signatures.is_arclink, "inventory"),
    _obspy("xseed", "XML-SEED", "XSEED", signatures.is_xseed, "inventory"),
    _events("ndk", "Global CMT NDK", "NDK", _text(r".{5}\d{4}/.*\n.*\nCENTROID:")),
    _events("cmtsolution", "CMTSOLUTION", "CMTSOLUTION", _text(r".*\n\s*event name:")),
    _events("nordic", "Nordic S-file", "NORDIC", signatures.is_nordic),
    _events("nlloc", "NonLinLoc hypocentres", "NLLOC_HYP", _text(r'NLLOC +"')),
    _events("ims", "IMS1.0 or ISF bulletin", "IMS10BULLETIN", _line("DATA_TYPE BULLETIN IMS1")),
    _events("gse2.bulletin", "GSE2.0 bulletin", "GSE2", signatures.is_gse2_bulletin),
    _events("mchedr", "NEIC machine-readable EDR", "MCHEDR", _text(r"HY\d{8} ")),
    _events("sh.evt", "Seismic Handler events", "EVT", _text(r"Event ID +: ")),
    _events("fnetmt", "F-net moment tensors", "FNETMT", signatures.is_fnet),
    _events("focmec", "FOCMEC mechanisms", "FOCMEC", _text(r".* for program focmec *\n")),
    _events("hypodd", "HypoDD phases", "HYPODDPHA", _text(r"# *\d{4}( +\d+){4}( +\S+){9} *\n")),
    _events("scardec", "SCARDEC source function", "SCARDEC", signatures.is_scardec),
    _events("zmap", "ZMAP catalogue", "ZMAP", signatures.is_zmap),
    _events("csz", "zipped CSV catalogue", "CSZ", _starts(rb"PK\x03\x04")),
    _dascore("sintela.binary", "Sintela binary", "Sintela_Binary", _starts(rb"\x44\x33\x22\x11")),
    _dascore("dascore", "DAS data", None, signatures.may_be_fibre),
    _obspy("gcf", "Güralp GCF", "GCF", signatures.is_gcf),
    _obspy("win", "WIN", "WIN", signatures.is_win),
    _obspy("alsep.pse", "Apollo passive seismic tape", "ALSEP_PSE", signatures.apollo(1, 2)),
    _obspy("alsep.wtn", "Apollo work tape", "ALSEP_WTN", signatures.apollo(3)),
    _obspy("alsep.wth", "Apollo high-rate work tape", "ALSEP_WTH", signatures.apollo(4)),
    _obspy("obspy", "any file", None, None, "waveform", "inventory", "event"),
]
