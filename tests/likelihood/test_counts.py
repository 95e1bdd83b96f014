"""Fits to counts: what they recover, and how they stand data that say too little or too much."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import rare_counts
from benchmarks.rare_counts import Design
from numpy.testing import assert_allclose
from scipy import special

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("error::gspsx.ConvergenceWarning")
PLACE = ["x", "y"]


def survey(sites=100, days=1, own=1.0, persistent=0.0):
    """Return places on some days with a latent value of mean 0, and a generator."""
    rng = np.random.default_rng(0)
    places, (kept, *daily) = rare_counts.fields(Design("poisson", sites, 0, 1), sites, days + 1, rng)
    tables = [places.assign(day=day, latent=own * field + persistent * kept) for day, field in enumerate(daily)]
    return pd.concat(tables, ignore_index=True), rng


def fit(data, cases, family="poisson", **options):
    options = {"coords": PLACE, "responses": "cases", "realization": "day"} | options
    return gx.fit(data.assign(cases=cases), family=family, **options)


def rates(field, data):
    """Return the mean rates just beside the data's rows."""
    places = data[data.day == 0].drop(columns=["day", "helper"], errors="ignore")
    return field.predict(places.assign(x=places.x + 0.01)).cases.values.ravel()


def variance(model):
    return (model.gamma + model.nugget).item()


@pytest.mark.parametrize("shared_trend", [False, True])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_fit_recovers_the_field(family, shared_trend):
    data, rng = survey(50, days=40)
    if family == "poisson":
        field = fit(data, rng.poisson(np.exp(data.latent)), shared_trend=shared_trend)
    else:
        field = fit(data, rng.binomial(5, special.expit(data.latent)), family, trials=5, shared_trend=shared_trend)
    ((kernel, _),) = field.model.structures
    assert field.model.persistent is None
    assert variance(field.model) == pytest.approx(1, rel=0.25)
    assert kernel.range == pytest.approx(2, rel=0.35)


def test_both_fields_of_rare_counts_are_fitted_to_their_likelihoods_peak():
    data, rng = survey(50, days=20, own=0.7, persistent=1.2)
    data["cases"] = rng.poisson(np.exp(data.latent - 1.5))
    model = fit(data, data.cases).model

    def scaled(model, factor, **options):
        ((kernel, gamma),) = model.structures
        return gx.Model(
            kernel, factor * gamma, nugget=factor * model.nugget, coords=PLACE, responses="cases", **options
        )

    def log_likelihood(own, persistent):
        both = scaled(model, own, family="poisson", persistent=scaled(model.persistent, persistent))
        return both.log_likelihood(data, "day")

    others = [log_likelihood(*factors) for factors in [(0.7, 1), (1.4, 1), (1, 0.7), (1, 1.4)]]
    assert log_likelihood(1, 1) > max(others)


def test_counts_of_a_million_are_fitted_like_their_logs():
    data, rng = survey()
    cases, quick = rng.poisson(np.exp(data.latent + 14)), {"kernel": gx.Exponential()}
    counted, logs = fit(data, cases, **quick), fit(data, cases, "gaussian", transform="log", **quick)
    assert variance(counted.model) == pytest.approx(variance(logs.model), rel=0.15)
    assert_allclose(counted.predict(data[PLACE]).cases.values.ravel(), cases, rtol=0.002)


def test_a_mean_rate_that_rests_on_a_far_tail_draws_a_warning():
    data, rng = survey()
    cases = rng.poisson(1e6, len(data)) * (data.x > 5)
    with pytest.warns(gx.DataWarning, match="mean rate of 'cases'"):
        field = fit(data, cases)
    found = field.predict(data[PLACE], quantiles=[0.5])
    assert np.isfinite(found.cases).all()
    assert_allclose(found.cases_quantile.values.ravel(), cases, rtol=0.002, atol=0.5)


def test_days_without_events_get_small_rates():
    data, rng = survey(30, days=9)
    is_empty = data.day % 3 == 0
    found = rates(fit(data, rng.poisson(np.exp(data.latent)) * ~is_empty), data)
    assert 0 < found[is_empty].mean() < 0.1
    assert found[~is_empty].mean() > 0.5


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("events", [1, 3])
def test_a_survey_of_nearly_all_zeros_keeps_its_crude_rate(family, events):
    data, _ = survey()
    field = fit(data, ((data.x + data.y).rank() <= events).astype(int), family)
    assert 0.1 < variance(field.model) < 20
    assert rates(field, data).mean() == pytest.approx(events / len(data), rel=0.75)


def test_a_separating_covariate_gives_sure_but_finite_odds():
    data, rng = survey()
    data["height"] = rng.normal(size=len(data))
    found = rates(fit(data, data.height > 0, "binomial", trend=["height"]), data)
    assert ((found > 0) & (found < 1)).all()
    assert np.abs(found - (data.height > 0))[data.height.abs() > 1].max() < 0.1


@pytest.mark.parametrize("empty", ["clay", "sand"])
def test_a_level_without_events_gets_a_small_rate(empty):
    data, rng = survey()
    data["soil"] = rng.choice(["clay", "peat", "sand"], len(data))
    cases = rng.poisson(np.exp(data.latent + 1)) * (data.soil != empty)
    found = rates(fit(data, cases, trend=["soil"]), data)
    assert 0 < found[data.soil == empty].mean() < 0.1
    assert found.mean() == pytest.approx(cases.mean(), rel=0.1)


def test_many_rows_at_one_site_give_its_share():
    data, rng = survey(40)
    data = pd.concat([data, *[data[:1]] * 150], ignore_index=True)
    cases = rng.binomial(1, special.expit(data.latent))
    assert rates(fit(data, cases, "binomial"), data)[-1] == pytest.approx(cases[40:].mean(), abs=0.04)


def test_outliers_of_a_measurement_are_found_beside_counts():
    data, rng = survey()
    data["helper"] = data.latent + rng.normal(0, 0.2, len(data)) + 15 * (data.index < 3)
    cases = rng.poisson(np.exp(data.latent))
    field = fit(data, cases, {"cases": "poisson"}, responses=["cases", "helper"], robust=True)
    assert field.outliers.response.tolist() == ["helper"] * 3
    assert np.corrcoef(np.log(rates(field, data)), data.latent)[0, 1] > 0.85


def test_intervals_cover_the_rate_behind_rare_counts():
    covered, zeros = np.mean([rare_counts.coverage(Design("poisson", 100, -2.7, 5), seed) for seed in range(12)], 0)
    assert zeros > 0.7
    assert 0.85 < covered < 0.95


def test_a_dense_measurement_sharpens_a_sparse_count():
    alone, helped = np.mean([rare_counts.errors_with_helper(seed) for seed in range(3)], axis=0)
    assert helped < 0.75 * alone


def test_presence_beside_a_measurement_gets_next_to_no_nugget():
    data, rng = survey(70, own=2.0)
    data["helper"] = data.latent + 0.2 * rng.standard_normal(len(data))
    present = rng.random(len(data)) < 1 / (1 + np.exp(-data.latent))
    field = fit(data, present, {"cases": "binomial"}, responses=["cases", "helper"], kernel=gx.SquaredExponential())
    nugget = field.model.nugget.values.diagonal()
    assert nugget[0] < 0.3 * field.model.gamma.values[0, 0]
    assert nugget[1] > 0.02


def test_excess_zeros_that_inflate_the_mean_rate_are_warned_of():
    data, rng = survey(70, own=0.5)
    cases = rng.poisson(20 * np.exp(data.latent))
    with pytest.warns(gx.DataWarning, match="times the events that were counted"):
        fit(data, cases * (rng.random(len(data)) < 0.7))
    assert "times the events" not in fit(data, cases).summary()


def test_among_many_responses_each_presence_gets_what_it_would_alone():
    data, rng = survey(40)
    species = {f"s{number}": rng.random(len(data)) < 1 / (1 + np.exp(-2 * data.latent)) for number in range(11)}
    options = {"coords": PLACE, "family": "binomial", "kernel": gx.Exponential()}
    together = gx.fit(data.assign(**species), responses=list(species), **options).model.gamma
    alone = gx.fit(data.assign(**species), responses="s3", **options).model.gamma
    assert together.loc["s3", "s3"] == pytest.approx(alone.item(), rel=1e-6)
    assert together.loc["s3", "s4"] == 0
