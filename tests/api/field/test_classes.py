"""Responses of classes, from their labels to each kind of result."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from helpers.chains import counted_draws
from numpy.testing import assert_allclose, assert_array_equal

import gspsx as gx
from gspsx._api.field.model import data_in_memory
from gspsx._api.predicting.predictor import Predictor
from gspsx._cli.main import main

LABELS = ["clay", "peat", "sand"]
ROLES = {"coords": ["x", "y"], "responses": "soil"}
KERNEL = gx.Exponential(range=4.0)
MODEL = gx.Model(KERNEL, 2.0, **ROLES, family="classes")
QUICK = {**ROLES, "family": "classes", "kernel": KERNEL}


def survey(n, seed=0):
    """Return soils in bands along x."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"])
    return table.assign(soil=np.array(LABELS)[np.digitize(table.x + rng.normal(0, 1.5, n), [3.3, 6.7])])


DATA, TARGETS = survey(40), survey(6, seed=1)[["x", "y"]]
GRID = xr.Dataset(coords={"y": np.arange(1.0, 10, 2), "x": np.arange(1.0, 10, 2)})


def log_score(prediction, truth):
    return -np.log(prediction.soil_probability.sel(soil_class=xr.DataArray(list(truth), dims="site"))).mean().item()


@pytest.fixture(scope="module")
def field():
    return gx.fit(DATA, **QUICK)


def test_the_probabilities_are_those_of_each_class_alone_over_their_sum():
    presence = gx.Model(KERNEL, 2.0, **ROLES, family="binomial")
    alone = [presence.condition(DATA.assign(soil=DATA.soil == label)).predict(TARGETS).soil for label in LABELS]
    found = MODEL.condition(DATA).predict(TARGETS)
    assert list(found.data_vars) == ["soil", "soil_probability", "soil_std"]
    assert_allclose(found.soil_probability, np.transpose(alone / np.sum(alone, axis=0)), atol=2e-3)
    assert_array_equal(found.soil, found.soil_probability.idxmax("soil_class"))


def test_the_latent_fields_are_those_of_a_markov_chain():
    data = DATA[:20]
    mean, variance = Predictor(data_in_memory(MODEL.condition(data))).predict_at(data[["x", "y"]].to_numpy(), None)
    for k, label in enumerate(LABELS):
        presence = data.assign(soil=(data.soil == label).astype(float), day=0)
        _, chain = counted_draws(gx.Model(KERNEL, 2.0, **ROLES), presence, {"soil": "binomial"}, np.ones(20))
        assert (np.abs(mean[0, :, k] - chain.mean(axis=0)) < 0.05 * chain.std(axis=0)).all()
        assert_allclose(np.sqrt(variance[0, :, k]), chain.std(axis=0), rtol=0.05)


@pytest.mark.parametrize(
    ("labels", "dtype"), [(LABELS, "category"), (LABELS, "string"), ([1, 7, 30], "Int64"), ([1, 7, 30], "category")]
)
def test_labels_of_any_type_come_back(labels, dtype):
    data = DATA.assign(soil=DATA.soil.where(DATA.index > 3))
    expected = MODEL.condition(data).predict(TARGETS)
    own = MODEL.condition(data.assign(soil=data.soil.map(dict(zip(LABELS, labels, strict=True))).astype(dtype)))
    found = own.predict(TARGETS)
    assert found.soil_class.values.tolist() == labels
    assert found.soil.values.tolist() == [labels[LABELS.index(each)] for each in expected.soil.values]
    assert_array_equal(found.soil_probability, expected.soil_probability)
    assert own.data.soil.isnull().sum() == 4


def test_two_classes_are_presence():
    data = DATA.assign(soil=(DATA.soil == "clay").astype("boolean").where(DATA.index > 3))
    classes, presence = gx.fit(data, **QUICK), gx.fit(data, **QUICK | {"family": "binomial"})
    found, expected = (each.predict(TARGETS, quantiles=[0.1, 0.9], thresholds=0.5) for each in (classes, presence))
    assert found.soil.dtype == bool
    assert_allclose(found.soil_probability.sel(soil_class=True), expected.soil, atol=0.01)
    assert_allclose(found.soil_std.sel(soil_class=True), expected.soil_std, atol=0.01)
    assert_allclose(found.soil_quantile.sel(soil_class=True), expected.soil_quantile, atol=0.05)  # by a beta law
    assert_allclose(found.soil_above.sel(soil_class=True), expected.soil_above, atol=0.05)
    draws = classes.sample(TARGETS, size=4000, rng=0).soil_probability.sel(soil_class=True)
    assert_allclose(draws.std("sample"), expected.soil_std, atol=0.02)


def test_a_class_seen_once_is_harmless(field):
    rare = gx.fit(pd.concat([DATA, pd.DataFrame({"x": [5.0], "y": [5.0], "soil": ["chalk"]})]), **QUICK)
    found = rare.predict(TARGETS).soil_probability
    assert 0 < found.sel(soil_class="chalk").max() < 0.1
    assert_allclose(found.sel(soil_class=LABELS), field.predict(TARGETS).soil_probability, atol=0.1)
    assert np.isfinite(rare.cross_validate(2, refit=True).log_score).all()


def test_thirty_classes_are_factored_one_by_one():
    data, test = (
        each.assign(soil=(each.x // 1.7 + 6 * (each.y // 2)).astype(int)) for each in (survey(120), survey(30, 1))
    )
    many = gx.fit(data, **QUICK)
    assert "30 independent sets" in many.summary()
    assert log_score(many.predict(test), test.soil) < np.log(30) - 1


def test_a_measurement_sharpens_the_classes_and_noise_does_not():
    rng, data = np.random.default_rng(2), survey(120)
    wet = (
        gx.Model(gx.Exponential(range=1.0), 1.0, coords=["x", "y"], responses="wet").simulate(data, rng=0).wet[0].values
    )
    truth = np.array(LABELS)[np.digitize(wet + rng.normal(0, 0.3, 120), [-0.4, 0.4])]
    data = data.assign(soil=pd.Series(truth).where(data.index < 60), wet=wet, noise=rng.normal(size=120))
    options = {"coords": ["x", "y"], "family": {"soil": "classes"}, "kernel": gx.Exponential()}
    alone, helped = (gx.fit(data, responses=names, **options) for names in ("soil", ["soil", "wet", "noise"]))
    before, after = (log_score(each.predict(data[60:][["x", "y"]]), truth[60:]) for each in (alone, helped))
    assert after < 0.75 * before
    assert "lean on 'wet':" in helped.summary()
    by_site, by_response = (helped.cross_validate(2, leave=leave).log_score for leave in ("site", "response"))
    assert 0.6 * after < by_response.sel(response="soil") < by_site.sel(response="soil")


def test_each_class_has_a_persistent_field_of_its_own():
    rng, sites = np.random.default_rng(0), survey(25)
    usual = rng.choice(LABELS, 25)
    years = [
        sites.assign(year=k, soil=np.where(rng.random(25) < 0.85, usual, rng.choice(LABELS, 25))) for k in range(5)
    ]
    data = pd.concat(years, ignore_index=True)
    data.loc[:9, "soil"] = None
    found = gx.fit(data, realization="year", **QUICK).predict(sites[:10]).sel(year=0)
    assert (found.soil == usual[:10]).mean() >= 0.8


def test_draws_follow_the_probabilities():
    field = MODEL.condition(DATA)
    found = field.predict(TARGETS)
    draws = field.sample(TARGETS, size=2000, rng=0)
    chances = draws.soil_probability
    assert_allclose(chances.sum("soil_class"), 1)
    assert_allclose(chances.mean("sample"), found.soil_probability, atol=0.05)
    assert_allclose(
        (draws.soil == draws.soil_class).mean("sample").transpose("site", ...), found.soil_probability, atol=0.06
    )
    assert_allclose(chances.std("sample"), found.soil_std, atol=0.06)


def test_a_polygon_has_the_mean_of_the_probabilities(field):
    geopandas = pytest.importorskip("geopandas")
    found = field.predict(geopandas.GeoSeries([shapely.box(0, 0, 10, 10)]))
    assert_allclose(found.soil_probability[0], field.predict(GRID).soil_probability.mean(["x", "y"]), atol=0.02)


def test_lazy_data_and_targets_and_the_nearest_neighbours_agree(field):
    expected = field.predict(GRID, quantiles=0.3)
    lazy = field.predict(GRID.assign(chunked=expected.soil_std.sum("soil_class").chunk(x=2)), quantiles=0.3)
    assert lazy.soil.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), expected)
    for other in (field.model.condition(field.data.chunk(site=15)), field.model.condition(DATA, algebra="vecchia")):
        assert_allclose(other.predict(GRID).soil_probability, expected.soil_probability, atol=0.01)


def test_cross_validation_scores_the_held_out_class(field):
    folds = np.arange(40) % 2
    result = field.cross_validate(folds)
    expected = field.model.condition(DATA[folds == 1]).predict(DATA[folds == 0]).soil_probability
    assert_allclose(result.soil_probability[folds == 0], expected, atol=2e-3)
    assert_array_equal(result.soil_observed, DATA.soil)
    assert result.response.values.tolist() == ["soil"]
    assert_allclose(result.log_score, log_score(result, DATA.soil))
    errors = result.soil_probability - (result.soil_observed == result.soil_class)
    assert_allclose(result.brier, np.square(errors).sum() / 40)
    assert len(gx.plot.reliability(result).axes[0].get_legend().get_texts()) == 3


def test_a_saved_field_predicts_the_same(field, tmp_path):
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    xr.testing.assert_identical(loaded.predict(GRID), field.predict(GRID))
    assert_array_equal(loaded.data.soil, DATA.soil)


def test_results_are_written_and_drawn(field, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    found = field.predict(gx.grid(field, 2.0, mask=shapely.box(0, 0, 10, 10) - shapely.box(3, 3, 7, 7)))
    assert found.soil.isnull().any()
    for suffix in ("csv", "nc", "tif"):
        gx.write(found, tmp_path / f"map.{suffix}")
    table = pd.read_csv(tmp_path / "map.csv").dropna(subset="soil")
    assert_array_equal(table.soil, table.filter(like="probability").idxmax(axis=1).str[-4:])
    assert_allclose(xr.load_dataset(tmp_path / "map.nc").soil_probability, found.soil_probability)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert "2 = sand" in file.tags(1)["long_name"]
        assert_array_equal(file.read(1)[::-1] == 2, found.soil == "sand")
    assert [tick.get_text() for tick in gx.plot.maps(found, field).axes[2].get_yticklabels()] == LABELS


def test_next_sites_take_the_response_by_its_name(field):
    by_name = field.next_sites(GRID, 2, responses="soil", threshold={"soil": 0.5})
    xr.testing.assert_identical(by_name, field.next_sites(GRID, 2, threshold=0.5))


@pytest.mark.parametrize(
    ("soil", "message"),
    [("clay", "only the class 'clay'"), (None, "no value"), ([1, "clay"] * 20, "all text, all numbers")],
)
def test_what_cannot_be_classes_is_refused(soil, message):
    with pytest.raises(gx.DataError, match=message):
        gx.fit(DATA.assign(soil=soil), **QUICK)


def test_a_fitted_model_refuses_a_new_class(field):
    with pytest.raises(gx.DataError, match=r"'chalk', first at site=5"):
        field.model.condition(DATA.assign(soil=DATA.soil.mask(DATA.index == 5, "chalk")))


def test_the_one_variable_of_labels_is_the_response():
    assert "soil" in gx.fit(DATA.assign(depth=DATA.x**2), family="classes", kernel=KERNEL).predict(TARGETS)
    with pytest.raises(gx.DataError, match="'soil', 'crop' could each hold"):
        gx.fit(DATA.assign(crop=DATA.soil), family="classes")


@pytest.mark.parametrize(
    ("labels", "dtype"), [(LABELS, "category"), ([1, 7, 30], "Int64"), ([True, False, False], "boolean")]
)
def test_a_fill_has_the_likeliest_class_in_the_columns_type(labels, dtype):
    data = DATA.assign(soil=DATA.soil.map(dict(zip(LABELS, labels, strict=True))).astype(dtype).where(DATA.index > 3))
    filled, expected = gx.fill(data, **QUICK), gx.fit(data, **QUICK).predict(data[:4])
    assert filled.soil.dtype == data.soil.dtype
    assert filled.soil.tolist() == [*expected.soil.values, *data.soil[4:]]
    assert_allclose(filled.soil_std**2, [*(1 - expected.soil_probability.max("soil_class").values), *[0] * 36])


def test_the_command_line_fits_predicts_scores_and_fills(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.assign(soil=DATA.soil.where(DATA.index > 3).replace("peat", "St. Ives")).to_csv(
        "soil.csv", index=False, sep=";", decimal=","
    )
    for command in ("fit soil.csv -o model.nc", "cv soil.csv", "fill soil.csv -o filled.csv"):
        assert main([*command.split(), "--family", "classes"]) == 0
    assert main(["predict", "model.nc", "soil.csv", "-o", "map.csv"]) == 0
    assert "brier" in capsys.readouterr().out
    predicted, filled = pd.read_csv("map.csv"), pd.read_csv("filled.csv", sep=";")
    assert_allclose(predicted.filter(like="soil_probability_").sum(axis=1), np.ones(40))
    assert_array_equal(filled.soil[:4], predicted.soil[:4])
