import io

from hypothesis import given
from hypothesis import strategies as st

from seisxr.formats.common.overlay import Overlay


@given(st.integers(0, 50_000), st.lists(st.tuples(st.integers(0, 70_000), st.integers(1, 40_000))))
def test_it_reads_as_a_plain_file_would_and_holds_back_changes_until_applied(size, writes):
    old = (b"old bytes" * size)[:size]
    base, plain = io.BytesIO(old), io.BytesIO(old)
    overlay = Overlay(base, size, io.BytesIO())
    for number, (offset, count) in enumerate(writes):
        for file in (overlay, plain):
            file.seek(offset)
            file.write(bytes([number % 255 + 1]) * count)
    expected = plain.getvalue()
    assert overlay.seek(0, io.SEEK_END) == len(expected)
    overlay.seek(0)
    assert overlay.read(len(expected)) == expected
    assert base.getvalue()[:size] == old
    overlay.apply()
    assert base.getvalue() == expected
