"""Marks of bounds, and other columns that qualify the values of a station table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._labels.stations.table import StationTable

LONG = pd.DataFrame({"year": [2001, 2001, 2002], "station": ["A", "B", "A"], "r": [1.5, 2.5, 3.5], "s": [4.5, 5, 6]})


@pytest.mark.parametrize(
    "marks", [[True, False, False], [-1, 0, 0], [-1, np.nan, 0], [True, None, False], pd.array([True, None, False])]
)
@pytest.mark.parametrize("responses", [None, ["r"]])
def test_marks_are_a_variable_and_no_response(marks, responses):
    table = StationTable(LONG.assign(r_censored=marks), responses=responses)
    assert list(table.responses) == (responses or ["r", "s"])
    assert table.dataset.r_censored.dims == ("year", "station")
    assert table.dataset.r_censored.values.tolist() == [[-1, 0], [0, 0]]


def test_the_marks_of_another_response_are_left_out():
    assert list(StationTable(LONG.assign(s_censored=1), responses=["r"]).dataset) == ["r"]


def test_extra_columns():
    table = StationTable(LONG.assign(low=[False, True, False], error=[0.1, 0.2, 0.1]), extra=["low", "ERROR"])
    assert list(table.responses) == ["r", "s"]
    assert table.dataset.low.values.tolist() == [[0, -1], [0, 0]]
    assert_array_equal(table.dataset.error, [[0.1, 0.2], [0.1, np.nan]])


def test_headings_of_two_levels():
    wide = LONG.assign(r_censored=[0, 1, 0]).pivot(index="year", columns="station")
    table = StationTable(wide, responses=["r"])
    assert table.dataset.r_censored.values.tolist() == [[0, 1], [0, 0]]


def test_bad_marks_are_named():
    with pytest.raises(gx.DataError, match="'r_censored' holds 'yes' at the row 1"):
        gx.join_sites(LONG.assign(r_censored=[None, "yes", None]))
    with pytest.raises(gx.DataError, match=r"given twice.*'r_censored'"):
        gx.join_sites(pd.concat([LONG.assign(r_censored=0), LONG.assign(r_censored=1)]))
    with pytest.raises(gx.DataError, match="no column 'low'"):
        StationTable(LONG, extra=["low"])


def test_a_wide_table_with_marks_is_filled_as_the_command_line_fills_it():
    values = np.random.default_rng(0).normal(5, 1, (40, 1)) + np.random.default_rng(1).normal(0, 0.1, (40, 2))
    table = pd.DataFrame(values, pd.date_range("2024", periods=40), ["A", "B"])
    table = table.assign(A=table.A.clip(lower=4), A_censored=table.A < 4, B=table.B.mask(table.index.day == 9))
    filled = gx.fill(table, lags=0, alpha=0.001)
    assert filled.A_censored.equals(table.A_censored)
    assert np.abs(filled.B - values[:, 1]).max() < 0.8
