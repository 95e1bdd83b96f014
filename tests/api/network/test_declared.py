"""The roles of a table's columns can be declared to ``gx.fit_network`` and ``gx.fill``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

QUICK = {"lags": 1, "alpha": 0.1, "transform": None}


def records(start):
    """Return 40 steps of three stations, whose columns of steps and stations only the user can tell."""
    rng = np.random.default_rng(start)
    values = rng.normal(size=(40, 1)).cumsum(axis=0) + rng.normal(0, 0.2, (40, 3))
    values[7, 1] = np.nan
    wide = pd.DataFrame(values, pd.RangeIndex(start, start + 40, name="qq"), pd.Index([1.5, 2.5, 3.5], name="zz"))
    return wide, wide.melt(value_name="temp", ignore_index=False).reset_index()


def test_a_network_reads_another_period_as_its_own_table_was_declared(tmp_path):
    network = gx.fit_network(records(0)[1], time="qq", station="zz", **QUICK)
    network.save(tmp_path / "network.nc")
    wide, long = records(100)
    expected = network.fill(gx.join_sites(long, time="qq", station="zz"))
    assert expected.temp.notnull().all()
    for each in (network, gx.load(tmp_path / "network.nc")):
        xr.testing.assert_allclose(each.fill(long), expected)
        xr.testing.assert_allclose(each.fill(wide), expected)
        assert each.forecast(1, data=long).qq.item() == 140


def test_a_fill_takes_the_same_roles():
    long = records(0)[1]
    filled = gx.fill(long, time="qq", station="zz", **QUICK)
    expected = gx.fit_network(long, time="qq", station="zz", **QUICK).fill()
    assert filled.temp[47] == pytest.approx(expected.temp[7, 1].item())


@pytest.mark.parametrize("function", [gx.fill, gx.fit_network])
@pytest.mark.parametrize("roles", [{"station": "zz"}, {"variable": "a", "value": "b"}, {"time": ["qq", "zz"]}])
def test_roles_of_a_table_are_refused_for_other_data(function, roles):
    wide = records(0)[0]
    for data in (xr.DataArray(wide), xr.DataArray(wide).to_dataset(name="temp"), wide[1.5]):
        with pytest.raises(gx.DataError, match="only applies to tables"):
            function(data, **roles)


def with_parameters(start):
    """Return two variables in one column, under a year and its day, where no heading says what it holds."""
    long = records(start)[1]
    rows = pd.DataFrame({"aa": 2001 + start, "bb": long.qq - start + 1, "zz": long.zz, "cc": long.temp})
    return pd.concat(
        [rows.assign(dd=11), rows.assign(dd=12, cc=50 - 2 * rows.cc + np.sin(rows.index))], ignore_index=True
    )


def test_a_time_in_parts_and_a_column_of_variables():
    roles = {"time": ["aa", "bb"], "station": "zz", "variable": "dd", "value": "cc"}
    table, later = with_parameters(0), with_parameters(3)
    network = gx.fit_network(table, **roles, **QUICK)
    xr.testing.assert_allclose(network.fill(later), network.fill(gx.join_sites(later, **roles)))
    own = network.fill()
    expected = [own[name][7, 1].item() for name in ("11", "12")]
    assert gx.fill(table, **roles, **QUICK).cc[table.cc.isna()].tolist() == pytest.approx(expected)


def test_a_declared_time_lays_out_a_table_for_a_field_too():
    long = records(0)[1].query("qq < 10").assign(x=lambda rows: rows.zz**2, y=lambda rows: rows.zz % 2)
    options = {"kernel": gx.Exponential(range=5.0), "refine": False}
    filled = gx.fill(long, time="qq", station="zz", **options)
    dataset = gx.join_sites(long, time="qq", station="zz")
    assert filled.temp[47] == pytest.approx(gx.fill(dataset, **options).temp[7, 1].item())
    with pytest.raises(gx.ModelError, match="Only a network takes 'time'"):
        gx.fill(dataset, time="qq", **options)
