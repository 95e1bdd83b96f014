"""Errors, bounds, thresholds and polygons on the command line."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._cli.main import main

FIT = "fit data.csv --coords x y --responses zinc --kernel matern:1.5 -o model.nc"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        result = main(line.split())
        message = capsys.readouterr().err
        assert result == code, message
        return message

    return call


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1000, (40, 2)).round(), columns=["x", "y"])
    return table.assign(zinc=(5 + 2 * np.sin(table.x / 200) + table.y / 900 + rng.normal(0, 0.2, 40)).round(2))


def fitted(table, **options):
    return gx.fit(table, coords=["x", "y"], responses=["zinc"], kernel=gx.Matern(nu=1.5), **options)


def assert_saved_is(field, table):
    targets = table[["x", "y"]] + 30  # away from the sites, at which every model gives back the data
    found, expected = gx.load("model.nc").predict(targets), field.predict(targets)
    assert_allclose([found.zinc, found.zinc_std], [expected.zinc, expected.zinc_std], 1e-6)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--errors 0.5", {"errors": 0.5}),
        ("--errors zinc=sd", {"errors": "sd"}),
        ("--robust --transform sqrt", {"robust": True, "transform": "sqrt"}),
        ("--transform normal", {"transform": "normal"}),
    ],
)
def test_flags_are_the_keywords(run, table, flags, options):
    table = table.assign(sd=np.where(table.x > 500, 0.1, 0.9))
    if "robust" in options:
        table.loc[7, "zinc"] += 30
    table.to_csv("data.csv", index=False)
    run(f"{FIT} {flags}")
    assert_saved_is(fitted(table, **options), table)


@pytest.mark.parametrize("spelling", ["cells", "words", "numbers", "suffix"])
def test_each_spelling_of_bounds(run, table, spelling):
    below = table.zinc < 4
    table = table.assign(zinc=table.zinc.clip(lower=4))
    written, flags = {
        "cells": (table.assign(zinc=table.zinc.astype(object).mask(below, "<4")), "--below-limit censored"),
        "words": (table.assign(low=np.where(below, "TRUE", "false")), "--censored low"),
        "numbers": (table.assign(low=-below.astype(int)), "--censored zinc=low"),
        "suffix": (table.assign(zinc_censored=below), ""),
    }[spelling]
    written.to_csv("data.csv", index=False)
    run(f"{FIT} {flags}")
    assert_saved_is(fitted(table.assign(low=below), censored="low"), table)


def test_thresholds_masks_and_polygons(run, table):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    field = fitted(table)
    field.save("model.nc")
    run("predict model.nc --spacing 100 --mask hull --thresholds 4 5.5 --quantiles 0.5 -o out.csv")
    expected = field.predict(gx.grid(field, 100, mask="hull"), thresholds=[5.5]).zinc_above.values.ravel()
    assert_allclose(pd.read_csv("out.csv")["zinc_above_5.5"], expected)
    assert 0 < np.isnan(expected).mean() < 0.6

    boxes = [shapely.box(150, 150, 450, 450), shapely.box(550, 150, 750, 350)]
    parcels = geopandas.GeoDataFrame({"name": ["west", "east"]}, geometry=boxes, crs="EPSG:32632")
    for name in ("parcels.geojson", "parcels.gpkg", "parcels.shp"):
        parcels.to_file(name)
        run(f"predict model.nc {name} -o out.csv")
        assert_allclose(pd.read_csv("out.csv").zinc, field.predict(parcels).zinc)
    run("predict model.nc parcels.gpkg --thresholds 5 -o out.nc")
    Path("bare.geojson").write_text(parcels.set_crs(None, allow_override=True).to_json())
    run("predict model.nc --spacing 100 --mask bare.geojson -o out.csv")
    assert pd.read_csv("out.csv").zinc.count() == 3 * 3 + 2 * 2


def test_mistakes_are_named(run, table, monkeypatch):
    table.assign(low="maybe").to_csv("data.csv", index=False)
    assert "NAME=NUMBER or NAME=COLUMN" in run(f"{FIT} --errors 1 2", 1)
    assert "no column 'sd'" in run(f"{FIT} --errors sd", 1)
    assert "'low' holds 'maybe' in row 1" in run(f"{FIT} --censored low", 1)
    run(FIT)
    assert "needs --spacing" in run("predict model.nc data.csv --mask hull -o out.csv", 1)
    assert "must end in one of" in run("predict model.nc --spacing 100 --mask data.csv -o out.csv", 1)
    assert "no such file" in run("predict model.nc absent.shp -o out.csv", 1)
    Path("cut.geojson").write_text('{"type": "Feat')
    assert "cut.geojson" in run("predict model.nc cut.geojson -o out.csv", 1)
    monkeypatch.setitem(sys.modules, "geopandas", None)
    assert "needs geopandas" in run("predict model.nc cut.geojson -o out.csv", 1)


@pytest.fixture
def records():
    rng = np.random.default_rng(0)
    values = (5 + rng.normal(size=(150, 1)) + rng.normal(0, 0.2, (150, 3))).round(2)
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=150, name="date"), ["A", "B", "C"])


def test_fill_keeps_bounds_and_limits_as_they_were(run, records):
    cells = records.astype(str).mask(records < 4, "<4").assign(A=records.A.astype(str).mask(records.A < 4, "ND"))
    cells.iloc[::10, 1] = ""
    cells.assign(A_DL="4").to_csv("values.csv")
    run("fill values.csv --below-limit censored -o filled.csv")
    filled = pd.read_csv("filled.csv", index_col=0, dtype=str)
    assert list(filled) == ["A", "B", "C", "A_DL"]
    assert (filled.values[:, :3] == cells.values)[cells.values != ""].all()
    assert_allclose(filled.B[::10].astype(float), records.B[::10], atol=0.9)


def test_fill_takes_a_column_of_marks(run, records):
    long = records.rename_axis(columns="station").stack().rename("r").reset_index()
    long = long.assign(r=long.r.clip(lower=4.5).mask(long.index % 10 == 0), low=(long.r < 4.5) & (long.index % 10 > 0))
    long.to_csv("values.csv", index=False)
    run("fill values.csv --censored low -o filled.csv")
    filled = pd.read_csv("filled.csv")
    assert list(filled) == ["date", "station", "r", "low", "r_std"]
    assert_allclose(filled.r, gx.fill(long, censored="low").r, atol=1e-3)
    assert filled.r.min() < 4.3  # which only bounds can give


def test_targets_keep_their_identifiers_and_dates_and_match_by_role(run, table):
    days = pd.date_range("2020-01-13", periods=2)
    long = pd.concat([table.assign(date=day, zinc=table.zinc + number) for number, day in enumerate(days)])
    model = gx.Model(gx.Exponential(range=300), 1.0, coords=("x", "y"), responses="zinc")
    model.condition(long, "date").save("model.nc")
    header = "Well ID;Place;Northing;Easting;Date;lead;visited\n"
    Path("wells.csv").write_text(f"{header}007;Mill;10;20,5;14.01.2020;<0,5;?\n012;Ford;300;400;13.01.2020;-999;?\n")
    run("predict model.nc wells.csv -o out.csv")
    result = pd.read_csv("out.csv", dtype={"Well ID": str}).query("date == Date").sort_values("site")
    assert (result["Well ID"].tolist(), result.Place.tolist()) == (["007", "012"], ["Mill", "Ford"])
    assert "lead" not in result
    expected = gx.load("model.nc").predict(pd.DataFrame({"x": [20.5, 400], "y": [10, 300]})).zinc
    assert_allclose(result.zinc, expected.values[[1, 0], [0, 1]])
    Path("wells.csv").write_text("x,y,date\n1,2,2021-01-01\n")
    assert "which the data lack" in run("predict model.nc wells.csv -o out.csv", code=1)
