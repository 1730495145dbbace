"""Where each interrogator keeps its samples and settings in an HDF5 file."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np

from seisxr.formats.common.hdf5 import Tree
from seisxr.formats.das import silixa, stamps
from seisxr.formats.das.container import Description, choose, samples_at
from seisxr.formats.das.fibre import (
    Fibre,
    Run,
    known_units,
    library_units,
    metres,
    number,
    required,
    spaced,
    stated_rate,
)
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.syntax import LATEST, SECOND, parse_time

_NANOSECONDS = {"s": SECOND, "ms": 1_000_000, "us": 1000, "": 1000, "ns": 1}
_SILIXA_COUNTS = "(nm/m)/s * Hz/m"
_TERRA15_JITTER = 2_000_000  # ns; its frames are stamped as they arrive
_NEUBREX_INTERVAL = "TimeSamplingInterval(seconds)"
_BARE_SAMPLES = ("data", "raw")
_BARE_TIMES = ("time", "timestamp", "timestamps")
_GDR_SETTINGS = "DasMetadata/Interrogator/Acquisition"


def is_silixa(tree: Tree) -> bool:
    """Tell Silixa's own HDF5 layout."""
    return tree.has(f"Acoustic@{silixa.RATE}")


def silixa_h5(tree: Tree) -> Description:
    """Describe a dataset that has the TDMS properties as attributes."""
    samples = samples_at(tree, "Acoustic")
    shape = (np.arange(samples.channels), samples.rows)
    fibre, run = silixa.describe(tree.file, lambda name: tree.get(f"Acoustic@{name}"), *shape)
    return Description(samples, fibre, [run])


def is_prodml(tree: Tree) -> bool:
    """Tell PRODML, which Silixa, OptaSense, Sintela and others write."""
    return tree.has("Acquisition@schemaVersion") or tree.has("Acquisition/Raw[0]/RawData")


def prodml(tree: Tree, *, group: str | None = None) -> Description:
    """Describe one ``Raw[n]`` group."""

    def length(name: str) -> float | None:
        key = f"Acquisition@{name}"
        return metres(tree.get(key), tree.text(f"{key}.uom") or tree.text(f"{key}Unit"))

    names = (name for name in tree.members("Acquisition") if re.fullmatch(r"Raw\[\d+\]", name))
    groups = [f"Acquisition/{name}" for name in sorted(names, key=lambda name: (len(name), name))]
    raw = choose(tree.file, groups, group)
    data = f"{raw}/RawData"
    times = f"{raw}/RawDataTime"
    samples = samples_at(tree, data, dims=tree.get(f"{data}@Dimensions"))
    stated = tree.get(f"{raw}@OutputDataRate")
    if tree.has(times):
        unit = tree.text(f"{times}@Uom")
        if unit not in _NANOSECONDS:
            raise SeisValueError(f"the unit of time {unit!r:.40} is not known. Change it to us.")
        found = stamps.nanoseconds(tree.file, tree.array(times), _NANOSECONDS[unit], samples.rows)
        rate = stated_rate(stated, "OutputDataRate") if number(stated) else None
        runs = stamps.runs(tree.file, found, rate)
    else:
        start = parse_time(tree.text(f"{data}@PartStartTime"))
        runs = [Run(start, stated_rate(stated, "OutputDataRate"), samples.rows)]
    locus = number(tree.get(f"{raw}@StartLocusIndex"))
    if locus is None:
        locus = number(tree.get("Acquisition@StartLocusIndex")) or 0
    distance = spaced(0, length("SpatialSamplingInterval"), locus + np.arange(samples.channels))
    gauge_length = length("GaugeLength")
    units, gain = known_units(tree.text(f"{raw}@RawDataUnit"))
    if units == _SILIXA_COUNTS and gauge_length and samples.dtype.kind == "i":
        units = silixa.STRAIN_RATE
        gain = silixa.gain(silixa.USUAL_CALIBRATION, runs[0].rate, gauge_length)
    return Description(samples, Fibre(distance, gauge_length, units, gain), runs)


def is_optodas(tree: Tree) -> bool:
    """Tell ASN's OptoDAS."""
    return all(map(tree.has, ("header/dt", "header/time", "data")))


def optodas(tree: Tree) -> Description:
    """Describe a file whose settings are datasets under ``header``."""
    samples = samples_at(tree, "data", dims=tree.get("header/dimensionNames"))
    start = round(required(tree.get("header/time"), "header/time") * 1e6) * 1000
    rate = _rate_of_interval(tree, "header/dt")
    missing = "header/missingSamples"
    if tree.has(missing) and (count := tree.array(missing).size):
        tree.file.warn(missing, f"the interrogator lists missing samples ({count} entries).")
    numbers = tree.array("header/channels").ravel()
    distance = spaced(0, number(tree.get("header/dx")), numbers.astype(float))
    if len(numbers) != samples.channels:
        cause = f"it lists {len(numbers)} channels of {samples.channels}. Left out the distances."
        tree.file.warn("header/channels", cause)
        distance = None
    units, gain = _optodas_units(tree, samples.channels)
    fibre = Fibre(distance, number(tree.get("header/gaugeLength")), units, gain)
    return Description(samples, fibre, [Run(start, rate, samples.rows)])


def _rate_of_interval(tree: Tree, key: str) -> Fraction:
    interval = tree.get(key)
    seconds = required(interval, key)
    return rate_from_interval(interval if isinstance(interval, np.float32) else seconds)


def _optodas_units(tree: Tree, channels: int) -> tuple[str, float | np.ndarray]:
    """Scale to the stated unit, and on to strain if that is a phase with a known sensitivity."""
    units, gain = known_units(tree.text("header/unit"))
    scale = tree.get("header/dataScale")
    if scale is not None:
        gain /= required(scale, "header/dataScale") or np.nan
    names = ("sensitivities", "sensitivityUnits")
    names = names if tree.has("header/sensitivities") else ("sensitivity", "sensitivityUnit")
    if not units.startswith("rad") or not tree.has(f"header/{names[0]}"):
        return units, gain
    table = np.atleast_1d(tree.array(f"header/{names[0]}")).astype(float)
    column = table.reshape(len(table), -1)[:, 0] if table.size else table
    per = str(np.ravel(tree.get(f"header/{names[1]}"))[:1].astype(object).tolist())
    if len(column) not in (1, channels) or not re.search("strain|ε", per):
        return units, gain
    return "m/m/s" if re.search(r"\bs\b", units) else "m/m", gain * column


def is_terra15(tree: Tree) -> bool:
    """Tell Terra15's Treble."""
    return all(map(tree.has, ("@acoustic_bandwidth_end", "@data_product", "@file_version")))


def terra15(tree: Tree) -> Description:
    """Describe a file whose rate is the mean of its time stamps."""
    group = "data_product" if tree.has("data_product") else tree.text("@data_product")
    samples = samples_at(tree, f"{group}/data")
    times = tree.array(f"{group}/gps_time") if tree.has(f"{group}/gps_time") else np.zeros(0)
    if not times.any():
        tree.file.warn(group, "it has no GPS time. Used the computer's clock, posix_time.")
        times = tree.array(f"{group}/posix_time")
    found = stamps.nanoseconds(tree.file, times, SECOND, samples.rows)
    interval = number(tree.get("@dt_computer"))
    stated = rate_from_interval(interval) if interval else None
    rate = stamps.measured_rate(found, stated, _TERRA15_JITTER)
    runs = stamps.all_runs(found, rate, max(_TERRA15_JITTER, round(SECOND / rate / 2)))
    first = number(tree.get("@sensing_range_start"))
    spacing = number(tree.get("@dx"))
    distance = spaced(first, spacing, np.arange(samples.channels))
    units = known_units(tree.text("@data_product_units"))
    return Description(samples, Fibre(distance, number(tree.get("@gauge_length")), *units), runs)


def is_apsensing(tree: Tree) -> bool:
    """Tell AP Sensing."""
    return tree.has("ProcessingServer") and tree.has("DAS")


def apsensing(tree: Tree) -> Description:
    """Describe counts of phase, whose scale is not in the file."""
    samples = samples_at(tree, "DAS")
    rate = stated_rate(tree.get("ProcessingServer/DataRate"), "ProcessingServer/DataRate")
    run = Run(parse_time(tree.text("Metadata/Timestamp")), rate, samples.rows)
    first = number(tree.get("DAQ/PositionStart"))
    spacing = number(tree.get("ProcessingServer/SpatialSampling"))
    distance = spaced(first, spacing, np.arange(samples.channels))
    gauge_length = number(tree.get("ProcessingServer/GaugeLength"))
    return Description(samples, Fibre(distance, gauge_length), [run])


def is_gdr(tree: Tree) -> bool:
    """Tell the layout of the Geothermal Data Repository."""
    return tree.has("DasRawData") and tree.has("DasMetadata")


def gdr(tree: Tree) -> Description:
    """Describe a file whose settings are text, "NaN" where they are not known."""

    def length(name: str) -> float | None:
        key = f"{_GDR_SETTINGS}@{name}"
        return metres(tree.get(key), tree.text(f"{key}Unit"))

    samples = samples_at(tree, data := "DasRawData/RawData", dims=tree.get(f"{data}@DasDimensions"))
    found = stamps.nanoseconds(tree.file, tree.array("DasRawData/DasTimeArray"), 1, samples.rows)
    stated = number(tree.get(f"{_GDR_SETTINGS}@AcquisitionSampleRate"))
    runs = stamps.runs(tree.file, found, stated_rate(stated, "the rate") if stated else None)
    distance = spaced(0, length("SpatialSamplingInterval"), np.arange(samples.channels))
    units = known_units(tree.text(f"{_GDR_SETTINGS}@UnitOfMeasure"))
    return Description(samples, Fibre(distance, length("GaugeLength"), *units), runs)


def is_neubrex(tree: Tree) -> bool:
    """Tell Neubrex's DAS. Its slow strain and temperature files have another layout."""
    return tree.has("Acoustic@NEUBRESCOPE.DAS.Model")


def neubrex(tree: Tree) -> Description:
    """Describe a dataset that is already in its physical unit."""

    def length(name: str, unit: str) -> float | None:
        return metres(tree.get(f"Acoustic@{name}"), tree.text(f"Acoustic@{unit}Unit"))

    samples = samples_at(tree, "Acoustic")
    stamp = tree.text("Acoustic@GPSTimeStamp(UTC)")
    if not stamp:
        tree.file.warn("Acoustic", "it has no GPS time. Used the computer's clock, CPUTimeStamp.")
        stamp = tree.text("Acoustic@CPUTimeStamp(UTC)")
    run = Run(
        parse_time(stamp), _rate_of_interval(tree, f"Acoustic@{_NEUBREX_INTERVAL}"), samples.rows
    )
    factor = number(tree.get("Acoustic@TimeDecimationFilter")) or 1
    pulses = number(tree.get("Acoustic@InterrogationRate(Hz)")) or 0
    if factor > 1 and abs(float(run.rate) * factor - pulses) > 1e-4 * pulses:
        cause = f"it is decimated by {factor:g}, which {_NEUBREX_INTERVAL} does not show."
        raise tree.file.error("Acoustic", f"{cause} Export it without decimation.")
    first = length("StartPosition", "StartStopPosition")
    last = length("StopPosition", "StartStopPosition")
    spacing = length("SpatialSamplingInterval", "SpatialSamplingInterval")
    distance = spaced(first, spacing, np.arange(samples.channels))
    factor = number(tree.get("Acoustic@DistanceDecimationFilter")) or 1
    miss = 0 if distance is None or last is None else abs(distance[-1] - last)
    if factor > 1 and miss > factor * abs(spacing or 0):
        cause = f"it is decimated by {factor:g}, which the spacing does not show."
        tree.file.warn("Acoustic", f"{cause} Left out the distances.")
        distance = None
    units = library_units(tree.text("Acoustic@DataPhysicalUnit").replace("-", ""))
    fibre = Fibre(distance, length("GaugeLength", "GaugeLength"), *units)
    return Description(samples, fibre, [run])


def is_h5simple(tree: Tree) -> bool:
    """Tell a bare file of samples and times. In netCDF, those would mean something else."""
    data = list(filter(tree.has, _BARE_SAMPLES))
    times = list(filter(tree.has, _BARE_TIMES))
    if len(data) != 1 or len(times) != 1 or tree.has(f"{times[0]}@REFERENCE_LIST"):
        return False
    return tree.dataset(data[0]).rank == 2 and tree.dataset(times[0]).rank == 1


def h5simple(tree: Tree) -> Description:
    """Describe samples with a time for each, in seconds since 1970."""
    samples = samples_at(tree, next(filter(tree.has, _BARE_SAMPLES), "data"))
    path = next(filter(tree.has, _BARE_TIMES), "time")
    times = tree.array(path)
    dims = re.findall("time|distance|channel", tree.text("@dims").lower())
    if len(dims) == 2 and "time" in dims:
        samples = samples._replace(is_turned=dims[0] != "time")
    elif samples.shape[0] == samples.shape[1]:
        cause = "it is square, so either axis may be time."
        raise tree.file.error(
            samples.path, f"{cause} Give the root the attribute dims='time,distance'."
        )
    else:
        samples = samples._replace(is_turned=samples.shape[1] == times.size)
    if times.shape != (samples.rows,) or times.dtype.kind not in "iuf":
        cause = f"it is not one number for each time step of samples with shape {samples.shape}."
        raise tree.file.error(path, f"{cause} Read it with h5py.")
    unit = SECOND
    while unit > 1 and float(times[0]) * unit > LATEST:
        unit //= 1000
    if unit != SECOND:
        tree.file.warn(path, f"its times are too large for seconds. Took their unit for {unit} ns.")
    runs = stamps.runs(tree.file, stamps.nanoseconds(tree.file, times, unit, samples.rows), None)
    distance = tree.array("distance").astype(float) if tree.has("distance") else None
    if distance is not None and distance.shape != (samples.channels,):
        cause = f"it has shape {distance.shape}, for {samples.channels} channels."
        tree.file.warn("distance", f"{cause} Left out the distances.")
        distance = None
    return Description(samples, Fibre(distance, None), runs)
