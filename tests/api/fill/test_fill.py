"""gx.fill gives back what it was given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.networks import error_and_coverage, weather, with_gaps
from numpy.testing import assert_allclose
from scipy import stats

import gspsx as gx
from gspsx._observation.measured import Measured

TRUTH = weather(sites=8, steps=90)
GAPPY = with_gaps(TRUTH)
QUICK = {"lags": 1, "alpha": 1e-3}
SITES = GAPPY[["x", "y"]].reset_coords().to_dataframe().reset_index()


@pytest.fixture(scope="module")
def expected():
    return gx.fit_network(GAPPY, **QUICK).fill()


def test_a_dataset_keeps_its_order_and_its_other_variables(expected):
    data = GAPPY.assign(note=("station", list("abcdefgh"))).isel(time=slice(None, None, -1)).transpose()
    data.t.encoding = {"dtype": "int16", "scale_factor": 0.5}
    before = data.copy(deep=True)
    filled = gx.fill(data, **QUICK)
    assert data.identical(before)
    assert filled.note.identical(data.note)
    assert (filled.t.dims, filled.t.attrs, filled.t.encoding) == (data.t.dims, data.t.attrs, {})
    xr.testing.assert_allclose(filled[["t", "t_std"]], expected.isel(time=slice(None, None, -1)).transpose())
    assert data.gspsx.fill(**QUICK).identical(filled)


def test_arrays_and_tables_come_back_as_they_came(expected):
    xr.testing.assert_allclose(GAPPY.t.gspsx.fill(**QUICK), expected.t)
    assert_allclose(gx.fill(GAPPY.t.to_pandas(), sites=SITES, **QUICK), expected.t)
    assert_allclose(gx.fill(GAPPY.t.to_pandas().T, sites=SITES, **QUICK), expected.t.T)
    long = GAPPY.to_dataframe().reset_index().sample(frac=1, random_state=0).assign(remark="ok")
    for filled in (gx.fill(long, **QUICK), gx.fill(long.rename_axis("row").to_xarray(), **QUICK).to_dataframe()):
        assert list(filled.columns) == [*long.columns, "t_std"]
        assert_allclose(filled[["t", "t_std"]], expected.to_dataframe().reset_index().loc[long.index, ["t", "t_std"]])


def test_absent_times_are_gaps_but_add_no_row():
    with_rows = GAPPY.where(~GAPPY.time.isin(GAPPY.time[20:30]))
    without = GAPPY.drop_isel(time=range(20, 30))
    xr.testing.assert_allclose(gx.fill(without, **QUICK), gx.fill(with_rows, **QUICK).drop_isel(time=range(20, 30)))
    assert gx.fit_network(without, **QUICK).fill().sizes["time"] == 90


def test_irregular_steps_are_named_and_filled_in_no_order():
    data = GAPPY.assign_coords(time=GAPPY.time + pd.to_timedelta(9 * (np.arange(90) == 5), "h").values)
    with pytest.warns(gx.DataWarning, match="2001-01-06 09:00:00"):
        filled = gx.fill(data)
    assert filled.t.notnull().all()
    with pytest.raises(gx.DataError, match="lags=0"):
        gx.fit_network(data)
    assert gx.fit_network(data, lags=0).fill().t.equals(filled.t)


def test_a_grid_leaves_its_land_empty():
    grid = xr.Dataset(coords={"y": np.arange(6.0), "x": np.arange(7.0)})
    model = gx.Model(gx.Matern(range=4.0, nu=1.5), 1.0, nugget=0.01, coords=("x", "y"), responses="t")
    truth = model.simulate(grid, size=60, rng=0).rename(sample="time")
    sea = (grid.y + grid.x > 2).rename("sea")
    data = with_gaps(truth).where(sea).assign(sea=sea.astype(int))
    filled = gx.fill(data, where="sea", **QUICK)
    assert (filled.t.notnull() == sea).all()
    assert error_and_coverage(filled, data, truth)[0] < 0.25
    assert gx.fill(data, where=data.sea[::-1], **QUICK).identical(filled)
    assert gx.fill(data[["t"]], **QUICK).t.notnull().all()
    with pytest.raises(gx.DataError, match="shares no label"):
        gx.fill(data, where=sea.assign_coords(x=sea.x + 0.5))


def test_a_further_dimension_is_filled_label_by_label(expected):
    filled = gx.fill(xr.concat([GAPPY, GAPPY + 1], "depth"), **QUICK)
    assert_allclose(filled.t, [expected.t, expected.t + 1], atol=1e-4)


def test_a_short_record_takes_time_as_a_coordinate():
    truth = weather(sites=40, steps=6, memory=0.95)
    data = with_gaps(truth, length=1)
    data.t[3] = np.nan
    error, coverage = error_and_coverage(gx.fill(data), data, truth)
    assert error < 0.35
    assert coverage > 0.85


@pytest.mark.parametrize("believed", [0.25, 1.0, 4.0])
def test_intervals_under_clouds_cover_even_if_the_fit_has_the_wrong_variance(believed, monkeypatch):
    rng, images = np.random.default_rng(0), xr.Dataset(coords={"time": range(6), "y": range(24), "x": range(24)})
    kernel = gx.Exponential(range=(4, 4, 2))
    truth = gx.Model(kernel, 1.0, coords=("x", "y", "time"), responses="t").simulate(images, rng=0).squeeze(drop=True)
    east, north = (xr.DataArray(rng.uniform(0, 24, (6, 8)), dims=("time", "cloud")) for _ in range(2))
    data = truth.where((np.hypot(truth.x - east, truth.y - north) > 3.5).all("cloud"))

    def misfit(dataset, coords, **options):
        return gx.Model(kernel, believed, coords=coords, responses="t").condition(dataset)

    monkeypatch.setattr("gspsx._api.fill.in_space_and_time.fit", misfit)
    monkeypatch.setattr("gspsx._api.fill.plan._MOST_COMPARED", 0)
    filled = gx.fill(data)
    inside = (abs(filled.t - truth.t) < 1.96 * filled.t_std).where(data.t.isnull())
    assert 0.89 < inside.mean() < 0.99


def test_a_short_record_takes_bounds_and_a_transform():
    truth = np.exp(weather(sites=40, steps=6, memory=0.95) / 10)
    data, limit = with_gaps(truth, length=1), truth.t.quantile(0.2).item()
    data.t[3] = np.nan
    data = data.assign(t=data.t.clip(min=limit), t_censored=data.t < limit)
    filled = gx.fill(data, transform="log")
    assert error_and_coverage(filled, data, truth)[1] > 0.85
    # The truth lies below the limit, so the gaps there are lower than if the limit were a value.
    low = data.t.isnull() & (truth.t < limit)
    with pytest.warns(gx.DataWarning, match="looks censored"):
        unmarked = gx.fill(data[["t"]], transform="log")
    assert filled.t.where(low).mean() < unmarked.t.where(low).mean()
    # Squaring the data doubles their logs, and with them each relative error.
    squared = gx.fill(data.assign(t=data.t**2), transform="log")
    assert_allclose(squared.t_std / squared.t, 2 * filled.t_std / filled.t, rtol=0.02)


def test_a_table_of_samples_is_kriged():
    table = weather(sites=50, steps=1).to_dataframe().reset_index(drop=True)
    table["t"] = (table.t - table.t.median()).clip(lower=0).mask(table.index % 5 == 0)
    filled = gx.fill(table, where=table.index > 0)
    assert filled.t.isna().tolist() == [True] + [False] * 49
    # The zeros are bounds on a latent value, and a fill is the mean of its positive part, or else surely zero.
    latent = gx.fit(table.assign(t_censored=table.t == 0)).predict(table[5::5])
    z = latent.t.values / latent.t_std.values
    mean = latent.t_std.values * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    assert_allclose(filled.t[5::5], np.where(stats.norm.cdf(-z) >= Measured().sure, 0, mean), atol=1e-4)


def test_options_that_no_one_method_takes_are_refused():
    with pytest.raises(gx.ModelError, match="Only a network takes 'lags', and only a field takes 'nugget'"):
        gx.fill(GAPPY, lags=1, nugget=False)
    with pytest.raises(TypeError, match="'lag'"):
        gx.fill(GAPPY, lag=1)


@pytest.mark.parametrize(
    ("sites", "steps", "empty_step", "options"),
    [
        (10, 150, False, {"lags": 0}),
        (20, 40, False, {"kernel": gx.Exponential()}),
        (60, 2, False, {}),
        (30, 5, True, {}),
    ],
    ids=["network", "field", "separate steps", "space and time"],
)
def test_a_fill_is_a_mean_on_every_route(sites, steps, empty_step, options):
    truth = weather(sites, steps)
    truth.t.values = np.random.default_rng(0).lognormal(size=truth.t.shape)  # no neighbour tells anything
    data = with_gaps(truth, share=0.2, length=1)
    if empty_step:
        data.t[2] = np.nan
    logs = np.log(data.t)
    mean = np.exp(logs.mean() + logs.var() / 2).item()  # about 1.65, where the median is 1
    fills = gx.fill(data, transform="log", **options).where(data.t.isnull())
    assert fills.t.mean().item() == pytest.approx(mean, rel=0.15)
    assert fills.t_std.median().item() == pytest.approx(mean * np.sqrt(np.expm1(logs.var().item())), rel=0.4)


def test_a_response_may_be_named_like_the_mean_of_another():
    table = weather(sites=30, steps=1).to_dataframe().reset_index(drop=True)
    table = table.assign(t=table.t.mask(table.index % 5 == 0), t_mean=100 + table.x + np.sin(table.index))
    options = {"kernel": gx.Exponential(), "responses": ["t", "t_mean"]}
    assert_allclose(gx.fill(table, **options).t[::5], gx.fit(table, **options).predict(table).t[::5])


@pytest.mark.parametrize("steps", [8, 40])
def test_normal_scores_fill_a_record_of_any_length(steps):
    truth = np.exp(weather(sites=15, steps=steps))
    data = with_gaps(truth, length=1)
    error, _ = error_and_coverage(gx.fill(data, transform="normal"), data, truth)
    stations_means = np.sqrt(((data.t.mean("time") - truth.t) ** 2).where(data.t.isnull()).mean())
    assert error < 0.9 * stations_means


@pytest.mark.parametrize("chunks", [None, {"x": 5}])
@pytest.mark.parametrize(
    ("least", "is_bound", "floored"), [(0.0, False, True), (0.0, True, False), (-0.01, False, False)]
)
def test_a_field_fills_below_zero_only_if_a_value_lies_there(least, is_bound, floored, chunks):
    z = np.array([9.1, 7.9, 7.0, 6.1, 4.9, 4.0, 3.1, 1.9, 1.0, least, np.nan, np.nan])
    data = xr.Dataset({"z": ("x", z), "z_censored": ("x", (z == least) & is_bound)}, {"x": np.arange(12.0)})
    filled = gx.fill(data.chunk(chunks) if chunks else data, coords="x", kernel=gx.Exponential(), trend="linear")
    assert (filled.z.chunks is None) == (chunks is None)
    assert filled.z[-1] == 0 if floored else filled.z[-1] < -1


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("sea", "no mask 'sea'"),
        (np.ones(3, bool), r"the shape \(3,\)"),
        (xr.DataArray([True], dims="depth"), "along 'depth', which the data lack"),
        (xr.DataArray([True, False], dims="station"), "line up with the data"),
        (np.arange(8), "only True and False"),
    ],
)
def test_a_mask_that_does_not_fit_is_refused(where, message):
    with pytest.raises(gx.DataError, match=message):
        gx.fill(GAPPY, where=where)


def test_a_mask_of_samples_is_matched_by_its_index():
    table = weather(sites=20, steps=1).to_dataframe().reset_index(drop=True)
    table["t"] = table.t.mask(table.index < 3)
    filled = gx.fill(table, where=pd.Series({2: True, 0: False}), kernel=gx.Exponential())
    assert filled.t.isna().tolist() == [True, True] + [False] * 18


def test_a_long_table_keeps_a_column_that_is_named_like_an_output():
    with pytest.raises(gx.DataError, match="'t_std' would be overwritten"):
        gx.fill(GAPPY.to_dataframe().reset_index().assign(t_std=0.1), responses="t")


def test_a_long_dataset_says_once_what_it_leaves_out(expected):
    rows = GAPPY.to_dataframe().reset_index().to_xarray()
    rows["state"] = ("index", np.arange(rows.sizes["index"]) % 2, {"flag_values": [0, 1], "flag_meanings": "good bad"})
    with pytest.warns(gx.DataWarning, match="'state'") as caught:
        filled = gx.fill(rows, **QUICK)
    assert len(caught) == 1
    assert filled.state.identical(rows.state)
    assert_allclose(filled.t, expected.t.values.ravel())


def test_a_long_dataset_of_samples_with_dates_is_kriged():
    rows = weather(sites=20, steps=1).to_dataframe().reset_index().drop(columns="station")
    rows = rows.assign(t=rows.t.mask(rows.index < 3), time=pd.date_range("2001", periods=20)).to_xarray()
    assert_allclose(gx.fill(rows).t[:3], gx.fit(rows).predict(rows).t[:3])


def test_an_empty_further_dimension_is_refused():
    with pytest.raises(gx.DataError, match="empty"):
        gx.fill(GAPPY.expand_dims(depth=[1.0]).isel(depth=slice(0)))
