"""A mistyped year is named, and a real pause is not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gspsx as gx
from gspsx._labels.cf.timeline import StrayTimes, Timeline
from tests.helpers.networks import weather

DAYS = pd.date_range("2006", periods=2500, name="date", unit="ns")


def mistyped(times, rows, year):
    return pd.DatetimeIndex([time.replace(year=year) if row in rows else time for row, time in enumerate(times)])


@pytest.mark.parametrize(
    ("times", "named"),
    [
        (mistyped(DAYS, [2480], 2102), "2102-10-16"),
        (mistyped(DAYS, [2480], 1712), "1712-10-16"),
        (mistyped(DAYS[:6], [2], 2060), "2060-01-03"),
        (mistyped(mistyped(DAYS, [3], 1906), [9], 2060), "1906-01-04.*2060-01-10"),
        (mistyped(DAYS, range(59, 90), 2060), "2060-03-01.*27 more"),
        (mistyped(pd.date_range("2012", periods=2000, freq="h"), range(24), 2021), "2021-01-01"),
        (mistyped(pd.date_range("2012", periods=100, freq="W"), [0], 2021), "2021-01-01"),
        (mistyped(pd.date_range("2012", periods=100, freq="MS"), [1], 2102), "2102-02-01"),
        (pd.Index([*range(1950, 1990), 19900]), "19900"),
    ],
)
def test_a_far_stray_is_refused_by_name(times, named):
    with pytest.raises(StrayTimes, match=named):
        Timeline.of(times)


def test_a_near_stray_draws_a_warning():
    with pytest.warns(gx.DataWarning, match="2015-10-16"):
        Timeline.of(mistyped(DAYS, [2480], 2015))


@pytest.mark.parametrize(
    "times",
    [
        DAYS.append(pd.date_range("2030", periods=40)),
        DAYS[DAYS.month.isin([6, 7, 8])],
        DAYS[DAYS.month.isin([6, 7, 8])].append(pd.DatetimeIndex(["2013-06-01"])),
        DAYS[DAYS.month.isin([6, 7, 8]) & (DAYS.day == 1)],
        DAYS.append(pd.DatetimeIndex(["2013-01-01"])),
        pd.Index([*range(1900, 1914), *range(1950, 1960)]),
    ],
)
def test_a_real_pause_is_fine(times):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(Timeline.of(times)[1]) == len(times)


@pytest.mark.parametrize(("steps", "sites", "year"), [(400, 4, 2091), (1500, 4, 1), (6, 8, 2091), (30, 1, 2091)])
def test_every_route_of_a_fill_names_it_once(steps, sites, year):
    data = weather(8, steps).t.transpose("time", ...)[:, :sites]
    data[2, 0] = np.nan
    times = data.indexes["time"]
    times = mistyped(times, [3], year if year > 1 else times[-1].year + 2)
    options = {"alpha": 0.01, "transform": None} if steps > 100 else {}
    with pytest.warns(gx.DataWarning, match=f"{times[3]:%Y-%m-%d}") as caught:
        assert gx.fill(data.assign_coords(time=times), **options).notnull().all()
    assert len(caught) == 1
