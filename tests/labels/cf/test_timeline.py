import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.timeline import Timeline

REGULAR = {
    "days": pd.date_range("2000-02-20", periods=60),
    "ten minutes": pd.date_range("2000-02-20", periods=60, freq="10min"),
    "weeks": pd.date_range("2000-02-20", periods=60, freq="W"),
    "four weeks": pd.date_range("2000-02-20", periods=60, freq="28D"),
    "thirty days": pd.date_range("2000-02-20", periods=60, freq="30D"),
    "month starts": pd.date_range("2000-01-01", periods=60, freq="MS"),
    "month ends": pd.date_range("2000-02-29", periods=60, freq="ME"),
    "mid-months": pd.date_range("2000-01-01", periods=60, freq="MS") + pd.Timedelta(days=14),
    "quarters": pd.date_range("2000-01-01", periods=60, freq="QS"),
    "years": pd.date_range("1900-01-01", periods=60, freq="YS"),
    "local days": pd.date_range("2021-03-01", periods=60, tz="Europe/Rome"),
    "local hours": pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Rome"),
    "local months": pd.date_range("2021-01-01", periods=60, freq="MS", tz="Europe/London"),
    "360-day days": xr.date_range("2000-02-20", periods=60, calendar="360_day", use_cftime=True),
    "no-leap months": xr.date_range("0001-01-01", periods=60, freq="MS", calendar="noleap", use_cftime=True),
    "durations": pd.timedelta_range(0, periods=60, freq="6h"),
    "numbers": pd.Index(range(1950, 2010)),
    "fractions": pd.Index(np.arange(60) / 4),
}


@pytest.mark.parametrize("name", REGULAR)
def test_absent_and_later_times_are_found_from_shuffled_ones(name):
    times = REGULAR[name]
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(55), [1, 7, 8, 9, 26, 27, 28, 30]))
    timeline, steps = Timeline.of(times[kept])
    assert list(steps) == list(kept)
    assert list(timeline.extended(5).labels) == list(times)


def test_late_seconds_are_forgiven():
    times = REGULAR["days"] + pd.to_timedelta(np.random.default_rng(0).integers(0, 600, 60), "s")
    assert list(Timeline.of(times)[0].labels) == list(times)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("2000-03-01 12:00", "2000-03-01 12:00:00 follows"),
        ("2000-03-01", "more than once"),
        ("2090-03-01", "holds 2090-03-01"),
        ("NaT", "missing time"),
    ],
)
def test_a_time_out_of_step_is_named(extra, message):
    with pytest.raises(gx.DataError, match=message):
        Timeline.of(REGULAR["days"].append(pd.DatetimeIndex([extra])))
