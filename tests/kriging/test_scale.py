"""Standard deviations that follow the data's roughness, and cross-validation that fits anew."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._covariance.process import ScaleRule
from gspsx._kriging.roughness import Roughness, shrunk

FRAME = {"coords": ("x", "y"), "responses": ["u", "v"]}
PLAIN = gx.Model(gx.Exponential(range=3.0), [[1, 0.5], [0.5, 1]], nugget=0.1, **FRAME)


def uneven(n, days, seed=0):
    """Rough in the east and calm in the west, and stormy on every third day."""
    rng = np.random.default_rng(seed)
    data = PLAIN.simulate(pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"]), size=days, rng=rng)
    return (data * np.exp(data.x / 5) * xr.where(data["sample"] % 3 == 2, 3.0, 1.0)).rename(sample="day")


@pytest.fixture(scope="module", params=[{}, {"neighbors": 12}], ids=str)
def fitted(request):
    """A field with both factors and a persistent part, its data, and targets of which some are sites."""
    data = uneven(110, 12) + xr.DataArray(np.random.default_rng(1).normal(0, 2, 110), dims="site")
    train = data.isel(site=slice(100)).where(np.random.default_rng(2).uniform(size=(12, 100)) > 0.1)
    field = gx.fit(train, kernel=gx.Exponential(), **request.param)
    assert "varies by place and by realization" in repr(field.model)
    assert field.model.persistent is not None
    return field, train, data.isel(site=slice(96, None), day=0, drop=True)


@pytest.mark.parametrize("options", [{}, {"neighbors": 12}], ids=str)
@pytest.mark.parametrize(("n", "days"), [(500, 1), (120, 15)])
def test_intervals_are_honest_where_it_is_rough_and_where_it_is_calm(n, days, options):
    data = uneven(n + 1500, days)
    train, test = data.isel(site=slice(n)), data.isel(site=slice(n, None))
    local, constant = (
        gx.fit(train, kernel=gx.Exponential(), variance=variance, **options).predict(test)
        for variance in ("auto", "constant")
    )
    xr.testing.assert_allclose(local.u, constant.u)

    def coverage(result):
        inside = abs(result.u - test.u) < 1.96 * result.u_std
        parts = [test.x < 3, test.x > 7, test.day % 3 == 0, test.day == days - 1]
        return np.array([inside.where(part).mean() for part in parts])

    assert coverage(local).min() > 0.89
    assert coverage(local).max() < 0.995
    assert coverage(constant).min() < 0.88


def test_every_output_has_the_scale(fitted):
    field, _, targets = fitted
    result = field.predict(targets, quantiles=0.8413447460685429)
    assert_allclose(result.u_quantile[0], result.u + result.u_std, atol=1e-9)
    covariance = field.error_covariance(targets)
    assert_allclose(covariance.sel(response="v", response_2="v"), result.v_std**2, atol=1e-9)

    draws = field.sample(targets, size=4000, rng=0)
    assert_allclose(draws.u.std("sample"), result.u_std, rtol=0.07, atol=1e-9)
    products = xr.cov(draws.u, draws.v, "sample") - covariance.sel(response="u", response_2="v")
    assert (abs(products) <= 0.08 * result.u_std * result.v_std + 1e-9).all()
    assert_allclose(draws.u.mean("day").std("sample"), field.predict(targets, average=True).u_std, rtol=0.07, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"average": True}, {"quantiles": [0.1]}], ids=str)
def test_chunking_changes_nothing(fitted, options):
    field, train, targets = fitted
    algebra = {} if "Algebra: exact" in field.summary() else {"neighbors": 12}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("building the result computed something")):
        lazy = field.model.condition(train.chunk(day=5), **algebra).predict(targets, **options)
    assert lazy.u.chunks
    assert lazy.u.chunksizes.get("day", (5, 5, 2)) == (5, 5, 2)
    xr.testing.assert_allclose(lazy.compute(), field.predict(targets, **options), rtol=1e-7)
    if not algebra:
        xr.testing.assert_allclose(field.predict(targets.chunk(site=3), **options), lazy.compute(), rtol=1e-7)


def test_it_is_saved(fitted, tmp_path):
    field, _, targets = fitted
    field.save(tmp_path / "field.nc")
    for loaded in (gx.load(tmp_path / "field.nc"), pickle.loads(pickle.dumps(field))):
        xr.testing.assert_allclose(loaded.predict(targets), field.predict(targets), rtol=1e-10)
        assert loaded.summary() == field.summary()


def test_cross_validation_has_it_too(fitted):
    field, train, _ = fitted
    for folds in (None, 5):
        scores = field.cross_validate(folds).u_score
        for part in (train.day % 3 == 2, train.day % 3 == 0, train.x > 6, train.x < 4):
            assert 0.6 < scores.where(part).std() < 1.35


def test_the_factors_are_those_of_the_formula():
    data = uneven(30, 6)
    local, constant = (gx.fit(data, kernel=gx.Exponential(), variance=kind) for kind in ("local", "constant"))
    rule, squares = contents_of(local.model).process.scale, np.minimum(constant.cross_validate().u_score ** 2, 50)
    by_day = (squares.sum("site") + rule.realization_prior) / (30 + rule.realization_prior)
    target = pd.DataFrame({"x": [data.x[0].item() + 1e-4], "y": [data.y[0].item()]})
    distances = np.hypot(data.x - target.x[0], data.y - target.y[0])
    radii = np.hypot(data.x - data.x.rename(site="other"), data.y - data.y.rename(site="other")).max("other")
    inside = (distances**2 - distances.min() ** 2) / np.ptp(distances.values**2)
    weights = (1 - inside) * np.exp(-((distances / radii) ** 2)) / (1 + 10 * (distances / radii) ** 2) * 4 * 6 / (6 + 3)
    by_place = (rule.place_prior + weights @ (squares.sum("day") / by_day.sum())) / (rule.place_prior + weights.sum())
    ratio = local.predict(target).u_std / constant.predict(target).u_std
    assert_allclose(ratio[:, 0] ** 2, by_day * by_place, rtol=1e-6)


def test_sites_listed_twice_say_nothing_of_the_land_around_them():
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(0, 10, (900, 2)), columns=["x", "y"])
    truth = gx.Model(gx.Exponential(range=3.0), 1.0, coords=("x", "y"), responses="u")
    table = truth.simulate(places, rng=rng).isel(sample=0, drop=True).to_dataframe()
    train, test = table[:250], table[250:]
    twins = train.assign(x=train.x + 1e-6, u=train.u + rng.normal(size=250) * np.where(train.x < 5, 1e-4, 2e-2))
    result = gx.fit(pd.concat([train, twins]), kernel=gx.Exponential(), variance="local").predict(test)
    assert (abs(result.u.values - test.u) < 1.96 * result.u_std.values)[test.x < 5].mean() > 0.88


def test_an_unknown_variance():
    with pytest.raises(gx.ModelError, match="'auto', 'local' or 'constant'"):
        gx.fit(uneven(20, 1), variance=True)


class TestRefit:
    @pytest.mark.parametrize("leave", ["site", "response"])
    def test_it_equals_fitting_without_the_fold(self, leave):
        data = uneven(45, 6) + xr.DataArray(np.random.default_rng(1).normal(0, 3, 45), dims="site")
        result = gx.fit(data).cross_validate(3, refit=True, leave=leave)
        held = result.fold == 1
        rest = data.where(~held) if leave == "site" else data.assign(u=data.u.where(~held))
        expected = gx.fit(rest).predict(data.isel(site=held))
        assert_allclose(result.u.isel(site=held), expected.u, atol=1e-3)
        if leave == "response":  # otherwise the folds that check the scale are drawn from other sites
            assert_allclose(result.u_std.isel(site=held), expected.u_std, rtol=1e-3)
        assert result.attrs == {"method": "3 folds of sites, with the model fitted anew for each"}

    def test_a_fixed_covariance_flatters_few_sites_and_says_so(self):
        ratios = []
        for seed in range(4):
            data = PLAIN.simulate(uneven(12, 1, seed).isel(day=0, drop=True), rng=seed)[["u"]]
            field = gx.fit(data, kernel=gx.Exponential(anisotropy="rotated"), variance="constant")
            fixed, refitted = field.cross_validate(), field.cross_validate(refit=True)
            ratios.append(refitted.rmse.item() / fixed.rmse.item())
        assert np.mean(ratios) > 1.1
        assert "refit=True" in fixed.attrs["caution"]
        assert refitted.attrs["method"].startswith("one site at a time")
        assert "caution" not in gx.fit(uneven(150, 1)).cross_validate().attrs
        assert "caution" not in PLAIN.condition(uneven(12, 1)).cross_validate().attrs

    @pytest.mark.parametrize(
        "fit",
        [
            lambda data: gx.fit(np.exp(data / 9), transform="log", blocks=gx.SpatialBlocks(count=2), rng=3),
            lambda data: gx.fit(data, kernel=gx.Matern(range=2.0), nugget=False, blocks=data.x > 5),
            lambda data: gx.gsps(data, theta_bounds=(0.1, [1, 2]), alpha=0.1),
        ],
    )
    def test_the_options_are_saved(self, fit, tmp_path):
        field = fit(uneven(30, 2))
        field.save(tmp_path / "field.nc")
        found = gx.load(tmp_path / "field.nc").cross_validate(2, refit=True)
        xr.testing.assert_allclose(found, field.cross_validate(2, refit=True))

    def test_what_cannot_be_fitted_again(self):
        with pytest.raises(gx.ModelError, match="was given, and not fitted"):
            PLAIN.condition(uneven(12, 1)).cross_validate(refit=True)
        with pytest.raises(gx.DataError, match=r"without the fold that holds site=.*Too few sites"):
            gx.fit(uneven(4, 2)).cross_validate(2, refit=True)


def test_a_response_at_one_site_has_no_map_of_its_roughness():
    points = np.array([[0.0, 0.0], [1.0, 0.0]])
    covariance = contents_of(PLAIN).process.covariance
    roughness = Roughness(points, np.array([9.0, 0.0]), np.array([1, 0]), covariance, 0, ScaleRule())
    assert_allclose(shrunk(roughness.around(points), prior=1.0), 1.0)
