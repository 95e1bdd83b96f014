"""Intervals widen where a covariance was fitted to few values, by what refitted folds show."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._likelihood import widening

XY = ("x", "y")


def survey(sites, seed, responses=("u",), days=1):
    rng = np.random.default_rng(seed)
    gamma = 0.4 * np.eye(len(responses)) + 0.6
    model = gx.Model(gx.Exponential(range=0.3), gamma, nugget=0.2, coords=XY, responses=list(responses))
    data = model.simulate(pd.DataFrame(rng.uniform(size=(sites, 2)), columns=XY), size=days, rng=rng)
    return data.rename(sample="day") if days > 1 else data.isel(sample=0, drop=True).to_dataframe()


def factors(field):
    return contents_of(field.model).process.widening


def coverage(field, truth, name):
    result = field.predict(truth.drop(columns=name))
    return np.mean(abs(result[name].values - truth[name].values) < 1.96 * result[f"{name}_std"].values)


@pytest.fixture
def refitted(monkeypatch):
    """The data of each calibration that ran its folds."""
    seen, folds = [], widening._folds
    monkeypatch.setattr(widening, "_folds", lambda data: seen.append(data) or folds(data))
    return seen


def test_intervals_from_eight_sites_are_honest():
    tables = [survey(108, seed) for seed in range(16)]
    plain, widened = (
        np.mean([coverage(gx.fit(t[:8], kernel=gx.Exponential(), variance=variance), t[8:], "u") for t in tables])
        for variance in ("constant", "auto")
    )
    assert plain < 0.9
    assert 0.92 < widened < 0.98


def test_an_emulator_has_honest_intervals():
    def runs(count, seed):
        table = pd.DataFrame(np.random.default_rng(seed).uniform(1, 2, (count, 4)), columns=list("abcd"))
        return table.assign(f=table.a * table.b**3 / (table.c * table.d**3))

    options = {"coords": tuple("abcd"), "kernel": gx.SquaredExponential(anisotropy="axes")}
    plain, widened = (
        np.mean(
            [coverage(gx.fit(runs(35, seed), variance=variance, **options), runs(200, 9), "f") for seed in range(4)]
        )
        for variance in ("constant", "auto")
    )
    assert plain < 0.85
    assert widened > 0.9


def test_it_changes_only_the_standard_deviations_and_says_so():
    table = survey(20, 1)
    plain, field = (gx.fit(table[:12], variance=variance) for variance in ("constant", "auto"))
    (factor,) = factors(field)
    assert factor > 1.1
    assert f"u by {factor:.2f}" in field.summary()
    expected, result = plain.predict(table[12:]), field.predict(table[12:])
    xr.testing.assert_allclose(result.u, expected.u)
    assert_allclose(result.u_std, factor * expected.u_std)


def test_a_rare_response_is_widened_in_any_order_and_units_and_a_common_one_is_not():
    table = survey(90, 2, ("rare", "common"))
    table.loc[8:, "rare"] = np.nan
    rare, common = factors(gx.fit(table, responses=["rare", "common"], kernel=gx.Exponential()))
    assert rare > 1.1
    assert common == 1
    rescaled = table.assign(rare=1e6 * table.rare + 5).sample(frac=1, random_state=0)
    assert_allclose(factors(gx.fit(rescaled, responses=["common", "rare"], kernel=gx.Exponential())), [1, rare], 1e-3)


@pytest.mark.filterwarnings("ignore:.*look like outliers")
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_response_with_a_spike_does_not_widen_another(noise):
    spike = (np.arange(20) == 3) + np.random.default_rng(1).normal(0, noise, 20)
    field = gx.fit(survey(20, 0).assign(spike=spike), responses=["u", "spike"], kernel=gx.Exponential())
    assert factors(field)[0] < 1.5


def test_shares_still_add_up_in_draws():
    table = survey(24, 3, ("u", "v"))
    table["w"] = 100 - table.u - table.v
    field = gx.fit(table[:20], kernel=gx.Exponential())
    draws = field.sample(table[20:], size=20, rng=0)
    assert factors(field).min() > 1
    assert_allclose(draws.u + draws.v + draws.w, 100, atol=1e-2)


@pytest.mark.parametrize(("sites", "days"), [(125, 1), (10, 40)])
def test_enough_values_cost_nothing(sites, days, refitted):
    assert factors(gx.fit(survey(sites, 4, days=days), kernel=gx.Exponential())) is None
    assert not refitted


def test_fits_without_a_likelihood_have_none():
    assert factors(gx.fit(survey(12, 5), refine=False, variance="local")) is None


def test_only_the_final_model_of_a_fit_with_covariates_is_calibrated(refitted):
    table = survey(30, 6).assign(height=np.random.default_rng(0).normal(size=30))
    field = gx.fit(table.assign(u=table.u + 4 * table.height), covariates=["height"], kernel=gx.Exponential())
    assert "learned from 1 covariate" in field.summary()
    assert len(refitted) == 1
