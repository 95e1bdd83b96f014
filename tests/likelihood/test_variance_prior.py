"""The prior on the variance behind counts."""

import numpy as np
import pytest
from helpers.cases import CASES, WITH_ERRORS
from helpers.derivatives import moved, score_at, setting
from numpy.testing import assert_allclose

from gspsx._likelihood.refinement.scoring import evaluate
from gspsx._likelihood.refinement.variance_prior import WithVariancePrior


@pytest.mark.parametrize("case", [CASES["one response"], WITH_ERRORS["two structures, errors by site"]])
def test_the_score_is_the_slope_of_the_likelihood_times_the_prior(case):
    inner, covariance, parameterisation = setting(case, {"algebra": "exact"})
    algebra = WithVariancePrior(inner, np.arange(0, case.p, 2), presences=np.array([0]))
    gradient = score_at(algebra, covariance, parameterisation).gradient

    def at(step):
        return evaluate(algebra, moved(covariance, parameterisation, step)).log_likelihood

    slopes = [(at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(len(gradient))]
    assert_allclose(-gradient, slopes, rtol=1e-4, atol=1e-5)
