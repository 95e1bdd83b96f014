"""Labels in and out, and the errors of bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.cases import Case
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gspsx as gx

MODEL = Case().build()[0]
KERNEL = {"kernel": gx.Exponential()}


@pytest.fixture(scope="module")
def grid():
    axes = xr.Dataset(coords={"y": ("y", np.arange(6.0)[::-1], {"units": "m"}), "x": np.arange(5.0) * 2})
    data = MODEL.simulate(axes, size=6, rng=0).coarsen(sample=3).construct(sample=("member", "time"))
    data = data.drop_vars("sample").assign_coords(time=pd.date_range("2020", periods=3), member=["m1", "m2"])
    data["a"].attrs = {"units": "K", "long_name": "air", "standard_name": "air_temperature", "valid_max": 9}
    return data.where((data.x > 0) | (data.y > 1))


@pytest.fixture
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30, 2)), columns=["x", "y"])
    return MODEL.simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe().reset_index(drop=True)


TARGETS = pd.DataFrame({"x": [3.3, 0.5, 3.3], "y": [1.0, 4.5, 1.0]}, index=["p", "q", "r"])


def test_every_layout_gives_one_answer(grid):
    expected = MODEL.condition(grid).predict(TARGETS)
    assert expected.a.dims == ("member", "time", "site")
    assert list(expected.site.values) == ["p", "q", "r"]
    x, y = xr.broadcast(grid.x, grid.y)
    layouts = [
        grid.transpose("x", "time", "y", "member"),
        grid.to_dataarray("response"),
        grid.to_dataarray(),
        grid.stack(station=("x", "y")),
        grid.stack(station=("x", "y")).reset_index("station").reset_coords(),
        grid.rename(x="i", y="j").assign_coords(x=(("i", "j"), x.values), y=(("j", "i"), y.values.T)),
        grid.rename(x="X", a="A"),
    ]
    for data in layouts:
        result = MODEL.condition(data).predict(TARGETS).transpose(*expected.a.dims)
        xr.testing.assert_allclose(result, expected)
    for long in (
        grid.isel(member=0).to_dataframe(),
        grid.isel(member=0).to_dataframe().reset_index().dropna()[::-1],
    ):
        result = MODEL.condition(long, realization="time").predict(TARGETS)
        xr.testing.assert_allclose(result, expected.isel(member=0, drop=True))
    both = grid.stack(row=("time", "x", "y")).reset_index("row")
    xr.testing.assert_allclose(MODEL.condition(both, "time").predict(TARGETS).transpose(*expected.a.dims), expected)


def test_output_keeps_the_targets_labels(grid):
    targets = grid.isel(member=0, time=0, drop=True).assign_coords(area=grid.x * grid.y).assign_attrs(title="t")
    result = MODEL.condition(grid).predict(targets, quantiles=[0.1, 0.9])
    assert result.a.dims == grid.a.dims
    assert result.a_quantile.dims == ("quantile", *grid.a.dims)
    xr.testing.assert_identical(result.y.variable, grid.y.variable)
    xr.testing.assert_equal(result.time, grid.time)
    assert "area" in result.coords
    assert result.attrs["title"] == "t"
    assert result.a.attrs == {
        "long_name": "predicted air",
        "units": "K",
        "standard_name": "air_temperature",
        "ancillary_variables": "a_std a_quantile",
    }
    assert result.a_std.attrs["standard_name"] == "air_temperature standard_error"
    seen = grid.a.notnull()
    assert (result.a == grid.a).equals(seen.assign_coords(area=result.area))
    assert ((result.a_std == 0).values == seen.values).all()
    assert result.a.notnull().all()
    held = MODEL.condition(grid).cross_validate()
    xr.testing.assert_equal(held.a_observed.variable, grid.a.variable)


@given(order=st.permutations(range(12)))
def test_the_order_of_rows_never_matters(order):
    model, data, targets = Case(repeats=True, gaps="scattered").build(n=9)
    first, second = (model.condition(d) for d in (data, data.iloc[list(order)]))
    xr.testing.assert_identical(first.predict(targets), second.predict(targets))
    xr.testing.assert_identical(first.cross_validate(3).a, second.cross_validate(3).a.sortby("site"))


def test_integers_and_float32_give_the_float64_answer(table):
    whole = (table * 100).round()
    expected = gx.fit(whole, **KERNEL).predict(TARGETS)
    for kind in ("int16", "float32", "Int64", "Float32", object):
        assert_allclose(gx.fit(whole.astype(kind), **KERNEL).predict(TARGETS).a, expected.a, rtol=1e-12)


def test_the_callers_data_is_neither_changed_nor_shared(table, grid):
    for data in (table, grid.copy(deep=True)):
        before = data.copy(deep=True)
        field = gx.fit(data, **KERNEL)
        expected = gx.fit(before, **KERNEL).predict(TARGETS)
        assert data.equals(before)
        data["a"] *= 2
        field.model.gamma.values[...] = 0
        xr.testing.assert_identical(field.predict(TARGETS), expected)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(field)).predict(TARGETS), expected)
    with pytest.raises(AttributeError):
        field.model = MODEL


def test_no_targets_and_times_as_coordinates(table):
    assert MODEL.condition(table).predict(TARGETS[:0]).a.shape == (0,)
    dated = table.assign(y=pd.Timestamp("2020") + pd.to_timedelta(table.y, unit="D"))
    assert MODEL.log_likelihood(dated) == pytest.approx(MODEL.log_likelihood(table))


def test_covariates_at_targets(grid):
    rng = np.random.default_rng(0)
    data = grid.assign(h=(("time", "y", "x"), rng.normal(size=(3, 6, 5))), kind=grid.x > 3)
    model = gx.Model(MODEL.kernel, MODEL.gamma, coords=("x", "y"), responses=["b", "a"], trend=["h", "kind"])
    targets = data[["h", "kind"]].assign_coords(y=data.y + 0.5)
    result = model.condition(data).predict(targets.isel(time=[2, 0, 1]))
    one = model.condition(data.isel(time=1)).predict(targets.isel(time=1))
    assert_allclose(result.a.isel(time=2), one.a, atol=1e-9)  # in the targets' order
    with pytest.warns(gx.DataWarning, match="lack a value"):
        masked = model.condition(data).predict(targets.assign(h=targets.h.where(targets.x > 0)))
    xr.testing.assert_allclose(masked.a, result.a.sortby("time").where(result.x > 0))
    with pytest.raises(gx.DataError, match="which the data lack"):
        model.condition(data.isel(time=[0, 1])).predict(targets)


@pytest.mark.parametrize(
    ("names", "found"),
    [
        (("X", "Y"), True),
        (("Easting", "Northing"), True),
        (("Xloc", "Yloc"), True),
        (("long", "Lat"), True),
        (("p", "q"), False),
    ],
)
def test_usual_names_are_found(table, names, found):
    renamed = table.rename(columns=dict(zip("xy", names, strict=True)))
    if found:
        assert gx.fit(renamed, **KERNEL).model.coords == names
    else:
        with pytest.raises(gx.DataError, match=r"candidates are .*'p', 'q'"):
            gx.fit(renamed)


def change(table, row, **cells):
    table = table.astype({name: object for name, cell in cells.items() if isinstance(cell, str)})
    for name, cell in cells.items():
        table.loc[row, name] = cell
    return table


BAD_FITS = [
    (lambda t: gx.fit(t, responses=["zinc"]), "no response 'zinc'"),
    (lambda t: gx.fit(t, coords=("x", "north")), "no coordinate 'north'"),
    (lambda t: gx.fit(t, realization="day"), "no realization variable 'day'"),
    (lambda t: gx.fit(change(t, 4, x=np.nan)), "'x' is NaN or infinite.*site=4"),
    (lambda t: gx.fit(change(t, 4, y=np.inf)), "'y' is NaN or infinite"),
    (lambda t: gx.fit(change(t, 6, a=-np.inf)), "'a' is infinite at site=6"),
    (lambda t: gx.fit(t.assign(a="high"), responses=["a"]), "'a' holds text"),
    (lambda t: gx.fit(change(t, 3, a="<0.5")), "'a' is mostly numbers.*'<0.5' at position 3"),
    (lambda t: gx.fit(t.assign(a=0.1), responses=["a"]), "'a' is constant"),
    (lambda t: gx.gsps(t.assign(a=0.1), responses=["a"]), "'a' is constant"),
    (lambda t: gx.fit(t.assign(a=2 * t.x - t.y), trend="linear"), "'a' is constant about its trend"),
    (lambda t: gx.fit(t[:2]), "Too few sites"),
    (lambda t: gx.fit(t[:0]), "no value"),
    (lambda t: gx.fit(t.assign(a=np.nan), responses=["a", "b"]), "'a' has no value"),
    (lambda t: gx.fit(t.assign(a_std=t.b), responses=["a", "a_std"]), "'a_std' would clash"),
    (lambda t: gx.fit(t.assign(sample=t.b)), "named 'sample'"),
    (lambda t: gx.fit(t.assign(site=t.b)), "named 'site'"),
    (lambda t: gx.fit(t.assign(lon=t.x, lat=t.y)), "More than one pair"),
    (lambda t: gx.fit(pd.concat([t, t.a], axis=1)), "more than one 'a'"),
    (lambda t: gx.fit(t.to_numpy()), "not ndarray"),
    (lambda t: gx.fit(t, responses=["a", "x"], coords=("x", "y")), "'x' cannot be a response"),
    (
        lambda t: gx.fit(t.assign(h=t.x, g=3 - 2 * t.x, k=t.y), trend=["h", "k", "g"]),
        "terms 'h', 'g' are collinear",
    ),
    (lambda t: gx.fit(t.assign(h=0.1), trend=["h"]), "'h', 'intercept' are collinear"),
    (lambda t: gx.fit(change(t.assign(h=t.x), 2, h=np.nan), trend=["h"]), "covariate 'h' is missing.*site=2"),
    (lambda t: gx.fit(t, blocks=np.arange(30)), "at least 2 sites"),
    (lambda t: gx.fit(t, blocks=[0, 1]), "a label for each of the 30"),
    (lambda t: MODEL.condition(t).predict(TARGETS[["x"]]), "targets have no coordinate 'y'"),
    (lambda t: MODEL.condition(t).predict(TARGETS.assign(x=np.nan)), "'x' is NaN or infinite.*site=p"),
    (
        lambda t: gx.fit(t.assign(k=np.where(t.x > 5, "r", "s")), trend=["k"], **KERNEL).predict(
            TARGETS.assign(k="new")
        ),
        "'k' has the level.*'new'",
    ),
]


@pytest.mark.parametrize(("call", "message"), BAD_FITS, ids=[message for _, message in BAD_FITS])
def test_bad_data_is_named(table, call, message):
    with pytest.raises(gx.DataError, match=message):
        call(table)


def model(kernel=MODEL.kernel, gamma=((1, 0), (0, 1)), **options):
    return gx.Model(kernel, gamma, **{"coords": ("x", "y"), "responses": ["b", "a"], **options})


BAD_OPTIONS = [
    (lambda t: model(gamma=[[1, 2], [2, 1]]), "gamma is not positive semidefinite"),
    (lambda t: model(gamma=[[1e-12, 2e-3], [2e-3, 1e6]]), "gamma is not positive semidefinite"),
    (lambda t: model(gamma=[[1, 0.5], [0.2, 1]]), "not symmetric"),
    (lambda t: model(gamma=np.eye(3)), "must be 2 x 2"),
    (lambda t: model(gamma=[[1, 0], [0, 0]]), "'a' has no variance"),
    (lambda t: model(nugget=-0.1), "nugget is not positive semidefinite"),
    (lambda t: model([MODEL.kernel] * 2), "list of 2 gammas"),
    (lambda t: model(gx.Exponential()), "lacks its range"),
    (lambda t: model(gx.Matern(range=1)), "lacks its nu"),
    (lambda t: model(gx.Exponential(range=[1, 2, 3])), "3 ranges for 2"),
    (lambda t: model(gx.Spherical(range=1), coords=list("wxyz")), "at most 3 dimensions"),
    (lambda t: model(transform="boxcox"), "give the Box-Cox power"),
    (lambda t: model(gx.Exponential(range=(1, 2), angle=3)).theta, "unrotated"),
    (lambda t: model(geographic=True).theta, "plane"),
    (lambda t: gx.fit(t, kernel=gx.Exponential), "instance"),
    (lambda t: gx.fit(t, kernel="matern"), "instance"),
    (lambda t: gx.fit(t, trend="quadratic"), "trend must be"),
    (lambda t: gx.fit(t, transform="cube"), "A transform is"),
    (lambda t: gx.fit(t, transform={"c": "log"}), "transform names 'c'"),
    (lambda t: gx.fit(t, nugget=0.1), "nugget must be True or False"),
    (lambda t: gx.fit(t, form="dense"), "form must be"),
    (lambda t: gx.fit(t, solver="fast"), "solver must be"),
    (lambda t: gx.fit(t, alpha=-1), "alpha"),
    (lambda t: gx.fit(t, blocks=3), "blocks must be"),
    (lambda t: gx.gsps(t, bounds=(2, 1)), "bound"),
    (lambda t: gx.gsps(t, theta_bounds=(2, 1)), "theta_bounds"),
    (lambda t: gx.RandomBlocks(), "one of size= and count="),
    (lambda t: MODEL.condition(t).predict(t, quantiles=[5, 95]), "between 0 and 1"),
    (lambda t: MODEL.condition(t).predict(t, support=-1), "support must be"),
    (lambda t: MODEL.condition(t).sample(t, size=0), "size must be"),
    (lambda t: MODEL.condition(t).cross_validate(1), "folds must be"),
    (lambda t: MODEL.condition(t).cross_validate(leave="row"), "leave must be"),
]


@pytest.mark.parametrize(("call", "message"), BAD_OPTIONS, ids=[message for _, message in BAD_OPTIONS])
def test_a_bad_model_or_option_is_named(table, call, message):
    with pytest.raises(gx.ModelError, match=message):
        call(table)


def test_a_labelled_gamma_is_matched_by_name():
    assert_allclose(model(gamma=MODEL.gamma, responses=["a", "b"]).gamma, MODEL.gamma.values[::-1, ::-1])


@pytest.mark.parametrize("name", ["a", "x", "b"])
def test_a_code_for_missing_is_not_silently_fitted(table, name):
    with pytest.warns(gx.DataWarning, match=f"'{name}' holds -999 1 time.*site=3"):
        gx.fit(change(table, 3, **{name: -999}), trend=["b"], **KERNEL)


def test_targets_are_reconciled_with_the_data(grid):
    field = MODEL.condition(grid.isel(time=0))
    with pytest.warns(gx.DataWarning, match="other dates"):
        assert field.predict(grid.isel(time=2)).time == grid.time[0]
    with pytest.raises(gx.DataError, match="'y' is in m in the data, and in km"):
        field.predict(grid.assign_coords(y=grid.y.assign_attrs(units="km")))
    with pytest.raises(gx.DataError, match="'x' is in plain numbers in the data, and in dates"):
        field.predict(TARGETS.assign(x=pd.Timestamp("2020")))


def test_dates_and_periods_label_realizations(table):
    days = pd.Series(pd.to_datetime(["2020-01-01", "2020-02-01"] * 15))
    for labels in (days.dt.date, days.dt.to_period("M")):
        assert (MODEL.condition(table.assign(day=labels), "day").predict(TARGETS).day.values == days[:2].values).all()
