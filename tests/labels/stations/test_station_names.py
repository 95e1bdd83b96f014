"""Stations whose names are nearly the same."""

import pandas as pd
import pytest

import gspsx as gx

DATES = pd.date_range("2020", periods=3).repeat(2)
TABLE = pd.DataFrame({"date": DATES, "station": ["Ely", "Rye"] * 3, "rain": [1.5, 2, 3, 0, 4, 1]})


@pytest.mark.parametrize("slip", ["RYE", "Rye.", "\N{FULLWIDTH LATIN CAPITAL LETTER R}ye"])
def test_spellings_that_share_no_time_are_one_station(slip):
    with pytest.warns(gx.DataWarning, match=f"'{slip}' is taken for 'Rye'"):
        joined = gx.join_sites(TABLE.assign(station=[*TABLE.station[:5], slip]))
    assert joined.identical(gx.join_sites(TABLE))


def test_spellings_stay_apart_where_anything_speaks_for_two_stations():
    slipped = TABLE.assign(station=[*TABLE.station[:5], "RYE"])
    for table, sites in (
        (TABLE.assign(station=["Ely", "Rye"] * 2 + ["RYE", "Rye"]), None),
        (slipped.assign(x=[1, 2, 1, 2, 1, 3], y=0.5), None),
        (slipped, pd.DataFrame({"station": ["Ely", "Rye", "RYE"], "x": [1, 2, 3], "y": 0.5})),
        (slipped.pivot(index="date", columns="station", values="rain"), None),
    ):
        with pytest.warns(gx.DataWarning, match="stations 'RYE', 'Rye' have names that differ only in case"):
            assert gx.join_sites(table, sites).sizes["station"] == 3
