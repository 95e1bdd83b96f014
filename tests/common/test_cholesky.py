"""The Cholesky factor, against SciPy's."""

import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist

from gspsx._common.cholesky import Cholesky


@pytest.mark.parametrize("floor", [1e-2, 1e-7, 1e-10, 1e-12])
def test_whitening_many_vectors_keeps_the_digits_of_a_small_kriging_variance(floor):
    sites, targets = np.random.default_rng(0).random((2, 300, 2))
    matrix = np.exp(-cdist(sites, sites, "sqeuclidean")) + floor * np.eye(len(sites))
    cross = np.exp(-cdist(targets, sites, "sqeuclidean"))
    solved = linalg.solve_triangular(linalg.cholesky(matrix, lower=True), cross.T, lower=True).T

    whitened = Cholesky(matrix).whiten_many(cross)

    variances, expected = (1 + floor - np.square(each).sum(axis=1) for each in (whitened, solved))
    np.testing.assert_allclose(variances, expected, rtol=0.01)
