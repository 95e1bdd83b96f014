"""Simulated fields, as labelled data."""

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx
from helpers.cases import GAMMA, PSI


def simulated(kernel, gamma=GAMMA[:2, :2], nugget=PSI[:2, :2], n=120, size=1, seed=0, names=("u", "v"), coords="xy"):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame(rng.uniform(0, 10, (n, len(coords))), columns=list(coords))
    model = gx.Model(kernel, gamma, nugget=nugget, coords=list(coords), responses=names)
    return model, model.simulate(sites, size=size, rng=rng)


def table_of(dataset):
    return dataset.isel(sample=0, drop=True).to_dataframe().reset_index(drop=True)


def labelled(design, names="ba"):
    variables = {name: (("run", "site"), design.realizations[..., a]) for a, name in enumerate(names)}
    return xr.Dataset(variables, {name: ("site", design.sites[:, k]) for k, name in enumerate("xy")})


def survey(p, n, gaps=0.0, kernel=None, noise=0.4, days=1, seed=0):
    """Return a model in which a few factors drive the responses, n sites of its data, and 80 more to test on."""
    rng, names = np.random.default_rng(seed), [f"e{a:02}" for a in range(p)]
    smooth, rough = np.c_[rng.normal(size=(p, 3)), 0.5 * np.eye(p)], np.c_[rng.normal(size=(p, 2)), 0.6 * np.eye(p)]
    model = gx.Model(
        kernel or gx.Exponential(range=3),
        smooth @ smooth.T,
        nugget=noise**2 * rough @ rough.T,
        coords=("x", "y"),
        responses=names,
        trend="constant",
    )
    sites = pd.DataFrame(rng.uniform(0, 10, (n + 80, 2)), columns=["x", "y"])
    data = model.simulate(sites, size=days, rng=seed).rename(sample="day")
    known = data.isel(site=slice(n))
    return model, known.map(lambda each: each.where(rng.random(each.shape) >= gaps)), data.isel(site=slice(n, None))


def rain(days=12):
    model = gx.Model(gx.Exponential(range=5.0), 4.0, nugget=0.2, coords=("x", "y"), responses="rain")
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30, 2)), columns=["x", "y"])
    data = model.simulate(sites, size=days, rng=0).rename(sample="day").clip(min=0) ** 2
    data.rain[3] = 0.0
    return data
