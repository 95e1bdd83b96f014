"""Cross-validation and the other checks of a field of counts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import special, stats

import gspsx as gx

COUNTED = {
    "poisson": {"family": {"k": "poisson"}, "exposure": {"k": "size"}},
    "binomial": {"family": {"k": "binomial"}, "trials": {"k": "size"}},
}


def survey(family, sites=40, most=12, seed=0):
    """Return counts ``k`` out of ``size``, drawn from the model of ``field_of``."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 10, (sites, 2)), columns=["x", "y"])
    latent = gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, coords=("x", "y"), responses="k")
    latent = latent.simulate(table, rng=rng).k.values[0] - 0.5
    size = rng.integers(1, most + 1, sites)
    k = rng.poisson(size * np.exp(latent)) if family == "poisson" else rng.binomial(size, special.expit(latent))
    return table.assign(k=k.astype(float), size=size)


def field_of(table, family):
    options = {"coords": ("x", "y"), "responses": "k", "trend": "constant", **COUNTED[family]}
    return gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, **options).condition(table)


@pytest.mark.parametrize("family", COUNTED)
def test_the_scores_are_those_of_the_law_of_a_new_count(family):
    table = survey(family, 20, most=4)
    folds = np.arange(len(table)) % 2
    result = field_of(table, family).cross_validate(folds)
    levels, outcomes = (np.arange(1000) + 0.5) / 1000, np.arange(150)[:, None, None]
    chances, rates = np.empty((150, len(table))), np.empty(len(table))
    for fold in (0, 1):
        own = folds == fold
        found = field_of(table[~own], family).predict(table[own], quantiles=levels)
        rate, size = found.k_quantile.transpose(..., "quantile").values, table["size"].values[own, None]
        law = stats.poisson(size * rate) if family == "poisson" else stats.binom(size, rate)
        chances[:, own], rates[own] = law.pmf(outcomes).mean(axis=2), found.k.values
    k, size, each = table.k.values.astype(int), table["size"].values, np.arange(len(table))
    at_most = chances.cumsum(axis=0)

    np.testing.assert_allclose(result.k, rates, rtol=1e-6)
    np.testing.assert_allclose(result.k_observed, k / size)
    assert result.rmse.item() == pytest.approx(np.sqrt(np.mean((rates - k / size) ** 2)))
    assert result.log_score.item() == pytest.approx(-np.log(chances[k, each]).mean(), rel=1e-3)
    crps = np.square(at_most - (outcomes[:, 0] >= k)).sum(axis=0) / size
    assert result.crps.item() == pytest.approx(crps.mean(), rel=0.01)
    level = special.ndtr(result.k_score.values)
    assert ((at_most - chances)[k, each] - 1e-3 < level).all()
    assert (level < at_most[k, each] + 1e-3).all()
    if family == "binomial":
        by_trial = np.concatenate([rates[i] - (np.arange(size[i]) < k[i]) for i in each])
        assert result.brier.item() == pytest.approx(np.mean(by_trial**2))
    else:
        assert "brier" not in result


@pytest.mark.parametrize(("family", "most"), [("poisson", 1), ("poisson", 10**6), ("binomial", 1), ("binomial", 10**6)])
def test_a_right_model_has_standard_normal_scores(family, most):
    result = field_of(survey(family, 400, most), family).cross_validate()
    assert stats.kstest(result.k_score, "norm").pvalue > 0.01
    assert result.coverage.item() == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(("family", "most"), [("poisson", 1), ("binomial", 1), ("binomial", 30)])
def test_the_closed_form_is_close_to_conditioning_without_each_site(family, most):
    field = field_of(survey(family, 30, most), family)
    quick, slow = field.cross_validate(), field.cross_validate(np.arange(30))
    assert (abs(quick.k - slow.k) < 0.05 * slow.k_std).all()
    assert quick.log_score.item() == pytest.approx(slow.log_score.item(), rel=0.005)


def assert_no_leak(condition, table, changed, folds, **options):
    """Check that a change to some values of ``k`` in fold 0 moves the other folds' predictions, and not its own."""
    before, after = (condition(each).cross_validate(folds, **options) for each in (table, changed))
    for name in ("k", "k_std"):
        moved = abs(after[name] - before[name])
        assert moved.notnull().all()
        assert moved.where(before.fold == 0).max() < 1e-9
        assert moved.where(before.fold != 0).max() > 1e-3


@pytest.mark.parametrize("family", COUNTED)
def test_a_held_out_count_does_not_reach_its_fold(family):
    table = survey(family)
    changed = table.assign(k=table.k.where(table.index % 3 != 0, table["size"]))
    assert_no_leak(lambda each: field_of(each, family), table, changed, np.arange(40) % 3)


def test_nor_does_it_under_a_refit():
    table = survey("poisson")
    changed = table.assign(k=table.k.where(table.index != 0, 60))

    def fit(each):
        return gx.fit(each, responses="k", kernel=gx.Exponential(), **COUNTED["poisson"])

    assert_no_leak(fit, table, changed, np.arange(40) % 2, refit=True)


def test_nor_does_it_while_a_measurement_stays():
    table = survey("poisson").assign(helper=lambda each: np.log((each.k + 1) / each["size"]))
    options = {"coords": ("x", "y"), "responses": ["k", "helper"], "trend": "constant", **COUNTED["poisson"]}
    model = gx.Model(gx.Exponential(range=3), [[1, 0.9], [0.9, 1]], nugget=0.1, **options)
    changed, folds = table.assign(k=table.k.where(table.index != 0, 60)), np.arange(40) % 3
    assert_no_leak(model.condition, table, changed, folds, leave="response")
    alone, helped = (model.condition(table).cross_validate(leave=leave) for leave in ("site", "response"))
    assert helped.log_score.sel(response="k") < alone.log_score.sel(response="k") - 0.1


@pytest.mark.parametrize("persistent", [False, True])
def test_nor_does_it_through_the_prior_of_other_days(persistent):
    rng = np.random.default_rng(1)
    coords = {name: ("site", rng.uniform(0, 10, 15)) for name in "xy"}
    days = xr.Dataset({"k": (("day", "site"), rng.poisson([[0], [1], [3], [2]], (4, 15)))}, coords)
    options = {"coords": ("x", "y"), "responses": "k", "trend": "constant", "family": "poisson"}
    shared = gx.Model(gx.Exponential(range=5), 0.5, coords=("x", "y"), responses="k") if persistent else None
    model = gx.Model(gx.Exponential(range=3), 0.3, nugget=0.1, persistent=shared, **options)
    changed = days.copy(deep=True)
    changed.k[2, 0] = 40
    assert_no_leak(model.condition, days, changed, np.arange(15) % 3)
    quick, slow = (model.condition(days).cross_validate(folds) for folds in (None, np.arange(15)))
    assert quick.log_score.item() == pytest.approx(slow.log_score.item(), rel=0.02)


def test_nor_does_a_value_through_the_bounds_beside_it():
    table = survey("poisson").assign(k=lambda each: each.k / each["size"])
    table = table.assign(k=table.k.clip(lower=0.5), k_censored=(table.k < 0.5) & (table.index != 0))
    model = gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, coords=("x", "y"), responses="k", trend="constant")
    assert_no_leak(model.condition, table, table.assign(k=table.k.where(table.index != 0, 9)), np.arange(40) % 3)


def test_the_log_score_of_measurements_is_in_their_units():
    table = survey("poisson").assign(k=lambda each: each.k + 1)
    options = {"nugget": 0.1, "coords": ("x", "y"), "trend": "constant"}
    plain = gx.Model(gx.Exponential(range=3), 9.0, responses="k", **options).condition(table).cross_validate()
    assert plain.log_score.item() == pytest.approx(-stats.norm.logpdf(table.k, plain.k, plain.k_std).mean())

    # The errors of a response called "log" keep their name.
    logs = gx.Model(gx.Exponential(range=3), 1.0, responses="log", **options)
    logs = logs.condition(table.assign(log=np.log(table.k))).cross_validate()
    assert logs.log_score.dims == logs.log.dims
    model = gx.Model(gx.Exponential(range=3), 1.0, responses="k", transform="log", **options)
    expected = -stats.lognorm.logpdf(table.k, logs.log_std, scale=np.exp(logs.log)).mean()
    assert model.condition(table).cross_validate().log_score.item() == pytest.approx(expected)


def test_a_wild_count_is_an_outlier_and_a_zero_of_one_trial_is_not():
    table = survey("poisson", 150)
    assert field_of(table, "poisson").outliers.empty
    assert field_of(survey("binomial", 150, most=1), "binomial").outliers.empty
    true_count, table.loc[7, "k"] = table.k[7], 10**5
    (found,) = field_of(table, "poisson").outliers.itertuples()
    assert (found.x, found.value) == (table.x[7], 10**5)
    assert found.score > 7
    assert found.suggest == pytest.approx(true_count, abs=15)


def test_the_variogram_of_presence_is_of_the_latent_field():
    found = field_of(survey("binomial", 400, most=1), "binomial").variogram(bins=4)
    np.testing.assert_allclose(found.empirical, found.model, rtol=0.3)


def test_the_log_likelihood_is_the_log_probability_of_the_counts():
    table = pd.DataFrame({"x": [0.0, 1.0], "k": [0, 4]})
    model = gx.Model(gx.Exponential(range=2), 1.0, coords="x", responses="k", trend="zero", family="poisson")
    grid = np.stack(np.meshgrid(*[np.linspace(-7, 7, 141)] * 2), axis=-1)
    prior = stats.multivariate_normal(cov=np.exp(-np.array([[0, 0.5], [0.5, 0]]))).pdf(grid) * 0.1**2
    expected = np.log((prior * stats.poisson.pmf([0, 4], np.exp(grid)).prod(axis=-1)).sum())
    assert model.condition(table).log_likelihood == pytest.approx(expected, abs=0.01)


def test_the_reliability_diagram_pools_the_trials_of_each_bin():
    table = survey("binomial")
    result = field_of(table, "binomial").cross_validate()
    halves = np.split(np.argsort(result.k.values), 2)
    chance, share = gx.plot.reliability(result, bins=2).axes[0].lines[0].get_data()
    assert list(share) == pytest.approx([table.k[half].sum() / table["size"][half].sum() for half in halves])
    assert chance[0] == pytest.approx(np.average(result.k[halves[0]], weights=table["size"][halves[0]]))

    assert gx.plot.cross_validation(result).axes[0].get_xlabel() == "observed rate"
    presence = field_of(survey("binomial", most=1), "binomial").cross_validate()
    assert gx.plot.cross_validation(presence).axes[0].get_xlabel() == "predicted probability"
    with pytest.raises(gx.DataError, match="family='binomial'"):
        gx.plot.reliability(field_of(table, "poisson").cross_validate())
    pyplot.close("all")
