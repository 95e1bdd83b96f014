"""Options and variables that are refused when the roles are settled, and rarer ones that are understood."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.discover import find_coords, find_sphere
from gspsx._labels.cf.timeline import Timeline, as_times
from gspsx._labels.data.survey import Survey

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(0, 10, (12, 3)), columns=["x", "y", "v"])
DAYS = pd.date_range("2001-03-01", periods=2)
DAILY = xr.Dataset(
    {"v": (("day", "site"), RNG.random((2, 12)))}, {"day": DAYS, "x": ("site", TABLE.x), "y": ("site", TABLE.y)}
)


def survey(data, coords=None, responses=None, covariates=(), realization=None):
    return Survey.of(data, coords, responses, covariates, realization)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE, {"responses": []}, "names no variable"),
        (TABLE.assign(**{"w (m)": 1, "w (ft)": 3}), {"responses": "w"}, "could be any of"),
        (DAILY, {"coords": "site"}, "has no values to serve as a coordinate"),
        (TABLE, {"realization": ["x", "y"]}, "takes one name"),
        (TABLE, {"realization": "x"}, "both a coordinate and the realization"),
        (DAILY.assign(run=DAILY.v > 0.5), {"realization": "run"}, "must lie along the sites"),
        (TABLE.drop(columns="v").assign(id=range(12), qc=1), {}, "left to be a response: 'id' is an identifier"),
        (TABLE.assign(v="dry"), {}, "No numeric variable"),
    ],
)
def test_a_refusal_names_its_cause(data, options, message):
    with pytest.raises(gx.DataError, match=message):
        survey(data, **options)


def test_a_missing_realization_is_named():
    with pytest.raises(gx.DataError, match="'run' is missing at site=11"):
        _ = survey(TABLE.assign(run=["a"] * 11 + [None]), realization="run").long


@pytest.mark.parametrize("data", [DAILY, DAILY.drop_vars("day")])
def test_a_dimension_may_be_named_as_the_realization(data):
    assert survey(data, realization="day").realizations == {"day": 2}


@pytest.mark.parametrize(
    ("variable", "name", "why"),
    [
        (xr.Variable("site", RNG.random(12)), "w", r"lack\(s\) some of the dimensions"),
        (xr.ones_like(DAILY.v), "qc", "holds flags"),
        (DAILY.v.assign_attrs(standard_name="rain number_of_observations"), "w", "number_of_observations"),
    ],
)
def test_rarer_variables_are_left_out(variable, name, why):
    with pytest.warns(gx.DataWarning, match=why):
        assert survey(DAILY.assign({name: variable})).responses == ("v",)


def test_a_few_holes_share_their_depths_if_the_name_says_so():
    holes = TABLE[["x", "y"]][:3].merge(pd.DataFrame({"w": [0.5, 1.5, 4.0]}), how="cross").assign(v=RNG.random(9))
    assert survey(holes).responses == ("w", "v")
    with pytest.warns(gx.DataWarning, match="'depth' repeats alike"):
        assert survey(holes.rename(columns={"w": "depth"})).responses == ("v",)


def test_a_warning_names_only_the_first_few():
    with pytest.warns(gx.DataWarning, match="'empty7' has no value; and 2 more"):
        survey(TABLE.assign(**{f"empty{number}": np.nan for number in range(10)}))


def test_rarer_coordinates():
    assert find_coords(TABLE[["x", "v"]].set_index("x").to_xarray(), None) == ("x",)
    assert find_coords(xr.Dataset(TABLE.rename(columns={"x": "rlon", "y": "rlat"})), None) == ("rlon", "rlat")
    in_metres = xr.Dataset({name: ("site", TABLE.x, {"units": "m"}) for name in ("lon", "lat")})
    assert find_sphere(in_metres, ["lon", "lat"], None) is None
    for coords, geographic, message in ((["lon"], True, "needs a longitude"), (["lon", "lat"], "yes", "must be True")):
        with pytest.raises(gx.DataError, match=message):
            find_sphere(in_metres, coords, geographic)


def test_times_of_other_types():
    for index in (DAYS.to_period("D"), pd.Index(DAYS.date), DAYS.strftime("%Y-%m-%d")):
        assert list(as_times(index)) == list(DAYS)
    assert as_times(pd.Index(["1998-99", "1999-00"])).tolist() == ["1998-99", "1999-00"]
    steps, _ = Timeline.of(pd.Index([2, 4, 8]))
    assert steps.describe_step() == "2"
    with pytest.raises(gx.DataError, match="holds dates, and the network was fitted to numbers"):
        Timeline.of(DAYS, like=steps)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (TABLE.rename(columns={"x": "easting", "v": "utm_x"}), "could be any of the targets'"),
        (DAILY.drop_vars("v").isel(day=slice(0)), "one label or a list"),
        (DAILY.drop_vars("v").assign_coords(day=["first", "second"]), "which the data lack"),
        (xr.Dataset({name: ("day", [1.0, 2.0]) for name in "xy"}), "needs for its realizations"),
    ],
)
def test_targets_that_do_not_fit_the_roles(targets, message):
    field = gx.Model(gx.Exponential(range=3), 1.0, coords=["x", "y"], responses="v").condition(DAILY)
    with pytest.raises(gx.DataError, match=message):
        field.predict(targets)
