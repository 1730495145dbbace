"""Warnings point at the user's own line."""

import pytest

import seisxr as sx


def test_a_warning_held_back_until_a_write_ends_points_at_the_caller(tmp_path):
    da = sx.channel([1, 2, 3], id="XX.A..HHZ", fs=1, gain=2)
    with pytest.warns(sx.SeisWarning, match="cannot hold gain") as caught:
        sx.write(da, tmp_path / "archive", layout="sds")
    assert [warning.filename for warning in caught] == [__file__]
