"""The command line shows what each column is taken for, lets the user declare it, and keeps identifiers as written."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli import arguments
from gspsx._cli.main import main
from gspsx._cli.messages import with_flags

DAYS = pd.date_range("2021-01-01", periods=40)
QUICK_FILL = "--lags 0 --alpha 0.1 --transform none"
QUICK_FIT = "--kernel exponential --no-refine"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def records(stations=("00123", "007", "1E5"), heading="wmo"):
    """Return a long table with one gap."""
    rng = np.random.default_rng(0)
    values = (20 + rng.normal(0, 0.5, (40, 1)).cumsum(axis=0) + rng.normal(0, 0.2, (40, len(stations)))).round(2)
    values[5, 0] = np.nan
    tables = [
        pd.DataFrame({heading: station, "date": DAYS, "x": k + 0.5, "y": k * k + 0.25, "temp": values[:, k]})
        for k, station in enumerate(stations)
    ]
    return pd.concat(tables, ignore_index=True)


def test_show_prints_the_description_of_data(run):
    table = records(heading="station")
    table.to_csv("in.csv", index=False)
    gx.join_sites(table).to_netcdf("in.nc")
    for name in ("in.csv", "in.nc"):
        assert run(f"show {name}") == (0, f"{gx.describe(name)}\n", "")
    assert "is named in --time\n" in run("show in.csv --time date")[1]


def test_show_prints_what_it_can_of_data_that_are_refused_and_its_advice_works(run):
    records(heading="station").fillna(-999).to_csv("in.csv", index=False)
    code, said, error = run("show in.csv")
    assert (code, error.count("\n")) == (1, 1)
    assert "temp" in said
    assert "--missing -999" in error
    assert "0.8% missing" in run("show in.csv --missing -999")[1]


def test_show_takes_no_roles_for_a_saved_model(run):
    gx.Model(gx.Exponential(range=2.0), 1.0, coords=("x", "y"), responses="z").save("model.nc")
    assert "--time only applies to data" in run("show model.nc --time date")[2]


@pytest.mark.parametrize(
    "line", [f"fill in.csv -o out.csv {QUICK_FILL}", f"fit in.csv --time date -o out.nc {QUICK_FIT}"]
)
def test_fill_and_fit_begin_with_a_short_description(run, line):
    records(list("ABCDEF"), "station").assign(temp_qc=np.arange(240) % 2).to_csv("in.csv", index=False)
    code, said, _ = run(line)
    assert code == 0
    assert said.splitlines()[:4] == [
        "Time: 'date', 40 steps of 1 day(s) from 2021-01-01 to 2021-02-09",
        "Stations: 6 in 'station' ('A', 'B', 'C', 'D', 'E' and 1 more), placed by 'x', 'y'",
        "Responses: 'temp'; 0.4% missing",
        "Left out: 'temp_qc' (flag)",
    ]


@pytest.mark.parametrize("command", ["fill", "fit", "cv", "show"])
@pytest.mark.parametrize(
    ("line", "roles"),
    [
        ("--time date in.csv", {"time": "date"}),
        ("--station id in.csv --time y m d", {"time": ["y", "m", "d"], "station": "id"}),
        ("--time y m --station 'Site Num' b in.csv", {"time": ["y", "m"], "station": ["Site Num", "b"]}),
        ("in.csv --variable p --value v --time y m", {"time": ["y", "m"], "variable": "p", "value": "v"}),
    ],
)
def test_the_file_may_follow_a_list_of_names(run, command, line, roles):
    Path("in.csv").touch()
    output = [] if command == "show" else ["-o", "out.nc"]
    flags = arguments.parser().parse_args([command, *shlex.split(line), *output])
    assert arguments.role_options(flags) == roles
    assert Path("in.csv") in vars(flags).values()


def test_the_file_is_required(run):
    code, _, error = run("fill --time date -o out.csv")
    assert code == 2
    assert "required: VALUES" in error


def test_variance_keeps_its_abbreviations():
    for length in range(3, len("--variance") + 1):
        flags = arguments.parser().parse_args(["cv", "in.csv", "--variance"[:length], "local"])
        assert arguments.fit_options(flags) == {"variance": "local"}


@pytest.mark.parametrize("names", [["Site Num"], ["a, b", "T [C]"], ["d'été", 'the "$x"', "a\\b"]])
def test_advice_can_be_pasted_into_a_shell(names):
    advice = with_flags(f"station={names!r} variable={names[0]!r} lags=0")
    flags = arguments.parser().parse_args(["fill", "in.csv", "-o", "out.csv", *shlex.split(advice)])
    assert (flags.station, flags.variable, flags.lags) == (names, names[0], 0)


def test_a_place_in_the_data_is_no_advice():
    assert with_flags("At time=2001-01-02, station=A. Give time=.") == "At time=2001-01-02, station=A. Give --time."


@pytest.mark.parametrize(
    ("stations", "layout", "flags"),
    [
        (["00123", "007", "1E5"], "long", ""),
        (["00123", "007", "1E5"], "long with sites", "--sites sites.csv"),
        (["00123", "007", "1E5"], "wide with sites", "--sites sites.csv"),
        (["1.10", "1.1", "2.5"], "long", "--station wmo"),
        (["1.10", "1.1", "2.5"], "long with sites", "--sites sites.csv --station wmo"),
    ],
)
def test_identifiers_stay_as_they_were_written(run, stations, layout, flags):
    table = records(stations)
    table[["wmo", "x", "y"]].drop_duplicates().to_csv("sites.csv", index=False)
    if layout == "wide with sites":
        table = table.pivot(index="date", columns="wmo", values="temp").reset_index()
    table.drop(columns=["x", "y"] if layout == "long with sites" else []).to_csv("in.csv", index=False)
    assert run(f"fill in.csv {flags} -o out.nc {QUICK_FILL}")[::2] == (0, "")
    assert xr.load_dataset("out.nc").sortby("x").wmo.values.tolist() == stations
    if layout == "long":
        assert run(f"fill in.csv {flags} -o out.xlsx {QUICK_FILL}")[0] == 0
        assert pd.read_excel("out.xlsx", dtype=object).wmo.unique().tolist() == stations


def parameters():
    rows = records(["01", "02", "03", "04", "05", "06"], "site").rename(columns={"temp": "value"})
    other = rows.assign(parameter="pm25", value=rows.value + np.sin(rows.index))
    return pd.concat([rows.assign(parameter="no2"), other]).query("date < '2021-01-09'")


def test_fit_joins_a_table_with_a_column_of_parameters(run):
    parameters().to_csv("in.csv", index=False)
    code, said, error = run(f"fit in.csv -o model.nc {QUICK_FIT}")
    assert (code, error) == (0, "")
    assert "6 in 'site' ('01', " in said
    assert gx.load("model.nc").model.responses == ("no2", "pm25")


def test_cv_takes_the_roles_and_the_sites(run):
    rows = parameters()
    rows[["site", "x", "y"]].drop_duplicates().to_csv("sites.csv", index=False)
    named = {"a a": 2021, "b": 1, "c": rows.date.dt.day, "d": rows.site, "e": rows.parameter, "f": rows.value}
    pd.DataFrame(named).to_csv("in.csv", index=False)
    code, said, _ = run(f"cv --time 'a a' b c in.csv --station d --variable e --value f --sites sites.csv {QUICK_FIT}")
    assert code == 0
    assert [(line.split()[0], line.split()[-1]) for line in said.splitlines()[1:]] == [("no2", "47"), ("pm25", "47")]
