"""Synthetic DAS files, in the layout of each interrogator.

Every builder takes a path, samples as (time, channel), and the seconds from START to the first.
"""

import struct

import h5py
import numpy as np

from tests.helpers import START, at, noise

RATE = 500  # Hz
FIRST, SPACING, GAUGE = 8.0, 2.0, 10.0  # m
EPOCH = int(START.astype(np.int64))  # ns
CODES = {"i1": 1, "i2": 2, "i4": 3, "i8": 4, "u1": 5, "u2": 6, "f4": 9, "f8": 10}


def counts(steps=100, channels=4, seed=0):
    return noise((steps, channels), "i2", seed)


def stamps(steps, seconds, rate):
    """Nanoseconds since 1970."""
    return EPOCH + np.rint((seconds + np.arange(steps) / rate) * 1e9).astype(np.int64)


def silixa_properties(seconds=0.0, rate=RATE, spacing=SPACING):
    return {
        "SamplingFrequency[Hz]": float(rate),
        "SpatialResolution[m]": spacing / 1.25,
        "Fibre Length Multiplier": 1.25,
        "Start Distance (m)": FIRST,
        "StartPosition[m]": 166.0,
        "GaugeLength": GAUGE,
        "Unit Calibration (nm)": 116.0,
        "Acoustic Output": "Differential",
        "GPSTimeStamp": at(seconds),
        "CPUTimeStamp": at(seconds - 8),
    }


def _text(text, order):
    return struct.pack(order + "I", len(text.encode())) + text.encode()


def _property(name, value, order):
    if isinstance(value, str):
        code, raw = 0x20, _text(value, order)
    elif isinstance(value, np.datetime64):
        seconds, rest = divmod(int(value.astype("M8[ns]").astype(np.int64)), 10**9)
        parts = ((rest << 64) // 10**9, seconds + 2_082_844_800)
        code = 0x44
        raw = struct.pack("<Qq", *parts) if order == "<" else struct.pack(">qQ", *parts[::-1])
    else:
        code, raw = 10, struct.pack(order + "d", value)
    return _text(name, order) + struct.pack(order + "I", code) + raw


def tdms_segment(
    samples, properties=None, *, chunk=None, interleaved=True, order="<", index="new", names=None
):
    """One segment. `index` is "new", "same" (as before) or "none" (no metadata at all)."""
    chunk = chunk or len(samples)
    names = range(samples.shape[1]) if names is None else names
    word = struct.Struct(order + "I").pack
    objects = []
    if properties is not None:
        listed = b"".join(_property(*item, order) for item in properties.items())
        objects.append(_text("/", order) + word(0xFFFFFFFF) + word(len(properties)) + listed)
        objects.append(_text("/'Measurement'", order) + word(0xFFFFFFFF) + word(0))
    entry = struct.pack(order + "IIIQ", 20, CODES[samples.dtype.str[1:]], 1, chunk)
    for name in names:
        path = _text(f"/'Measurement'/'{name}'", order)
        objects.append(path + (entry if index == "new" else word(0)) + word(0))
    metadata = b"" if index == "none" else word(len(objects)) + b"".join(objects)
    stored = samples.astype(samples.dtype.newbyteorder(order))
    chunks = (stored[first : first + chunk] for first in range(0, len(stored), chunk))
    data = b"".join((part if interleaved else part.T).tobytes() for part in chunks)
    flags = {"new": 0x0E, "same": 0x0A, "none": 0x08}[index]
    flags |= 0x20 * interleaved | 0x40 * (order == ">")
    sizes = struct.pack(order + "IQQ", 4713, len(metadata) + len(data), len(metadata))
    return b"TDSm" + struct.pack("<I", flags) + sizes + metadata + data


def silixa(path, samples, seconds=0.0, rate=RATE, spacing=SPACING):
    properties = silixa_properties(seconds, rate, spacing)
    path.write_bytes(tdms_segment(samples, properties, chunk=max(len(samples) * 5 // 11, 1)))
    return path


def _write(path, items, data, samples, storage):
    """Store "group/dataset" and "group@attribute" items; the samples go to the path `data`."""
    with h5py.File(path, "w", userblock_size=storage.pop("userblock_size", 0)) as file:
        file.create_dataset(data, data=samples, **storage)
        for key, value in items.items():
            node, _, name = key.partition("@")
            if not name:
                file[node] = value
            elif node in file or not node:
                file[node or "/"].attrs[name] = value
            else:
                file.create_group(node).attrs[name] = value
    return path


def silixa_h5(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    properties = silixa_properties(seconds, rate, spacing)
    for clock in ("GPSTimeStamp", "CPUTimeStamp"):
        time = properties[clock].astype("M8[us]").item()
        properties[clock] = time.strftime("%d/%m/%Y %H:%M:%S.%f")[:-3] + " (UTC)"
    items = {f"Acoustic@{name}": str(value) for name, value in properties.items()}
    return _write(path, items, "Acoustic", samples, storage)


def prodml(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    raw, times = "Acquisition/Raw[0]", stamps(len(samples), seconds, rate) // 1000
    first, last = (np.bytes_(f"{t}+00:00") for t in times[[0, -1]].astype("M8[us]"))
    items = {
        "Acquisition@schemaVersion": np.bytes_("2.1"),
        "Acquisition@GaugeLength": GAUGE,
        "Acquisition@GaugeLength.uom": np.bytes_("m"),
        "Acquisition@SpatialSamplingInterval": spacing,
        "Acquisition@SpatialSamplingInterval.uom": np.bytes_("m"),
        "Acquisition@StartLocusIndex": round(FIRST / SPACING),
        "Acquisition@PulseRate": 4.0 * rate,
        f"{raw}@OutputDataRate": float(rate),
        f"{raw}@RawDataUnit": np.bytes_("(nm/m)/s * Hz/m"),
        f"{raw}/RawData@Dimensions": np.array([b"time", b"locus"]),
        f"{raw}/RawData@PartStartTime": first,
        f"{raw}/RawData@PartEndTime": last,
        f"{raw}/RawData@StartIndex": 5000,
        f"{raw}/RawDataTime": times,
    }
    return _write(path, items, f"{raw}/RawData", samples, storage)


def optodas(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    numbers = round(FIRST / SPACING) * 4 + 4 * np.arange(samples.shape[1], dtype="i4")
    items = {
        "fileVersion": 8,
        "acqSpec/rate": 1e8,
        "cableSpec/sensorDistances": numbers * spacing / 4,
        "demodSpec/roiStart": numbers[:1],
        "demodSpec/roiEnd": numbers[-1:],
        "demodSpec/roiDec": [4],
        "header/time": EPOCH / 1e9 + seconds,
        "header/dt": 1 / rate,
        "header/dx": spacing / 4,
        "header/channels": numbers,
        "header/dimensionNames": np.array([b"time", b"distance"]),
        "header/gaugeLength": GAUGE,
        "header/unit": np.bytes_("strain/s"),
        "header/dataScale": np.float32(0.25),
        "header/missingSamples": np.zeros(0),
    }
    return _write(path, items, "data", samples, storage)


def terra15(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    times = stamps(len(samples), seconds, rate) / 1e9
    items = {
        "@file_version": 5,
        "@acoustic_bandwidth_end": rate / 2,
        "@data_product": "velocity",
        "@data_product_units": "m/s",
        "@dt_computer": 1 / rate,
        "@sensing_range_start": FIRST,
        "@dx": spacing,
        "@gauge_length": GAUGE,
        "data_product/gps_time": times,
        "data_product/posix_time": times - 32e-6,
    }
    return _write(path, items, "data_product/data", samples, storage)


def febus(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, block=50, margin=5, **storage):
    """Blocks of `block` samples, with `margin` more at each end, stamped at their centres."""
    padded, stored = np.pad(samples, [(margin, margin), (0, 0)]), block + 2 * margin
    blocks = np.stack([padded[first : first + stored] for first in range(0, len(samples), block)])
    source, zone = "fa1/Source1", "fa1/Source1/Zone1"
    extent = [1, samples.shape[1], 0, stored - 1, 0, 0]
    items = {
        f"{source}@Hostname": np.bytes_("fa1"),
        f"{source}@WholeExtent": extent,
        f"{source}@SamplingRate": [5e8],
        f"{source}/time": stamps(len(blocks), seconds + block / rate / 2, rate / block) / 1e9,
        f"{zone}@Version": np.bytes_("2.3"),
        f"{zone}@Extent": extent,
        f"{zone}@Origin": [FIRST - SPACING, -500 * stored / rate, 0],
        f"{zone}@Spacing": [spacing, 1000 / rate, 1],
        f"{zone}@BlockRate": [1000 * rate / block],
        f"{zone}@BlockOverlap": [200 * margin / block],
        f"{zone}@GaugeLength": [GAUGE],
    }
    return _write(path, items, f"{zone}/StrainRate", blocks, storage)


def apsensing(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    items = {
        "@FileVersion": [10],
        "DAQ/PositionStart": [FIRST],
        "DAQ/PulseRate": [4 * rate],
        "DAQ/SamplingInterval": np.float32([spacing / 3]),
        "Interrogator/Model": [b"synthetic"],
        "Metadata/Timestamp": [f"{at(seconds).astype('M8[us]')}Z".encode()],
        "ProcessingServer/DataRate": [rate],
        "ProcessingServer/SpatialSampling": np.float32([spacing]),
        "ProcessingServer/GaugeLength": np.float32([GAUGE]),
    }
    return _write(path, items, "DAS", samples, storage)


def gdr(path, samples, seconds=0.0, rate=RATE, spacing=SPACING, **storage):
    settings = "DasMetadata/Interrogator/Acquisition"
    items = {
        "DasMetadata@MetadataStandard": "DAS-RCN v1.10",
        "DasMetadata@RawDataStandard": "PRODML v2.2",
        f"{settings}@AcquisitionSampleRate": str(rate),
        f"{settings}@SpatialSamplingInterval": str(spacing),
        f"{settings}@SpatialSamplingIntervalUnit": "meters",
        f"{settings}@GaugeLength": str(GAUGE),
        f"{settings}@GaugeLengthUnit": "meters",
        f"{settings}@UnitOfMeasure": "NaN",
        "DasRawData/RawData@DasDimensions": ["time step", "locus"],
        "DasRawData/RawData@Count": 362_240_000,
        "DasRawData/DasTimeArray": stamps(len(samples), seconds, rate).astype("u8"),
    }
    return _write(path, items, "DasRawData/RawData", samples, storage)


def change(path, items):
    """Replace items of an HDF5 file, named as for `_write`. None removes one."""
    with h5py.File(path, "r+") as file:
        for key, value in items.items():
            node, _, name = key.partition("@")
            holder, name = (file[node or "/"].attrs, name) if name else (file, node)
            if name in holder:
                del holder[name]
            if value is not None:
                holder[name] = value
    return path


HDF5 = {"silixa.h5": silixa_h5, "prodml": prodml, "optodas": optodas, "terra15": terra15}
HDF5 |= {"febus": febus, "apsensing": apsensing, "gdr": gdr}
BUILDERS = {"silixa": silixa, **HDF5}
SAMPLES = {
    name: lambda folder, name=name: (BUILDERS[name](folder / f"sample.{name}", counts()), {})
    for name in BUILDERS
}
