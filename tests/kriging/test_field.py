"""Every algebra, with every option, against the dense reference."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import CASES, WITH_ERRORS, Case, errors_in
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import Dense, stacked

import gspsx as gx

ALGEBRAS = {"exact": {"algebra": "exact"}, "spectral": {"algebra": "exact"}, "all neighbours": {"neighbors": 200}}


@pytest.fixture(params=ALGEBRAS)
def algebra(request, monkeypatch):
    if request.param == "spectral":  # which then takes every model of one structure
        monkeypatch.setattr("gspsx._algebra.choice.MANY_RESPONSES", 1)
    return ALGEBRAS[request.param]


@pytest.fixture(
    params=[*CASES, *WITH_ERRORS, *(f"{name}, in cohorts" for name in WITH_ERRORS if "few" in name or "differ" in name)]
)
def problem(request, algebra, monkeypatch):
    if request.param.endswith(", in cohorts"):
        monkeypatch.setattr("gspsx._algebra.stacked._MOST_SLOTS", 0)
    model, data, targets = (CASES | WITH_ERRORS)[request.param.removesuffix(", in cohorts")].build()
    return model.condition(data, "day", errors=errors_in(data), **algebra), Dense(model, data), targets


def test_likelihood(problem):
    field, dense, _ = problem
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-8, rel=1e-10)


@pytest.mark.parametrize("nugget", [True, False])
def test_prediction(problem, nugget):
    field, dense, targets = problem
    if dense.data.groupby([*field.model.coords]).height.nunique().max() > 1:
        targets = targets[4:]  # a record has its own covariate
    result, (mean, variance) = (
        field.predict(targets, filter_nugget=not nugget),
        dense.predict(targets, nugget),
    )
    assert_allclose(stacked(result, field.model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, field.model.responses, "_std") ** 2, variance, atol=1e-8)


def test_error_covariance_and_average(problem):
    field, dense, targets = problem
    targets = targets[4:] if field.model.trend == ("height",) else targets
    mean, covariance = dense.joint(dense.every_day(targets))
    shape = (len(dense.days), len(targets), dense.p)
    covariance = covariance.reshape(shape * 2)
    assert_allclose(field.error_covariance(targets), np.einsum("ntantb->ntab", covariance), atol=1e-8)
    averaged = np.einsum("ntamtb->tab", covariance) / shape[0] ** 2
    assert_allclose(field.error_covariance(targets, average=True), averaged, atol=1e-8)
    result = field.predict(targets, average=True)
    assert_allclose(stacked(result, field.model.responses), mean.reshape(shape).mean(axis=0), atol=1e-8)
    assert_allclose(stacked(result, field.model.responses, "_std") ** 2, np.einsum("taa->ta", averaged), atol=1e-8)


def test_samples_have_the_joint_moments(problem):
    field, dense, targets = problem
    targets, size = (targets[4:] if field.model.trend == ("height",) else targets[:7]), 4000
    mean, covariance = dense.joint(dense.every_day(targets))
    draws = stacked(field.sample(targets, size=size, rng=1), field.model.responses).reshape(size, -1)
    std = np.sqrt(np.maximum(covariance.diagonal(), 0)) + 1e-6
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 4.5 / np.sqrt(size) + 0.01
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(std, std)).max() < 6.5 / np.sqrt(size)


@pytest.mark.parametrize("leave", ["site", "response"])
@pytest.mark.parametrize("folds", [None, 5])
def test_cross_validation_equals_conditioning_on_the_rest(problem, folds, leave):
    field, dense, _ = problem
    model, data, names = field.model, dense.data, list(field.model.responses)
    result = field.cross_validate(folds, leave=leave, rng=2)
    row = data[names[0]].first_valid_index()
    keys = [*model.coords, "day"]
    if len(data[data.duplicated(keys, keep=False)].dropna(subset=names[0])):
        row = int(data[data.duplicated(keys, keep=False)].dropna(subset=names[0]).index[0])
    if model.persistent is not None:  # the site leaves every realization
        keys = list(model.coords)
    held = (
        (data[keys] == data.loc[row, keys]).all(axis=1)
        if folds is None
        else result.fold.values == result.fold.values[row]
    )
    rest = data.copy()
    rest.loc[held, names if leave == "site" else names[0]] = np.nan
    mean, covariance = Dense(model, rest).joint(data.loc[[row]], records=[row])
    assert result[names[0]][row].item() == pytest.approx(mean[0], abs=1e-7)
    assert result[f"{names[0]}_std"][row].item() ** 2 == pytest.approx(covariance[0, 0], abs=1e-7)
    errors = stacked(result, names) - data[names].to_numpy()
    assert_allclose(result.rmse, np.sqrt(np.nanmean(errors**2, axis=0)))
    assert_allclose(result.mae, np.nanmean(np.abs(errors), axis=0))
    assert_allclose(result["count"], data[names].count())


@pytest.mark.parametrize(
    "name", ["two structures", "many days with gaps", "separable", "covariates", "persistent, covariates"]
)
def test_block_average(name, algebra):
    model, data, targets = CASES[name].build()
    dense, sides, centre = Dense(model, data), np.array([0.6, 0.4]), targets.iloc[[5]]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    box = centre.iloc[[0] * 16].reset_index(drop=True)
    box[["x", "y"]] += np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * sides / 2
    mean, covariance = dense.joint(dense.every_day(box), nugget=False)
    shape, weights = (len(dense.days), 16, dense.p), np.outer(weights, weights).ravel() / 4
    result = model.condition(data, "day", **algebra).predict(centre, support=sides)
    assert_allclose(stacked(result, model.responses)[:, 0], weights @ mean.reshape(shape), atol=1e-8)
    variance = np.einsum("s,nsanta,t->na", weights, covariance.reshape(shape * 2), weights)
    assert_allclose(stacked(result, model.responses, "_std")[:, 0] ** 2, variance, atol=1e-8)


def test_a_box_wider_than_the_range_gets_more_nodes():
    model = gx.Model(gx.Exponential(range=1.0), 1.0, coords="x", responses="z", trend="zero")
    far = model.condition(pd.DataFrame({"x": [1e3], "z": [0.0]})).predict(pd.DataFrame({"x": [0.0]}), support=20)
    assert far.z_std.item() ** 2 == pytest.approx(2 * (20 - 1 + np.exp(-20)) / 20**2, rel=0.005)


def test_a_box_on_the_sphere_is_in_km():
    options = {"gamma": 1.0, "responses": "z", "trend": "zero"}
    km = 6371 * np.pi / 180
    globe = gx.Model(gx.Exponential(range=30), coords=("lon", "lat"), geographic=True, **options)
    plane = gx.Model(gx.Exponential(range=30), coords=("lon", "lat"), **options)
    on_globe = globe.condition(pd.DataFrame({"lon": [0.2], "lat": [60.0], "z": [1.0]}))
    on_plane = plane.condition(pd.DataFrame({"lon": [0.1 * km], "lat": [60.0], "z": [1.0]}))
    target = pd.DataFrame({"lon": [0.0], "lat": [60.0]})
    first, second = (each.predict(target, support=(40, 10)) for each in (on_globe, on_plane))
    assert_allclose([first.z, first.z_std], [second.z, second.z_std], rtol=1e-3)


@given(
    seed=st.integers(0, 10_000),
    p=st.integers(1, 3),
    days=st.integers(1, 6),
    gaps=st.sampled_from(["none", "scattered", "rows", "moving"]),
    repeats=st.booleans(),
    shared=st.booleans(),
    trend=st.sampled_from(["zero", "constant", "linear"]),
    persistent=st.booleans(),
    which=st.sampled_from(list(ALGEBRAS)),
)
def test_any_mix_of_options(seed, p, days, gaps, repeats, shared, trend, persistent, which):
    case = Case(p=p, days=days, gaps=gaps, repeats=repeats, shared=shared, trend=trend, persistent=persistent)
    model, data, targets = case.build(seed, 15)
    field, dense = model.condition(data, "day", **ALGEBRAS[which]), Dense(model, data)
    result, (mean, variance) = field.predict(targets), dense.predict(targets)
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), rel=1e-9)
    assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)


def test_many_targets_in_batches_equal_a_few():
    model, data, _ = CASES["many days with gaps"].build()
    targets = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30_000, 2)), columns=["x", "y"])
    result = model.condition(data, "day").predict(targets).isel(site=slice(None, None, 3000))
    mean, variance = Dense(model, data).predict(targets[::3000])
    assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)


def test_coefficients_are_generalised_least_squares():
    for name in ("covariates", "axes", "shared trend"):
        model, data, _ = CASES[name].build()
        dense, found = Dense(model, data), model.condition(data, "day").coefficients
        covariance = np.linalg.inv(dense.X.T @ np.linalg.solve(dense.C, dense.X))
        estimate = covariance @ dense.X.T @ np.linalg.solve(dense.C, dense.y)
        assert_allclose(found.estimate.transpose(..., "term", "response").values.ravel(), estimate, atol=1e-9)
        errors = found.std_error.transpose(..., "term", "response").values.ravel()
        assert_allclose(errors, np.sqrt(covariance.diagonal()))


class TestAbsentResponses:
    @pytest.fixture
    def lacking(self):
        _, data, targets = Case(days=3).build()
        data.loc[data.day == 1, "a"] = np.nan
        data.loc[data.day == 2, ["a", "b"]] = np.nan
        return data, targets

    def test_are_nan_with_a_warning(self, lacking, algebra):
        (data, targets), model = lacking, Case().build()[0]
        with pytest.warns(gx.DataWarning, match="absent.*day=[12]"):
            result = model.condition(data, "day", **algebra).predict(targets)
        assert result.a.isnull().all("site").values.tolist() == [False, True, True]
        assert result.b_std.isnull().any("site").values.tolist() == [False, False, True]
        alone = gx.Model(model.kernel, 1.0, nugget=0.2, coords=("x", "y"), responses="b")
        assert_allclose(result.b.sel(day=1), alone.condition(data[data.day == 1]).predict(targets).b, atol=1e-8)

    @pytest.mark.parametrize("options", [{"shared": True}, {"trend": "zero"}])
    def test_are_predicted_when_the_trend_is_known(self, lacking, options, algebra):
        (data, targets), model = lacking, Case(**options).build()[0]
        field, (mean, variance) = model.condition(data, "day", **algebra), Dense(model, data).predict(targets)
        result = field.predict(targets)
        assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
        assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)
        draws = field.sample(targets, size=3000, rng=0).sel(day=2)
        assert_allclose(draws.a.var("sample"), variance[2, :, 1], rtol=0.12)

    def test_are_left_out_of_the_average(self, lacking):
        (data, targets), model = lacking, Case().build()[0]
        with pytest.warns(gx.DataWarning, match="left out of the average"):
            result = model.condition(data, "day").predict(targets, average=True)
        first = model.condition(data[data.day == 0]).predict(targets)
        assert_allclose([result.a, result.a_std], [first.a, first.a_std], atol=1e-9)


class TestRepeatsWithoutNugget:
    def test_equal_values_count_once(self):
        model, data, targets = Case(nugget=False).build()
        twice = model.condition(pd.concat([data, data[:3]]))
        assert twice.log_likelihood == pytest.approx(model.log_likelihood(data))
        assert_allclose(twice.predict(targets).a, model.condition(data).predict(targets).a, atol=1e-7)

    @pytest.mark.parametrize("shift", [0, 1e-11])
    def test_conflicts_name_the_sites(self, shift):
        model, data, _ = Case(nugget=False).build()
        data.loc[99] = data.loc[5]
        data.loc[99, ["a", "x"]] += [1.0, shift]
        for call in (model.condition, lambda d: gx.gsps(d, coords=("x", "y"), responses=["a"])):
            with pytest.raises(gx.DataError, match=r"'a' has conflicting.*site=5 .* and site=99"):
                call(data)


@pytest.mark.parametrize("kernel", [gx.SquaredExponential(range=50.0), gx.Matern(range=30.0, nu=8.0)])
def test_a_very_smooth_kernel_factors(kernel, algebra):
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (150, 2)), columns=["x", "y"])
    model = gx.Model(kernel, [[1, 1], [1, 1]], coords=("x", "y"), responses=["a", "b"])
    truth = model.simulate(sites, size=4, rng=0)
    data = truth.isel(site=slice(120)).copy(deep=True)
    data["a"].values[np.arange(4), np.arange(4)] = np.nan
    field = model.condition(data, **algebra)
    result = field.predict(sites)
    assert (result.a_std >= 0).all()
    assert abs(result.a - truth.a).max() < 1e-3
    assert np.isfinite(field.sample(sites, rng=0).b).all()


class TestTransforms:
    @pytest.mark.parametrize("power", ["log", 0.3, 1.0])
    def test_match_the_transformed_problem(self, power):
        plain, data, targets = Case(gaps="scattered").build()
        data["b"] = np.exp(data.b / 3) + 6
        lam = 0 if power == "log" else power
        inner = data.assign(b=np.log(data.b) if lam == 0 else (data.b**lam - 1) / lam)
        options = {"nugget": plain.nugget / 4, "coords": ("x", "y"), "responses": ["b", "a"]}
        model = gx.Model(plain.kernel, plain.gamma / 4, transform={"b": power}, **options)
        normal = gx.Model(plain.kernel, plain.gamma / 4, **options).condition(inner)
        field, expected = model.condition(data), normal.predict(targets)

        def back(z):
            return np.exp(z) if lam == 0 else np.maximum(1 + lam * z, 0) ** (1 / lam)

        result = field.predict(targets, quantiles=[0.025, 0.5])
        assert_allclose(result.b, back(expected.b))
        assert_allclose(result.b_quantile.sel(quantile=0.025), back(expected.b - 1.959964 * expected.b_std), rtol=1e-6)
        assert_allclose(result.a, expected.a)
        assert "a_mean" not in result
        z = np.linspace(-9, 9, 4001)[:, None]
        weights, values = (
            np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(),
            back(expected.b.values + z * expected.b_std.values),
        )
        assert_allclose(result.b_mean, (weights * values).sum(axis=0), rtol=1e-6)
        assert_allclose(result.b_std**2, (weights * (values - result.b_mean.values) ** 2).sum(axis=0), atol=1e-6)
        jacobian = (lam - 1) * np.log(data.b).sum()
        assert field.log_likelihood == pytest.approx(normal.log_likelihood + jacobian)
        assert_allclose(field.sample(targets, rng=3).b, back(normal.sample(targets, rng=3).b))

        held, inside = field.cross_validate(), normal.cross_validate()
        draws = back(inside.b.values + np.random.default_rng(0).normal(size=(40_000, 1)) * inside.b_std.values)
        crps = np.abs(draws - data.b.values).mean(axis=0) - np.abs(draws - draws[::-1]).mean(axis=0) / 2
        assert held.crps.sel(response="b") == pytest.approx(np.nanmean(crps), rel=0.02)
        assert_allclose(held.coverage, inside.coverage)
        assert_allclose(field.predict(targets, average=True).b_mean, result.b_mean)  # of one realization

    def test_a_value_that_is_not_positive_is_named(self):
        data = Case().build()[1].assign(a=lambda t: t.a.abs().where(t.index != 7, 0.0))
        with pytest.raises(gx.DataError, match=r"positive values, and 'a' has 1 that are not, first 0 at site=7"):
            gx.fit(data, coords=("x", "y"), responses=["a"], transform="log")


@pytest.mark.parametrize("options", [{}, {"neighbors": 30}], ids=str)
def test_a_map_that_the_floor_keeps_off_the_data_says_so(options):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    table["v"] = np.sin(table.x) + np.cos(table.y / 2)

    def misfit(reach):
        model = gx.Model(gx.SquaredExponential(range=reach), 1.0, coords=("x", "y"), responses="v")
        return abs(model.condition(table, **options).predict(table, filter_nugget=True).v - table.v.values).max().item()

    with pytest.warns(gx.DataWarning, match="too smooth to pass through") as caught:
        found = misfit(100)
    assert 0.4 < float(re.search(r"by about ([\d.]+),", str(caught[0].message))[1]) / found < 2.5
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert misfit(3) < 1e-3
