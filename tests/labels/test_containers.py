"""One data set gives one answer through every container."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

pa = pytest.importorskip("pyarrow")


def arrow(kind):
    return lambda column: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column, from_pandas=True).cast(kind)))


def as_type(dtype):
    return lambda column: column.astype(dtype)


def dictionary(column):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column).dictionary_encode()))


def decimals(column):
    return column.map(lambda value: None if np.isnan(value) else Decimal(value))


NUMBERS = [
    *map(as_type, ["Float64", "Float32", "float16", object]),
    decimals,
    arrow(pa.float64()),
    arrow(pa.decimal128(12, 6)),
]
DATES = [
    as_type("category"),
    as_type(object),
    lambda days: days.dt.date,
    arrow(pa.date32()),
    arrow(pa.timestamp("s", "UTC")),
]
CONTAINERS = {
    "x": [*NUMBERS, as_type("category")],
    "y": NUMBERS,
    "v": [*NUMBERS, as_type("category")],
    "n": [as_type("Int64"), as_type("UInt8"), arrow(pa.int32())],
    "soil": [
        as_type("string"),
        as_type("category"),
        dictionary,
        lambda soil: soil.astype(int).astype("category"),
        lambda soil: dictionary(soil.astype(int)),
    ],
    "wet": [as_type("boolean"), arrow(pa.bool_()), as_type("category"), as_type(object)],
    "day": DATES,
}
TREND = ["n", "soil", "wet"]


def plain(rng, sites=12, days=2):
    """Return a long table whose numbers are sixty-fourths, which every container holds exactly."""
    places = pd.DataFrame(rng.choice(640, (sites, 2), replace=False) / 64, columns=["x", "y"])
    table = places.merge(pd.DataFrame({"day": pd.date_range("2020-01-01", periods=days)}), how="cross")
    rows = len(table)
    table["v"] = np.round(64 * (np.sin(table.x) + rng.normal(size=rows))) / 64
    table.loc[3, "v"] = np.nan
    return table.assign(n=rng.integers(0, 9, rows), soil=rng.choice(["1", "2", "7"], rows), wet=rng.random(rows) < 0.5)


def contained(table, seed):
    """Return the table in other containers. Eight seeds in a row use every one."""
    return table.assign(
        **{name: ways[seed % len(ways)](table[name]) for name, ways in CONTAINERS.items() if name in table}
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_is_the_same_through_every_container(seed, tmp_path):
    table = plain(np.random.default_rng(seed))
    options = {"realization": "day", "trend": TREND, "shared_trend": True, "kernel": gx.Exponential(), "refine": False}
    targets = table.drop(columns=["day", "v"])
    expected = gx.fit(table, **options).predict(targets)
    other, other_targets = contained(table, seed), contained(targets, seed + 1)
    for data, at in ((other, other_targets), (other.to_xarray(), other_targets.to_xarray())):
        field = gx.fit(data, **options)
        predicted = field.predict(at)
        np.testing.assert_allclose(predicted.v, expected.v, rtol=1e-9)
        np.testing.assert_array_equal(predicted.day, expected.day)
    predicted.to_netcdf(tmp_path / "maps.nc")
    field.save(tmp_path / "field.nc")
    np.testing.assert_allclose(gx.load(tmp_path / "field.nc").predict(at).v, expected.v, rtol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_station_records_are_the_same_through_every_container(seed):
    table = plain(np.random.default_rng(seed), 4, 15)[["x", "y", "day", "v"]]
    other = contained(table, seed)
    np.testing.assert_array_equal(gx.join_sites(other).v, gx.join_sites(table).v)
    options = {"lags": 0, "alpha": 0.1, "transform": None}
    expected = gx.fill(table, **options).v
    for data in (other, other.to_xarray()):
        np.testing.assert_allclose(gx.fill(data, **options).v, expected, rtol=1e-9)


@pytest.mark.parametrize("role", ["coordinate", "covariate", "realization"])
def test_cftime_dates_count_in_the_days_of_their_calendar(role, tmp_path):
    table = plain(np.random.default_rng(0), 8, 3)[["x", "y", "v"]]
    dates = xr.date_range("2001-02-29", periods=3, calendar="360_day", use_cftime=True).values
    coords = ("x", "y", "t") if role == "coordinate" else ("x", "y")
    trend = ["t"] if role == "covariate" else "constant"
    model = gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, coords=coords, responses="v", trend=trend)
    results = []
    for times in ([0.0, 1.0, 2.0], dates):
        data = table.assign(t=np.tile(times, 8))
        field = model.condition(data, "t" if role == "realization" else None)
        targets = data.drop(columns="t") if role == "realization" else data
        results.append(field.predict(targets))
    np.testing.assert_allclose(results[1].v, results[0].v, rtol=1e-8)
    results[1].to_netcdf(tmp_path / "maps.nc")
    field.save(tmp_path / "field.nc")
    np.testing.assert_allclose(gx.load(tmp_path / "field.nc").predict(targets).v, results[0].v, rtol=1e-8)


def test_a_property_that_a_model_lacks_is_no_attribute():
    model = gx.Model([gx.Exponential(range=1), gx.Exponential(range=3)], [1.0, 1.0], coords="x", responses="v")
    assert not hasattr(model, "kernel")
    assert not hasattr(model, "theta")
    with pytest.raises(gx.ModelError, match="structures"):
        _ = model.kernel
