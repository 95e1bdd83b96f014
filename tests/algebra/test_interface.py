"""What an algebra tells its callers about itself."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.exact.spectral import Spectral, SpectralLimits
from gspsx._algebra.exact.stacked import Stacked
from gspsx._algebra.interface import Approximation
from gspsx._algebra.observations import Observations
from gspsx._algebra.persistent import at_sites
from gspsx._algebra.trend import Trend
from gspsx._algebra.vecchia.likelihood import Vecchia
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._covariance.covariance import Covariance, Direction
from gspsx._covariance.geometry import Space

EXACT = {"by cohort": ByCohort, "stacked": Stacked, "spectral": partial(Spectral, limits=SpectralLimits())}
SITES, DAYS = 30, 3
GAMMA, NUGGET = np.array([[1.0, 0.5], [0.5, 2.0]]), 0.1 * np.eye(2)


@pytest.fixture
def data():
    """Two responses with gaps and errors of their own, and a last day without values."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(DAYS, SITES, 2))
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    values[-1] = np.nan
    points, variances = rng.uniform(0, 10, (SITES, 2)), rng.uniform(0.1, 0.5, values.shape)
    return Observations(points, np.arange(SITES), values, np.ones((1, SITES, 1)), variances=variances)


@pytest.fixture
def covariance():
    return Covariance(Space((0.0, 0.0)), (gx.Exponential(range=3.0),), GAMMA[None], NUGGET)


@pytest.mark.parametrize("kind", EXACT)
def test_an_exact_algebra_approximates_nothing_and_has_no_sparse_roots(kind, data, covariance):
    algebra = EXACT[kind](data)
    assert algebra.approximation is None
    assert algebra.factor(covariance).sparse_roots() is None


@pytest.mark.parametrize("kind", EXACT)
def test_a_realization_without_values_keeps_its_prior(kind, data, covariance):
    factor, targets, weights = EXACT[kind](data).factor(covariance), data.points[:4, None] + 0.1, np.ones(1)
    kriged = factor.krige(targets, weights)
    assert not kriged.values[-1].any()
    assert_allclose(kriged.covariance[-1], np.broadcast_to(GAMMA, (4, 2, 2)))
    assert not factor.maps(np.ones((SITES, 2, 1))).kriged(targets, weights)(DAYS - 1).any()
    errors = factor.errors(targets[:, 0], 4000, np.random.default_rng(1))
    assert_allclose(np.cov(errors[:, -1, 0].T), GAMMA, atol=0.15)


def test_an_approximation_names_its_neighbours_and_its_sample(data):
    assert Vecchia(data, NeighbourRule(5), np.eye(2)).approximation == Approximation(neighbours=5)
    neighbours, records = Vecchia(data, NeighbourRule(5), np.eye(2), most_terms=20).approximation
    assert neighbours == 5
    assert 0 < records < data.observed.any(axis=2).sum()


def test_the_root_at_the_sites_is_triangular_in_the_datas_order_and_inverts_the_covariance(data, covariance):
    roots = Vecchia(data, NeighbourRule(SITES), np.eye(2)).factor(covariance).sparse_roots()
    root = roots.root_at_sites(at_sites(data, np.zeros((1, SITES, 2))), covariance).toarray()
    order = np.argsort(np.repeat(roots.site_rank, 2), kind="stable")
    for each in root, roots.precision(0).root.toarray():
        assert not np.triu(each[np.ix_(order, order)], 1).any()
    dense = covariance.matrix(data.points) + np.kron(np.eye(SITES), NUGGET)
    assert_allclose(root.T @ root @ dense, np.eye(2 * SITES), atol=1e-6)


@pytest.mark.parametrize("kind", ["stacked", "spectral"])
def test_the_exact_algebras_have_one_score(kind, data, covariance):
    def score_of(algebra):
        factor = algebra.factor(covariance)
        return factor.score([Direction(0, np.eye(2))], Trend.fit(data, factor.moments))

    for found, expected in zip(score_of(EXACT[kind](data)), score_of(ByCohort(data)), strict=True):
        assert_allclose(found, expected, rtol=1e-6)
