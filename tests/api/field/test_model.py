"""Models that the user gives."""

import numpy as np
from helpers.cases import Case
from helpers.reference import smooth_covariance
from numpy.testing import assert_allclose

import gspsx as gx

MODEL = Case().build()[0]


def test_simulation_has_the_models_covariance():
    truth, _, targets = Case(kernels=(MODEL.kernel, gx.Spherical(range=(8, 2), angle=60))).build()
    targets = targets.iloc[[0, 1, 2, 2]].reset_index(drop=True)
    draws = truth.simulate(targets, size=40_000, rng=0).to_dataarray().transpose("sample", "site", "variable")
    expected = smooth_covariance(truth, targets, targets) + np.kron(np.eye(4), truth.nugget)
    assert_allclose(np.cov(draws.values.reshape(40_000, -1).T), expected, atol=0.06)
