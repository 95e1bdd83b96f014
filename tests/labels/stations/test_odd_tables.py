"""Tables of stations that are refused, and rarer columns that are understood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._labels.names.roles import Role
from gspsx._labels.stations.table import StationTable, has_times

DAYS = pd.date_range("2001-03-01", periods=3)
WIDE = pd.DataFrame({"A": [1.5, np.nan, 3.5], "B": [4.5, 5.5, np.nan]}, DAYS.rename("date"))
LONG = WIDE.reset_index().melt("date", var_name="station", value_name="rain")
SITES = pd.DataFrame({"station": ["A", "B"], "lon": [10.0, 11.0], "lat": [45.0, 46.0]})
PLACED = LONG.merge(SITES)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (pd.concat({"u": pd.concat({"v": WIDE}, axis=1)}, axis=1), {}, "more levels"),
        (LONG.assign(Rain=1.5), {"responses": "RAIN"}, "could be any of the columns"),
        (pd.concat([LONG, LONG.rain], axis=1), {}, "more than one 'rain'"),
        (LONG.assign(snow=LONG.rain).set_index("snow"), {"responses": "snow"}, "not in the index"),
        (WIDE.assign(A="dry", B="wet"), {}, "No column of numbers is left"),
        (WIDE.rename_axis(columns="date").reset_index(), {"time": "date"}, "both named 'date'"),
        (WIDE, {"extra": ["B"]}, "cannot say which value"),
        (pd.concat([WIDE, WIDE + 1]), {}, "given twice.*station="),
        (WIDE.T.set_axis(["2001-02-27", "2001-02-28", "2001-02-30"], axis=1), {}, "'2001-02-30' are no real dates"),
        (PLACED.drop(columns="station"), {"sites": SITES}, "match the sites"),
        (WIDE.set_axis(["A", " "], axis=1), {}, "no heading"),
        (WIDE, {"responses": "A"}, "can only give that a name"),
        (pd.concat({"rain": WIDE}, axis=1), {"responses": "snow"}, "no response 'snow'"),
    ],
)
def test_a_refusal_names_its_cause(values, options, message):
    with pytest.raises(gx.DataError, match=message):
        StationTable(values, **options)


def test_stations_that_never_report_together_are_refused():
    count = 10_001
    table = pd.DataFrame({"date": pd.date_range("2001", periods=count, freq="s"), "station": range(count), "v": 0.5})
    with pytest.raises(gx.DataError, match="hardly ever together"):
        StationTable(table, responses="v")


def test_unreadable_dates_count_as_times_only_where_stations_recur():
    table = LONG.assign(date=LONG.date.dt.strftime("%d/%m/%Y"))
    assert has_times(table)
    assert not has_times(table.assign(station=list("ABCDEF")))


def test_rarer_columns():
    assert StationTable(PLACED.assign(u=PLACED.lon)).roles["u"].role == Role.FACT
    assert gx.join_sites(LONG.assign(station=LONG.station.map(str.encode))).station.values.tolist() == ["A", "B"]
    with pytest.warns(gx.DataWarning, match="'id' numbers the rows"):
        assert gx.join_sites(WIDE.assign(id=[1, 2, 3])).station.values.tolist() == ["A", "B"]
    parts = WIDE.reset_index(drop=True).assign(year=2001, month=3, day=1, hour=[6, 7, 8], minute=30)
    assert list(gx.join_sites(parts).indexes["time"]) == list(pd.date_range("2001-03-01 06:30", periods=3, freq="h"))


def test_a_mask_is_matched_by_its_headings():
    table = StationTable(WIDE)
    assert_array_equal(table.mask(WIDE.isna()[["B", "A"]]), WIDE.isna())
    with pytest.raises(gx.DataError, match=r"lacks the column.* 'B'"):
        table.mask(WIDE.isna()[["A"]])


def test_an_output_overwrites_no_column():
    table = StationTable(LONG.assign(rain_std=0.1))
    with pytest.raises(gx.DataError, match="'rain_std' would be overwritten"):
        table.with_values(table.dataset)
