"""Times and their bounds are stored in one unit, whether or not they are lazy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("error:.*(bounds|serializ).*")


def stored(key, calendar):
    """Return a record as a file holds it: at noon, in days, with bounds that state no unit."""
    rng, days = np.random.default_rng(0), np.arange(20.0)
    values = rng.normal(size=(20, 1)) + rng.normal(0, 0.2, (20, 3))
    values[3, 1] = np.nan
    attrs = {key: "edges", "units": "days since 2021-01-01", "calendar": calendar}
    return xr.Dataset(
        {"temp": (("time", "station"), values), "edges": (("time", "nv"), np.column_stack([days, days + 1]))},
        {"time": ("time", days + 0.5, attrs), "x": ("station", [0.0, 3, 4]), "y": ("station", [0.0, 5, 1])},
    )


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("key", ["bounds", "climatology"])
def test_lazy_bounds_are_stored_as_they_came(key, calendar, suffix, tmp_path):
    given, path = stored(key, calendar), tmp_path / f"out{suffix}"
    gx.write(xr.decode_cf(given).chunk(time=7), path)
    written = xr.load_dataset(path, decode_times=False)
    assert (written.time.attrs[key], written.time.units) == ("edges", given.time.units)
    np.testing.assert_array_equal(written.time, given.time)
    assert "_FillValue" not in xr.load_dataset(path, decode_cf=False).time.attrs
    np.testing.assert_array_equal(written.edges, given.edges)


def test_a_lazy_file_is_filled_and_written_with_its_bounds(tmp_path):
    stored("bounds", "standard").to_netcdf(tmp_path / "given.nc")
    with xr.open_dataset(tmp_path / "given.nc", chunks={"time": 10}) as given:
        gx.write(gx.fill(given), tmp_path / "filled.nc")
        written = xr.load_dataset(tmp_path / "filled.nc")
        assert written.temp.notnull().all()
        np.testing.assert_array_equal(written.edges, given.edges)


@pytest.mark.parametrize("step", ["1D", "1ms"])
@pytest.mark.parametrize("key", ["bounds", "climatology"])
def test_times_from_no_file_share_a_unit_with_their_bounds(key, step, tmp_path):
    edges = pd.date_range("2021-01-01", periods=4, freq=step, unit="ns")
    times = ("time", edges[:-1] + pd.Timedelta(step) / 2, {key: "edges"})
    data = xr.Dataset({"edges": (("time", "nv"), np.column_stack([edges[:-1], edges[1:]]))}, {"time": times})
    gx.write(data.chunk(), tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").equals(data)
    raw = xr.load_dataset(tmp_path / "out.nc", decode_times=False)
    assert raw.edges.attrs.get("units", raw.time.units) == raw.time.units
    assert not data.time.encoding
