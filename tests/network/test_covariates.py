"""The arithmetic of covariates that change in time, against plain dense forms."""

import numpy as np
import pytest
from scipy import stats

from gspsx._network.covariates.effects import features
from gspsx._network.covariates.selection import Moments


def test_features_are_weighted_sums_over_the_steps_before():
    column = np.random.default_rng(0).normal(size=(30, 1))
    now, before, summed = features(column, (0.0, 5.0))[:, 0].T
    ages = np.subtract.outer(np.arange(30), np.arange(30)) - 1
    weights = np.where(ages >= 0, np.exp(-ages / 5), 0) * np.sqrt(1 - np.exp(-2 / 5))
    np.testing.assert_allclose(now, column[:, 0])
    np.testing.assert_allclose(before, np.append(0, column[:-1]))
    np.testing.assert_allclose(summed, weights @ column[:, 0])


def test_the_choice_of_groups_follows_the_dense_marginal_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 6))
    y = X[:, :2] @ [1.0, -0.5] + rng.normal(size=60)
    table, groups = np.column_stack([X, y]), np.split(np.arange(6), 3)
    moments = Moments((table.T @ table)[None], np.array([60]))

    def likelihood(variance):
        covariance = np.eye(60) + variance * X[:, :2] @ X[:, :2].T
        return stats.multivariate_normal(cov=covariance * (y @ np.linalg.solve(covariance, y)) / 60).logpdf(y)

    gain, variance = moments.evidence(groups[0])
    assert gain == pytest.approx(likelihood(variance) - likelihood(0))
    variances = moments.variances(groups, least=3)
    np.testing.assert_array_equal(variances, [variance] * 2 + [0] * 4)
    dense = variances * (X.T @ np.linalg.solve(np.eye(60) + (X * variances) @ X.T, y))
    np.testing.assert_allclose(moments.slopes(variances)[0], dense)
