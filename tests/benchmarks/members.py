"""Whether members are plausible in time, at held-out stations: python tests/benchmarks/members.py [noaa|trentino]."""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from real_data import FOLDER

import gspsx as gx

MEMBERS = 200
LEAST_DAYS = 25  # that a station has in a month, for that month to count
# The table, its year, the fit's options, and how many fifths of the stations are held out in turn.
TASKS = {
    "noaa": ("daily_1993", 1993, {"responses": ["tmax", "tmin", "tdp"]}, 1),
    "trentino": ("daily", 2001, {"responses": ["tmax", "tmin"], "trend": ["elev"]}, 5),
}


def held_out_errors(name):
    """Return the real errors (date, station) and the members' (sample, date, station), with the stations' gaps."""
    file, year, options, folds = TASKS[name]
    table = pd.read_csv(FOLDER / name / f"{file}.csv", parse_dates=["date"])
    table = table[table.date.dt.year == year].merge(pd.read_csv(FOLDER / name / "stations.csv"))
    responses, real, drawn = options["responses"], [], []
    for fold in range(folds):
        held = table.station.isin(sorted(table.station.unique())[fold::5])
        field = gx.fit(table[~held], coords=("lon", "lat"), realization="date", **options)
        targets = table[held].groupby("station")[["lon", "lat", *options.get("trend", [])]].first().to_xarray()
        truth = table[held].set_index(["date", "station"])[responses].to_xarray()
        mean = field.predict(targets)[responses].reset_coords(drop=True)
        members = field.sample(targets, size=MEMBERS, rng=fold).reset_coords(drop=True)
        real.append(truth - mean)
        drawn.append((members - mean).where(truth.notnull()))
    return xr.concat(real, "station"), xr.concat(drawn, "station")


def lag_one(errors):
    """Return the correlation from one day to the next, about each station's own mean."""
    errors = errors - errors.mean("date")
    return float((errors * errors.shift(date=1)).mean() / (errors**2).mean())


def monthly_coverage(real, drawn):
    """Return the share of the stations' monthly means that lie inside the members' 90% intervals."""
    counts = real.resample(date="MS").count().transpose("date", "station").values >= LEAST_DAYS
    truth = real.resample(date="MS").mean().transpose("date", "station").values[counts]
    means = drawn.resample(date="MS").mean().transpose("sample", "date", "station").values[:, counts]
    low, high = np.quantile(means, [0.05, 0.95], axis=0, method="weibull")  # which is unbiased in the coverage
    return np.mean((low < truth) & (truth < high))


if __name__ == "__main__":
    for name in sys.argv[1:] or TASKS:
        real, drawn = held_out_errors(name)
        for response in real:
            errors = real[response], drawn[response]
            about_own_mean = [each - each.mean("date") for each in errors]
            print(
                f"{name} {response}: 90% intervals cover {monthly_coverage(*errors):.1%} of the monthly means, and "
                f"{monthly_coverage(*about_own_mean):.1%} of their departures from the year's. The lag-1 correlation "
                f"is {lag_one(errors[0]):.2f} in the real errors and {lag_one(errors[1]):.2f} in the members."
            )
