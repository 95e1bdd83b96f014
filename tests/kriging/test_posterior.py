"""What is added to the kriged field: the trend, absent responses and repeated sites."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers.cases import CASES, Case
from helpers.reference import Dense, stacked
from numpy.testing import assert_allclose

import gspsx as gx


def test_coefficients_are_generalised_least_squares():
    for name in ("covariates", "axes", "shared trend"):
        model, data, _ = CASES[name].build()
        dense, found = Dense(model, data), model.condition(data, "day").coefficients
        covariance = np.linalg.inv(dense.X.T @ np.linalg.solve(dense.C, dense.X))
        estimate = covariance @ dense.X.T @ np.linalg.solve(dense.C, dense.y)
        assert_allclose(found.estimate.transpose(..., "term", "response").values.ravel(), estimate, atol=1e-9)
        errors = found.std_error.transpose(..., "term", "response").values.ravel()
        assert_allclose(errors, np.sqrt(covariance.diagonal()))


class TestAbsentResponses:
    @pytest.fixture
    def lacking(self):
        _, data, targets = Case(days=3).build()
        data.loc[data.day == 1, "a"] = np.nan
        data.loc[data.day == 2, ["a", "b"]] = np.nan
        return data, targets

    def test_are_nan_with_a_warning(self, lacking, algebra):
        (data, targets), model = lacking, Case().build()[0]
        with pytest.warns(gx.DataWarning, match="absent.*day=[12]"):
            result = model.condition(data, "day", **algebra).predict(targets)
        assert result.a.isnull().all("site").values.tolist() == [False, True, True]
        assert result.b_std.isnull().any("site").values.tolist() == [False, False, True]
        alone = gx.Model(model.kernel, 1.0, nugget=0.2, coords=("x", "y"), responses="b")
        assert_allclose(result.b.sel(day=1), alone.condition(data[data.day == 1]).predict(targets).b, atol=1e-8)

    @pytest.mark.parametrize("options", [{"shared": True}, {"trend": "zero"}])
    def test_are_predicted_when_the_trend_is_known(self, lacking, options, algebra):
        (data, targets), model = lacking, Case(**options).build()[0]
        field, (mean, variance) = model.condition(data, "day", **algebra), Dense(model, data).predict(targets)
        result = field.predict(targets)
        assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
        assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)
        draws = field.sample(targets, size=3000, rng=0).sel(day=2)
        assert_allclose(draws.a.var("sample"), variance[2, :, 1], rtol=0.12)

    def test_are_left_out_of_the_average(self, lacking):
        (data, targets), model = lacking, Case().build()[0]
        with pytest.warns(gx.DataWarning, match="left out of the average"):
            result = model.condition(data, "day").predict(targets, average=True)
        first = model.condition(data[data.day == 0]).predict(targets)
        assert_allclose([result.a, result.a_std], [first.a, first.a_std], atol=1e-9)


class TestRepeatsWithoutNugget:
    def test_equal_values_count_once(self):
        model, data, targets = Case(nugget=False).build()
        twice = model.condition(pd.concat([data, data[:3]]))
        assert twice.log_likelihood == pytest.approx(model.log_likelihood(data))
        assert_allclose(twice.predict(targets).a, model.condition(data).predict(targets).a, atol=1e-7)

    @pytest.mark.parametrize("shift", [0, 1e-11])
    def test_conflicts_name_the_sites(self, shift):
        model, data, _ = Case(nugget=False).build()
        data.loc[99] = data.loc[5]
        data.loc[99, ["a", "x"]] += [1.0, shift]
        for call in (model.condition, lambda d: gx.gsps(d, coords=("x", "y"), responses=["a"])):
            with pytest.raises(gx.DataError, match=r"'a' has conflicting.*site=5 .* and site=99"):
                call(data)


@pytest.mark.parametrize("options", [{}, {"neighbors": 30}], ids=str)
def test_a_map_that_the_floor_keeps_off_the_data_says_so(options):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    table["v"] = np.sin(table.x) + np.cos(table.y / 2)

    def misfit(reach):
        model = gx.Model(gx.SquaredExponential(range=reach), 1.0, coords=("x", "y"), responses="v")
        return abs(model.condition(table, **options).predict(table, filter_nugget=True).v - table.v.values).max().item()

    with pytest.warns(gx.DataWarning, match="too smooth to pass through") as caught:
        found = misfit(100)
    assert 0.4 < float(re.search(r"by about ([\d.]+),", str(caught[0].message))[1]) / found < 2.5
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert misfit(3) < 1e-3
