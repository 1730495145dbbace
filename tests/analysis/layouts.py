"""The ways in which one nodal array can be held."""

import pytest

import seisxr as sx

_FORMS = [
    (("time", "channel"), None),
    (("channel", "time"), None),
    (("time", "channel"), {"time": 130, "channel": 3}),
    (("channel", "time"), {"time": 70}),
]


def _maker(dims, chunks):
    def make(rows, fs=100, **fields):
        samples = rows if dims[0] == "channel" else rows.T.copy()
        da = sx.nodal(samples, fs=fs, dims=dims, **fields)
        return da.chunk(chunks) if chunks else da

    return pytest.param(make, id=f"{dims[0]} first, {'lazy' if chunks else 'in memory'}")


# `array(rows, **fields)` makes a nodal array from (channel, time) samples.
each_layout = pytest.mark.parametrize("array", [_maker(*form) for form in _FORMS])


def rows_of(da):
    """The samples as (channel, time)."""
    return da.transpose("channel", "time").values
