import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import gspsx as gx
from gspsx import baselines
from gspsx._algebra.observations import Observations
from gspsx.baselines._convolution import Parameters, Side, between, latent_terms
from gspsx.baselines._fitting import ConvolvedProcess
from gspsx.baselines._inference import JITTER

KINDS = [("cmgp", None), ("fitc", None), ("pitc", None), ("pitc", 4)]


def drawn(latent=2, d=2):
    rng = np.random.default_rng(0)
    shapes = [(2, latent), (2, d), (latent, d), (2,), (4, d)]
    return Parameters(*(rng.normal(mean, 0.6, shape) for mean, shape in zip((0.5, -2, -1, -2, 0), shapes, strict=True)))


def process(kind, size):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(4, 9, 2))
    values[:2, :3, 1] = values[3] = np.nan
    return ConvolvedProcess(
        Observations(rng.normal(size=(9, 2)), np.arange(9), values, np.empty((1, 9, 0))), kind, size
    )


def test_the_covariance_is_the_convolution():
    parameters, z = drawn(d=1), np.linspace(-8, 8, 801)
    points = np.array([[0.3], [-0.4]])
    for q in range(2):
        latent = np.exp(-((z[:, None] - z) ** 2) / (2 * np.exp(parameters.latent[q, 0])))

        def smoother(d, x, q=q, latent=latent):
            weights = stats.norm.pdf(x - z, scale=np.exp(parameters.smoothing[d, 0] / 2))
            return weights * parameters.amplitude[d, q] / np.sqrt(weights @ latent @ weights)

        for d, e in [(0, 0), (0, 1), (1, 1)]:
            found = latent_terms(parameters, Side(points, d), Side(points, e))[q].value
            assert found[0, 1] == pytest.approx(smoother(d, 0.3) @ latent @ smoother(e, -0.4), rel=1e-8)
        with_latent = latent_terms(parameters, Side(points, 1), Side(z[[410], None], None))[q].value
        assert with_latent[0, 0] == pytest.approx(smoother(1, 0.3) @ latent[:, 410], rel=1e-8)


@pytest.mark.parametrize(("kind", "size"), KINDS)
def test_likelihood_and_prediction_match_the_dense_formulas(kind, size):
    parameters, own = drawn(), process(kind, size)
    (sides, values), target, u = own._groups[0], Side(np.array([[0.1, 0.2]]), 1), Side(drawn().inducing, None)
    every = [*sides, target]
    K = np.block([[between(parameters, a, b) for b in every] for a in every])
    if kind != "cmgp":
        Kfu = np.block([[term.value for term in latent_terms(parameters, side, u)] for side in every])
        Kuu = block_diag(*(term.value for term in latent_terms(parameters, u, u))) + JITTER * np.eye(8)
        kept = np.eye(len(K)) if kind == "fitc" else block_diag(*(np.ones((len(s.points),) * 2) for s in every))
        if kind == "pitc":  # the target joins the block of its response's nearest site
            apart = np.concatenate([np.linalg.norm(x - target.points, axis=1) + 1e9 * (d != 1) for x, d in sides])
            kept[-1, :-1] = kept[:-1, -1] = kept[apart.argmin(), :-1]
        K = np.where(kept, K, Kfu @ np.linalg.solve(Kuu, Kfu.T))
    K += np.diag(np.concatenate([[np.exp(parameters.noise[d])] * len(x) for x, d in every]))
    inferred, weights = own.infer(parameters, 0), np.linalg.solve(K[:-1, :-1], K[:-1, -1])
    assert inferred.loss == pytest.approx(-stats.multivariate_normal(cov=K[:-1, :-1]).logpdf(values).sum())
    mean, variance = inferred.predict(target)
    assert_allclose([*mean[:, 0], *variance], [*values @ weights, K[-1, -1] - K[-1, :-1] @ weights])
    assert len(sides) == (5 if size else 2)


@pytest.mark.parametrize(("kind", "size"), KINDS)
def test_gradient(kind, size):
    parameters, own = drawn(), process(kind, size)
    vector = parameters.vector()
    gradient = parameters.like(0 * vector)
    own.loss(parameters, gradient)
    steps = 1e-6 * np.eye(len(vector))
    numerical = [(own.loss(parameters.like(vector + s)) - own.loss(parameters.like(vector - s))) / 2e-6 for s in steps]
    assert_allclose(gradient.vector(), numerical, rtol=1e-5, atol=1e-5)


@pytest.fixture(scope="module")
def problem():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (160, 2)), columns=["x", "y"])
    model = gx.Model(
        gx.SquaredExponential((2.0, 3.0)),
        [[4, 1], [1, 1]],
        coords=("x", "y"),
        responses=["u", "v"],
        trend="zero",
    )
    data = model.simulate(sites, size=5, rng=0)
    return data.isel(site=slice(60)), data.isel(site=slice(60, None))


@pytest.mark.filterwarnings("ignore::gspsx.ConvergenceWarning")
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (baselines.msps, {}),
        (baselines.mle, {"starts": 3}),
        (baselines.cmgp, {"latent": 2, "max_iter": 60}),
        (baselines.fitc, {"latent": 2, "max_iter": 60, "inducing": 35}),
        (baselines.pitc, {"latent": 2, "max_iter": 60, "inducing": 35}),
    ],
)
def test_each_method_predicts(problem, fit, options):
    train, test = problem
    field = fit(train, **options)
    result = field.predict(test)
    assert result.u.dims == test.u.dims
    for name in "uv":
        assert ((result[name] - test[name]) ** 2).mean() < 0.1 * test[name].var()
    assert_allclose(field.predict(test, average=True).v, result.v.mean("sample"), atol=1e-6)


def test_maximum_likelihood_agrees_with_the_refined_fit(problem):
    refined = gx.fit(problem[0], kernel=gx.SquaredExponential(anisotropy="axes"), trend="zero", nugget=False)
    assert baselines.mle(problem[0]).log_likelihood == pytest.approx(refined.log_likelihood, abs=0.02)


def test_an_unfinished_fit_warns(problem):
    with pytest.warns(gx.ConvergenceWarning, match="max_iter=2"):
        field = baselines.fitc(problem[0], inducing=5, max_iter=2)
    assert field.parameters.inducing.shape == (5, 2)


@pytest.mark.filterwarnings("ignore::gspsx.ConvergenceWarning")
def test_the_log_likelihood_is_in_the_units_of_the_data():
    table = pd.DataFrame(np.random.default_rng(0).uniform(40, 50, (10, 3)), columns=["lon", "lat", "v"])
    field, rescaled = (baselines.cmgp(table.assign(v=table.v * factor), max_iter=2) for factor in (1, 4))
    assert rescaled.log_likelihood == pytest.approx(field.log_likelihood - len(table) * np.log(4))
    with pytest.raises(gx.ModelError, match="trend must be 'zero' or 'constant'"):
        baselines.cmgp(table, trend="linear")
