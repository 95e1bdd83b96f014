"""The plan says which method fills which variables, and why."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import xarray as xr
from helpers.networks import weather, with_gaps

import gspsx as gx
from gspsx._api.fill.by_field import ByField
from gspsx._api.fill.by_network import ByNetwork
from gspsx._api.fill.containers import container_of
from gspsx._api.fill.fill import carry_out
from gspsx._api.fill.gappy import Estimate
from gspsx._api.fill.in_space_and_time import InSpaceAndTime
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import make_plan
from gspsx._labels.data.observation.limits import WithinLimits

LONG = with_gaps(weather(sites=8, steps=40))
SHORT = with_gaps(weather(sites=25, steps=5), length=1)


def gappy_of(data, where=None, **options):
    return container_of(data, where, None, Options(options)).gappy


def plan_for(data, where=None, **options):
    return make_plan(gappy_of(data, where, **options))


@pytest.mark.parametrize(
    ("data", "options", "kind", "reason"),
    [
        (LONG, {}, ByNetwork, "has at least the 12 values"),
        (LONG.to_dataframe().reset_index(), {}, ByNetwork, "has at least the 12 values"),
        (LONG, {"nugget": False}, ByField, "only a field takes 'nugget'"),
        (LONG.isel(time=0, drop=True), {}, ByField, "not one record of sites that stay in place"),
        (SHORT, {"lags": 0}, ByNetwork, "only a network takes 'lags'"),
        (SHORT.drop_vars(["x", "y"]), {}, ByNetwork, "no coordinates"),
        (SHORT.isel(time=[0, 1]), {}, ByField, "a range in time needs 3 steps"),
    ],
)
def test_the_data_and_the_options_decide_the_method(data, options, kind, reason):
    plan = plan_for(data, **options)
    ((method, _),) = plan.choices
    assert (plan.responses, type(method)) == (("t",), kind)
    assert str(plan).startswith(f"Filling 't' with {kind.name}, since ")
    assert reason in str(plan)


@pytest.mark.parametrize(("separate", "together", "kind"), [(1.0, 0.5, InSpaceAndTime), (0.5, 1.0, ByField)])
def test_a_short_record_takes_the_method_with_the_smaller_errors(separate, together, kind, monkeypatch):
    for method, error in ((ByField, separate), (InSpaceAndTime, together)):
        estimates = {"t": Estimate(SHORT.t.variable + error, SHORT.t.variable * 0)}
        monkeypatch.setattr(method, "estimate", lambda *_, estimates=estimates: estimates)
    assert type(plan_for(SHORT).choices[0].method) is kind
    assert "one that has no value" in str(plan_for(SHORT.where(SHORT.time != SHORT.time[2])))


def test_steps_stay_separate_if_too_little_is_left_to_compare_on():
    data = SHORT.isel(station=[0, 1], time=[0, 1, 2]).copy(deep=True)
    data.t.values[:] = [[1, np.nan], [np.nan, 2], [3, np.nan]]
    ((method, reason),) = plan_for(data).choices
    assert type(method) is ByField
    assert "too few values are left" in reason


def test_many_gaps_in_images_get_one_exponential_unless_the_mask_leaves_them_out():
    values = np.random.default_rng(0).normal(size=(3, 200, 200))
    values[:, 20:] = np.nan
    images = xr.Dataset({"t": (("time", "y", "x"), values)}, {"time": range(3), "y": range(200), "x": range(200)})
    ((everywhere, _),), ((masked, _),) = plan_for(images).choices, plan_for(images, images.y < 50).choices
    assert type(everywhere) is type(masked) is InSpaceAndTime
    assert isinstance(everywhere.options["kernel"], gx.Exponential)
    assert "kernel" not in masked.options


def test_each_label_of_a_further_dimension_has_its_own_choice(monkeypatch):
    seldom = LONG.where(LONG.time.isin(LONG.time[:2])).drop_vars("time").rename(time="step")
    often = LONG.drop_vars("time").rename(time="step")
    monkeypatch.setattr("gspsx._api.fill.plan._MOST_COMPARED", 0)
    plan = plan_for(xr.concat([often, seldom, often], "depth"), time="step")
    assert [type(method) for method, _ in plan.choices] == [ByNetwork, InSpaceAndTime, ByNetwork]
    assert "at 2 of 3 labels of 'depth', each by itself, with a network" in str(plan)


def test_the_parts_of_two_further_dimensions_return_to_their_places(monkeypatch):
    data = LONG + xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("depth", "member"))
    monkeypatch.setattr(ByNetwork, "estimate", lambda _, part, __: {"t": Estimate(part.t.variable, -part.t.variable)})
    gappy = gappy_of(data)
    mean, std = carry_out(make_plan(gappy), gappy)["t"]
    assert mean.transpose(*data.t.dims).equals(data.t.variable)
    assert std.equals(-mean)


def test_a_plan_holds_the_options_of_its_method_and_cannot_be_changed():
    plan = plan_for(SHORT.isel(time=[0, 1]), transform="auto", time="time", rng=3)
    options = plan.choices[0].method.options
    limited = WithinLimits(transform=None, limits=None, may_pile=True)
    assert options == {"rng": 3, "coords": ("x", "y"), "responses": ("t",), "geographic": False, "transform": limited}
    with pytest.raises(TypeError):
        options["rng"] = 4
    with pytest.raises(FrozenInstanceError):
        plan.responses = ()


def test_data_that_are_no_record_refuse_a_networks_option():
    with pytest.raises(gx.DataError, match="observed again and again"):
        plan_for(LONG.isel(time=0, drop=True), lags=1)
