"""Slopes with a law, and further axes, in every algebra against dense kriging."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gspsx as gx
from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.observations import Observations, SlopePrior
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._kriging.posterior import Posterior, Targets
from gspsx._kriging.validation import leave_folds_out, leave_one_out
from gspsx._trend.slopes import law_of_slopes

SPACE = Space((0.0, 0.0), further=1)
N, ROWS, TARGETS, P = 4, 12, 3, 2
VAGUE = 1e7  # the variance of a free coefficient, in the dense reference


def covariance(size, length):
    gamma = size * np.array([[[1.0, 0.4], [0.4, 0.7]]])
    return Covariance(SPACE, (gx.Exponential(range=length),), gamma, 0.2 * size * np.eye(P))


@pytest.mark.parametrize("algebra", ["exact", "vecchia"])
@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_law_of_slopes_is_a_term_of_the_covariance(algebra, persistent, seed):
    rng = np.random.default_rng(seed)
    points, count = rng.random((ROWS + TARGETS, 3)), ROWS + TARGETS
    design = np.concatenate([np.ones((N, count, 1)), rng.normal(size=(N, count, 2))], axis=2)
    design[0, :ROWS, 2] = 0.5  # which leaves that slope open
    values = np.where(rng.random((N, ROWS, P)) < 0.15, np.nan, rng.normal(size=(N, ROWS, P)))
    mean, spread = rng.normal(size=(P, 2)), np.array([[[0.5, 0.1], [0.1, 0.3]], [[0.2, 0.0], [0.0, 0.9]]])
    holds = np.array([[True, True], [False, False], [True, False], [True, True]])
    law = SlopePrior(np.array([1, 2]), mean, np.linalg.inv(spread), holds)
    data = Observations(points[:ROWS], np.arange(ROWS), values, design[:, :ROWS], slopes=(law,))
    process = Process(covariance(1, 0.5), covariance(0.5, 0.9) if persistent else None)
    posterior = Posterior(data, process, AlgebraChoice(algebra).plan(P))

    def within(model):
        return model.matrix(points) + np.kron(np.eye(count), model.nugget)

    blocks, expected = [], np.zeros((N, count, P))
    for t in range(N):
        block = within(process.covariance).reshape(count, P, count, P)
        for a in range(P):
            prior = block_diag(VAGUE, spread[a] if holds[t, a] else VAGUE * np.eye(2))
            block[:, a, :, a] += design[t] @ prior @ design[t].T
            expected[t, :, a] = holds[t, a] * design[t, :, 1:] @ mean[a]
        blocks.append(block.reshape(count * P, -1))
    whole = block_diag(*blocks) + (np.kron(np.ones((N, N)), within(process.persistent)) if persistent else 0)
    padded = np.concatenate([values, np.full((N, TARGETS, P), np.nan)], axis=1)
    seen = ~np.isnan(padded).ravel()
    weights = np.linalg.solve(whole[np.ix_(seen, seen)], whole[seen])
    means = expected + ((padded - expected).ravel()[seen] @ weights).reshape(expected.shape)
    variances = (whole.diagonal() - (whole[seen] * weights).sum(axis=0)).reshape(expected.shape)

    found = posterior.predict(Targets(points[ROWS:], design[:, ROWS:]))
    assert_allclose(found.mean, means[:, ROWS:], atol=1e-4)
    assert_allclose(found.spread, variances[:, ROWS:], atol=1e-4)

    def predict_without(rows, responses):
        rest = Posterior(posterior.data.without(rows, responses), process, posterior.plan)
        return rest.predict(Targets(points[rows], design[:, rows], rows))

    by_folds = leave_folds_out(posterior.data, list(np.arange(ROWS)[:, None]), [slice(None)], predict_without)
    assert_allclose(leave_one_out(posterior, True), by_folds, atol=1e-6)


def test_the_law_is_recovered_although_no_realization_shows_its_slope_well():
    rng = np.random.default_rng(0)
    model = covariance(1, 0.5).reordered(np.array([0]))
    points, slopes = rng.random((20, 3)), rng.normal(2.0, 0.3, 600)
    design = np.concatenate([np.ones((600, 20, 1)), 0.6 * rng.normal(size=(600, 20, 1))], axis=2)
    design[::3, :, 1] = 0
    noise = rng.multivariate_normal(np.zeros(20), model.matrix(points) + 0.2 * np.eye(20), 600)
    data = Observations(points, np.arange(20), (noise + slopes[:, None] * design[..., 1])[..., None], design)
    mean, spread = law_of_slopes(data, model, np.array([1]))
    assert_allclose([mean.item(), np.sqrt(spread.item())], [2.0, 0.3], atol=0.05)


@pytest.mark.parametrize("sphere", [None, (0, 1)])
def test_a_further_axis_follows_the_ranges_in_the_derivatives(sphere):
    space = replace(SPACE, sphere=sphere)
    points = space.embed(np.random.default_rng(0).random((8, 3)) * [1, 1, 50 if sphere else 1])
    kernel = gx.Exponential(range=(90.0, 30.0) if sphere else (0.9, 0.3), angle=25)
    parameters = Parameterisation([gx.Exponential(anisotropy="rotated")], space, RangeLimits.of(points, space))
    vector = parameters.read([kernel])

    def model(at):
        return Covariance(space, parameters.write(at), np.ones((1, 1, 1)), np.zeros((1, 1)))

    derivatives = model(vector).derivatives(points, parameters.directions([kernel]))
    for step, term in zip(1e-6 * np.eye(3), derivatives, strict=True):
        difference = model(vector + step).matrix(points) - model(vector - step).matrix(points)
        assert_allclose(term.between_points, difference / 2e-6, atol=1e-6)
