"""Stage II's searches, on targets whose best kernel is known, and the options that the two stages refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import gspsx as gx
from gspsx._covariance.geometry import Space
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._gsps import stage2
from gspsx._gsps.blocks import split
from gspsx._gsps.forms import KroneckerForm
from gspsx._gsps.limits import paper_limits

POINTS = np.random.default_rng(0).uniform(0, 10, (12, 2))
SPACE = Space((0.0, 0.0))
LIMITS = RangeLimits.of(POINTS, SPACE)


def fitted_range(kernel, true_ranges, limits=LIMITS):
    """Fit blocks that each hold an exact exponential correlation."""
    targets = [stage2.Target(POINTS, np.exp(-cdist(POINTS, POINTS) / each), None) for each in true_ranges]
    parameterisation = Parameterisation([kernel], SPACE, limits)
    return stage2.stage_two(targets, np.eye(1), parameterisation, nugget=False, profile=False).kernels[0].range


@pytest.mark.parametrize("anisotropy", ["isotropic", "axes"])
def test_blocks_beyond_those_that_choose_the_start_count_in_full(monkeypatch, anisotropy):
    kernel = gx.Exponential(anisotropy=anisotropy)
    expected = fitted_range(kernel, [1, 6, 6])
    monkeypatch.setattr(stage2, "_PAIRS_FOR_STARTS", 1)
    assert np.min(expected) > 2
    assert_allclose(fitted_range(kernel, [1, 6, 6]), expected, rtol=1e-4)


def test_bounds_that_leave_one_theta_give_it():
    limits = paper_limits(LIMITS, (0.25, 0.25), [gx.Exponential()])
    assert fitted_range(gx.Exponential(), [5], limits) == pytest.approx(2)


def test_an_unfinished_descent_warns(monkeypatch):
    monkeypatch.setitem(stage2._THOROUGH.descent_options, "maxiter", 1)
    with pytest.warns(gx.ConvergenceWarning, match="Stage II ran out"):
        fitted_range(gx.Exponential(anisotropy="axes"), [3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper_limits(LIMITS, 3.0, [gx.Exponential()]), r"must be \(lower, upper\)"),
        (lambda: gx.RandomBlocks(size=1), "size must be a whole number of at least 2"),
        (lambda: gx.SpatialBlocks(count=1.5), "count must be a whole number of at least 1"),
        (lambda: split(gx.RandomBlocks(count=7), POINTS, np.random.default_rng(0)), "12 sites cannot fill 7 blocks"),
        (lambda: KroneckerForm(np.diag([1.0, 10.0]), (1, 2)), "below Gamma-hat's condition number, 10"),
    ],
)
def test_options_that_cannot_be_met(call, message):
    with pytest.raises(gx.ModelError, match=message):
        call()
