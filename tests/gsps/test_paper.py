"""Algorithm 1, its Kronecker form and its blocks, against literal versions."""

import cvxpy as cp
import numpy as np
import pytest
import xarray as xr
from benchmarks.paper_design import paper_design
from helpers.fields import labelled
from numpy.testing import assert_allclose
from scipy import optimize

import gspsx as gx


def literal_inputs(x, y):
    N, n, p = y.shape
    S, G = np.zeros((n * p, n * p)), np.zeros((n, n))
    for r in range(N):
        long = np.concatenate([y[r, i] for i in range(n)])
        S += np.outer(long, long) / N
    for i in range(n):
        for j in range(n):
            G[i, j] = np.linalg.norm(x[i] - x[j])
        G[i, i] = min(np.linalg.norm(x[i] - x[j]) for j in range(n) if j != i)
    return S, np.kron(G, np.ones((p, p))) * 0.01 * np.sqrt(np.log(n * p) / N)


def minimiser(S, W, P, variable, bounds=()):
    objective = cp.trace(S @ P) - cp.log_det(P) + cp.sum(cp.multiply(W, cp.abs(P)))
    cp.Problem(cp.Minimize(objective), list(bounds)).solve(solver="CLARABEL")
    return variable.value


def literal_stage2(blocks, gamma, bounds=(0, None)):
    p = len(gamma)

    def loss(theta):
        total = 0.0
        for x, C in blocks:
            for i in range(len(x)):
                for j in range(len(x)):
                    rho = np.exp(-(x[i] - x[j]) @ np.diag(theta) @ (x[i] - x[j]))
                    total += np.nansum((rho * gamma - C[i * p : (i + 1) * p, j * p : (j + 1) * p]) ** 2) / 2
        return total

    fits = [optimize.minimize(loss, s, bounds=[bounds] * 2, tol=1e-13) for s in ([0.1, 0.1], [1.0, 1.0])]
    return min(fits, key=lambda fit: fit.fun).x


def flat(matrix):
    return matrix.values.reshape(matrix.shape[0] * matrix.shape[1], -1)


@pytest.fixture(scope="module")
def design():
    small = paper_design(n=10, N=30, seed=3)
    sites = small.sites / 3
    root = np.linalg.cholesky(np.exp(-((sites[:, None] - sites) ** 2) @ small.theta))
    draws = np.random.default_rng(0).normal(size=(30, 10, 2))
    return small._replace(sites=sites, realizations=root @ draws @ np.linalg.cholesky(small.gamma).T)


@pytest.mark.parametrize("bounds", [(0, np.inf), (0.1, 3.0)])
def test_gsps_is_algorithm_1(design, bounds):
    x, y = design.sites, design.realizations
    S, W = literal_inputs(x, y)
    P = cp.Variable(S.shape, symmetric=True)
    limits = [P >> bounds[0] * np.eye(20), P << bounds[1] * np.eye(20)] if bounds[0] else []
    C = np.linalg.inv(minimiser(S, W, P, P, limits))
    gamma = sum(C[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] for i in range(10)) / 10
    theta = literal_stage2([(x, C)], gamma)

    field = gx.gsps(labelled(design), bounds=bounds)
    assert_allclose(flat(field.stage1.covariance()), C, atol=3e-3 * np.abs(C).max())
    assert_allclose(field.model.gamma, gamma, rtol=2e-3)
    assert_allclose(field.model.theta, theta, rtol=2e-3)
    assert not field.model.nugget.any()

    # The paper's predictor, at our estimates.
    target, theta = np.array([1.0, 2.0]), field.model.theta.values
    R, r = np.exp(-((x[:, None] - x) ** 2) @ theta), np.exp(-((x - target) ** 2) @ theta)
    expected = np.kron(r, gamma) @ np.linalg.solve(np.kron(R, gamma), y.mean(axis=0).ravel())
    result = field.predict(xr.Dataset(coords={"x": 1.0, "y": 2.0}), average=True)
    assert_allclose([result.b, result.a], expected, rtol=1e-5)


def test_the_kronecker_form_is_the_last_section(design):
    S, W = literal_inputs(design.sites, design.realizations)
    gamma = sum(S[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] for i in range(10)) / 10
    (least, most), small = np.linalg.eigvalsh(gamma), cp.Variable((10, 10), symmetric=True)
    bounds = [small >> 0.03 * most * np.eye(10), small << 5 * least * np.eye(10)]
    expected = minimiser(S, W, cp.kron(small, np.linalg.inv(gamma)), small, bounds)
    stage1 = gx.select_precision(labelled(design), form="kronecker", bounds=(0.03, 5), tol=1e-9)
    assert_allclose(stage1.gamma, gamma)
    assert_allclose(flat(stage1.precision()), np.kron(expected, np.linalg.inv(gamma)), atol=2e-3)
    assert_allclose(flat(stage1.covariance()) @ flat(stage1.precision()), np.eye(20), atol=1e-9)


def test_results_are_labelled(design):
    data = labelled(design).assign_coords(site=list("jihgfedcba"))
    stage1 = gx.select_precision(data, alpha=0.05)
    P = stage1.precision()
    assert P.dims == ("site", "response", "site_2", "response_2")
    assert list(P.site_2.values) == list("jihgfedcba")
    assert list(P.response.values) == ["b", "a"]
    assert_allclose(P.x_2, design.sites[:, 0])
    assert stage1.record.sparsity == pytest.approx((P == 0).sum().item() / (20 * 19))
    assert stage1.record.sparsity > 0.2
    assert stage1.record.gap <= 1e-6
    assert (stage1.record.status, stage1.alpha) == ("optimal", 0.05)
    with pytest.raises(gx.ModelError, match="block"):
        stage1.covariance(1)


@pytest.mark.parametrize("solver", ["admm", "activeset", "CLARABEL", "scs"])
def test_any_solver_serves(design, solver):
    stage1 = gx.select_precision(labelled(design), solver=solver, alpha=0.05)
    assert stage1.record.backend.lower() == solver.lower()
    assert_allclose(stage1.gamma, gx.select_precision(labelled(design), alpha=0.05).gamma, rtol=5e-3)


def test_theta_bounds_bind(design):
    stage1 = gx.select_precision(labelled(design))
    free = gx.fit_correlation(stage1).theta.values
    bounds = (0, free.max() * 0.8)
    expected = literal_stage2([(design.sites, flat(stage1.covariance()))], stage1.gamma.values, bounds)
    assert_allclose(gx.fit_correlation(stage1, theta_bounds=bounds).theta, expected, rtol=1e-4)
    assert gx.gsps(labelled(design), theta_bounds=bounds).model.theta.max() == pytest.approx(bounds[1])


@pytest.mark.parametrize("profile", [False, True])
def test_one_parameter_and_sps(design, profile):
    stage1 = gx.select_precision(labelled(design), responses="a")
    C, distances = flat(stage1.covariance()), np.linalg.norm(design.sites[:, None] - design.sites, axis=2)

    def variance(R):
        return np.vdot(R, C) / np.vdot(R, R) if profile else C.diagonal().mean()

    ranges = np.geomspace(0.1, 10, 20_001)
    best = ranges[np.argmin([np.sum((variance(R) * R - C) ** 2) for R in np.exp(-distances / ranges[:, None, None])])]
    model = gx.fit_correlation(stage1, gx.Exponential(), profile_variance=profile)
    assert model.kernel.range == pytest.approx(best, rel=3e-4)
    assert model.gamma.item() == pytest.approx(variance(np.exp(-distances / best)), rel=3e-4)
    with pytest.raises(gx.ModelError, match="one response"):
        gx.fit_correlation(gx.select_precision(labelled(design)), profile_variance=True)


@pytest.mark.parametrize("blocks", [gx.RandomBlocks(count=3), gx.SpatialBlocks(size=11), np.arange(32) % 3 * 7])
def test_blocks_are_pooled(blocks):
    design = paper_design(n=32, N=20, seed=1)
    data = labelled(design)
    field = gx.gsps(data, blocks=blocks)
    parts = [field.stage1.covariance(k) for k in range(field.stage1.n_blocks)]
    assert sorted(np.concatenate([part.site for part in parts])) == list(range(32))
    assert sorted(len(part.site) for part in parts) == [10, 11, 11]
    for part in parts:
        assert_allclose(part, gx.select_precision(data.isel(site=part.site.values)).covariance(), atol=1e-3)
    gamma = sum(np.einsum("iaib->ab", part.values) for part in parts) / 32
    assert_allclose(field.model.gamma, gamma)
    expected = literal_stage2([(design.sites[part.site], flat(part)) for part in parts], gamma)
    assert_allclose(field.model.theta, expected, rtol=1e-4, atol=1e-6)


def test_random_blocks_ignore_the_order_of_rows():
    data = labelled(paper_design(n=40, seed=2))
    first, second = (gx.gsps(d, blocks=gx.RandomBlocks(size=10)) for d in (data, data.isel(site=slice(None, None, -1))))
    assert_allclose(first.model.theta, second.model.theta, rtol=1e-10)
    assert (gx.gsps(data, blocks=gx.RandomBlocks(size=10), rng=1).model.theta != first.model.theta).any()


def test_gaps_use_pairwise_complete_data(design):
    data = labelled(design).copy(deep=True)
    data["a"].values[:, 0] = np.nan
    data["b"].values[:15, 1] = data["b"].values[15:, 2] = np.nan
    stage1 = gx.select_precision(data)
    C = stage1.covariance()
    assert C.isel(site=0).sel(response="a").isnull().all()
    assert C.isnull().sum() == 39
    nearest = np.sort(np.linalg.norm(design.sites - design.sites[1], axis=1))[1]
    assert C[1, 0, 1, 0] == pytest.approx(np.mean(data.b.values[15:, 1] ** 2) + stage1.alpha * nearest, rel=1e-3)
    C = C.copy()
    C[1, 0, 2, 0] = C[2, 0, 1, 0] = np.nan  # never seen together, so not data
    assert_allclose(
        gx.fit_correlation(stage1).theta,
        literal_stage2([(design.sites, flat(C))], stage1.gamma.values),
        rtol=1e-4,
    )


def test_the_error_in_theta_on_the_papers_design():
    errors = []
    for seed in range(20):
        design = paper_design(seed=seed)
        options = {"kernel": gx.SquaredExponential(anisotropy="axes"), "trend": "zero", "nugget": False}
        fields = gx.gsps(labelled(design)), gx.fit(labelled(design), variance="constant", **options)
        errors.append([np.linalg.norm(field.model.theta - design.theta) for field in fields])
    assert (np.mean(errors, axis=0) <= [0.25, 0.04]).all()
