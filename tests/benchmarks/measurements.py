"""Known errors, bounds, zeros and outliers: python tests/benchmarks/measurements.py [name ...]."""

import sys
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import gspsx as gx

sys.path.insert(0, str(Path(__file__).parent))
import real_data

KINDS = ("clean", "errors", "censored", "outliers", "clean, robust")
LEVELS = np.arange(0.025, 1, 0.05).round(3)


@cache
def _field(seed, sites):
    """An exponential field of variance 1 and range 3, at 2 sites to a unit of area, and 500 more to predict."""
    places = pd.DataFrame(
        np.random.default_rng(seed).uniform(0, (sites / 2) ** 0.5, (sites + 500, 2)), columns=["x", "y"]
    )
    model = gx.Model(gx.Exponential(range=3.0), 1.0, coords=("x", "y"), responses="z")
    return places.assign(z=model.simulate(places, rng=seed + 1000).z.values[0])


def simulate(kind, seed, sites=200):
    """Return the data, the options that describe them, and the true field at other places."""
    field, rng = _field(seed, sites), np.random.default_rng(seed + 2000)
    data, noise, options = field[:sites].copy(), rng.normal(size=sites), {}
    if kind == "errors":
        data["error"], options = rng.choice([0.05, 1.2], sites), {"errors": "error"}
    data["z"] += noise * data.get("error", 0.2)
    if kind == "censored":
        data = data.assign(z=data.z.clip(data.z.median()), z_censored=data.z < data.z.median())
    if kind == "outliers":
        wrong = rng.choice(sites, round(0.03 * sites), replace=False)
        data.loc[wrong, "z"] += rng.choice([-1, 1], len(wrong)) * rng.uniform(6, 20, len(wrong))
    if kind in ("outliers", "clean, robust"):
        options = {"robust": True}
    return data, options, field[sites:]


def scores(kind, seeds, sites=200, **more):
    rows = []
    for seed in seeds:
        data, options, truth = simulate(kind, seed, sites)
        start = time.perf_counter()
        field = gx.fit(data, **options, **more)
        seconds = time.perf_counter() - start
        found, smooth = field.predict(truth), field.predict(truth, filter_nugget=True)
        row = real_data.scores(truth.z, smooth.z, smooth.z_std)
        # A prediction is of a new value with its noise, unless that noise is a known error.
        new = truth.z + np.random.default_rng(seed).normal(0, 0.0 if kind == "errors" else 0.2, len(truth))
        coverage = real_data.scores(new, found.z, found.z_std)["coverage"]
        rows.append(
            {"rmse": row["rmse"], "coverage": coverage, "of the smooth field": row["coverage"], "seconds": seconds}
        )
    return pd.DataFrame(rows).mean()


def _compare(seeds, sites):
    scores("censored", [0], 200, neighbors=5)  # compiles
    table = pd.DataFrame({kind: scores(kind, seeds, sites) for kind in KINDS}).T
    print(table.assign(ratio=table.rmse / table.rmse["clean"], slower=table.seconds / table.seconds["clean"]).round(3))


def simulation():
    _compare(range(10), 200)


def large():
    _compare([0], 100_000)


def moss():
    """Censor an element below its 40% quantile, and predict the logs at every fifth site."""
    table = pd.read_csv(real_data.FOLDER / "kola/moss.csv")
    for name in ("Pb", "Cu"):
        known = table[["XCOO", "YCOO", name]].dropna()
        train, test = known[known.index % 5 != 0], known[known.index % 5 == 0]
        limit = train[name].quantile(0.4)
        below = train[name] < limit
        variants = {
            "uncensored": train,
            "bounds": train.assign(**{name: train[name].clip(limit), f"{name}_censored": below}),
            "half the limit": train.assign(**{name: train[name].mask(below, limit / 2)}),
            "the limit": train.assign(**{name: train[name].clip(limit)}),
        }
        for label, data in variants.items():
            found = gx.fit(data, coords=("XCOO", "YCOO"), transform="log").predict(test)[name].values
            print(f"{name}, {label}: RMSE on logs {np.sqrt(np.mean(np.log(found / test[name]) ** 2)):.3f}")


def rain():
    """Trentino's daily rain in 2001, with each fifth of the stations held out in turn."""
    values, sites = (pd.read_csv(real_data.FOLDER / f"trentino/{part}.csv") for part in ("daily", "stations"))
    table = values.merge(sites).query("'2001' <= date < '2002'")
    stations = sorted(table.station.unique())
    for transform in (None, "sqrt"):
        parts, start = [], time.perf_counter()
        for first in range(5):
            held = table.station.isin(stations[first::5])
            field = gx.fit(
                table[~held], coords=("lon", "lat"), responses="prcp", realization="date", transform=transform
            )
            test = table[held].dropna(subset="prcp")
            found = field.predict(test.groupby("station")[["lon", "lat"]].first(), quantiles=LEVELS, thresholds=1.0)
            found = found.swap_dims(site="station").sel(date=test.date.to_xarray(), station=test.station.to_xarray())
            quantiles = pd.DataFrame(found.prcp_quantile.transpose(..., "quantile").values, test.index, LEVELS)
            parts.append(quantiles.assign(truth=test.prcp, date=test.date, chance=found.prcp_above.values.ravel()))
        found = pd.concat(parts)
        above = found[["truth"]].to_numpy() - found[LEVELS].to_numpy()
        wet = found.groupby("date").truth.transform("mean") > 10
        print(
            f"transform={transform}: CRPS {2 * np.mean(above * (LEVELS - (above < 0))):.3f}, least quantile "
            f"{found[LEVELS].min().min():.3g}, coverage on wet days "
            f"{((above[:, 0] >= 0) & (above[:, -1] <= 0))[wet].mean():.3f}, {time.perf_counter() - start:.1f} s"
        )
        fifths = found.assign(happened=found.truth > 1).groupby(np.minimum(found.chance // 0.2, 4))
        print(fifths[["chance", "happened"]].mean().T.round(3).to_string(header=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    for name in sys.argv[1:] or ["simulation", "moss", "rain", "large"]:
        globals()[name]()
