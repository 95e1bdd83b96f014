"""Each algebra's gradient and information, against finite differences."""

import numpy as np
import pytest
from helpers.cases import CASES, WITH_ERRORS
from helpers.derivatives import moved, score_at, setting
from helpers.reference import Dense
from helpers.tuning import retune
from numpy.testing import assert_allclose

from gspsx._algebra.exact.stacked import StackedLimits
from gspsx._api.field.model import model_of
from gspsx._api.result import contents_of
from gspsx._covariance.process import Process
from gspsx._labels.contents import ModelContents
from gspsx._likelihood.refinement import scoring

ALGEBRAS = [{"algebra": "exact"}, {"neighbors": 4}]


@pytest.mark.parametrize("options", ALGEBRAS, ids=str)
@pytest.mark.parametrize("name", [*CASES, *WITH_ERRORS, "in cohorts"])
def test_gradient(name, options, monkeypatch):
    if name == "in cohorts":
        retune(monkeypatch, StackedLimits, slots=0)
        name = "many days with gaps, errors a few"
    algebra, covariance, parameterisation = setting((CASES | WITH_ERRORS)[name], options)
    gradient = score_at(algebra, covariance, parameterisation).gradient

    def value(step):
        return -scoring.evaluate(algebra, moved(covariance, parameterisation, step)).log_likelihood

    numerical = [(value(step) - value(-step)) / 2e-6 for step in 1e-6 * np.eye(len(gradient))]
    assert_allclose(gradient, numerical, rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("name", ["separable", "many days with gaps", "shared trend", "moving sites, shared trend"])
def test_average_information(name):
    model, data, _ = CASES[name].build()
    algebra, covariance, parameterisation = setting(CASES[name], {"algebra": "exact"})
    information, dense = score_at(algebra, covariance, parameterisation).information, Dense(model, data)

    def matrix(step):
        return Dense(
            model_of(ModelContents.of(contents_of(model).spec, Process(moved(covariance, parameterisation, step)))),
            data,
        ).C

    Q = np.linalg.inv(dense.C)
    P = Q - Q @ dense.X @ np.linalg.solve(dense.X.T @ Q @ dense.X, dense.X.T @ Q)
    pulled = np.array([(matrix(s) - matrix(-s)) / 2e-6 @ P @ dense.y for s in 1e-6 * np.eye(len(information))])
    scale = dense.y @ P @ dense.y / (len(dense.y) - dense.X.shape[1])
    assert_allclose(information, pulled @ P @ pulled.T / (2 * scale), rtol=1e-5, atol=1e-5)
