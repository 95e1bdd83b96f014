"""The accessor on xarray's objects."""

import numpy as np
import pandas as pd
import pytest
from helpers.cases import Case
from numpy.testing import assert_allclose

import gspsx as gx

MODEL, KERNEL = Case().build()[0], {"kernel": gx.Exponential()}


@pytest.fixture(scope="module")
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    return MODEL.simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe()


def test_the_accessor_fills_gaps(table):
    truth = MODEL.simulate(table, size=3, rng=1).rename(sample="day").assign(note=("site", ["ok"] * 80))
    data = truth.assign(a=truth.a.where((truth.site + truth.day) % 5 > 0).assign_attrs(units="K"))
    filled, expected = data.gspsx.fill(**KERNEL), data.gspsx.fit(**KERNEL).predict(data)
    assert_allclose([filled.a, filled.a_std], [expected.a, expected.a_std])
    assert (filled.a.attrs, filled.note[0]) == (data.a.attrs, "ok")
    long = data.to_dataframe().reset_index().drop(columns="site").to_xarray()
    assert_allclose(long.gspsx.fill(realization="day", **KERNEL).a, filled.a.to_dataframe().a, atol=1e-6)
