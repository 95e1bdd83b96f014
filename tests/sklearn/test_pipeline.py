"""The regressor in a pipeline, and beside gx.fit."""

import numpy as np
import pandas as pd
import pytest
from helpers.cases import Case
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gspsx as gx
from gspsx.sklearn import CokrigingRegressor

MODEL, KERNEL = Case().build()[0], {"kernel": gx.Exponential()}


@pytest.fixture(scope="module")
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    return MODEL.simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe()


def test_the_regressor(table):
    X, y = table[["x", "y"]], table[["a", "b"]]
    assert cross_val_score(make_pipeline(StandardScaler(), CokrigingRegressor(**KERNEL)), X, y, cv=3).mean() > 0.1
    gappy = y.assign(a=y.a.where(y.index % 3 > 0))
    mean, std = CokrigingRegressor(**KERNEL).fit(X, gappy).predict(X + 0.1, return_std=True)
    expected = gx.fit(X.join(gappy), **KERNEL).predict(X + 0.1)
    assert_allclose([mean[:, 0], std[:, 1]], [expected.a, expected.b_std])
    assert CokrigingRegressor(**KERNEL).fit(X.values, y.a.values).predict(X.values[:4]).shape == (4,)
