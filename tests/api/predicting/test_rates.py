"""What a field of counts predicts: the rate or the probability, by every way there is to ask for it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.surveys import count_model, counted_days, counted_table, places
from numpy.testing import assert_allclose
from scipy import special

import gspsx as gx
from gspsx._api.field.model import data_in_memory
from gspsx._api.predicting import arrays

FEW = places(4, seed=5)
each_family = pytest.mark.parametrize("family", ["poisson", "binomial"])


@each_family
def test_predictions_quantiles_and_thresholds_describe_the_draws(family):
    table = counted_table(family)
    field, targets = count_model(family).condition(table), pd.concat([FEW, table[["x", "y"]][:2]], ignore_index=True)
    found = field.predict(targets, quantiles=0.9, thresholds=0.6).squeeze()
    draws = field.sample(targets, size=20_000, rng=0).n
    assert "n_mean" not in found
    assert_allclose(found.n, draws.mean("sample"), rtol=0.025)
    assert_allclose(found.n_std, draws.std("sample"), rtol=0.05)
    assert_allclose((draws < found.n_quantile).mean("sample"), 0.9, atol=0.01)
    assert_allclose((draws > 0.6).mean("sample"), found.n_above, atol=0.015)


@each_family
def test_the_mean_over_days_and_over_a_box_is_that_of_the_rates(family):
    field = count_model(family).condition(counted_days(family, days=3))
    assert_allclose(field.predict(FEW, average=True).n, field.predict(FEW).n.mean("day"), rtol=1e-6)
    cells = xr.Dataset(coords={name: np.linspace(4.05, 5.95, 20) for name in "xy"})
    box = field.predict(pd.DataFrame({"x": [5.0], "y": [5.0]}), support=2)
    assert_allclose(box.n.squeeze(), field.predict(cells).n.mean(["x", "y"]), rtol=0.005)


@pytest.mark.parametrize(
    ("family", "size_units", "long_name", "units"),
    [
        ("poisson", "km2", "rate of nests per unit of size", "count/km2"),
        ("poisson", "km2 yr", "rate of nests per unit of size", "count/(km2 yr)"),
        ("poisson", None, "rate of nests per unit of size", None),
        ("binomial", "count", "probability of nests", "1"),
    ],
)
def test_results_have_the_attributes_of_the_rate(family, size_units, long_name, units, tmp_path):
    data = counted_days(family)
    data.n.attrs = {"long_name": "nests", "units": "count", "standard_name": "number_of_observations"}
    data["size"].attrs = {"units": size_units} if size_units else {}
    field = count_model(family).condition(data)
    gx.write(field.predict(FEW), tmp_path / "map.nc")
    found = xr.load_dataset(tmp_path / "map.nc")
    assert found.n.long_name == f"predicted {long_name}"
    held_out = field.cross_validate()
    for result in (found.n, found.n_std, field.sample(FEW).n, held_out.n, held_out.n_observed):
        assert result.attrs.get("units") == units
        assert "standard_name" not in result.attrs
    assert field.data.n.units == "count"


@each_family
@pytest.mark.parametrize("sphere", [{}, {"geographic": True, "kernel": gx.Exponential(range=400)}])
def test_lazy_targets_and_chunked_data_predict_the_same(family, sphere):
    model, data = count_model(family, **sphere), counted_days(family, days=4, **sphere)
    grid = xr.Dataset(coords={"x": [1.0, 4.0, 7.0], "y": [2.0, 8.0]})
    grid["layer"] = grid.x + grid.y
    asked = {"quantiles": 0.9, "thresholds": 0.5}
    expected = model.condition(data).predict(grid, **asked)
    for given, targets in ((data, grid.chunk(x=2)), (data.chunk(day=4), grid), (data.chunk(day=1), grid)):
        found = model.condition(given).predict(targets, **asked)
        assert found.n.chunks is not None
        xr.testing.assert_allclose(found, expected, rtol=1e-6)
        assert found.n.attrs == expected.n.attrs


@each_family
def test_a_saved_or_pickled_model_remembers_its_sizes(family, tmp_path):
    table = counted_table(family)
    field = gx.fit(
        table, family=family, kernel=gx.Exponential(), **{{"poisson": "exposure"}.get(family, "trials"): "size"}
    )
    expected = field.predict(FEW)
    field.save(tmp_path / "field.nc")
    field.model.save(tmp_path / "model.nc")
    model = gx.load(tmp_path / "model.nc")
    for again in (gx.load(tmp_path / "field.nc"), pickle.loads(pickle.dumps(field)), model.condition(table)):
        xr.testing.assert_allclose(again.predict(FEW), expected, rtol=1e-6)
    assert (model.condition(table.assign(size=2 * table["size"])).predict(FEW).n < 0.75 * expected.n).all()
    with pytest.raises(gx.DataError, match="size"):
        model.condition(table.drop(columns="size"))
    estimate, std = arrays.predict(data_in_memory(field), FEW.to_numpy(), None)
    assert_allclose([estimate.ravel(), std.ravel()], [expected.n, expected.n_std])


@pytest.mark.parametrize(("family", "link"), [("poisson", np.log), ("binomial", special.logit)])
def test_a_model_simulates_rates(family, link):
    rates = count_model(family).simulate(FEW, size=5000, rng=0).n
    assert_allclose(link(rates).var("sample"), 0.7, rtol=0.08)
    assert rates.long_name.startswith(("rate of n", "probability of n"))


@each_family
def test_the_gain_of_a_new_site_allows_for_the_scatter_of_its_count(family):
    table = counted_table(family)
    field, site = count_model(family).condition(table), FEW[:1]
    variance = field.error_covariance(site, filter_nugget=True).item()
    median, size = field.predict(site, quantiles=0.5).n_quantile.item(), table["size"].median()
    information = size * median * (1 if family == "poisson" else 1 - median)
    assert_allclose(field.next_sites(site).gain, variance / (variance + 0.1 + 1 / information), rtol=1e-4)


def test_one_day_is_as_it_is_among_all():
    data = counted_days("poisson", days=4).assign_coords(day=pd.date_range("2024-01-01", periods=4))
    data["n"][2] = 0  # so its level rests on the other days'
    field, targets = count_model("poisson").condition(data), FEW.to_xarray()
    chosen = targets.assign_coords(day=data.day[2])
    assert_allclose(field.predict(chosen).n, field.predict(targets).n[2], rtol=1e-6)
    assert field.sample(chosen).n.long_name == "simulated rate of n per unit of size"
