"""The reference tasks on real data, which the tests and the benchmarks share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx

FOLDER = Path(os.environ.get("GSPSX_DATA") or Path(__file__).parents[3] / "shared" / "data")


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


def station_records(name, folder=FOLDER):
    """Return a network's records over (time, station)."""
    place, file, responses = {
        "noaa": ("noaa", "daily_1993", ["tmax", "tmin", "tdp"]),
        "trentino": ("trentino", "daily", ["tmax", "tmin"]),
        "gauges": ("trentino", "daily", ["prcp"]),
        "wind": ("wind", "speed", ["value"]),
        "rivers": ("discharge", "discharge", ["value"]),
    }[name]
    values, sites = (pd.read_csv(folder / f"{place}/{part}.csv") for part in (file, "stations"))
    return gx.join_sites(values, sites)[responses].rename(date="time")


def gap_task(name, folder=FOLDER):
    """Return data with gaps, and the true values of those that are scored.

    The daily records lose a tenth of each station's days in stretches of 30, and 3% of the rest at random.
    """
    if name == "alboran":
        grid = xr.load_dataset(folder / "alboran/sst.nc")
        return grid[["sst"]].where(grid.held_out == 0), grid[["sst"]].where(grid.held_out == 1)
    if name == "aqi36":
        sites = pd.read_csv(folder / "aqi36/stations.csv")
        seen, truth = (gx.join_sites(pd.read_csv(folder / f"aqi36/{n}.csv"), sites) for n in ("observed", "truth"))
        return seen, truth.where(seen.isnull() & truth.time.dt.month.isin([3, 6, 9, 12]))
    if name.startswith("well_"):  # one well's heads beside its weather, less every eighth stretch of 60 days
        data = (
            pd.read_csv(folder / f"wells/{name[5:]}.csv", index_col="date", parse_dates=True)
            .rename_axis("time")
            .to_xarray()
        )
        hidden = xr.DataArray(np.arange(data.sizes["time"]) // 60 % 8 == 3, dims="time")
        return data.assign(head=data["head"].where(~hidden)), data[["head"]].where(hidden)
    if name.startswith("metro_"):  # the published gaps. As in that work, zeros count as missing.
        table = pd.read_csv(folder / "hangzhou/inflow.csv", index_col="time", parse_dates=True)
        data = xr.DataArray(table.where(table > 0).rename_axis(columns="station")).to_dataset(name="inflow")
        hidden = xr.load_dataset(folder / "hangzhou/masks.nc")[f"{name[6:]}30"] == 1
        return data.where(~hidden), data.where(hidden)
    data = station_records(name, folder)
    step, station = np.ogrid[: data.sizes["time"], : data.sizes["station"]]
    hidden = (step // 30 + 3 * station) % 10 == 0
    hidden = xr.DataArray(hidden | (np.random.default_rng(0).random(hidden.shape) < 0.03), dims=("time", "station"))
    kept = data.where(~hidden)
    return kept, data.where(hidden & (kept.count("time") >= 10))


def wind_forecast(folder=FOLDER):
    """Fit on 1961 to 1970, and predict each later day from those before it. The RMSE is the stations' mean."""
    data = gx.join_sites(*(pd.read_csv(folder / f"wind/{part}.csv") for part in ("anomalies", "stations")))
    checked = gx.fit_network(data.sel(date=slice("1970"))).cross_validate(data, given="past")
    later = checked.sel(date=slice("1971", None))
    rmse = np.sqrt(((later.value - later.value_observed) ** 2).mean("date")).mean()
    return {"rmse": rmse.item(), "coverage": (abs(later.value_score) < 1.96).mean().item()}


def spikes_found(folder=FOLDER):
    """Move 50 of NOAA's maximum temperatures by 15 deg F, and count those among the 100 largest scores."""
    data, rng = station_records("noaa", folder)[["tmax"]], np.random.default_rng(0)
    moved = rng.choice(np.flatnonzero(data.tmax.notnull()), 50, replace=False)
    data.tmax.values.flat[moved] += rng.choice([-15, 15], 50)
    sizes = abs(gx.fit_network(data).cross_validate().tmax_score).fillna(0).values.ravel()
    return int(np.isin(moved, np.argsort(sizes)[-100:]).sum())
