"""Draws of dated realizations carry over in time, and each date's law stays as it is."""

from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from helpers.cases import CASES, IN_SETS, WITH_ERRORS, Case, errors_in
from helpers.networks import weather
from helpers.reference import Dense, smooth_covariance, stacked
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._api.field.model import model_of
from gspsx._api.result import contents_of
from gspsx._covariance.memory import Memory, MemoryFilter
from gspsx._covariance.process import ScaleRule

MEMORY = Memory(shares=(0.5, 0.3), days=(2.0, 30.0))
UNLIKE = (MEMORY, Memory(), Memory(shares=(0.0, 0.95), days=(1.0, 100.0)))
DAYS = np.array([0, 1, 2, 5, 6, 20, 21])  # some are absent
START = pd.Timestamp("2001-02-25")
SIZE = 4000
TOLERANCE = 5 * (2 / SIZE) ** 0.5  # five standard errors of a variance, and more of a covariance


def remembering(model, memories, **parts):
    contents = contents_of(model)
    process = replace(contents.process, memories=memories[: len(model.responses)], **parts)
    return model_of(replace(contents, process=process))


def dated_field(model, data, memories, **options):
    dated = data.assign(day=START + pd.to_timedelta(DAYS[data.day], "D"))
    return remembering(model, memories).condition(dated, "day", errors=errors_in(data), **options)


def drawn(field, targets):
    return stacked(field.sample(targets, size=SIZE, rng=0), field.model.responses).reshape(SIZE, -1)


def assert_covariance(draws, expected, where=True):
    std = np.sqrt(np.abs(expected.diagonal())) + 1e-3
    assert np.abs(where * (np.cov(draws.T) - expected) / np.outer(std, std)).max() < TOLERANCE


def test_the_filter_is_the_cholesky_factor_of_the_correlation():
    days, memory_filter = DAYS * 0.7, MemoryFilter(UNLIKE)
    noise = np.eye(len(days))[..., None] * np.ones(len(UNLIKE))
    factors = np.array([memory_filter.step(day, own) for day, own in zip(days, noise, strict=True)])
    for a, memory in enumerate(UNLIKE):
        assert_allclose(factors[..., a], np.linalg.cholesky(memory.correlation(days[:, None] - days)), atol=1e-12)
    assert_allclose(MEMORY.correlation(np.array([0, -2])), [1, 0.5 * np.exp(-1) + 0.3 * np.exp(-2 / 30)])


@pytest.mark.parametrize(
    "name",
    [
        "no nugget, gaps",
        "repeats with gaps",
        "moving sites, errors all differ",
        "sets, a pair, gaps",
        "sets, persistent, gaps, errors",
    ],
)
def test_each_date_keeps_its_joint_law(name, algebra):
    model, data, targets = (CASES | WITH_ERRORS | IN_SETS)[name].build(n=8)
    targets, dense = targets[2:6], Dense(model, data)  # two are stations, which have gaps
    mean, covariance = dense.joint(dense.every_day(targets))
    draws = drawn(dated_field(model, data, UNLIKE, **algebra), targets)
    day = np.repeat(dense.days, len(mean) // len(dense.days))
    assert_covariance(draws, covariance, where=day[:, None] == day)
    assert (np.abs(draws.mean(axis=0) - mean) < TOLERANCE * np.sqrt(np.abs(covariance.diagonal())) + 1e-4).all()


def test_the_covariance_over_time_is_that_of_kriging_a_field_with_the_memory(algebra):
    model, data, targets = Case(days=6, gaps="scattered", trend="zero").build(n=10)
    dense = Dense(model, data)
    wanted = dense.every_day(targets[4:7])
    both = pd.concat([wanted, data])
    places, days = both[["x", "y"]].to_numpy(), DAYS[both.day]
    in_space = smooth_covariance(model, both, both) + np.kron((places[:, None] == places).all(axis=2), dense.noise)
    prior = in_space * np.kron(MEMORY.correlation(days[:, None] - days), np.ones((2, 2)))
    weights = np.zeros((2 * len(wanted), 2 * len(data)))
    weights[:, dense.seen] = dense.between(wanted, data)[:, dense.seen] @ np.linalg.inv(dense.C)
    to_errors = np.hstack([np.eye(len(weights)), -weights])
    draws = drawn(dated_field(model, data, (MEMORY, MEMORY), **algebra), targets[4:7])
    assert_covariance(draws, to_errors @ prior @ to_errors.T)


@pytest.mark.parametrize("case", [Case(days=4, trend="linear"), Case(days=4, persistent=True, shared=True)])
def test_a_days_trend_has_the_memory_and_what_all_days_share_stays_constant(case):
    model, data, targets = case.build(n=6)
    targets, dense = targets[4:6].assign(x=[5, 25]), Dense(model, data)  # far off, the trend's error leads
    covariance = dense.joint(dense.every_day(targets))[1]
    shared, own = covariance[:4, 4:8], covariance[:4, :4] - covariance[:4, 4:8]
    expected = np.kron(np.ones((4, 4)), shared) + np.kron(MEMORY.correlation(DAYS[:4, None] - DAYS[:4]), own)
    assert_covariance(drawn(dated_field(model, data, (MEMORY, MEMORY)), targets), expected)


MODEL = gx.Model(gx.Exponential(range=3.0), 1.0, nugget=0.1, coords=("x", "y"), responses="t")
DATA = weather(sites=8, steps=22).isel(time=DAYS)
PLACE = pd.DataFrame({"x": [1.0], "y": [1.5]})
OVER_DAYS = MEMORY.correlation(DAYS[:, None] - DAYS)


def assert_correlation(draws, expected=OVER_DAYS):
    assert_allclose(np.corrcoef(draws.values.reshape(SIZE, -1).T), expected, atol=TOLERANCE)


def members(data, targets=PLACE, realization=None, model=MODEL, **parts):
    return remembering(model, (MEMORY,), **parts).condition(data, realization).sample(targets, size=SIZE, rng=0).t


def test_dates_may_be_in_any_order_calendar_or_layout():
    expected = members(DATA)
    assert_correlation(expected)
    assert_correlation(members(DATA.isel(time=[3, 0, 6, 1, 5, 2, 4])).sortby("time"))
    of_360_days = xr.date_range("2001-02-20", periods=22, calendar="360_day", use_cftime=True)[DAYS]
    assert_allclose(members(DATA.assign_coords(time=of_360_days)), expected)
    table = DATA.to_dataframe().reset_index()
    for dates in (table.time.astype(str), table.time.dt.tz_localize("Europe/Rome"), table.time.dt.date):
        assert_allclose(members(table.assign(time=dates), realization="time"), expected)
    assert_correlation(members(DATA.expand_dims(run=2)), np.kron(np.eye(2), OVER_DAYS))


def test_a_selection_of_dates_keeps_their_intervals():
    chosen = [5, 0, 1, 6]
    targets = PLACE.to_xarray().assign_coords(time=DATA.time[chosen])
    assert_correlation(members(DATA, targets), OVER_DAYS[np.ix_(chosen, chosen)])


def test_polygons_transforms_and_the_scale_have_it():
    square = geopandas.GeoSeries([shapely.box(1, 1, 1.2, 1.2)])
    assert_correlation(members(DATA.isel(time=[0, 1]), square), OVER_DAYS[:2, :2])
    of_logs = gx.Model(gx.Exponential(range=3.0), 1.0, nugget=0.1, coords=("x", "y"), responses="t", transform="log")
    rule = ScaleRule(2.0, 1.0)
    logs = np.log(members(np.exp(DATA), model=of_logs, scale=rule))
    assert_correlation(logs)
    expected = remembering(MODEL, (MEMORY,), scale=rule).condition(DATA).predict(PLACE).t_std
    assert_allclose(logs.std("sample"), expected, rtol=TOLERANCE / 2)


def test_members_may_come_in_batches(monkeypatch):
    monkeypatch.setattr("gspsx._kriging.dated_draws._DRAWN_AT_ONCE", 100_000)
    assert_correlation(members(DATA))


def test_undated_draws_and_all_predictions_are_as_without_it():
    undated, model = DATA.assign_coords(time=DAYS), remembering(MODEL, (MEMORY,))
    assert model.condition(undated).sample(PLACE, rng=0).identical(MODEL.condition(undated).sample(PLACE, rng=0))
    for average in (False, True):
        found, expected = (each.condition(DATA).predict(PLACE, average=average) for each in (model, MODEL))
        assert found.identical(expected)


@pytest.fixture(scope="module")
def fitted():
    """A year of weather with a memory, and the field of all but ten of its stations."""
    data = weather(sites=40, steps=365, memory=0.6)
    return data.isel(station=slice(10)), gx.fit(data.isel(station=slice(10, None)), kernel=gx.Exponential())


def test_members_err_alike_from_day_to_day_as_the_real_errors_do(fitted):
    held, field = fitted
    targets = pd.DataFrame({"x": held.x, "y": held.y})
    mean, draws = field.predict(targets).t, field.sample(targets, size=40, rng=0).t
    truth = mean.copy(data=held.t.values)

    def lag_one(errors):
        errors = errors - errors.mean("time")
        return float((errors * errors.shift(time=1)).mean() / (errors**2).mean())

    assert lag_one(draws - mean) == pytest.approx(lag_one(truth - mean), abs=0.1)
    # The weather's own memory gives a month's mean this share of a day's variance. Without one it is 1 / 30.
    true_share = np.mean(0.6 ** np.abs(np.arange(30)[:, None] - np.arange(30)))
    monthly = (draws - mean).resample(time="MS").mean()
    share = monthly.var("time", ddof=1).mean() / (draws - mean).var("time").mean()
    assert float(share) == pytest.approx(true_share, rel=0.25)


def test_it_is_shown_and_saved(fitted, tmp_path):
    _, field = fitted
    assert "Memory of t: of the variance in draws" in field.summary()
    field.save(tmp_path / "field.nc")
    xr.testing.assert_identical(gx.load(tmp_path / "field.nc").sample(PLACE, rng=0), field.sample(PLACE, rng=0))


def test_each_response_gets_its_own_and_only_if_the_data_show_one():
    steady, fresh = (weather(steps=120, memory=memory, seed=seed) for seed, memory in enumerate([0.7, 0.0]))
    data = steady.assign(a=(steady.t.dims, fresh.t.values)).drop_isel(time=range(30, 50))
    shuffled = data.isel(time=np.random.default_rng(0).permutation(100))
    of_t, of_a = contents_of(gx.fit(shuffled, kernel=gx.Exponential()).model).process.memories
    assert of_t.correlation(np.array(1)) == pytest.approx(0.7, abs=0.1)
    assert of_a == Memory()
    assert "Memory" not in gx.fit(fresh, kernel=gx.Exponential()).summary()
