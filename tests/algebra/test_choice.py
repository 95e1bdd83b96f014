"""Which algebra is chosen."""

import numpy as np
import pandas as pd

import gspsx as gx


def sites(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (n, 2)), columns=["x", "y"])


def test_a_fit_approximates_sooner_than_a_prediction():
    model = gx.Model(
        gx.Exponential(range=3.0), [[1, 0.5], [0.5, 1]], nugget=0.1, coords=("x", "y"), responses=["u", "v"]
    )
    data = model.simulate(sites(1100, 0), rng=0)
    data["v"][0, ::9] = np.nan
    field, exact = (gx.fit(data, kernel=gx.Exponential(), algebra=algebra) for algebra in ("auto", "exact"))
    assert "Algebra: exact" in field.summary()
    assert "estimated with this algebra: nearest-neighbour" in field.summary()
    assert 0 <= exact.log_likelihood - field.log_likelihood < 0.5
