import datetime as dt
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import UTCDateTime

import seisxr as sx
from seisxr.model.time import rates
from seisxr.model.time import syntax as times

NOON = 1_709_294_400 * 10**9  # 2024-03-01T12:00:00


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-01T12:00:00",
        "2024-03-01 12:00",
        "2024-03-01T12",
        "2024/3/1 12:00:00.000Z",
        "2024-061T12:00",
        "2024.061T12",
        "2024,061,12:00:00.0000",
        "2024.061.12.00.00.0000",
        "2024061T1200",
        "2024:061:12:00:00",
        "2024-03-01T07-05:00",
        "20240301T120000",
        "2024-03-01T13:30:00+01:30",
        "2024-03-01T11:59:60",
        dt.datetime(2024, 3, 1, 12),
        dt.datetime(2024, 3, 1, 7, tzinfo=dt.timezone(dt.timedelta(hours=-5))),
        np.datetime64("2024-03-01T12"),
        pd.Timestamp("2024-03-01 21:00", tz="Asia/Tokyo"),
        UTCDateTime(2024, 3, 1, 12),
        1_709_294_400,
    ],
    ids=str,
)
def test_every_spelling_gives_the_same_instant(spelling):
    assert times.parse_time(spelling) == NOON


@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_text_keeps_nanoseconds_as_numpy_does(nanoseconds):
    assert times.parse_time(str(np.datetime64(nanoseconds, "ns"))) == nanoseconds
    assert times.parse_time(times.format_time(nanoseconds)) == nanoseconds


@pytest.mark.parametrize("text", ["2023-366", "2024-02-30", "01/02/2024", "2024-03-01T25", ""])
def test_a_wrong_date_is_never_another_date(text):
    with pytest.raises(sx.SeisError, match="as a time"):
        times.parse_time(text)


@pytest.mark.parametrize("clock", ["12-30", "12-10", "10:00+14:01", "10:00-25", "10:00+01:60"])
def test_impossible_zones_and_times_with_a_dash_are_refused(clock):
    with pytest.raises(sx.SeisError, match="zone"):
        sx.dates.parse(f"2024-03-01T{clock}")


@given(st.dates(dt.date(1700, 1, 1), dt.date(2200, 1, 1)), st.sampled_from(["", ".", ",", "-"]))
def test_a_day_of_the_year_is_the_date_that_strftime_means(date, mark):
    assert sx.dates.parse(date.strftime(f"%Y{mark}%j")) == np.datetime64(date)


@pytest.mark.parametrize(
    "text", ["2024", "2024-02", "2024-02-29", "2024-03-01T05", "2024-03-01T05:06:07.25"]
)
def test_text_names_the_same_span_as_in_pandas(text):
    period = pd.Period(text)
    assert times.named_span(text) == (period.start_time.value, (period + 1).start_time.value - 1)


def test_day_366_of_a_leap_year_is_new_years_eve():
    assert times.parse_time("2024-366") == times.parse_time("2024-12-31")


@pytest.mark.parametrize("start", ["2599-12-31", np.datetime64("1500-01-01"), "2262-04-11"])
def test_sample_times_outside_nanosecond_range_are_refused_not_wrapped(start):
    with pytest.raises(sx.SeisError, match="outside 1678 to 2262"):
        sx.channel(np.zeros(3), fs=1e-5, start=start)


def test_numbers_count_from_the_other_end_or_from_this_minute(monkeypatch):
    monkeypatch.setattr("time.time_ns", lambda: NOON + 42 * 10**9)
    assert times.parse_window("2024-03-01T12", 0.29) == (NOON, NOON + 290_000_000)
    assert times.parse_window(-60, "2024-03-01T12") == (NOON - 60 * 10**9, NOON)
    assert times.parse_window(0, -600) == (NOON - 600 * 10**9, NOON)
    assert times.parse_window("2024-03-01T12", np.timedelta64(1, "h"))[1] == NOON + 3600 * 10**9


@pytest.mark.parametrize("fs", [250, 128, 1024, 3000, 40, Fraction(1, 10), Fraction(1, 600)])
def test_a_float32_interval_gives_back_the_exact_rate(fs):
    assert rates.rate_from_interval(np.float32(1 / fs)) == fs


@given(st.floats(1e-6, 1e6))
def test_an_exact_rate_is_within_rounding_of_its_float(fs):
    assert float(rates.exact_rate(fs)) == pytest.approx(fs, rel=4e-16)
