"""The choice and its gains equal those of a greedy search on the dense covariance."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers.cases import CASES, IN_SETS, WITH_ERRORS, Case, errors_in
from helpers.reference import Dense
from numpy.testing import assert_allclose
from scipy import stats

import gspsx as gx

EVERY = CASES | WITH_ERRORS | IN_SETS


def dense_greedy(model, data, candidates, count, responses=None, targets=None, threshold=None, scale=1.0):
    dense = Dense(model, data)
    places = candidates if targets is None else pd.concat([candidates, targets], ignore_index=True)
    mean, smooth = dense.joint(dense.every_day(places), nugget=False)
    days, p = len(dense.days), dense.p
    noise = np.kron(np.eye(days * len(places)), dense.noise)
    if model.persistent is not None:
        noise += np.kron(np.ones((days, days)), np.kron(np.eye(len(places)), model.persistent.nugget.values))
    smooth, noise = (each * np.outer(np.ravel(scale), np.ravel(scale)) for each in (smooth, noise))
    measured = [model.responses.index(name) for name in responses or model.responses]
    slots = np.arange(len(smooth)).reshape(days, len(places), p)[..., measured]
    counted = slots if targets is None else slots[:, len(candidates) :]

    def left(sites):
        seen = slots[:, sites].ravel()
        explained = (smooth[seen] * np.linalg.solve((smooth + noise)[np.ix_(seen, seen)], smooth[seen])).sum(axis=0)
        before, removed = smooth.diagonal()[counted], explained[counted]
        if threshold is None:
            return np.mean((before - removed).sum(axis=(0, 1)) / before.sum(axis=(0, 1)))
        # The mean of P (1 - P) over the new mean's distribution.
        z = np.linspace(-8, 8, 801)[:, None, None, None]
        chance = stats.norm.cdf(mean[counted] + z * np.sqrt(removed) - threshold, scale=np.sqrt(before - removed))
        return np.sum(stats.norm.pdf(z) * chance * (1 - chance))

    chosen, shares = [], [left([])]
    for _ in range(count):
        share, best = min((left([*chosen, site]), site) for site in range(len(candidates)) if site not in chosen)
        chosen.append(best)
        shares.append(share)
    return chosen, -np.diff(shares) / shares[0]


def check(found, expected, rtol=1e-5):
    assert found.site.values.tolist() == expected[0]
    assert_allclose(found.gain, expected[1], rtol=rtol)


@cache
def solved(name):
    """Return a case's model, data and candidates, and the dense choice of four, which all the algebras share."""
    model, data, candidates = EVERY[name].build()
    return model, data, candidates, dense_greedy(model, data, candidates, 4)


@pytest.mark.parametrize("name", EVERY)
def test_every_case(name, algebra):
    model, data, candidates, expected = solved(name)
    field = model.condition(data, "day", errors=errors_in(data) or None, **algebra)
    check(field.next_sites(candidates, 4), expected)


@pytest.mark.parametrize("name", ["two structures", "covariates", "shared trend", "persistent, disjoint"])
def test_one_response_over_other_targets(name, algebra):
    model, data, candidates = CASES[name].build()
    targets = pd.concat([CASES[name].build(seed=1)[2], candidates[-2:]])
    found = model.condition(data, "day", **algebra).next_sites(candidates, 3, responses="a", targets=targets)
    check(found, dense_greedy(model, data, candidates, 3, ["a"], targets))


@pytest.mark.parametrize("name", ["axes", "persistent, covariates"])
def test_the_expected_doubt_about_thresholds(name):
    model, data, candidates = CASES[name].build()
    found = model.condition(data, "day").next_sites(candidates, 2, threshold={"b": 3.3, "a": 5.5})
    check(found, dense_greedy(model, data, candidates, 2, threshold=np.array([3.3, 5.5])))


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
def test_the_scale_multiplies_errors_and_noise():
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (70, 2)), columns=["x", "y"])
    data = pd.concat([sites[:60].assign(day=day, size=day + 1) for day in range(3)], ignore_index=True)
    data["b"] = np.sin(data.y) + rng.normal(size=len(data)) * data.pop("size") * np.exp(data.x / 4) / 10
    field, candidates = gx.fit(data, realization="day", kernel=gx.Exponential(), variance="local"), sites[60:]
    scale = field.predict(candidates).b_std.values / np.sqrt(Dense(field.model, data).predict(candidates)[1][..., 0])
    assert scale.max() > 2 * scale.min()
    expected = dense_greedy(field.model, data, candidates, 3, scale=scale)
    check(field.next_sites(candidates.reset_index(drop=True), 3), expected)


def test_an_emulator_that_is_nearly_exact():
    """The variance left is 1e-9 of the prior's, so the reference conditions again, and does not subtract."""
    rng, coords = np.random.default_rng(0), [f"x{k}" for k in range(10)]
    runs, candidates = (pd.DataFrame(rng.random((n, 10)), columns=coords) for n in (60, 30))
    model = gx.Model(gx.SquaredExponential(range=(2.0, 3.0, *[1e4] * 8)), 1e12, coords=coords, responses="f")

    def variance(table):
        return (model.condition(table.assign(f=0.0)).predict(candidates, filter_nugget=True).f_std ** 2).sum().item()

    chosen = model.condition(runs.assign(f=0.0)).next_sites(candidates, 5)
    assert variance(runs) / len(candidates) < 1e-8 * 1e12
    left = [variance(pd.concat([runs, candidates.loc[chosen.site.values[:k]]])) for k in range(6)]
    assert_allclose(chosen.gain, -np.diff(left) / left[0], rtol=1e-2)
    assert chosen.site[0] == np.argmin([variance(pd.concat([runs, candidates.loc[[k]]])) for k in range(30)])


def test_sites_of_data_without_noise_come_last_and_gain_nothing(algebra):
    model, data, candidates = Case(nugget=False).build()
    chosen = model.condition(data, **algebra).next_sites(candidates, 10)
    assert sorted(chosen.site.values[6:]) == [0, 1, 2, 3]
    assert_allclose(chosen.gain[:6].sum(), 1, atol=1e-6)
    assert_allclose(chosen.gain[6:], 0, atol=1e-6)
