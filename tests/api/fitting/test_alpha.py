"""The path of Stage I over alpha, and the choice of alpha."""

import numpy as np
import pytest
import xarray as xr
from benchmarks.paper_design import paper_design
from helpers.fields import labelled
from numpy.testing import assert_allclose

import gspsx as gx


@pytest.mark.parametrize("solver", ["activeset", "admm"])
def test_the_path_is_the_separate_solves_in_fewer_steps(solver):
    data, alphas = labelled(paper_design(n=30)), [0.02, 0.05, 0.018, 0.022]
    path = gx.precision_path(data, alphas, solver=solver, tol=1e-8)
    alone = [gx.select_precision(data, alpha=alpha, solver=solver, tol=1e-8) for alpha in alphas]
    assert [stage1.alpha for stage1 in path] == alphas
    for first, second in zip(path, alone, strict=True):
        assert_allclose(first.covariance(), second.covariance(), atol=0.01)
    assert sum(each.record.iterations for each in path) < sum(each.record.iterations for each in alone)


def test_cross_validation_is_gsps_without_each_fold():
    data = labelled(paper_design(n=12, N=20))
    data = data.assign_coords(x=data.x / 2, y=data.y / 2)
    result, errors = gx.cross_validate_alpha(data, [0.01, 30.0], folds=12, tol=1e-8), []
    for site in range(12):
        held = data.isel(site=[site])
        found = gx.gsps(data.isel(site=np.arange(12) != site), alpha=0.01).predict(held)
        errors.append(((found[["a", "b"]] - held) ** 2).to_dataarray().mean())
    assert result.mspe.sel(alpha=0.01) == pytest.approx(np.mean(errors), rel=2e-3)
    assert result.best == result.mspe.idxmin()


def test_the_default_path_has_seven_multiples_of_the_papers_rate():
    rng = np.random.default_rng(0)
    data = xr.Dataset({"z": (("day", "x"), rng.normal(size=(30, 6)))}, {"x": np.arange(6.0)})
    alphas = [stage1.alpha for stage1 in gx.precision_path(data, coords="x")]
    np.testing.assert_allclose(alphas, np.geomspace(1, 1e-3, 7) * np.sqrt(np.log(6) / 30))
