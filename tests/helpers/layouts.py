"""One station record, written in the many ways in which agencies and loggers lay it out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

STEPS = {"D": ("2020-12-20", 75), "h": ("2020-12-30", 96), "30min": ("2021-01-31", 144), "MS": ("2016-01-01", 48)}
STATIONS = (["Ely", "Rye", "Wick"], [17, 402, 955], [1, 2, 3], [72530, 72534, 74466])


class Written(NamedTuple):
    table: pd.DataFrame
    roles: dict  # the arguments of join_sites that declare everything
    times: pd.DatetimeIndex
    stations: list
    variables: dict  # each one's values as (times, stations), by the name that it should get


def write_record(rng, nonsense):
    """Return a record in a random layout. Each heading is a nonsense word with the probability ``nonsense``."""
    step = pick(rng, list(STEPS))
    times = pd.date_range(STEPS[step][0], periods=STEPS[step][1], freq=step)
    stations = pick(rng, STATIONS)
    shape = pick(rng, ["long", "long", "parameters", "wide", "runs" if step != "30min" else "long"])
    weather = np.cumsum(rng.normal(0, 2, (len(times), 1)), axis=0)
    grids = [level + weather + rng.normal(0, 1, (len(times), 3)) for level in (10, 60)]
    grids = [grids[0].round(1), grids[1].round(pick(rng, [0, 1]))]
    grids[0][rng.random(grids[0].shape) < 0.1] = np.nan

    def heading(name):
        return "".join(rng.choice(["zu", "blo", "kra", "wix", "fep", "gna"], 5)) if rng.random() < nonsense else name

    station, names = heading(pick(rng, ["station", "STN", "Site Num"])), [heading("temp"), heading("HR")]
    rows = pd.DataFrame({"time": times.repeat(3), station: stations * len(times)})
    roles, variables = {"station": station}, {"value": grids[0]}
    if shape == "long":
        variables = dict(zip(names, grids, strict=True))
        rows = rows.assign(**{name: grid.ravel() for name, grid in variables.items()})
    elif shape == "parameters":
        variables = dict(zip([heading("pm25"), heading("no2")], grids, strict=True))
        roles |= {"variable": heading("parameter"), "value": heading("value")}
        parts = [{roles["variable"]: name, roles["value"]: grid.ravel()} for name, grid in variables.items()]
        rows = pd.concat([rows.assign(**part) for part in parts], ignore_index=True)
    elif shape == "wide":
        rows, roles = pd.DataFrame(grids[0], columns=list(map(str, stations))).assign(time=times), {}

    if shape == "runs":
        part, step, start = {"D": ("day", "MS", "M"), "h": ("hour", "D", "D"), "MS": ("month", "YS", "Y")}[step]
        rows = _in_runs(rows.assign(v=grids[0].ravel()), station, part, start, pick(rng, ["{}", part[0] + "{:02d}"]))
    if shape in ("long", "parameters"):
        if rng.random() < 0.3:
            rows[heading("elev")] = rows[station].map(dict(zip(stations, [12.5, 340.0, 87.25], strict=True)))
        rows = rows.drop(rows.index[rng.choice(np.arange(6, len(rows) - 6), 2)])  # the other stations have that time
        for grid in variables.values():
            grid[:] = np.nan
        for name, grid in variables.items():
            own = rows if shape == "long" else rows[rows[roles["variable"]] == name]
            grid[times.get_indexer(own.time), pd.Index(stations).get_indexer(own[station])] = own[
                roles.get("value", name)
            ]
    rows = [rows, rows.sample(frac=1, random_state=1), rows[::-1]][rng.integers(3)].reset_index(drop=True)

    spelled = pick(rng, spellings(pd.DatetimeIndex(rows.pop("time")), step))
    clock = pd.DataFrame({heading(name): values for name, values in spelled.items()})
    roles["time"] = [*clock, *([part] if shape == "runs" else [])]
    before = pick(rng, [0, 1]) if shape != "wide" else 0
    table = pd.concat([rows.iloc[:, :before], clock, rows.iloc[:, before:]], axis=1)
    return Written(table, roles, times, stations, variables)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _in_runs(rows, station, part, period, heading):
    """Return a row for each station and period, and a column for each part of it."""
    rows = rows.assign(part=getattr(rows.time.dt, part), time=rows.time.dt.to_period(period).dt.start_time)
    table = rows.pivot(index=[station, "time"], columns="part", values="v")
    return table.rename(columns=heading.format).rename_axis(columns=None).reset_index()


def spellings(times, step):
    """Return the ways to write these times, each as columns by their usual names."""
    parts = {"year": times.year, "month": times.month, "day": times.day}
    if step == "YS":
        return [{"year": times.year}]
    if step == "MS":
        return [
            {"date": times.strftime("%Y-%m")},
            {"TIMESTAMP": times.strftime("%Y%m").astype(int)},
            {"year": times.year, "month": times.month},
            {"month": times.strftime("%b"), "year": times.year},
        ]
    days = [
        {"date": times.strftime("%Y-%m-%d")},
        {"YYYYMMDD": times.strftime("%Y%m%d").astype(int)},
        parts,
        dict(reversed(parts.items())),
        {"YY": times.year, "MM": times.month, "DD": times.day},
        {"year": times.year, "doy": times.day_of_year},
    ]
    if step == "D":
        return days

    # Midnight as 24:00 of the day before.
    at_24 = times == times.normalize()
    eve, hours = times - pd.to_timedelta(at_24.astype(int), "D"), times.hour + 24 * at_24
    hhmm = 100 * hours + times.minute
    clocks = [
        {"Time Local": times.strftime("%H:%M")},
        {"hour": times.hour + times.minute / 60},
        {"hhmm": 100 * times.hour + times.minute},
        {"hour": times.hour, "minute": times.minute} if step == "30min" else {"HH": times.hour},
    ]
    return [
        *(day | clock for day in days for clock in clocks),
        *[{"datetime": times.strftime("%Y-%m-%dT%H:%M:%S")}] * 3,
        *[{"MESS_DATUM": times.strftime("%Y%m%d%H%M").astype(int)}] * 3,
        *[{"stamp": eve.strftime("%Y%m%d").astype(int) * 10_000 + hhmm}] * 2,
        *[{"time": eve.strftime("%Y-%m-%d ") + [f"{each // 100:02d}:{each % 100:02d}" for each in hhmm]}] * 2,
        *[{"year": eve.year, "doy": eve.day_of_year, "time": hhmm}] * 2,
    ]
