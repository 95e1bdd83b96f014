"""Which cycles a record can show."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gspsx._labels.cf.timeline import Timeline
from gspsx._labels.networks.rhythm import Rhythm


@pytest.mark.parametrize(
    ("freq", "periods", "harmonics", "slots"),
    [
        ("D", 365, {}, (1, 0)),
        ("D", 730, {"year": 2}, (1, 0)),
        ("D", 1100, {"year": 2}, (1, 365)),
        ("MS", 360, {"year": 4}, (0, 12)),
        ("QS", 12, {"year": 1}, (0, 4)),
        ("h", 50, {"day": 2}, (0, 0)),
        ("h", 100, {}, (24, 0)),
        ("7min", 1000, {"day": 2}, (0, 0)),
        ("min", 5000, {}, (288, 0)),
        ("YS", 50, {}, (0, 0)),
    ],
)
def test_cycles_need_enough_turns_and_enough_steps(freq, periods, harmonics, slots):
    rhythm = Rhythm.of(Timeline.of(pd.date_range("2000", periods=periods, freq=freq))[0])
    assert (rhythm.harmonics, (rhythm.day_slots, rhythm.year_slots)) == (harmonics, slots)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_each_step_has_its_place_in_the_day_and_the_year(calendar):
    times = xr.date_range("2001", periods=4 * 366 * 3, freq="6h", calendar=calendar)
    timeline = Timeline.of(times)[0]
    found = Rhythm.of(timeline).calendar(timeline, len(times))
    assert (found.day.slot == np.arange(len(times)) % 4).all()
    assert (found.year.slot[: 4 * 360] == np.arange(4 * 360) // 4).all()
    assert (found.year.round == np.asarray(times.year)).all()


def test_the_first_kind_of_weekday_is_the_weekend():
    times = pd.date_range("2024", periods=28)
    timeline = Timeline.of(times)[0]
    day = Rhythm.of(timeline).calendar(timeline, len(times)).day
    assert ((day.kinds[:, day.seasonal] > 0) == times.strftime("%a").isin(["Sat", "Sun"])).all()
