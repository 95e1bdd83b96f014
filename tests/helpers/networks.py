"""Small networks, and the plain dense Gaussian that each fast path must equal."""

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx
from gspsx._network.smoothing.autoregression import Autoregression


def random_process(series, lags, rng):
    root = rng.normal(size=((lags + 1) * series,) * 2) / np.sqrt(series * (lags + 1))
    return Autoregression(root @ root.T + np.eye(len(root)), series)


def dense_covariance(process, weights):
    """Simulate the recursion on a basis of its noise, and return the covariance of the flattened (T, m) record."""
    m, past = process.series, process.lags * process.series
    window = np.linalg.inv(process.precision)
    regression = window[past:, :past] @ np.linalg.inv(window[:past, :past])
    innovation = np.linalg.cholesky(window[past:, past:] - regression @ window[:past, past:])
    loadings = np.zeros((past + len(weights) * m,) * 2)
    loadings[:past, :past] = np.linalg.cholesky(window[:past, :past])
    for t, weight in enumerate(weights):
        own = slice(past + t * m, past + (t + 1) * m)
        loadings[own] = regression @ loadings[t * m : own.start]
        loadings[own, own] = innovation / np.sqrt(weight)
    return (loadings @ loadings.T)[past:, past:]


def conditional(covariance, values, given):
    """Return the mean and the covariance of a flat vector, given its entries where ``given`` holds."""
    gain = covariance[:, given] @ np.linalg.inv(covariance[np.ix_(given, given)])
    return gain @ values[given], covariance - gain @ covariance[given]


def weather(sites=12, steps=200, responses=("t",), seed=0, memory=0.7, freq="D"):
    """Stations with offsets of their own, under a field that persists for a few steps."""
    rng = np.random.default_rng(seed)
    places = pd.DataFrame(rng.uniform(0, sites**0.5, (sites, 2)), columns=["x", "y"])
    gamma = 0.3 * np.eye(len(responses)) + 0.7
    model = gx.Model(gx.Exponential(range=6.0), gamma, nugget=0.02, coords=("x", "y"), responses=responses)
    fresh = model.simulate(places, size=steps, rng=rng)
    variables = {}
    for name in responses:
        values = fresh[name].values.copy()
        for t in range(1, steps):
            values[t] = memory * values[t - 1] + (1 - memory**2) ** 0.5 * values[t]
        variables[name] = (("time", "station"), values + rng.normal(0, 0.3, sites), {"units": "K"})
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps, freq=freq),
        "station": [f"S{i:02}" for i in range(sites)],
        "x": ("station", places.x),
        "y": ("station", places.y),
    }
    return xr.Dataset(variables, coords)


def with_gaps(data, share=0.15, length=4, seed=1):
    rng, result = np.random.default_rng(seed), data.copy(deep=True)
    for variable in result.data_vars.values():
        steps, *sites = variable.shape
        gaps = np.repeat(rng.random((steps // length + 1, *sites)) < share, length, axis=0)[:steps]
        variable.values[gaps] = np.nan
    return result


def error_and_coverage(filled, gappy, truth, name="t"):
    gaps = gappy[name].isnull()
    errors = (filled[name] - truth[name]).where(gaps)
    return float(np.sqrt((errors**2).mean())), float((abs(errors) < 1.96 * filled[f"{name}_std"]).sum() / gaps.sum())
