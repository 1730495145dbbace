"""Synthetic files of DASCore, Xdas, Neubrex and Sentek, and bare HDF5, made without the libraries.

Every builder takes a path, and samples as (time, channel).
"""

import h5netcdf
import h5py
import numpy as np

from tests.formats.das_files import FIRST, GAUGE, RATE, SPACING, counts, stamps


def distances(samples):
    return FIRST + SPACING * np.arange(samples.shape[1])


def dasdae(path, samples):
    with h5py.File(path, "w") as file:
        file.attrs.update(__format__=np.bytes_("DASDAE"), __DASDAE_version__=np.bytes_("1"))
        patch = file.create_group("waveforms/patch")
        patch["data"] = samples.T
        patch["_coord_distance"] = distances(samples)
        patch["_coord_time"] = stamps(len(samples), 0, RATE)
        patch["_coord_time"].attrs["is_datetime64"] = 1
        patch.attrs.update(_dims="distance,time", _cdims_distance="distance", _cdims_time="time")
        patch.attrs.update(_attrs_data_units="m / s", _attrs_gauge_length=GAUGE)
        patch.attrs["_attrs_coords"] = np.bytes_(
            "(dp0\nVdistance\np1\n(dp2\nVunits\np3\nVm\np4\nss."
        )
    return path


def xdas(path, samples):
    steps, channels = samples.shape
    with h5netcdf.File(path, "w") as file:
        file.attrs["Conventions"] = "CF-1.9"
        file.dimensions = {"time": steps, "distance": channels, "points": 2}
        values = file.create_variable("__values__", ("time", "distance"), data=samples)
        values.attrs["coordinate_interpolation"] = "time: time_indices time_values"
        ties = {"time_indices": [0, steps - 1], "time_values": [0, (steps - 1) * 1000 // RATE]}
        ties |= {"distance_indices": [0, channels - 1]}
        ties |= {"distance_values": distances(samples)[[0, -1]]}
        for name, pair in ties.items():
            file.create_variable(name, ("points",), data=np.array(pair))
        file["time_values"].attrs["units"] = "milliseconds since 2024-03-01 00:00:00"
    return path


def h5simple(path, samples):
    with h5py.File(path, "w") as file:
        file["data"] = samples
        file["time"] = stamps(len(samples), 0, RATE) / 1e9
        file["distance"] = distances(samples)
    return path


def neubrex(path, samples):
    with h5py.File(path, "w") as file:
        file["Acoustic"] = samples
        file["Acoustic"].attrs.update(
            {
                "NEUBRESCOPE.DAS.Model": "synthetic",
                "DataPhysicalUnit": "micro-strain/second",
                "GPSTimeStamp(UTC)": "2024-03-01 00:00:00.0000000",
                "CPUTimeStamp(UTC)": "2024-03-01 00:00:08.000",
                "InterrogationRate(Hz)": np.float32(RATE),
                "TimeSamplingInterval(seconds)": np.float32(1 / RATE),
                "StartPosition": FIRST / 1000,
                "StopPosition": distances(samples)[-1] / 1000,
                "StartStopPositionUnit": "km",
                "SpatialSamplingInterval": SPACING,
                "SpatialResolution(m)": 1.0,
                "GaugeLength": GAUGE,
            }
        )
    return path


def sentek(path, samples):
    steps, channels = samples.shape
    clock = 173_998 + np.arange(steps) * 1000 / RATE
    parts = [[channels, steps, 1e9 / RATE, 1, 0, 1], distances(samples), clock, samples.ravel()]
    path = path.with_name("DASDMSShot00_20240301000000000.das")
    path.write_bytes(np.concatenate(parts).astype("<f4").tobytes())
    return path


BUILDERS = {build.__name__: build for build in (dasdae, xdas, h5simple, neubrex, sentek)}
SAMPLES = {
    name: lambda folder, name=name: (BUILDERS[name](folder / f"sample.{name}", counts()), {})
    for name in BUILDERS
}
