"""Small synthetic miniSEED, SAC, Zarr, netCDF and station metadata files."""

import seisxr as sx
from tests import inventories
from tests.formats.legacy_files import saved
from tests.helpers import noise, pieces, quietly


def _two_channels():
    gapped = pieces((0, noise(300, "i4")), (10, noise(150, "i4", 1)))
    return [gapped, pieces((0, noise(200, "f4", 2)), fs=40, id="XX.STA..BHN")]


def _one_segment():
    return pieces((0, noise(300, "f4")), gain=2.5, loc=sx.GeoLoc(lat=46.25, lon=-122.5))


def _written(make, name, **options):
    def write(folder):
        with quietly():
            sx.write(make(), path := folder / name, **options)
        return path, {}

    return write


SAMPLES = {
    "mseed": _written(_two_channels, "a.mseed", record_length=256),
    "sac": _written(_one_segment, "a.sac"),
    "zarr": _written(_two_channels, "a.zarr"),
    "netcdf": _written(_two_channels, "a.nc"),
    "stationxml": lambda folder: (saved(folder / "a.xml", inventories.stationxml()), {}),
    "resp": lambda folder: (saved(folder / "a.resp", inventories.RESP.encode()), {}),
    "dataless": lambda folder: (saved(folder / "a.dataless", inventories.dataless()), {}),
    "sacpz": lambda folder: (saved(folder / "a.pz", inventories.SACPZ.encode()), {}),
}
