"""Floors and ceilings of fills: given, declared and shown, by a network and by a field."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main
from gspsx._labels.convert import as_dataset
from gspsx._labels.data.observation.limits import declared_limits
from gspsx._labels.data.observation.observing import Response
from tests.helpers.networks import weather

NETWORK = {"lags": 1, "alpha": 0.01, "transform": None}
FIELD = {"kernel": gx.Exponential(), "persistent": False, "variance": "constant"}
HUMIDITY = {"standard_name": "relative_humidity"}
PACKED = {"scale_factor": 0.01, "add_offset": 50.0}


def limits_of(values, attrs, option=None, decode=False):
    dataset = xr.Dataset({"r": (("time", "site"), np.reshape(values, (-1, 1)), attrs)})
    dataset = as_dataset(as_dataset(xr.decode_cf(dataset) if decode else dataset))
    values = dataset.r.values
    return declared_limits(option, dataset, [Response("r", values, np.zeros(values.shape), lambda _: "noon")])[0]


@pytest.mark.parametrize(
    ("values", "attrs", "limits"),
    [
        ([1.0, 2], {}, (None, None)),
        ([-1.0, 2], {"valid_range": [-5, 9]}, (-5, 9)),
        ([1.0, 2], {"valid_range": [-32767, 9]}, (None, 9)),
        ([1.0, 200], {"valid_max": 9}, (None, 9)),
        ([10.0, 90], HUMIDITY | {"units": "%"}, (0, 100)),
        ([10.0, 90], HUMIDITY | {"units": "%", "valid_max": 95}, (0, 95)),
        ([0.1, 0.9], HUMIDITY | {"units": "1"}, (0, 1)),
        ([10.0, 90], HUMIDITY | {"units": "1"}, (0, None)),
        ([10.0, 103], HUMIDITY | {"units": "%"}, (0, None)),
        ([1.0, 2], {"standard_name": "mass_fraction_of_ozone_in_air", "units": "g kg-1"}, (0, 1000)),
        ([1.0, 2], {"standard_name": "cloud_area_fraction", "units": "okta"}, (0, None)),
        ([-0.1, *range(200)], {"standard_name": "lwe_thickness_of_precipitation_amount"}, (0, None)),
        ([1.0, 2], {"standard_name": "tendency_of_sea_ice_thickness"}, (None, None)),
    ],
)
def test_limits_from_attributes(values, attrs, limits):
    assert limits_of(values, attrs) == limits


@pytest.mark.parametrize("decode", [False, True])
@pytest.mark.parametrize("valid_range", [np.array([-4000, 5000], "i2"), [10.0, 100.0]])
def test_a_packed_range_is_in_unpacked_units(valid_range, decode):
    found = limits_of(np.array([0, 7], "i2"), PACKED | {"valid_range": valid_range}, decode=decode)
    assert found == pytest.approx((10, 100))


def test_the_option_replaces_the_attributes_and_is_checked():
    assert limits_of([1.0, 2], {"valid_range": [0, 9]}, {"R": (None, 5)}) == (-np.inf, 5)
    for option in [5, (3, 1), "05", (0, 1, 2), (np.nan, 1), {"s": (0, 1)}]:
        with pytest.raises(gx.ModelError, match="limits"):
            limits_of([1.0, 2], {}, option)
    with pytest.warns(gx.DataWarning, match="1 value.* outside its limits, 0 to 2, first 3 at noon"):
        limits_of([1.0, 2, 3], {}, (0, 2))
    with pytest.raises(gx.DataError, match="most of them"):
        limits_of([10.0, 20, 30], {}, (0, 1))


def anomalies(sites, steps):
    values = weather(sites, steps).t.transpose("time", ...)
    values = values - values.mean("time")
    return values / values.std(), np.random.default_rng(0).random(values.shape) < 0.2


def humidity():
    """Return values with gaps wherever they would pass 100, so that the record shows no ceiling."""
    values, _ = anomalies(8, 60)
    values = 85 + 4 * values + 9 * (values.x - values.x.mean()) / values.x.std()
    return values.where(values < 100).rename("rh")


@pytest.mark.parametrize("options", [NETWORK, FIELD | {"trend": "linear"}], ids=["network", "field"])
def test_fills_keep_below_a_ceiling_however_it_is_stated(options):
    data = humidity()
    assert gx.fill(data, **options).max() > 100
    assert gx.fill(data, limits=(0, 100), **options).max() <= 100
    assert gx.fill(data.assign_attrs(valid_max=100), **options).max() <= 100


@pytest.mark.parametrize("attrs", [{"valid_range": [0, 100]}, HUMIDITY | {"units": "%"}])
def test_attributes_hold_in_rows_and_in_a_stacked_array(attrs):
    rows = humidity().to_dataframe().reset_index().to_xarray()
    rows.rh.attrs = attrs
    assert gx.fill(rows, **NETWORK).rh.max() <= 100
    assert gx.fit_network(rows, **NETWORK).fill().rh.max() <= 100
    if "valid_range" in attrs:
        assert gx.fill(humidity().expand_dims(variable=["rh"]).assign_attrs(attrs), **NETWORK).max() <= 100


def test_quantiles_and_draws_keep_within_the_limits_after_saving(tmp_path):
    gx.fit_network(humidity(), limits={"rh": (0, 100)}, **NETWORK).save(tmp_path / "rh.nc")
    network = gx.load(tmp_path / "rh.nc")
    assert network.fill(quantiles=0.95).rh_quantile.max() == 100
    assert network.sample(5, rng=0).rh.max() == 100


def test_an_open_side_lifts_the_floor_that_the_record_shows():
    data = 100 - humidity()
    assert gx.fill(data, **NETWORK).min() >= 0
    assert gx.fill(data, limits=(None, None), **NETWORK).min() < 0


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_a_field_fills_dry_days_with_zero_and_keeps_the_total(transform):
    values, is_gap = anomalies(20, 60)
    rain = (values - 0.3).clip(min=0) ** 1.5
    filled = gx.fill(rain.where(~is_gap), transform=transform, **FIELD).values[is_gap]
    truth = rain.values[is_gap]
    assert filled.sum() == pytest.approx(truth.sum(), rel=0.15)
    assert np.mean(filled[truth == 0] == 0) > 0.3
    assert np.mean(truth[filled == 0] == 0) > 0.9


@pytest.mark.parametrize("words", [["0:100"], ["0", "100"], ["rh=:100"]])
def test_from_the_command_line(words, tmp_path):
    humidity().to_dataframe().to_csv(tmp_path / "in.csv")
    flags = ["--lags", "1", "--alpha", "0.01", "--transform", "none", "--limits", *words]
    assert main(["fill", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), *flags]) == 0
    assert pd.read_csv(tmp_path / "out.csv").rh.max() == 100


def test_a_pair_of_limits_passes_a_direction_by():
    data = humidity().to_dataset()
    data["wind_direction"] = (20 * data.rh).drop_attrs() % 360
    for filled in (gx.fill(data, limits=(0, 100), **NETWORK), gx.fit_network(data, limits=(0, 100), **NETWORK).fill()):
        assert filled.rh.max() <= 100 < filled.wind_direction.where(data.rh.isnull()).max()
