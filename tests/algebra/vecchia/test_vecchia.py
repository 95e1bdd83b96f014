"""The approximation's own parts. With all neighbours it is tested beside the exact algebra."""

import numpy as np
import pandas as pd
import pytest
from helpers.cases import Case
from helpers.derivatives import moved, score_at, setting
from helpers.reference import Dense
from helpers.tuning import retune
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gspsx as gx
from gspsx._algebra.vecchia import neighbours
from gspsx._api.field.model import model_of
from gspsx._api.result import contents_of
from gspsx._covariance.process import Process
from gspsx._labels.contents import ModelContents

MODEL = gx.Model(gx.Exponential(range=0.2), [[1, 0.6], [0.6, 1]], nugget=0.1, coords=("x", "y"), responses=["a", "b"])


def sites(n, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).uniform(size=(n, 2)), columns=["x", "y"])


@given(
    seed=st.integers(0, 999),
    n=st.integers(1, 400),
    d=st.integers(1, 4),
    count=st.integers(1, 12),
    grid=st.booleans(),
)
def test_neighbours_are_the_nearest_earlier_ones(seed, n, d, count, grid):
    rng = np.random.default_rng(seed)
    points = neighbours.search_points(rng.integers(0, 6, (n, d)) if grid else rng.normal(size=(n, d)) ** 3, np.eye(d))
    rank, pool = (
        neighbours.coarse_to_fine(points, neighbours.NeighbourRule(count)),
        np.flatnonzero(rng.uniform(size=n) < 0.6),
    )
    assert sorted(rank) == list(range(n))
    for i, found in enumerate(neighbours.earlier(points, rank, pool, np.arange(n), count)):
        distances = np.linalg.norm(points - points[i], axis=1)
        assert (rank[found[found >= 0]] < rank[i]).all()
        assert_allclose(distances[found[found >= 0]], np.sort(distances[pool[rank[pool] < rank[i]]])[:count])


def test_the_likelihood_is_the_product_of_the_conditionals():
    model, data, _ = Case(trend="zero", gaps="scattered", p=3).build(n=40)
    field = model.condition(data, neighbors=3)
    own, total = field._conditioned, 0.0
    table = pd.DataFrame(np.hstack([own.records.positions, own.data.values[0]]), columns=["x", "y", *model.responses])

    def density(rows):
        if not len(rows):
            return 0.0
        dense = Dense(model, table.iloc[rows].assign(day=0))
        return stats.multivariate_normal(cov=dense.C).logpdf(dense.y)

    for part in own.posterior.algebra.parts:
        for term in part.sets:
            rows = part.rows[term[term >= 0]]
            total += density(rows) - density(rows[:-1])
    assert field.log_likelihood == pytest.approx(total)


def test_the_information_is_fishers():
    case = Case(p=1, trend="zero", days=2, kernels=(gx.Matern(range=(3.0, 1.0), nu=1.2, angle=20),))
    (model, data, _), (algebra, covariance, parameterisation) = case.build(), setting(case, {"neighbors": 50})
    information = score_at(algebra, covariance, parameterisation).information

    def matrix(step):
        return Dense(
            model_of(ModelContents.of(contents_of(model).spec, Process(moved(covariance, parameterisation, step)))),
            data,
        ).C

    changes = [np.linalg.solve(matrix(0 * s), matrix(s) - matrix(-s)) / 2e-6 for s in 1e-6 * np.eye(len(information))]
    assert_allclose(information, np.einsum("iuv,jvu->ij", changes, changes) / 2, rtol=1e-5, atol=1e-6)


def test_a_dense_response_does_not_crowd_out_a_sparse_one():
    data, targets = MODEL.simulate(sites(1200), rng=0), sites(300, 1)
    data["b"] = data.b.where(data.site % 60 == 0)
    exact, found = (MODEL.condition(data, **o).predict(targets) for o in ({"algebra": "exact"}, {"neighbors": 15}))
    assert (abs(found.b - exact.b) / exact.b_std).mean() < 0.08
    assert_allclose(found.b_std, exact.b_std, rtol=0.04)


def test_a_wide_gap_is_filled_and_ancestors_may_be_cut(monkeypatch):
    data, targets = MODEL.simulate(sites(1500), rng=0), 0.3 + 0.4 * sites(900, 1)
    data = data.where((abs(data.x - 0.5) > 0.2) | (abs(data.y - 0.5) > 0.2))
    exact, found = (MODEL.condition(data, algebra=a).predict(targets) for a in ("exact", "vecchia"))
    assert (abs(found.a - exact.a) / exact.a_std).mean() < 0.08
    assert_allclose(found.a_std, exact.a_std, rtol=0.04)
    retune(monkeypatch, neighbours.NeighbourRule, negligible=0.0)
    assert_allclose(MODEL.condition(data, algebra="vecchia").predict(targets).a_std, found.a_std, rtol=3e-3)


def test_large_data_turns_to_the_approximation_and_recovers_the_model():
    data = MODEL.simulate(sites(8000), rng=0)
    field = gx.fit(data.isel(site=slice(7000)), kernel=gx.Exponential())
    assert "Algebra: nearest-neighbour" in field.summary()
    assert field.stage1.n_blocks == 4
    assert_allclose(field.model.nugget, MODEL.nugget, atol=0.012)
    assert_allclose(field.model.gamma / field.model.kernel.range, MODEL.gamma / 0.2, rtol=0.12)
    held = data.isel(site=slice(7000, None))
    result = field.predict(held)
    assert 0.93 < (abs(result.a - held.a) < 1.96 * result.a_std).mean() < 0.97


def test_many_targets_are_sampled_sequentially_around_the_exact_mean():
    field, targets = MODEL.condition(MODEL.simulate(sites(100), rng=0)), sites(5500, 1)
    draws, expected = field.sample(targets, size=300, rng=0), field.predict(targets)
    assert (abs(draws.a.mean("sample") - expected.a) / expected.a_std).mean() < 0.06
    assert (draws.a.std("sample") / expected.a_std).mean() == pytest.approx(1, abs=0.015)


def test_what_cannot_fit_is_refused():
    table = sites(200_000).assign(a=lambda t: np.sin(9 * t.x) + np.cos(1e5 * t.y), b=lambda t: np.cos(1e5 * t.x))
    with pytest.raises(gx.ModelError, match=r"200,000 sites needs about [\d,]+ GB.*algebra='vecchia'"):
        gx.fit(table, algebra="exact")
    with pytest.raises(gx.ModelError, match=r"C-hat, needs about [\d,]+ GB.*blocks="):
        gx.select_precision(table, blocks=None)
    with pytest.raises(gx.ModelError, match=r"GB.*fewer samples"):
        MODEL.simulate(table, size=10**7)
