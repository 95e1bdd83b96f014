"""Cressie and Hawkins's estimator of the variogram."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

EDGES = [0, 1, 2, 4]


def samples(count, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 10, (count, 2)), columns=["x", "y"])
    common = rng.normal(size=count)
    return table.assign(a=common + 0.5 * rng.normal(size=count), b=100 * (0.5 * rng.normal(size=count) - common))


def cressie(differences):
    n = len(differences)
    return np.mean(np.sqrt(np.abs(differences))) ** 4 / (2 * (0.457 + 0.494 / n + 0.045 / n**2))


def test_equals_a_plain_loop_with_gaps():
    table = samples(150)
    table.loc[::7, "a"] = table.loc[::5, "b"] = np.nan
    result = gx.variogram(table, bins=EDGES, estimator="robust").empirical.values
    values, points = table[["a", "b"]].to_numpy(), table[["x", "y"]].to_numpy()
    spread = np.nanmedian(np.abs(values - np.nanmedian(values, axis=0)), axis=0)
    for number, (lower, upper) in enumerate(itertools.pairwise(EDGES)):
        pairs = itertools.combinations(range(len(table)), 2)
        steps = np.array([values[i] - values[j] for i, j in pairs if lower < np.hypot(*points[i] - points[j]) <= upper])
        for a in range(2):
            assert result[number, a, a] == pytest.approx(cressie(steps[np.isfinite(steps[:, a]), a]))
        u, v = (steps[np.isfinite(steps).all(axis=1)] / spread).T
        cross = spread.prod() * (cressie(u + v) - cressie(u - v)) / 4
        assert result[number, 0, 1] == result[number, 1, 0] == pytest.approx(cross)


def test_equals_scikit_gstat_over_several_realizations():
    estimators = pytest.importorskip("skgstat.estimators")
    first = samples(30)[["x", "y", "a"]].assign(day=1)
    second = first.assign(a=samples(30, seed=1).a, day=2)[:20]
    result = gx.variogram(pd.concat([first, second]), realization="day", bins=[0, 20], estimator="cressie")
    steps = [abs(i - j) for day in (first, second) for i, j in itertools.combinations(day.a, 2)]
    assert result["count"].item() == len(steps)
    assert result.empirical.item() == pytest.approx(estimators.cressie(np.array(steps)))


def test_outliers_barely_move_it():
    clean = samples(600)
    dirty = clean.assign(a=clean.a + 30 * (clean.index % 200 == 0))
    truth = gx.variogram(clean, bins=[0, 4]).empirical.values[0]
    robust, moved = (gx.variogram(t, bins=[0, 4], estimator="robust").empirical.values[0] for t in (clean, dirty))
    np.testing.assert_allclose(robust, truth, rtol=0.05)
    np.testing.assert_allclose(moved, robust, rtol=0.2)
    assert gx.variogram(dirty, bins=[0, 4]).empirical.values[0, 0, 0] > 3 * truth[0, 0]


def test_an_empty_bin_is_nan_and_a_wrong_estimator_is_named():
    result = gx.variogram(samples(20), bins=[0, 20, 30], estimator="robust").empirical
    assert result[0].notnull().all()
    assert result[1].isnull().all()
    with pytest.raises(gx.ModelError, match="'classical' or 'robust', not 'dowd'"):
        gx.variogram(samples(20), estimator="dowd")


def test_an_empty_response_leaves_the_others_as_they_are():
    data = samples(40)
    alone = gx.variogram(data[["x", "y", "a"]], bins=EDGES, estimator="robust")
    both = gx.variogram(data.assign(b=np.nan), responses=["a", "b"], bins=EDGES, estimator="robust")
    xr.testing.assert_allclose(both.sel(response=["a"], response_2=["a"]), alone)
