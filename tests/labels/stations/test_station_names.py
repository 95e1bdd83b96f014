"""Stations whose names are nearly the same."""

import pandas as pd
import pytest

import gspsx as gx


@pytest.mark.parametrize("is_wide", [False, True])
def test_names_that_differ_only_in_case_are_named_and_stay_apart(is_wide):
    dates = pd.date_range("2020", periods=3).repeat(2)
    table = pd.DataFrame({"date": dates, "station": ["Ely", "Rye"] * 2 + ["Ely", "RYE"], "rain": [1.5, 2, 3, 0, 4, 1]})
    if is_wide:
        table = table.pivot(index="date", columns="station", values="rain")
    with pytest.warns(gx.DataWarning, match="stations 'RYE', 'Rye' have names that differ only in case"):
        assert gx.join_sites(table).sizes["station"] == 3
