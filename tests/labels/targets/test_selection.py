"""What targets bring beside their places: identifiers, dates, values and attributes."""

import uuid
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-01-01", periods=4)
DATA = xr.Dataset(
    {name: (("date", "s"), RNG.normal(size=(4, 20))) for name in ("a", "b", "h")},
    {"date": DAYS, "x": ("s", RNG.uniform(0, 10, 20)), "y": ("s", RNG.uniform(0, 10, 20))},
)
TARGETS = DATA[["h"]].isel(s=slice(5)).assign_coords(x=("s", np.arange(5.0)))
ROWS = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 4.0]})


def model(**options):
    gamma = [[1.0, 0.5], [0.5, 1.0]]
    return gx.Model(gx.Exponential(range=3), gamma, coords=("x", "y"), responses=["a", "b"], **options)


@pytest.mark.parametrize("form", ["wide", "long", "lazy", "shared"])
def test_dates_select_realizations(form):
    given = model(trend=["h"], shared_trend=form == "shared")
    if form == "long":
        field = given.condition(DATA.to_dataframe().reset_index(), "date")
    else:
        field = given.condition(DATA.chunk(date=2) if form == "lazy" else DATA)
    everything = field.predict(TARGETS)
    for chosen in ([3, 0], 2):
        some = TARGETS.isel(date=chosen)
        for targets in (some, some.chunk()):
            xr.testing.assert_allclose(field.predict(targets), everything.isel(date=chosen))
        xr.testing.assert_allclose(field.error_covariance(some), field.error_covariance(TARGETS).isel(date=chosen))
        assert_allclose(field.sample(DATA.isel(date=chosen), rng=0).a[0], DATA.a[chosen], atol=1e-5)
    some = TARGETS.isel(date=[3, 0])
    for targets in (some.rename(date="time"), some.assign_coords(date=["2020-01-04", "2020-01-01"])):
        xr.testing.assert_allclose(field.predict(targets), everything.isel(date=[3, 0]))
    if form != "shared":
        assert_allclose(field.predict(some, average=True).a, everything.a[[3, 0]].mean("date"))
    with pytest.raises(gx.DataError, match=r"2021-01-01.*which the data lack"):
        field.predict(TARGETS.isel(date=0).assign_coords(date=pd.Timestamp("2021")))


def test_rows_keep_their_dates_and_identifiers():
    field = model().condition(DATA)
    rows = ROWS.assign(date=DAYS[[2, 1]], name=["p", "q"], well_id=[7, 8], depth=[1.0, 2.0])
    result = field.predict(rows)
    assert result.a.dims == ("date", "site")
    assert set(result.coords) == {"date", "site", "x", "y", "target_date", "name", "well_id"}
    assert_allclose(result.a.sel(date=result.target_date), result.a.values[[2, 1], [0, 1]])
    with pytest.raises(gx.DataError, match="which the data lack"):
        field.predict(rows.assign(date=pd.Timestamp("2021")))
    declared = ROWS.to_xarray().assign(k=("index", [4, 5], {"cf_role": "timeseries_id"}))
    assert field.predict(declared).coords["k"].values.tolist() == [4, 5]


def test_one_date_of_data_cannot_stand_for_another():
    with pytest.warns(gx.DataWarning, match="all from date = 2020-01-01"):
        model().condition(DATA.isel(date=0)).predict(TARGETS.isel(date=1))


def test_helper_values_are_warned_of():
    table = DATA.isel(date=0, drop=True).to_dataframe()
    table.loc[:4, "a"] = np.nan
    field = model().condition(table)
    for targets in (ROWS.assign(b=1.0), ROWS.assign(a=np.nan, b=1.0)):
        with pytest.warns(gx.DataWarning, match="values of 'b'.*add them to the data"):
            field.predict(targets)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for targets in (table, table[:3], table.drop(columns="a"), ROWS.assign(a=0.0, b=1.0), ROWS.assign(b=np.nan)):
            field.predict(targets)


def test_attributes_stay_true():
    attrs = {
        "bounds": "x_bounds",
        "ancillary_variables": "x_flag area",
        "cell_measures": "area: area volume: volume",
        "formula_terms": "a: area b: absent",
        "geometry": "shapes",
        "actual_range": [0.0, 9.0],
        "valid_range": [0.0, 9.0],
    }
    targets = xr.Dataset(
        {"x_bounds": (("x", "ends"), [[0, 2], [2, 4]]), "x_flag": ("x", [0, 1])},
        {"x": ("x", [1.0, 3.0], attrs), "y": [1.0], "area": ("x", [2.0, 2.0])},
    )
    field = model().condition(DATA)
    assert field.predict(targets).x.attrs == {
        "bounds": "x_bounds",
        "ancillary_variables": "area",
        "cell_measures": "area: area",
        "valid_range": [0.0, 9.0],
    }
    assert "bounds" not in field.error_covariance(targets).x.attrs
    assert targets.x.attrs == attrs


def test_classes_are_no_identifiers():
    rows = pd.concat([ROWS] * 3, ignore_index=True).assign(soil="clay", place=list("abcdef"))
    assert set(model().condition(DATA).predict(rows).coords) == {"date", "site", "x", "y", "place"}


def test_identifiers_of_any_type_come_through(tmp_path):
    keys = [uuid.UUID(int=1), uuid.UUID(int=2)]
    result = model().condition(DATA).predict(ROWS.assign(BHID=[7, 9], hole=[3, 3], uid=keys, well_id=[1, "2a"]))
    assert (result.BHID.values.tolist(), result.hole.values.tolist()) == ([7, 9], [3, 3])
    assert (result.uid.values.tolist(), result.well_id.values.tolist()) == (list(map(str, keys)), ["1", "2a"])
    result.to_netcdf(tmp_path / "result.nc")


def test_a_scalar_date_selects_under_any_name():
    field, places = model().condition(DATA), gx.grid(DATA, 5)
    everything = field.predict(places)
    xr.testing.assert_allclose(field.predict(places.assign_coords(time=DAYS[2])), everything.isel(date=2))
    with pytest.warns(gx.DataWarning, match="every realization"):
        assert_allclose(field.predict(places.assign_coords(time=pd.Timestamp("1999"))).a, everything.a)


def test_dates_select_a_networks_steps():
    days = pd.date_range("2020-01-01", periods=30)
    values = np.random.default_rng(0).normal(size=(30, 1)) + np.random.default_rng(1).normal(0, 0.3, (30, 5))
    record = DATA.drop_dims("date").isel(s=slice(5)).assign(a=(("date", "s"), values)).assign_coords(date=days)
    network, places = gx.fit_network(record, lags=1, alpha=0.1, transform=None), gx.grid(record, 5)
    everything = network.predict(places)
    for chosen in ([7, 3], 4):
        xr.testing.assert_allclose(
            network.predict(places.assign_coords(date=days[chosen])), everything.isel(date=chosen)
        )
    xr.testing.assert_allclose(network.predict(record).a, network.predict(record.drop_dims("date")).a)
    rows = network.predict(ROWS.assign(date=days[[5, 2]]))
    assert_allclose(rows.a.sel(date=rows.target_date), network.predict(ROWS).a.values[[5, 2], [0, 1]])
    with pytest.raises(gx.DataError, match="which the data lack"):
        network.predict(places.assign_coords(date=days + pd.Timedelta(days=9)))
