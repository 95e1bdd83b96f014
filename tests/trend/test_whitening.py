"""Whitened records against dense algebra. With fewer rows than neighbours, the two agree exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import gspsx as gx
from gspsx._algebra.observations import Observations
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._trend.whitening import Whitening

COVARIANCE = Covariance(Space((0.0, 0.0)), (gx.Exponential(range=0.4),), np.full((1, 1, 1), 2.0), np.full((1, 1), 0.3))


def case(seed):
    rng = np.random.default_rng(seed)
    site = np.array([0, 1, 1, *range(2, 13)])
    values = np.where(rng.random((3, 14, 1)) < 0.2, np.nan, rng.normal(size=(3, 14, 1)))
    design = np.concatenate([np.ones((3, 14, 1)), rng.normal(size=(3, 14, 1))], axis=2)
    variances = rng.random((3, 14, 1)) if seed % 3 == 0 else None
    data = Observations(rng.random((13, 2))[site], site, values, design, seed % 2 == 1, variances)
    whole = 2 * np.exp(-cdist(data.points, data.points) / 0.4) + 0.3 * np.eye(14)
    blocks, designs = [], []
    for t, seen in enumerate(data.observed[..., 0]):
        blocks.append((whole + (0 if variances is None else np.diag(variances[t, :, 0])))[np.ix_(seen, seen)])
        designs.append(design[t, seen])
    return data, block_diag(*blocks), np.vstack(designs) if data.shared else block_diag(*designs)


@pytest.mark.parametrize("seed", range(6))
def test_products_and_held_out_errors_are_those_of_the_restricted_precision(seed):
    data, covariance, design = case(seed)
    solved = np.linalg.solve(covariance, design)
    precision = np.linalg.inv(covariance) - solved @ np.linalg.solve(design.T @ solved, solved.T)
    whitening = Whitening(data, COVARIANCE)
    white = whitening.whiten(np.eye(len(covariance)))
    assert_allclose(white.T @ white, precision, atol=1e-4)
    assert_allclose(
        whitening.held_out(whitening.values), precision @ whitening.values / precision.diagonal(), atol=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_records_that_are_left_out_leave_no_trace(seed):
    data, covariance, _ = case(seed)
    whitening = Whitening(data, COVARIANCE)
    held = whitening.site % 4 == 1
    completed = whitening.without(held)(whitening.values)
    assert_allclose(whitening.without(held)(whitening.values + 1e3 * held), completed, atol=1e-9)
    kriged = covariance[np.ix_(held, ~held)] @ np.linalg.solve(covariance[np.ix_(~held, ~held)], completed[~held])
    assert_allclose(completed[held], kriged, atol=1e-4)
