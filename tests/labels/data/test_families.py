"""Counts and presence on their way in: what is taken, what is refused, and what is said."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers.surveys import SIZES, count_model, counted_table, places
from numpy.testing import assert_allclose

import gspsx as gx

QUICK = {"kernel": gx.Exponential()}


def presence():
    table = counted_table("binomial", 60)
    return table[["x", "y"]].assign(seen=2 * table.n > table["size"])


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_are_presence(dtype, tmp_path):
    table = presence()
    given = table.astype({"seen": dtype})
    if dtype is not bool:
        given.loc[3, "seen"], table = None, table.drop(3)
    expected = gx.fit(table.astype(float), family="binomial", **QUICK).predict(places(3))
    gx.fit(given, family="binomial", **QUICK).save(tmp_path / "field.nc")
    assert_allclose(gx.load(tmp_path / "field.nc").predict(places(3)).seen, expected.seen, rtol=1e-6)


def test_booleans_are_responses_if_named_or_alone():
    table = presence()
    beside = table.assign(depth=np.sin(table.x) + np.cos(7 * table.y), checked=table.x > 5)
    assert gx.fit(table, **QUICK).model.responses == ("seen",)
    assert gx.fit(beside, **QUICK).model.responses == ("depth",)
    assert gx.fit(beside, family={"seen": "binomial"}, **QUICK).model.responses == ("seen", "depth")


@pytest.mark.parametrize(
    ("family", "row", "fault"),
    [
        ("poisson", {"n": -1}, "negative or fractional"),
        ("poisson", {"n": 2.5}, "negative or fractional"),
        ("poisson", {"n": 3, "size": 0}, "exposure is zero"),
        ("poisson", {"size": np.nan}, "missing or infinite"),
        ("poisson", {"size": -2}, "is negative"),
        ("binomial", {"n": 0.5}, "negative or fractional"),
        ("binomial", {"n": 30}, "more than its trials"),
        ("binomial", {"n": 1, "size": 2.5}, "no whole number"),
    ],
)
def test_a_bad_count_is_named_by_its_row(family, row, fault):
    table = counted_table(family).astype(float).rename(index="plot {}".format)
    table.loc["plot 7", list(row)] = list(row.values())
    for use in (count_model(family).condition, lambda data: gx.fit(data, family=family, **SIZES[family])):
        with pytest.raises(gx.DataError, match=f"{fault}.*plot 7"):
            use(table)


def test_ordinary_counts_draw_no_warning():
    """Most are tied at zero, and one is a usual code for a gap, far from the rest, but suits its exposure."""
    table = counted_table("poisson", 80)
    table["n"] = np.random.default_rng(0).binomial(table.n, 0.1)
    table.loc[0, ["n", "size"]] = 999, 9000
    with warnings.catch_warnings(action="error"):
        field = gx.fit(table, family="poisson", exposure="size", **QUICK)
    assert field.outliers.empty
    table.loc[0, "size"] = 5
    with pytest.warns(gx.DataWarning, match="code for missing"):
        field.model.condition(table)


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
def test_the_summary_of_a_gaussian_fit_points_to_a_family():
    table = counted_table("poisson")[["x", "y", "n"]]
    assert "family='poisson'" in gx.fit(table, **QUICK).summary()
    assert "only 0 and 1" in gx.fit(presence().astype(float), **QUICK).summary()
    assert "family=" not in gx.fit(table, family="poisson", **QUICK).summary()
    for measured in (table.n + 0.5, table.n + 100):
        assert "family=" not in gx.fit(table.assign(n=pd.Series(measured)), **QUICK).summary()
