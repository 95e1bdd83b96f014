"""Gaps, forecasts and checks on station networks: python tests/benchmarks/networks.py [name ...]."""

import sys
import warnings

import numpy as np
import pandas as pd
import real_data
import xarray as xr
from measure import isolated, timed

import gspsx as gx


def _scores(filled, truth):
    by_response = {name: real_data.scores(truth[name], filled[name], filled[f"{name}_std"]) for name in truth}
    return pd.DataFrame(by_response).T.to_string(float_format="{:.4g}".format)


def _imputed(data):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    array = data.to_dataarray().transpose("time", ...)
    filled = IterativeImputer(keep_empty_features=True).fit_transform(array.values.reshape(len(array), -1))
    result = array.copy(data=filled.reshape(array.shape)).to_dataset("variable")
    return result.assign({f"{name}_std": np.nan * result[name] for name in data})


def _lines(data):
    result = data.interpolate_na("time").map(lambda array: array.copy(data=_held_at_the_ends(array)))
    return result.assign({f"{name}_std": np.nan * result[name] for name in data})


def _held_at_the_ends(array):
    return array.to_pandas().ffill().bfill().to_numpy()


def _compare(names, peers):
    gx.fill(simulated(10, 100))  # compiles
    for name in names:
        data, truth = real_data.gap_task(name)
        for who, fill in {"gspsx": gx.fill, **peers}.items():
            seconds, filled = timed(fill, data)
            print(f"{name}, {who}: {seconds:.1f} s\n{_scores(filled, truth)}", flush=True)


def stations():
    """gx.fill beside scikit-learn's IterativeImputer, both with their defaults."""
    _compare(("noaa", "wind", "trentino", "aqi36"), {"IterativeImputer": _imputed})


def records():
    """Records that are not weather, beside straight lines too."""
    wells = [f"well_{name}" for name in ("netherlands", "germany", "sweden_2", "usa")]
    names = (*wells, "rivers", "gauges", "metro_random", "metro_days")
    _compare(names, {"straight lines": _lines, "IterativeImputer": _imputed})


def covariates():
    """The wells alone, and with their weather as covariates, also among 30 columns of noise."""
    rng = np.random.default_rng(0)
    for name in ("netherlands", "germany", "sweden_2", "usa"):
        data, truth = real_data.gap_task(f"well_{name}")
        weather = [each for each in data if each not in truth]
        noise = {f"noise{k}": ("time", rng.normal(size=data.sizes["time"])) for k in range(30)}
        for who, given in {"alone": [], "weather": weather, "weather and noise": [*weather, *noise]}.items():
            seconds, filled = timed(gx.fill, data.assign(noise)[[*truth, *given]], covariates=given)
            print(f"{name}, {who}: {seconds:.1f} s\n{_scores(filled, truth)}", flush=True)


def clouds():
    data, truth = real_data.gap_task("alboran")
    seconds, filled = timed(gx.fill, data)
    print(f"alboran, every cell: {seconds:.1f} s\n{_scores(filled, truth)}", flush=True)


def forecast():
    print(real_data.wind_forecast())


def spikes():
    print(f"{real_data.spikes_found()} of 50 moved values are among the 100 largest scores")


def simulated(sites, days):
    """Weather with a range of five spacings and a memory of a few days. Its 15% gaps are days and weeks."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(0, sites**0.5, (sites, 2)), columns=["x", "y"])
    model = gx.Model(gx.Exponential(range=5.0), 1.0, nugget=0.05, coords=("x", "y"), responses="z")
    values = model.simulate(places, size=days, rng=0).z.values
    for day in range(1, days):
        values[day] += 0.7 * values[day - 1]
    weeks = np.repeat(rng.random((days // 14 + 1, sites)) < 0.1, 14, axis=0)[:days]
    values = np.where(weeks | (rng.random(values.shape) < 0.055), np.nan, values + rng.normal(0, 2, sites))
    coords = {"time": pd.date_range("2000", periods=days), "x": ("site", places.x), "y": ("site", places.y)}
    return xr.Dataset({"z": (("time", "site"), values)}, coords)


def _seconds_to_fill(sites, days):
    gx.fill(simulated(10, 100))  # compiles
    return timed(gx.fill, simulated(sites, days))[0]


def scaling():
    for sites, days in ((100, 3650), (1000, 365), (1000, 3650)):
        seconds, peak = isolated(_seconds_to_fill, sites, days)
        print(f"{sites:,} stations by {days:,} days: {seconds:.1f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["stations", "records", "covariates", "clouds", "forecast", "spikes", "scaling"]:
        globals()[name]()
