"""Synthetic ASDF files, made with h5py from the definition, and a check of that definition."""

import contextlib
import re

import h5py
import numpy as np

import seisxr as sx
from tests.helpers import ID, START, at, noise

TIME = r"(18|19|20|21)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{9})?"
TRACE = rf"[A-Z0-9]{{1,2}}\.[A-Z0-9]{{1,5}}\.[A-Z0-9]{{0,2}}\.[A-Z0-9]{{3}}__{TIME}__{TIME}__\w+"
TEXTS = {"event_id", "origin_id", "magnitude_id", "focal_mechanism_id", "provenance_id"}
PLACE = sx.GeoLoc(lat=46.2, lon=-122.19, el=2116.0, dep=0.0, az=0.0, inc=0.0)


@contextlib.contextmanager
def by_hand(path="a.h5", version="1.0.3"):
    with h5py.File(path, "w") as root:
        root.attrs["file_format"] = np.bytes_("ASDF")
        root.attrs["file_format_version"] = np.bytes_(version)
        yield root


def add_trace(root, samples, seconds=0, id=ID, tag="raw", fs=100.0, **settings):
    first = str(at(seconds))[:19]
    path = f"Waveforms/{id.rsplit('.', 2)[0]}/{id}__{first}__{first}__{tag}"
    dataset = root.create_dataset(path, data=samples, **settings)
    dataset.attrs["starttime"], dataset.attrs["sampling_rate"] = at(seconds).astype("i8"), fs
    return dataset


def stored(path="a.h5"):
    """The (seconds after START, samples) of each trace, in order of name."""
    with h5py.File(path) as root:
        return [
            ((int(d.attrs["starttime"]) - int(START.astype("i8"))) / 1e9, d[:])
            for station in root["Waveforms"].values()
            for name, d in station.items()
            if name != "StationXML"
        ]


def epoch(start, end, gain, id=ID):
    """Station metadata from and to some seconds after START."""
    dates = tuple(None if t is None else at(t) for t in (start, end))
    return sx.channel(id=id, fs=100, gain=gain, units="m/s", loc=PLACE).assign_attrs(epoch=dates)


def assert_meets_the_definition(path="a.h5"):
    def is_ascii_scalar(node, name):
        attribute = node.attrs.get_id(name)
        kind = attribute.get_type()
        is_fixed = not kind.is_variable_str() and kind.get_strpad() == h5py.h5t.STR_NULLPAD
        return attribute.shape == () and is_fixed and kind.get_cset() == h5py.h5t.CSET_ASCII

    def is_document(dataset):
        return (dataset.dtype, dataset.maxshape) == ("i1", (None,))

    with h5py.File(path) as root:
        assert dict(root.attrs) == {"file_format": b"ASDF", "file_format_version": b"1.0.3"}
        assert all(is_ascii_scalar(root, name) for name in root.attrs)
        assert set(root) - {"QuakeML"} == {"AuxiliaryData", "Provenance", "Waveforms"}
        assert "QuakeML" not in root or is_document(root["QuakeML"])
        for station, group in root["Waveforms"].items():
            for name, dataset in group.items():
                if name == "StationXML":
                    assert is_document(dataset)
                    continue
                assert re.fullmatch(TRACE, name)
                assert name.startswith(station + ".")
                assert dataset.dtype in ("i2", "i4", "i8", "f4", "f8")
                assert dataset.maxshape == (None,)
                attrs = dict(dataset.attrs)
                assert type(attrs.pop("starttime")) is np.int64
                assert type(attrs.pop("sampling_rate")) is np.float64
                assert type(attrs.pop("labels", "")) is str
                assert all(key in TEXTS and is_ascii_scalar(dataset, key) for key in attrs)


def sample(folder):
    with by_hand(path := folder / "traces.h5") as root:
        add_trace(root, noise(900, "i4"), chunks=(256,), compression="gzip", shuffle=True)
        add_trace(root, noise(300, "i4", 1), 20)
        add_trace(root, noise(500, ">f4", 2), id="XX.TWO.00.BHN", fs=40.0)
    return path, {}


SAMPLES = {"asdf": sample}
