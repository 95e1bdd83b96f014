"""``max_gap=``: longer gaps stay empty, on every route and in every container."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._api.network import between
from gspsx._labels.cf.durations import Duration, gap_lengths, in_steps
from tests.helpers.networks import weather

QUICK = {"lags": 1, "alpha": 0.1, "transform": None}
FIELD = {"kernel": gx.Exponential(), "persistent": False, "variance": "constant"}


def test_lengths_equal_a_walk_to_the_known_values_on_each_side():
    rng = np.random.default_rng(0)
    positions = rng.permutation(40)[:25]
    is_known = rng.random((30, 25)) < np.linspace(0, 0.9, 30)[:, None]
    for known, lengths in zip(is_known, gap_lengths(is_known, positions), strict=True):
        stops = {positions.min() - 1, positions.max() + 1, *positions[known]}
        for position, length in zip(positions[~known], lengths[~known], strict=True):
            assert length == min(s for s in stops if s > position) - max(s for s in stops if s < position) - 1


@pytest.mark.parametrize(
    ("times", "max_gap", "steps"),
    [
        (pd.date_range("2020", periods=9), "3D", 3),
        (pd.date_range("2020", periods=9), "71h", 2),
        (pd.date_range("2020", periods=9), "3", 3),
        (pd.date_range("2020", periods=9), "MS", 31),
        (pd.date_range("2020", periods=9), pd.offsets.Day(2), 2),
        (pd.date_range("2020-03-25", periods=9, tz="Europe/Paris"), pd.Timedelta(days=3), 3),
        (pd.date_range("2020", periods=9, freq="5min"), np.timedelta64(7, "D"), 2016),
        (pd.date_range("2020", periods=9, freq="MS"), "90D", 3),
        (pd.date_range("2020", periods=9, freq="ME"), "2 months", 2),
        (pd.date_range("2020", periods=9, freq="YS"), "2YS", 2),
        (xr.date_range("2020", periods=9, freq="MS", calendar="360_day", use_cftime=True), "365D", 12),
        (pd.Index([1990, 1992, 1994, 1998]), 2, 2),
    ],
)
def test_a_duration_is_so_many_steps(times, max_gap, steps):
    assert int(in_steps(times, Duration.of(max_gap, "max_gap"))[1]) == steps


@pytest.mark.parametrize("max_gap", [-1, "-3D", "soon", "", True, np.nan, [3]])
def test_what_is_no_length_is_refused(max_gap):
    with pytest.raises(gx.ModelError, match="max_gap must be"):
        gx.fill(weather(4, 20), max_gap=max_gap)


def record(steps):
    """Return data with gaps of 2 and of 3 steps, one of them with an absent row, and which stay empty at 2."""
    data = weather(6, steps, responses=("t", "u")).transpose("time", ...)
    stays = xr.zeros_like(data, dtype=bool)
    for name, site, gap, is_long in [
        ("t", 0, [0, 1], False),
        ("t", 1, [1, 2, 3], True),
        ("u", 1, [2], False),
        ("t", 2, [5, 7], True),
        ("u", 3, [5], False),
        ("u", 4, [-3, -2, -1], True),
    ]:
        data[name][gap, site] = np.nan
        stays[name][gap, site] = is_long
    shuffled = np.random.default_rng(0).permutation(np.delete(np.arange(steps), 6))
    return data.isel(time=shuffled), stays.isel(time=shuffled)


@pytest.mark.parametrize(
    ("steps", "options", "form"),
    [
        (40, QUICK, "dataset"),
        (40, QUICK, "table"),
        (40, QUICK, "rows"),
        (40, QUICK, "cftime"),
        (11, {}, "dataset"),
        (12, FIELD, "dataset"),
        (12, FIELD, "chunked"),
        (12, FIELD | {"realization": "time"}, "table"),
    ],
)
def test_long_gaps_stay_empty_and_short_ones_are_filled(steps, options, form):
    data, stays = (_in_form(each, form) for each in record(steps))
    filled = gx.fill(data, max_gap="2D", **options)
    for name in "tu":
        assert np.array_equal(filled[name].isnull(), stays[name])
        assert np.array_equal(filled[f"{name}_std"].isnull(), stays[name])


def _in_form(data, form):
    if form in ("table", "rows"):
        table = data.to_dataframe().reset_index()
        return table if form == "table" else table.to_xarray()
    if form == "cftime":
        return data.convert_calendar("noleap")
    return data.chunk(time=6) if form == "chunked" else data


def test_a_field_fills_the_short_gaps_as_it_would_without_the_limit():
    data, stays = record(12)
    whole, short = gx.fill(data, **FIELD), gx.fill(data, max_gap=2, **FIELD)
    xr.testing.assert_allclose(short.t, whole.t.where(~stays.t))


def test_an_empty_series_is_not_kriged(monkeypatch):
    data, _ = record(40)
    data["t"][:, 3] = np.nan
    monkeypatch.setattr(between, "fit", lambda *_, **__: pytest.fail("a field was fitted"))
    filled = gx.fill(data, max_gap=2, **QUICK)
    assert filled.t[:, 3].isnull().all()
    assert filled.u[:, 3].notnull().all()


def test_steps_need_an_order_and_durations_need_dates():
    data, _ = record(20)
    with pytest.raises(gx.ModelError, match="steps in order"):
        gx.fill(data.drop_vars("time").rename(time="member"), max_gap=2)
    with pytest.raises(gx.ModelError, match="number of steps"):
        gx.fill(data.assign_coords(time=np.arange(19)), max_gap="2D")
