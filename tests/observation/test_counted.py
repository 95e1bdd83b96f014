"""One count and a normal law of its latent value, against adaptive quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from gspsx._observation.binomial import Binomial
from gspsx._observation.poisson import Poisson

FAMILIES = pytest.mark.parametrize("family", [Poisson(), Binomial()], ids=lambda family: family.family)


def integrals(log_density, functions):
    """Return the log of a log-concave density's integral, and the means of functions of the distance from its mode."""
    mode = optimize.minimize_scalar(lambda x: -log_density(x), bounds=(-60, 60), options={"xatol": 1e-9}).x
    peak = log_density(mode)
    low, high = (optimize.brentq(lambda x: log_density(x) - peak + 30, mode, mode + far) for far in (-200, 200))
    found, _ = integrate.quad_vec(
        lambda x: np.exp(log_density(x) - peak) * np.array([1.0, *functions(x - mode)]), low, high, epsrel=1e-5
    )
    return mode, peak + np.log(found[0]), found[1:] / found[0]


def some_counts(family, rng, number):
    """Return counts of 0 to a million and their sizes. A third are zeros, and some binomial ones are full."""
    sizes = np.round(10 ** rng.uniform(0, rng.choice([0.1, 2, 6], number)))
    counts = np.round(sizes * rng.choice([0, 0, 1, 0.5, 0.02, 0.9], number))
    return counts, sizes if family.family == "binomial" else 10 ** rng.uniform(-3, 6, number)


@FAMILIES
def test_a_counts_probability_is_that_of_its_law(family):
    rng = np.random.default_rng(0)
    counts, sizes = some_counts(family, rng, 200)
    latent = family.first_guess(counts, sizes) + rng.normal(0, 0.5, 200)
    law = stats.poisson(sizes * np.exp(latent)) if family == Poisson() else stats.binom(sizes, special.expit(latent))
    assert_allclose(family.log_probability(counts, sizes, latent), law.logpmf(counts), rtol=1e-7, atol=1e-7)
    assert_allclose(family.count_moments(sizes, latent), law.stats("mv"), rtol=1e-7)


@FAMILIES
@pytest.mark.parametrize(("least_std", "most_std", "tolerance"), [(1e-3, 0.3, 1e-4), (0.3, 4, 2e-3), (4, 8, 0.03)])
def test_the_tilted_law_has_the_moments_of_its_integrals(family, least_std, most_std, tolerance):
    rng = np.random.default_rng(1)
    counts, sizes = some_counts(family, rng, 25)
    stds = np.exp(rng.uniform(np.log(least_std), np.log(most_std), 25))
    means = family.first_guess(counts, sizes) + rng.normal(0, 3, 25)
    tilted = family.tilted(counts, sizes, means, stds**2)
    for i in range(25):

        def log_density(x, i=i):
            return family.log_probability(counts[i], sizes[i], x) - ((x - means[i]) / stds[i]) ** 2 / 2

        mode, log_total, (first, second) = integrals(log_density, lambda x: (x, x**2))
        std = np.sqrt(second - first**2)
        assert tilted.mean[i] == pytest.approx(mode + first, abs=tolerance * std)
        assert np.sqrt(tilted.variance[i]) == pytest.approx(std, rel=tolerance)
        expected = log_total - np.log(np.sqrt(2 * np.pi) * stds[i])
        assert tilted.log_probability[i] == pytest.approx(expected, abs=tolerance)


@FAMILIES
def test_a_count_narrows_any_law_and_moves_it_its_own_way(family):
    rng = np.random.default_rng(2)
    counts, sizes = some_counts(family, rng, 5000)
    means, variances = rng.normal(0, 15, 5000), 10 ** rng.uniform(-6, 3, 5000)
    tilted = family.tilted(counts, sizes, means, variances)
    assert np.isfinite(tilted).all()
    assert ((tilted.variance > 0) & (tilted.variance < 1.001 * variances)).all()
    assert (family.open_side(counts, sizes) * (tilted.mean - means) > -2e-3 * np.sqrt(variances)).all()


@FAMILIES
@pytest.mark.parametrize("std", [1e-3, 0.5, 2.0, 5.0])
def test_a_rates_moments_are_its_integrals(family, std):
    for mean in (-14.0, -4.0, 0.3, 6.0):

        def expectation(function, mean=mean):
            def integrand(score):
                return function(family.quantity(mean + std * score)) * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)

            return integrate.quad(integrand, -10, 20, points=[0, 5], epsabs=0, epsrel=1e-7)[0]

        first = expectation(lambda rate: rate)
        spread = np.sqrt(expectation(lambda rate, first=first: (rate - first) ** 2))
        assert_allclose(np.ravel(family.moments(np.array([mean]), np.array([std]))), [first, spread], rtol=1e-3)
