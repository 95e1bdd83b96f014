"""Transforms, there and back."""

import numpy as np
import pytest
from helpers.cases import CASES, Case
from helpers.fields import rain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gspsx as gx
from gspsx._observation.transforms import NormalScores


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


@pytest.mark.parametrize("transform", ["sqrt", "normal", "boxcox"])
def test_zeros_have_a_mass_and_a_dry_day_stays_dry(transform):
    data = rain()
    field = gx.fit(data, transform=transform)
    grid = gx.grid(data, 2)
    maps = field.predict(grid, quantiles=[0.01, 0.99])
    assert maps.rain_quantile.min() == 0
    assert maps.rain_mean[3].mean() < 0.05 * data.rain.mean()
    draws = field.sample(grid, size=50, rng=0).rain
    assert_allclose((draws == 0).mean(), (data.rain == 0).mean(), atol=0.07)
    assert_allclose(draws.mean(), maps.rain_mean.mean(), rtol=0.1)
    assert 0.92 < field.cross_validate().coverage < 0.995


@given(seed=st.integers(0, 99), size=st.integers(5, 400), decimals=st.integers(1, 3))
def test_normal_scores_rise_and_come_back(seed, size, decimals):
    values = np.random.default_rng(seed).standard_t(2, size).round(decimals) - 1
    line = NormalScores().fitted(values, np.zeros(size))
    probes = np.linspace(values.min() - 5, values.max() + 5, 99)
    assert (np.diff(line.forward(probes)) > 0).all()
    assert_allclose(line.backward(line.forward(values)), values, atol=1e-9)
    if size > 100:
        assert stats.kstest(line.forward(values), "norm").statistic < 0.1


def test_an_error_is_carried_through_a_transform():
    model, data, targets = CASES["one response"].build()
    logs = gx.Model(model.kernel, 1.0, nugget=0.2, coords=("x", "y"), responses="b", transform="log")
    found = logs.condition(data.assign(b=np.exp(data.b), e=0.3 * np.exp(data.b)), errors="e").predict(targets)
    assert_allclose(np.log(found.b), model.condition(data, errors=0.3).predict(targets).b)
