"""Small simulated surveys of counts, in a square of side 10."""

import numpy as np
import pandas as pd

import gspsx as gx

SIZES = {"poisson": {"exposure": "size"}, "binomial": {"trials": "size"}}


def places(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 10, (count, 2)), columns=["x", "y"])


def count_model(family, **options):
    """A model of the counts ``n``, out of ``size``."""
    options = {"nugget": 0.1, "coords": ("x", "y"), "responses": "n", **SIZES[family], **options}
    return gx.Model(options.pop("kernel", gx.Exponential(range=4)), 0.6, family=family, **options)


def counted_days(family, sites=40, days=1, **options):
    """A dataset of counts over days and sites. Each site has a size of its own."""
    rng = np.random.default_rng(1)
    rates = count_model(family, **options).simulate(places(sites), size=days, rng=2).rename(sample="day")
    data = rates.assign(size=("site", rng.integers(2, 12, sites)))
    sizes, rate = data["size"].values, rates.n.values
    data["n"] = rates.n.dims, rng.poisson(sizes * rate) if family == "poisson" else rng.binomial(sizes, rate)
    return data


def counted_table(family, sites=40):
    """A table with the columns x, y, n and size."""
    return counted_days(family, sites).isel(day=0).to_dataframe()[["x", "y", "n", "size"]].reset_index(drop=True)
