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


def shifted(times, *shifts):
    """Return times whose clock shifts by each (position, amount) in turn."""
    for position, amount in shifts:
        times = times[:position].append(times[position:] + pd.Timedelta(amount))
    return times


HOURS = pd.date_range("2021-01-01", periods=60, freq="h")
SHIFTED = {
    "seven minutes later": shifted(HOURS, (30, "7min")),
    "ten minutes earlier": shifted(HOURS, (30, "-10min")),
    "soon after the last": shifted(HOURS, (30, "-53min")),
    "there and back": shifted(HOURS, (15, "20min"), (35, "-20min")),
    "an earlier reading": shifted(pd.date_range("2021-01-01 09:00", periods=60), (30, "-2h")),
    "by the local clock": shifted(pd.date_range("2021-03-07 09:00", periods=60, tz="Europe/Rome"), (30, "-2h")),
    "two restarts": shifted(REGULAR["ten minutes"], (12, "197s"), (40, "-102s")),
}


@pytest.mark.parametrize("name", SHIFTED)
def test_a_clock_that_shifts_is_named_and_keeps_its_labels(name):
    times = SHIFTED[name]
    kept = np.delete(np.arange(55), [5, 20, 21, 22, 47, 48])
    with pytest.warns(gx.DataWarning, match="clock of .* shifts"):
        timeline, steps = Timeline.of(times[kept])
    assert list(steps) == list(kept)
    assert list(timeline.extended(5).labels) == list(times)


@pytest.mark.parametrize(
    "times",
    [
        HOURS + pd.to_timedelta(np.random.default_rng(0).uniform(0, 40, 60), "min"),
        shifted(HOURS, (30, "20min"), (31, "-20min")),
        shifted(HOURS, *((position, "20min") for position in range(4, 60, 4))),
        HOURS.append(pd.date_range("2021-01-04", periods=30, freq="90min")),
    ],
)
def test_times_that_keep_no_clock_are_irregular(times):
    with pytest.raises(gx.DataError, match="not regular"):
        Timeline.of(times)


STEPS = np.arange(1000)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pd.date_range("2021", periods=1000, freq="10min") + pd.to_timedelta(STEPS % 20, "s"), pd.Timedelta("10min")),
        (pd.date_range("2021", periods=1000, freq="601s"), pd.Timedelta("601s")),
        (pd.Index((1930 + (STEPS + 0.5) / 12).round(3)), 1 / 12),
    ],
)
def test_labels_do_not_drift_with_the_usual_interval(times, step):
    labels = Timeline.of(times[:900].delete([*range(300, 500), 850, 851]))[0].extended(100).labels
    assert np.abs((labels - times) / step).max() < 0.05


def test_the_timeline_of_an_older_file_counts_from_its_first_time():
    times = pd.Index([0.0, 1.02, 2.04, 4.08])
    for from_first, labels in ((True, [3.0, 5.0]), (False, [3.04, 5.08])):
        timeline, _ = Timeline.of(times, Timeline(times, 1.0, False, from_first))
        np.testing.assert_allclose(timeline.extended(1).labels[[3, 5]], labels)


@pytest.mark.parametrize("max_gap", [None, "3h"])
def test_text_with_offsets_across_a_change_of_the_clocks_is_filled_as_utc_is(max_gap):
    rng = np.random.default_rng(0)
    hours = pd.date_range("2021-03-26", periods=96, freq="h", tz="Europe/Berlin")
    values = rng.normal(0, 0.5, (96, 1)).cumsum(axis=0) + rng.normal(0, 0.2, (96, 3))
    values[49:52] = np.nan
    in_utc = xr.Dataset({"temp": (("time", "station"), values)}, {"time": hours.tz_convert(None)})
    as_text = in_utc.assign_coords(time=[hour.isoformat() for hour in hours])
    filled, twin = (gx.fill(data, lags=1, alpha=0.01, max_gap=max_gap) for data in (as_text, in_utc))
    assert filled.time.equals(as_text.time)
    np.testing.assert_allclose(filled.temp, twin.temp, equal_nan=False)
