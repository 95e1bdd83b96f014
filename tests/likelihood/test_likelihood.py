"""Gradients against finite differences, and the optimiser against a general one."""

from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, WITH_ERRORS, Case, errors_in
from numpy.testing import assert_allclose
from reference import Dense
from scipy import optimize

import gspsx as gx
from gspsx._api.field.model import model_of
from gspsx._api.result import contents_of
from gspsx._covariance.covariance import symmetric_basis
from gspsx._covariance.kernels.base import changed, shape_of
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._labels.contents import ModelContents
from gspsx._likelihood import scoring
from gspsx._likelihood.step import in_free_parameters

ALGEBRAS = [{"algebra": "exact"}, {"neighbors": 4}]


def freed(kernel):
    shape = {shape_of(kernel).name: None} if shape_of(kernel) else {}
    return changed(kernel, range=None, angle=None, **shape)


def setting(case, options, **build):
    model, data, _ = case.build(**build)
    own = model.condition(data, "day", errors=errors_in(data), **options)._conditioned
    covariance, space = own.covariance, own.covariance.space
    parameterisation = Parameterisation(
        map(freed, covariance.kernels), space, RangeLimits.of(own.data.points[own.data.site_rows], space)
    )
    return own.posterior.algebra, covariance, parameterisation


def moved(covariance, parameterisation, step):
    free, basis = len(parameterisation.parameters), symmetric_basis(len(covariance.nugget))
    shifts = np.tensordot(step[free:].reshape(-1, len(basis)), basis, 1)
    kernels = parameterisation.write(parameterisation.read(covariance.kernels) + step[:free])
    return replace(
        covariance,
        kernels=kernels,
        gammas=covariance.gammas + shifts[:-1],
        nugget=covariance.nugget + shifts[-1],
    )


def score_at(algebra, covariance, parameterisation):
    here = scoring.evaluate(algebra, covariance)
    score = here.factor.score(parameterisation.directions(covariance.kernels), here.trend)
    return in_free_parameters(score, covariance, parameterisation, True)


@pytest.mark.parametrize("options", ALGEBRAS, ids=str)
@pytest.mark.parametrize("name", [*CASES, *WITH_ERRORS, "in cohorts"])
def test_gradient(name, options, monkeypatch):
    if name == "in cohorts":
        monkeypatch.setattr("gspsx._algebra.stacked._MOST_SLOTS", 0)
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


@pytest.mark.parametrize("rank", [1, 2])
def test_the_maximum_is_that_of_a_general_optimiser(rank):
    truth, data, _ = Case(gaps="scattered").build(n=60)
    nugget = np.diag([0.2, 0.1]) if rank == 2 else np.zeros((2, 2))
    truth = gx.Model(truth.kernel, truth.gamma, nugget=nugget, coords=("x", "y"), responses=["b", "a"])
    drawn = truth.simulate(data, rng=4).isel(sample=0)
    data = data.assign(a=data.a * 0 + drawn.a.values, b=data.b * 0 + drawn.b.values)

    def loss(v):
        gamma, psi = (np.array([[a, 0], [b, c]]) for a, b, c in (v[1:4], v[4:]))
        model = gx.Model(
            gx.Exponential(np.exp(v[0])),
            gamma @ gamma.T,
            nugget=psi @ psi.T,
            coords=("x", "y"),
            responses=["b", "a"],
        )
        return -Dense(model, data).log_likelihood()

    best = optimize.minimize(loss, [1, 1, 0.5, 1, 0.3, 0, 0.3], method="BFGS")
    field = gx.fit(data, coords=("x", "y"), responses=["b", "a"], kernel=gx.Exponential())
    assert field.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert field.parameters.at_bound["nugget [a]"] == (abs(best.x[4] * best.x[6]) < 1e-4)
    assert np.linalg.eigvalsh(field.model.nugget).min() > -1e-15


def test_running_out_of_iterations_warns(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_ITERATIONS", 1)
    model, data, _ = Case().build(n=60)
    with pytest.warns(gx.ConvergenceWarning, match="out of iterations"):
        field = gx.fit(model.simulate(data, rng=0), kernel=gx.Exponential())
    assert "out of iterations" in field.summary()
