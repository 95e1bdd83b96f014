"""The reference tasks on real data, which the tests and the benchmarks share."""

from pathlib import Path

import numpy as np
import pandas as pd

import gspsx as gx

FOLDER = Path(__file__).parents[3] / "shared" / "data"


def jura(folder=FOLDER):
    """Cd at 259 sites, Ni and Zn at all 359; Cd at the other 100 is held out."""
    known, test = (pd.read_csv(folder / f"jura/{name}.csv") for name in ("prediction", "validation"))
    return pd.concat([known, test.assign(Cd=np.nan)], ignore_index=True)[["Xloc", "Yloc", "Cd", "Ni", "Zn"]], test


def noaa(folder=FOLDER):
    """A long table of the training stations, and the held-out ones: every fifth by number."""
    stations = pd.read_csv(folder / "noaa/stations.csv").sort_values("station")
    daily = pd.read_csv(folder / "noaa/daily_1993.csv", parse_dates=["date"]).merge(stations)
    held = daily.station.isin(stations.station[::5])
    return daily[~held], daily[held]


def noaa_scores(folder=FOLDER, names=("tmax", "tmin", "tdp")):
    train, test = noaa(folder)
    field = gx.fit(train, coords=("lon", "lat"), responses=names, realization="date")
    result = field.predict(test.groupby("station")[["lon", "lat"]].first())
    found = result.to_dataframe().loc[list(zip(test.date, test.station, strict=True))]
    return pd.DataFrame({name: scores(test[name], found[name], found[f"{name}_std"]) for name in names}).T


def noaa_average_coverage(folder=FOLDER, names=("tmax", "tmin", "tdp"), **options):
    """The share of held-out stations' yearly means inside their 95% intervals, among stations without gaps."""
    train, test = (table.dropna(subset=list(names)) for table in noaa(folder))
    train, test = (table[table.groupby("station").date.transform("size") == 365] for table in (train, test))
    field = gx.fit(train, coords=("lon", "lat"), responses=names, realization="date", **options)
    means = test.groupby("station")[["lon", "lat", *names]].mean()
    result = field.predict(means, average=True)
    return pd.Series({name: scores(means[name], result[name], result[f"{name}_std"])["coverage"] for name in names})


def argo_coverage_by_fifths(folder=FOLDER):
    """The coverage of 95% intervals in each fifth of the held-out sites, ranked by their standard deviation."""
    train, test, coords, names = large_task("argo", folder)
    result, coverage = gx.fit(train, coords=coords, responses=names).predict(test), {}
    for name in names:
        truth, mean, std = test[name].to_numpy(), result[name].values, result[f"{name}_std"].values
        fifths = np.array_split(np.argsort(std), 5)
        coverage[name] = [scores(truth[rows], mean[rows], std[rows])["coverage"] for rows in fifths]
    return pd.DataFrame(coverage)


def scores(truth, mean, std):
    from scipy import stats

    truth, mean, std = (np.asarray(array)[np.isfinite(np.asarray(truth))] for array in (truth, mean, std))
    z = (truth - mean) / (std := np.maximum(std, 1e-12))
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "mae": np.abs(truth - mean).mean(),
        "rmse": np.sqrt(np.mean((truth - mean) ** 2)),
        "crps": crps.mean(),
        "coverage": np.mean(np.abs(z) <= 1.959964),
    }


def _every_tenth(table):
    return table[table.index % 10 != 0], table[table.index % 10 == 0]


def large_task(name, folder=FOLDER):
    """Return the training table, the held-out one, the coordinates and the responses."""
    if name == "heaton":
        return (
            *(pd.read_csv(folder / f"heaton/{part}.csv") for part in ("train", "test")),
            ["lon", "lat"],
            ["temp"],
        )
    if name == "argo":
        return (
            *_every_tenth(pd.read_csv(folder / "argo/argo2016.csv")),
            ["lon", "lat"],
            ["temp100", "temp150", "temp200"],
        )
    scan = pd.read_csv(folder / "bunny/bun000_10k.csv")
    scan[["x", "y", "z"]] *= 1000
    return *_every_tenth(scan), ["row", "col"], ["x", "y", "z"]
