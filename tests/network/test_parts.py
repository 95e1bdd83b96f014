"""The parts of a network's model, each against its plain dense form."""

import numpy as np
import pytest
from helpers.networks import conditional, dense_covariance, random_process
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from gspsx._network.absences import needed_steps
from gspsx._network.memory import Changes, bridged, memory_of
from gspsx._network.plain import PlainWays
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.level import Level
from gspsx._network.smoothing.readings import Readings
from gspsx._network.smoothing.smoother import Smoother


def gappy(shape, rng, share=0.4):
    return np.where(rng.random(shape) < share, np.nan, rng.normal(size=shape))


@pytest.mark.parametrize("lags", [0, 2])
def test_a_level_gives_the_mean_under_the_sum_of_both_covariances(lags):
    rng, level = np.random.default_rng(lags), Level(steps=5.0, size=0.5, iterations=40)
    process, values, weights = random_process(3, lags, rng), gappy((12, 3), rng), rng.uniform(0.5, 2, 12)
    strength = np.square(sum(np.hsplit(process.whitener, lags + 1))).sum(axis=0)
    of_level = np.kron(linalg.toeplitz(np.exp(-np.arange(12) / level.steps)), np.diag(level.size / strength))
    expected, _ = conditional(dense_covariance(process, weights) + of_level, values.ravel(), ~np.isnan(values.ravel()))
    readings = Readings.of(values, np.zeros(values.shape), np.ones(12))
    found = readings.smoother(process, weights).mean() + level.change(readings, process, weights)
    assert_allclose(found.ravel(), expected, atol=1e-7)


def test_without_gaps_the_rough_scores_are_those_of_leave_one_out():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9, 3))
    smoother = Smoother(random_process(3, 2, rng), values, rng.uniform(0.5, 2, 9))
    (errors, variances), (mean, variance) = smoother.surprises(), smoother.leave_one_out()
    # The first steps lean on those before the record, which are gaps.
    assert_allclose([errors[2:], variances[2:]], [(values - mean)[2:], variance[2:]])


def test_one_long_step_stands_for_a_blackout_in_a_walk():
    memory = 1 - 1e-7
    walk = Autoregression(np.linalg.inv(np.array([[1, memory], [memory, 1]]) / (1 - memory**2)), 1)
    values = np.array([0.0, 1, *[np.nan] * 12, 5, 4])[:, None]
    kept = np.r_[0:4, 12:16]
    whole = Smoother(walk, values, np.ones(16)).smooth()
    short = Smoother(walk, values[kept], np.ones(8), elapsed=np.diff(kept, prepend=-1)).smooth()
    assert_allclose([short.mean, short.variance], [whole.mean[kept], whole.variance[kept]], atol=1e-4)


def test_only_long_blackouts_between_real_spells_are_shortened():
    nights = np.arange(240) % 24 < 12
    assert_array_equal(np.flatnonzero(~needed_steps(nights))[:9], [*range(14, 22), 38])
    assert needed_steps(nights, wanted=True).all()
    assert needed_steps(np.arange(240) % 30 == 0).all()  # monthly values on a daily index
    assert needed_steps(np.arange(240) // 20 != 3).all()  # one outage


@given(seed=st.integers(0, 99), memory=st.sampled_from([0.0, 0.6, 0.999]))
def test_a_bridge_is_the_conditional_mean(seed, memory):
    rng = np.random.default_rng(seed)
    values, step = gappy((10, 1), rng), np.cumsum(rng.integers(1, 4, 10))
    expected, _ = conditional(memory ** np.abs(step[:, None] - step), values[:, 0], ~np.isnan(values[:, 0]))
    assert_allclose(bridged(values, step, np.array([memory]))[:, 0], expected, atol=1e-8)


def test_a_memory_is_found_from_values_that_are_never_a_step_apart():
    values = np.zeros((6000, 1))
    for t, noise in enumerate(np.random.default_rng(0).normal(size=6000)):
        values[t] = 0.95 * values[t - 1] + noise
    values[np.arange(6000) % 7 > 0] = np.nan
    assert_allclose(memory_of(values, np.arange(6000)), 0.95, atol=0.015)


def test_changes_are_the_same_window_in_other_terms():
    walks = np.random.default_rng(0).normal(size=(400, 3))
    walks[:, :2] = walks[:, :2].cumsum(axis=0)
    windows = np.hstack([walks[:-2], walks[1:-1], walks[2:]])
    moments = windows.T @ windows / len(windows)
    changes = Changes(moments, 3, wanders=True)
    covariance = changes.covariance(moments)
    assert_allclose(covariance.diagonal()[-3:], 1)
    assert abs(covariance[-3, -6]) < 0.2  # a walk's changes have no memory
    assert_allclose(changes.precision_of_values(np.linalg.inv(covariance)) @ moments, np.eye(9), atol=1e-8)


def test_an_autoregression_that_grows_is_held_to_a_walk():
    growing = Autoregression(np.array([[1 + 1.02**2, -1.02], [-1.02, 1]]), 1)
    assert_allclose([growing.coefficients, growing.stable().coefficients], [[[1.02]], [[1.0]]])


def test_the_plain_ways_are_a_line_and_least_squares():
    rng = np.random.default_rng(0)
    completed = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3))
    values, step = completed.copy(), np.arange(200)
    values[50:70, 0] = np.nan
    known, design = ~np.isnan(values[:, 0]), np.column_stack([np.ones(200), completed[:, 1:]])
    _, line, regression, _ = PlainWays.fitted(values, completed, ordered=True).fills(values, completed, step)[..., 0]
    assert_allclose(line, np.interp(step, step[known], values[known, 0]))
    assert_allclose(regression, design @ np.linalg.lstsq(design[known], values[known, 0])[0], atol=0.01)
