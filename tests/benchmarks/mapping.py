"""The defaults at held-out places, beside one stationary exponential: python tests/benchmarks/mapping.py [task ...]."""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import real_data
from measure import timed

import gspsx as gx

PLAIN = {"kernel": gx.Exponential(), "persistent": False, "variance": "constant"}
DAILY = {"coords": ["lon", "lat"], "realization": "date"}
MOSS = {"coords": ["XCOO", "YCOO"]}


class Task(NamedTuple):
    splits: list  # of (training rows, held-out rows)
    options: dict
    scored: tuple = ()  # by default every response


def _table(path, **options):
    return pd.read_csv(real_data.FOLDER / path, **options)


def _splits(table, fold, folds):
    return [(table[fold != k], table[fold == k]) for k in range(folds)]


def _rank(labels):
    return pd.factorize(labels, sort=True)[0]


def _trentino(**options):
    table = _table("trentino/daily.csv").merge(_table("trentino/stations.csv")).query("'2001' <= date < '2002'")
    return Task(_splits(table, _rank(table.station) % 5, 5), DAILY | options)


def _wind():
    table = _table("wind/speed.csv").query("date < '1964'").melt("date", var_name="station", value_name="speed")
    table = table.merge(_table("wind/stations.csv"))
    return Task(_splits(table, _rank(table.station), table.station.nunique()), DAILY | {"responses": ["speed"]})


def _moss(names, helped=()):
    """On logs. A ``helped`` element is hidden at the held-out sites, where the others stay."""
    table = _table("kola/moss.csv")
    table[names] = np.log(table[names])
    ((train, test),) = _splits(table, table.index % 5, 1)
    if helped:
        train = pd.concat([train, test.drop(columns=list(helped))])
    return Task([(train, test)], MOSS | {"responses": names}, helped)


def _jura():
    options = {"coords": ["Xloc", "Yloc"], "responses": ["Cd", "Ni", "Zn"], "transform": "log"}
    return Task([real_data.jura()], options, ("Cd",))


def _pnw():
    table = _table("pnw/weather.csv")
    return Task(
        _splits(table, table.index % 5, 5), {"coords": ["lon", "lat"], "responses": ["pressure", "temperature"]}
    )


def _gps():
    """Stations within about a kilometre of each other are held out together."""
    table, coords = _table("gps/velocities.csv"), ["longitude", "latitude"]
    fold = (100 * table[coords]).round() @ [7, 3] % 5
    return Task(_splits(table, fold, 1), {"coords": coords, "responses": ["velocity_east", "velocity_north"]})


def _babbitt():
    table = _table("babbitt/assays.csv", dtype={"BHID": str})
    return Task(_splits(table, _rank(table.BHID) % 5, 1), {"coords": ["x", "y", "z"], "responses": ["CU"]})


def _large(name, scored=(), **options):
    train, test, coords, names = real_data.large_task(name)
    return Task([(train, test)], {"coords": coords, "responses": names, **options}, scored)


TASKS = {
    "noaa": lambda: Task([real_data.noaa()], DAILY | {"responses": ["tmax", "tmin", "tdp"]}),
    "wind": _wind,
    "trentino_temperature": lambda: _trentino(responses=["tmax", "tmin"], trend=["elev"]),
    "trentino_rain": lambda: _trentino(responses=["prcp"]),
    "jura": _jura,
    "kola": lambda: _moss(["Ni", "Cu", "Co", "As", "Pb", "Cd", "V", "Cr", "Fe", "Al"]),
    "kola_palladium": lambda: _moss(["Pd", "Ni", "Cu"], helped=("Pd",)),
    "pnw": _pnw,
    "gps": _gps,
    "babbitt": _babbitt,
    "argo": lambda: _large("argo"),
    "scan": lambda: _large("scan", ("y", "z")),
    "heaton": lambda: _large("heaton", trend="linear"),
}


def _held_out(train, test, options):
    """Return the held-out rows' predictions."""
    field, trend = gx.fit(train, **options), options.get("trend")
    places = test[[*options["coords"], *(trend if isinstance(trend, list) else [])]]
    if "realization" not in options:
        return field.predict(places).to_dataframe()
    result = field.predict(places.groupby(test.station).first()).to_dataframe()
    return result.reindex(pd.MultiIndex.from_frame(test[["date", "station"]]))


def score(task, **more):
    """Return geometric means over the responses, and the coverage that is furthest from 95%."""
    seconds, found = timed(lambda: pd.concat([_held_out(*split, task.options | more) for split in task.splits]))
    truth, rows = pd.concat([test for _, test in task.splits]), []
    for name in task.scored or task.options["responses"]:
        values, mean, std = truth[name].to_numpy(), found[name].to_numpy(), found[f"{name}_std"].to_numpy()
        if "transform" in task.options:  # back to the logs, where the prediction is normal
            values, mean, std = np.log(values), np.log(mean), np.sqrt(2 * np.log(found[f"{name}_mean"].values / mean))
        rows.append(real_data.scores(np.where(np.isnan(mean), np.nan, values), mean, std))
    table = pd.DataFrame(rows)
    coverage = table.coverage[(table.coverage - 0.95).abs().idxmax()]
    return np.exp(np.log(table[["rmse", "crps"]]).mean()).to_dict() | {"coverage": coverage, "seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    score(_jura(), neighbors=5)  # compiles
    for name in sys.argv[1:] or TASKS:
        task = TASKS[name]()
        ours, plain = score(task), score(task, **PLAIN)
        print(
            f"| {name} | {ours['rmse']:.4g} | {ours['rmse'] / plain['rmse']:.3f} | {ours['crps'] / plain['crps']:.2f} "
            f"| {ours['coverage']:.1%} | {ours['seconds']:.1f} |",
            flush=True,
        )
