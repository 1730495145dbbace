"""The sound, synthetic files that are damaged: the formats' `SAMPLES`, and variants of them."""

import bz2
import gzip
import importlib
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import lz4.frame
import numpy as np

import seisxr as sx
from tests import inventories
from tests.formats import (
    das_files,
    legacy_files,
    recorder_files,
    segy_files,
    seisio_files,
    table_files,
    text_files,
)
from tests.helpers import START, noise, pieces

SAMPLES = {
    name: build
    for module in sorted(Path(das_files.__file__).parent.glob("*_files.py"))
    for name, build in getattr(
        importlib.import_module(f"tests.formats.{module.stem}"), "SAMPLES", {}
    ).items()
}


def _counts(dtype="i4", **fields):
    return pieces((0, noise(60, dtype)), (10, noise(30, dtype, 1)), **fields)


def _described():
    facts = {"loc": sx.GeoLoc(lat=46.25, lon=-122.5), "resp": sx.PZResp(p=[-1 + 1j], z=[0])}
    misc = {"text": "a", "array": np.arange(3), "list": ["a", "b"], "number": 2.5}
    return pieces((0, noise(20, "f4")), gain=2.5, units="m/s", misc=misc, **facts)


def _event():
    picks = sx.PhaseCat({"P": sx.SeisPha(tt=1.5)})
    hdr, source = sx.random.header(seed=1), sx.random.source(seed=1)
    return sx.SeisEvent(hdr, source, _described().assign_attrs(pha=picks))


def _array():
    return sx.nodal(noise((20, 2), "f4"), fs=100, start="2024")


def _irregular():
    return sx.random.channel(seed=1, irregular=True, size=8)


def _chains(*names):
    channels = (inventories.channel(inventories.CHAINS[n](), f"HH{i}") for i, n in enumerate(names))
    return inventories.stationxml(*channels)


def _tdms():
    samples, properties = das_files.counts(10, 2), das_files.silixa_properties()
    layout = {"order": ">", "interleaved": False}
    rest = (das_files.tdms_segment(samples, index=index, **layout) for index in ("same", "none"))
    return das_files.tdms_segment(samples, properties, **layout) + b"".join(rest)


def _variants(format):
    """Yield bytes, or what to write and the options for it."""
    rows, few = np.arange(20).reshape(2, 10), text_files.COUNTS[:8]
    match format:
        case "mseed":
            yield _counts(), {"version": 3}
            yield _counts("f8"), {"version": 3}
            yield _counts(), {"record_length": 256, "encoding": "steim1", "byte_order": "little"}
            yield _counts("i2", fs=0.1), {"record_length": 256, "encoding": "int16"}
            log = {"log": [(START, "a line")]}
            yield sx.channel(id="XX.STA..LOG", misc=log), {"record_length": 256}
        case "sac":
            yield _event(), {"version": 7, "byte_order": "big"}
            yield _event(), {"alphanumeric": True}
            yield text_files.sac(few).encode()
        case "asdf":
            yield _event(), {}
        case "netcdf" | "zarr":
            yield from ((make(), {}) for make in (_described, _array, _irregular, _event))
        case "seisio":
            yield from ((make(), {}) for make in (_described, _array, _irregular, _event))
            yield _counts(), {"compress": True}
            old = seisio_files.old_channel(np.arange(99), {"n": b"\x10\1"})
            yield seisio_files.old_file(b"D", b"\1\0\0\0" + old)
        case "segy":
            yield from (segy_files.segy(rows, code) for code in (1, 7))
            yield segy_files.segy(rows, 3, "<", binary=segy_files.REVISION_2)
            yield _array(), {"revision": 2}
        case "rg16":
            yield recorder_files.rg16(noise((2, 2, 5), "f4"), [0, 1], interleaved=True)
        case "segd":
            yield from (recorder_files.sercel(rows, few, code) for code in (5, 7))
        case "su":
            yield recorder_files.su(rows, ">")
        case "seg2":
            own = {"DELAY": "-0.5", "DESCALING_FACTOR": "2e-3", "STATION_CODE": "A"}
            yield recorder_files.seg2(rows, 3, ">", own=own)
        case "passcal":
            yield segy_files.passcal(few, "<", "i2")
        case "silixa":
            yield _tdms()
        case "stationxml":
            yield _chains("z-plane", "odd")
            yield _chains("recursive")
            yield inventories.stationxml(inventories.channel([inventories.polynomial()]))
        case "dataless":
            yield inventories.dataless(by_dictionary=True)
        case "quakeml":
            yield _event(), {}
        case "geocsv" | "geocsv.slist":
            yield text_files.TEXTS[format](few).encode()
            yield _described(), {}
            yield _counts(), {}
        case "slist" | "tspair":
            yield text_files.TEXTS[format](few).encode() * 2
            yield text_files.TEXTS[format](few / 7, kind="FLOAT").encode()
        case "fdsn.text":
            yield from (text.encode() for text in (table_files.STATIONS, table_files.EVENTS))
        case "csv":
            yield from (text.encode() for text in (table_files.CATALOGUE, table_files.POSITIONS))
            yield b"Date;Time;Z;N\n21.03.2024;12:00:00;1,5;2\n21.03.2024;12:00:01;2,5;3\n"
        case "lennartz":
            yield text_files.lennartz(few).encode()
        case "bottle":
            yield from (legacy_files.bottle(noise(9, kind), order=">") for kind in ("i2", "f4"))
        case "ah1" | "ah2":
            yield getattr(legacy_files, format)(noise(4, "f8"), code=6)
        case "uw":
            yield legacy_files.UW_PICKS.encode()
            yield legacy_files.uw([("AAA", "EHZ", noise(4, "f4"), 0)], "<")
        case "win32":
            yield from (legacy_files.win32({0xA100: rows}, width=width) for width in (0, 1, 3, 4))


def build(format, folder):
    """Give the paths of a format's seeds, and the options that reading them needs."""
    sample, options = SAMPLES[format](folder)
    paths = [sample]
    for number, variant in enumerate(_variants(format)):
        (path := folder / str(number) / sample.name).parent.mkdir()
        if isinstance(variant, bytes):
            path.write_bytes(variant)
        else:
            sx.write(variant[0], path, format, **variant[1])
        paths.append(path)
    return paths, options


def packed(content):
    """Give `content` in each kind of compressed file and archive."""
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            archive.writestr(zipfile.ZipInfo(f"folder/{method}"), content, method)
    with tarfile.TarFile(fileobj=(taped := io.BytesIO()), mode="w") as tape:
        (entry := tarfile.TarInfo("a")).size = len(content)
        tape.addfile(entry, io.BytesIO(content))
    archives = [zipped.getvalue(), taped.getvalue()[:3072]]
    streams = [pack(content) for pack in (bz2.compress, lzma.compress, lz4.frame.compress)]
    return [*archives, *streams, *(gzip.compress(raw, mtime=0) for raw in (content, *archives))]
