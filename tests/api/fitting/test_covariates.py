"""A trend that is learned from covariates, through the public names."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from benchmarks.real_data import FOLDER
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LogisticRegression, Ridge

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the range")
QUICK = {"coords": ("x", "y"), "kernel": gx.Exponential(), "variance": "constant"}
NAMES = ["hill", "wet", "soil"]
NOISE = [f"noise{number}" for number in range(30)]


def smooth(rng, places, length, size=()):
    return rng.normal(size=(*size, len(places))) @ np.linalg.cholesky(np.exp(-cdist(places, places) / length)).T


@cache
def survey():
    """Return 150 sites to fit and 300 to test. ``bent`` follows the covariates, and ``flat`` does not."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 10, (450, 2))
    table = pd.DataFrame(rng.normal(size=(450, 31)), columns=["wet", *NOISE])
    table[["x", "y"]] = places
    table = table.assign(hill=smooth(rng, places, 3), soil=rng.choice(["clay", "loam", "sand"], 450))
    effect = 1.5 * table.hill + np.square(table.wet) + 1.2 * (table.soil == "sand")
    flat, other = 0.7 * smooth(rng, places, 2, (2,)) + rng.normal(0, 0.2, (2, 450))
    table = table.assign(bent=effect + other, flat=flat)
    return table[:150], table[150:]


@cache
def fitted():
    return gx.fit(survey()[0], responses="bent", covariates=NAMES, **QUICK)


def error(field, test, name="bent"):
    return float(np.sqrt(np.mean(np.square(field.predict(test)[name].values - test[name].values))))


def test_a_bent_trend_beats_a_straight_one_with_honest_intervals():
    train, test = survey()
    assert error(fitted(), test) < 0.55 * error(gx.fit(train, responses="bent", trend=NAMES, **QUICK), test)
    found = fitted().predict(test)
    assert 0.9 < np.mean(np.abs(found.bent - test.bent.values) < 1.96 * found.bent_std) < 0.99
    summary = " ".join(fitted().summary().split())
    assert "learned from 3 of the 3 covariates: 'hill', 'wet', 'soil'" in summary
    assert "with the covariates and" in summary


def test_noise_is_dropped_and_needs_no_value_at_the_targets():
    train, test = survey()
    field = gx.fit(train, responses="bent", covariates=[*NOISE, *NAMES], **QUICK)
    assert field.model.covariates == tuple(NAMES)
    assert error(field, test.drop(columns=NOISE)) < 1.01 * error(fitted(), test)
    importance = field.importance().sel(response="bent").to_series()
    assert importance.idxmax() == "wet"
    assert (importance[NAMES] > 0.05).all()
    assert not importance[NOISE].any()


def test_covariates_that_tell_nothing_give_the_plain_fit():
    train, test = survey()
    field = gx.fit(train.assign(one=1.0, none=np.nan), responses="flat", covariates=[*NAMES, "one", "none"], **QUICK)
    plain = gx.fit(train, responses="flat", **QUICK)
    assert field.predict(test[["x", "y"]]).identical(plain.predict(test[["x", "y"]]))
    assert "No covariate is used" in field.summary()
    assert not field.importance().any()
    with pytest.raises(gx.ModelError, match="without covariates="):
        plain.importance()


def test_units_and_orders_do_not_matter():
    train, test = (part.assign(hill=5e6 + 1e3 * part.hill, bent=3e-4 * part.bent) for part in survey())
    field = gx.fit(train[::-1], responses="bent", covariates=NAMES[::-1], **QUICK)
    assert_allclose(field.predict(test).bent / 3e-4, fitted().predict(survey()[1]).bent, atol=0.02)


def test_the_data_come_back_at_their_sites():
    train, _ = survey()
    found = fitted().predict(train)
    assert_allclose(found.bent, train.bent, atol=1e-10)
    assert_allclose(found.bent_std, 0, atol=1e-5)
    assert_allclose(fitted().model.condition(train).predict(survey()[1]).bent, fitted().predict(survey()[1]).bent)


def test_a_gap_takes_the_mean_effect_and_widens_the_interval():
    _, test = survey()
    found = fitted().predict(test.assign(wet=np.nan))
    misses = found.bent.values - test.bent.values
    assert abs(misses.mean()) < 0.3  # at the mean of wet, its square is 1 too low
    assert 0.7 < np.std(misses / found.bent_std.values) < 1.3
    draws = fitted().sample(test[:4].assign(wet=np.nan), size=2000, rng=0).bent
    assert_allclose(draws.std("sample"), found.bent_std[:4], rtol=0.08)
    assert_allclose(draws.mean("sample"), found.bent[:4], atol=0.15)


def test_targets_outside_the_data_are_counted():
    targets = survey()[0][:10].assign(x=lambda table: table.x + 0.1)
    with pytest.warns(gx.DataWarning, match=r"3 of 10 target\(s\) lie outside the range .* 'hill'"):
        fitted().predict(targets.assign(hill=[50.0] * 3 + [*targets.hill[3:]]))
    with pytest.warns(gx.DataWarning, match=r"'soil' has the level\(s\) 'peat' in 10 value"):
        unseen = fitted().predict(targets.assign(soil="peat"))
    assert_allclose(unseen.bent, fitted().predict(targets.assign(soil=None)).bent)
    with pytest.raises(gx.DataError, match="'wet' is infinite"):
        fitted().predict(targets.assign(wet=np.inf))


def test_lazy_targets_boxes_and_polygons_carry_the_trend():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    test = survey()[1][["x", "y", *NAMES]][:40]
    lazy = fitted().predict(test.rename_axis("site").to_xarray().chunk(site=15))
    assert lazy.bent.chunks
    xr.testing.assert_allclose(lazy.bent.compute(), fitted().predict(test).bent)
    squares = shapely.box(test.x - 0.01, test.y - 0.01, test.x + 0.01, test.y + 0.01)
    areas = fitted().predict(geopandas.GeoDataFrame(test[NAMES][:3], geometry=list(squares)[:3]))
    assert_allclose(areas.bent, lazy.bent[:3], atol=0.02)
    assert_allclose(fitted().predict(test[:3], support=0.02).bent, areas.bent, atol=0.01)


@pytest.mark.parametrize("algebra", ["exact", "vecchia"])
def test_several_responses_with_a_transform_bounds_and_gaps(algebra):
    train, test = (part.assign(amount=np.exp(part.hill + part.flat / 2)) for part in survey())
    limit = train.amount.quantile(0.25)
    train = train.assign(amount=train.amount.clip(limit), amount_censored=train.amount < limit)
    train = train.assign(flat=train.flat.mask(train.index % 3 == 0), hill=train.hill.mask(train.index % 25 == 0))
    options = QUICK | {"responses": ["amount", "flat"], "transform": {"amount": "log"}, "algebra": algebra}
    fields = gx.fit(train, covariates=NAMES, learner=Ridge(), **options), gx.fit(train, **options)
    learned, plain = (np.std(np.log(field.predict(test).amount.values / test.amount)) for field in fields)
    assert learned < 0.7 * plain
    assert fields[0].importance().sel(response="amount").idxmax() == "hill"


class Spy(RegressorMixin, BaseEstimator):
    """Predicts the value that it was taught for a row, and a line's for a row that it has not seen."""

    def fit(self, features, values):
        self.seen_ = {row.tobytes(): value for row, value in zip(features, values, strict=True)}
        self.line_ = Ridge().fit(features, values)
        return self

    def predict(self, features):
        lines = self.line_.predict(features)
        return [self.seen_.get(row.tobytes(), line) for row, line in zip(features, lines, strict=True)]


def test_cross_validation_scores_no_value_with_a_learner_that_saw_it():
    train, _ = survey()
    field = gx.fit(train, responses="bent", covariates=NAMES, learner=Spy(), **QUICK)
    checked = field.cross_validate(5)
    forgetful = gx.fit(train, responses="bent", covariates=NAMES, learner=Ridge(), **QUICK)
    assert_allclose(checked.bent, forgetful.cross_validate(5).bent, atol=1e-4)
    assert_allclose(checked.bent_observed, train.bent)

    # With the covariance held, a fold's values have no say in its own predictions.
    contents, held = field._contents, (checked.fold == 0).values
    moved = contents.survey.dataset.assign(bent=contents.survey.dataset.bent + 5 * held * train.wet.values)
    other = gx.Field(type(contents)(**vars(contents) | {"survey": contents.survey.holding(moved)}))
    assert_allclose(other.cross_validate(5).bent[held], checked.bent[held], atol=1e-8)
    assert_allclose(field.cross_validate(3, refit=True).rmse, checked.rmse, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": Ridge()}, "Name them with covariates="),
        ({"covariates": NAMES, "learner": LogisticRegression()}, "must be a scikit-learn regressor"),
        ({"covariates": ["slope"]}, "no covariate 'slope'"),
        ({"covariates": ["bent"]}, "'bent'"),
    ],
)
def test_a_refusal_names_its_cause(options, message):
    with pytest.raises((gx.ModelError, gx.DataError), match=message):
        gx.fit(survey()[0], responses="bent", **options, **QUICK)


@cache
def stations():
    """Return 60 stations to fit and 40 to test. Weather is alike at like heights, and its lapse rate varies."""
    rng = np.random.default_rng(1)
    places, height = rng.uniform(0, 10, (100, 2)), rng.normal(size=100)
    weather = smooth(rng, np.column_stack([places, 3 * height]), 8, (60,))
    model = rng.normal(size=(60, 100))
    temp = weather + rng.normal(-2, 0.8, (60, 1)) * height + 0.5 * model + rng.normal(0, 0.1, (60, 100))
    data = xr.Dataset(
        {"temp": (("day", "station"), temp), "model": (("day", "station"), model), "height": ("station", height)},
        {"day": pd.date_range("2020", periods=60), "x": ("station", places[:, 0]), "y": ("station", places[:, 1])},
    )
    return data.isel(station=slice(60)), data.isel(station=slice(60, None))


def test_a_gap_in_a_distance_or_under_a_changing_slope_widens_the_interval():
    train, test = stations()
    level = train.assign(temp=train.temp + 2 * train.height - 0.5 * train.model)  # no usual slope is left to learn
    field = gx.fit(level, responses="temp", covariates="height", learner=Ridge(), **QUICK)
    found = field.predict(test.assign(height=np.nan * test.height))
    errors = test.temp + 2 * test.height - 0.5 * test.model - found.temp
    assert 0.9 < float((np.abs(errors) < 1.96 * found.temp_std).mean()) < 0.99


def test_numbers_that_came_as_text_draw_a_warning():
    train = survey()[0]
    with pytest.warns(gx.DataWarning, match="'hill' is text with 150 levels"):
        gx.fit(train.astype({"hill": str}), responses="bent", covariates="hill", **QUICK)


def test_an_iterator_of_names_is_read_whole():
    train = survey()[0][["x", "y", "hill", "bent"]]
    options = {"learner": Ridge(), **QUICK}
    assert gx.fit(train, covariates=iter(["hill"]), **options).model.covariates == ("hill",)
    gappy = train.assign(bent=train.bent.mask(train.index < 5))
    pd.testing.assert_frame_equal(*(gx.fill(gappy, covariates=each, **options) for each in (iter(["hill"]), ["hill"])))


def test_stations_by_days_get_changing_slopes_and_a_further_distance():
    train, test = stations()
    field = gx.fit(train, responses="temp", covariates=["height", "model"], learner=Ridge(), **QUICK)
    assert "The slope of 'height' changes by realization" in field.summary()
    assert "'height' also counts as distance" in field.summary()
    assert error(field, test, "temp") < 0.9 * error(gx.fit(train, trend=["height", "model"], **QUICK), test, "temp")
    found = field.predict(test)
    assert 0.9 < np.mean(np.abs(found.temp - test.temp) < 1.96 * found.temp_std) < 0.985
    assert (field.importance() > 0.1).all()
    xr.testing.assert_allclose(field.predict(test.isel(day=[7, 3])), found.isel(day=[7, 3]))
    lazy = field.model.condition(train.chunk(day=25)).predict(test)
    assert_allclose(lazy.temp, found.temp, atol=1e-6)
    assert_allclose(field.cross_validate(3).rmse, error(field, test, "temp"), rtol=0.35)


def test_a_given_trend_leans_only_where_a_day_leaves_its_slope_open():
    train, test = (part.isel(day=slice(20)).copy(deep=True) for part in stations())
    train.model[0] = 0
    train.model[1] *= 1e-4
    field = gx.fit(train, responses="temp", trend=["height", "model"], persistent=False, **QUICK)
    model = field.model
    free = gx.Model(
        model.kernel, model.gamma, coords=model.coords, responses="temp", nugget=model.nugget, trend=model.trend
    )
    found, usual = (
        field.predict(test),
        free.condition(train.isel(day=slice(1, None))).predict(test.isel(day=slice(1, None))),
    )
    assert_allclose(found.temp[2:], usual.temp[1:], atol=1e-9)
    assert abs(usual.temp[0] - test.temp[1]).max() > 100
    assert abs(found.temp - test.temp)[:2].max() < 4
    assert "In 2 of the 20 realizations" in field.summary()


def test_rain_with_a_satellite_drift_stays_plausible():
    folder = FOLDER / "valparaiso"
    if not folder.is_dir():
        pytest.skip("The real data are not part of the project. See docs/benchmark-data.md.")
    gauges = pd.read_csv(folder / "daily.csv", parse_dates=["date"]).merge(pd.read_csv(folder / "stations.csv"))
    satellite = xr.load_dataset(folder / "grids.nc")[["chirps"]].thin(lat=6, lon=6)
    options = {"coords": ("lon", "lat"), "responses": "prcp", "realization": "date", "kernel": gx.Exponential()}
    rain = gx.fit(gauges, trend=["chirps"], transform="sqrt", **options).predict(satellite).prcp_mean
    assert rain.max() < 3 * gauges.prcp.max()
    assert (rain.isnull() == satellite.chirps.isnull()).all()


def test_an_exact_effect_on_a_smooth_field_is_learned_closely():
    train, test = (part.assign(exact=np.sin(part.x / 3) + np.cos(part.y / 4) + part.wet) for part in survey())
    field = gx.fit(train, coords=("x", "y"), responses="exact", covariates="wet")
    assert error(field, test, "exact") < 0.002


def test_a_height_with_a_strong_mean_effect_is_still_found_as_a_distance():
    train, _ = stations()
    steep = train.isel(day=slice(30)).assign(temp=lambda data: data.temp - 20 * data.height)
    field = gx.fit(steep, responses="temp", covariates=["height", "model"], learner=Ridge(1e-6), **QUICK)
    assert "'height' also counts as distance" in field.summary()


def test_true_and_false_may_come_back_as_numbers():
    train, test = (part.assign(sandy=part.soil == "sand") for part in survey())
    field = gx.fit(train, responses="bent", covariates=["sandy", "hill"], learner=Ridge(), **QUICK)
    assert_allclose(field.predict(test.astype({"sandy": float})).bent, field.predict(test).bent)


def test_a_stream_learns_on_its_sample_and_predicts_every_day(monkeypatch):
    monkeypatch.setattr("gspsx._labels.data.stream._SAMPLE_VALUES", 1200)
    train, test = stations()
    field = gx.fit(train.chunk(day=20), responses="temp", covariates=["height", "model"], learner=Ridge(), **QUICK)
    assert "Sample: 20 of 60" in field.summary()
    assert_allclose(field.predict(test).temp, field.model.condition(train).predict(test).temp, atol=1e-6)
    assert error(field, test, "temp") < 0.6
    assert (field.importance() > 0.1).all()
