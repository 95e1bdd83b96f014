"""covariates= beside the fit without them, at held-out places: python tests/benchmarks/learned_trend.py [task ...]."""

import sys
import warnings

import numpy as np
import pandas as pd
import real_data
import xarray as xr
from measure import timed

import gspsx as gx

DAILY = {"coords": ["lon", "lat"], "realization": "date"}
PLANE = {"coords": ["x", "y"]}


def _table(path, **options):
    return pd.read_csv(real_data.FOLDER / path, **options)


def _stations(path):
    return _table(path, parse_dates=["date"]).merge(_table(f"{path.split('/')[0]}/stations.csv"))


def _splits(table, fold):
    return [(table[fold != each], table[fold == each]) for each in np.unique(fold)]


def _meuse():
    table = _table("meuse/meuse.csv", dtype={"ffreq": "category", "soil": "category"})
    table["zinc"] = np.log(table.zinc)
    return _splits(table, table.index % 5), PLANE | {"responses": ["zinc"]}, ["dist", "elev", "ffreq", "soil"]


def _berne():
    table = _table("berne/soil.csv")
    splits = [(table[table.dataset != "validation"], table[table.dataset == "validation"])]
    return splits, PLANE | {"responses": ["ph_0_10", "ph_30_50"]}, list(table.loc[:, "cl_mt_etap_pe":])


def _houses(part):
    table = _table("lucas/houses.csv")
    splits = [(table[table.split == "train"], table[table.split == part])]
    return splits, PLANE | {"responses": ["log_price"]}, list(table.loc[:, "age":])


def _croatia():
    table, covariates = _stations("croatia/daily.csv").dropna(), ["elev", "dist_sea", "twi", "insolation", "modis_lst"]
    return _splits(table, table.fold), DAILY | PLANE | {"responses": ["temp"]}, covariates


def _mesa():
    table = _stations("mesa/values.csv")
    covariates = ["lax_conc_1500", "log10_m_to_a1", "log10_m_to_road", "km_to_coast", "s2000_pop_div_10000"]
    return _splits(table, table.fold), DAILY | PLANE | {"responses": ["log_nox"]}, covariates


def _valparaiso():
    table = _stations("valparaiso/daily.csv")
    fold = pd.factorize(table.station, sort=True)[0] % 5
    return _splits(table, fold), DAILY | {"responses": ["prcp"]}, ["chirps", "persiann", "elev"]


TASKS = {
    "meuse": _meuse,
    "berne": _berne,
    "houses_near": lambda: _houses("interpolation"),
    "houses_far": lambda: _houses("extrapolation"),
    "croatia": _croatia,
    "mesa": _mesa,
    "valparaiso": _valparaiso,
}


def _held_out(train, test, options):
    """Return the held-out rows' predictions."""
    field = gx.fit(train, **options)
    covariates = list(field.model.covariates)
    if "realization" not in options:
        return field.predict(test[[*options["coords"], *covariates]]).to_dataframe()
    targets = test.groupby("station")[options["coords"]].first().to_xarray().set_coords(options["coords"])
    if covariates:
        targets = targets.merge(test.set_index(["date", "station"])[covariates].to_xarray())
    return (
        field.predict(targets)
        .sel({name: xr.Variable("row", test[name]) for name in ("date", "station")})
        .to_dataframe()
    )


def score(splits, options):
    """Return the geometric mean of the responses' RMSEs, the coverage that is furthest from 95%, and the seconds."""
    seconds, found = timed(lambda: pd.concat([_held_out(*split, options) for split in splits]))
    truth = pd.concat([test for _, test in splits])
    table = pd.DataFrame(
        real_data.scores(truth[name].to_numpy(), found[name].to_numpy(), found[f"{name}_std"].to_numpy())
        for name in options["responses"]
    )
    return np.exp(np.log(table.rmse).mean()), table.coverage[(table.coverage - 0.95).abs().idxmax()], seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    for name in sys.argv[1:] or TASKS:
        splits, options, covariates = TASKS[name]()
        rmse, coverage, seconds = score(splits, options | {"covariates": covariates})
        plain, _, plain_seconds = score(splits, options)
        print(
            f"| {name} | {rmse:.4g} | {coverage:.1%} | {seconds:.0f} | {plain:.4g} | {plain_seconds:.0f} |", flush=True
        )
