"""Counts and presence on the command line."""

import numpy as np
import pandas as pd
import pytest
from helpers.surveys import counted_days, counted_table, places
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        result = main(line.split())
        said = capsys.readouterr()
        assert result == code, said.err
        return said.out + said.err

    return call


@pytest.mark.parametrize(
    "flags", ["--family binomial --trials size", "--coords x y --responses n --family n=binomial --trials n=size"]
)
def test_a_fit_of_counts_is_the_librarys(run, flags):
    table = counted_table("binomial")
    table.to_csv("data.csv", index=False)
    run(f"fit data.csv {flags} --kernel exponential -o model.nc")
    expected = gx.fit(table, family="binomial", trials="size", kernel=gx.Exponential())
    assert_allclose(gx.load("model.nc").predict(places(3)).n, expected.predict(places(3)).n, rtol=1e-5)
    assert "--trials" in run(f"show data.csv {flags}")


def test_presence_may_be_words_and_is_filled(run):
    table = counted_table("binomial")
    words = pd.Series(np.where(2 * table.n > table["size"], "yes", "no")).mask(table.index == 4)
    table[["x", "y"]].assign(seen=words).to_csv("data.csv", index=False)
    run("fit data.csv --family binomial -o model.nc")
    assert "Filled 1 of 1" in run("fill data.csv --family binomial -o filled.csv")
    filled = pd.read_csv("filled.csv").seen
    assert filled.drop(4).tolist() == words.drop(4).tolist()
    assert_allclose(float(filled[4]), gx.load("model.nc").predict(table[4:5][["x", "y"]]).seen, atol=1e-3)


def test_station_records_of_counts(run):
    data = counted_days("poisson", sites=8, days=5).assign_coords(day=pd.date_range("2024-01-01", periods=5))
    table = data.to_dataframe().reset_index().rename(columns={"site": "station"})
    table.assign(n=table.n.mask(table.index == 9)).to_csv("data.csv", index=False)
    assert "with a field" in run("fill data.csv --family poisson --exposure size -o filled.csv")
    assert pd.read_csv("filled.csv").n[9] > 0
    run("fit data.csv --time day --family poisson --exposure size --kernel exponential -o model.nc")
    assert gx.load("model.nc").model.responses == ("n",)


def test_a_mistake_is_told_in_flags(run):
    counted_table("binomial").to_csv("data.csv", index=False)
    assert "no --trials are given" in run("cv data.csv --responses n --family binomial", code=1)
