"""Counts under a given model, against Markov chains and integrals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.cases import CASES
from helpers.chains import counted_draws
from helpers.reference import Dense, stacked
from numpy.testing import assert_allclose
from scipy import special, stats

import gspsx as gx

RATES = {"poisson": np.exp, "binomial": special.expit, "gaussian": lambda latent: latent}
LINKS = {"poisson": np.log, "binomial": special.logit, "gaussian": lambda rate: rate}
PROBLEMS = {  # the case, what its first response is, and its last one's family if that is counted too
    "rare counts": ("one response", "rare", None),
    "counts of a million": ("one response", "huge", None),
    "prevalence": ("one response", "prevalence", None),
    "presence": ("one response", "presence", None),
    "presence, no nugget": ("zero mean, no nugget", "presence", None),
    "counts beside measurements": ("two structures", "rare", "binomial"),
    "prevalence, a linear trend": ("axes", "prevalence", None),
    "presence, repeats": ("repeats", "presence", None),
    "counts, a shared trend": ("shared trend", "rare", None),
    "prevalence, a persistent field": ("persistent, shared trend", "prevalence", None),
}


def with_options(model, **options):
    kernels, gammas = zip(*model.structures, strict=True)
    kept = {name: getattr(model, name) for name in ("coords", "responses", "nugget", "trend", "shared_trend")}
    return gx.Model(list(kernels), list(gammas), persistent=model.persistent, **kept, **options)


def counted(case, kind, last=None, n=20):
    """Return a case's Gaussian model, the model of its counts, the data, the families and the targets."""
    model, data, targets = case.build(n=n)
    rng, first = np.random.default_rng(1), model.responses[0]
    families = {first: "poisson" if kind in ("rare", "huge") else "binomial"}
    families |= {model.responses[-1]: last} if last else {}
    data["size"] = 1 if kind == "presence" else rng.integers(1, 9, len(data))
    for name, family in families.items():
        latent = (data[name] - data[name].mean()).fillna(0) + {"rare": -1.5, "huge": 12.0}.get(kind, -0.3)
        sizes, rate = data["size"], RATES[family](latent)
        drawn = rng.poisson(sizes * rate) if family == "poisson" else rng.binomial(sizes, rate)
        data[name] = np.where(data[name].isna(), np.nan, drawn)
    sizes = {
        option: {name: "size" for name in families if families[name] == family} or None
        for option, family in (("exposure", "poisson"), ("trials", "binomial"))
    }
    return model, with_options(model, family=families, **sizes), data, families, targets[4:]


def solved(problem):
    """Return a problem, and the chains' means and standard deviations: of the rates, and of the latent values."""
    name, kind, last = PROBLEMS[problem]
    gaussian, model, data, families, targets = counted(CASES[name], kind, last, n=10 if CASES[name].days > 2 else 20)
    dense, draws = counted_draws(gaussian, data, families, data["size"].to_numpy())
    dense.y = np.eye(len(dense.y))
    weights, covariance = dense.joint(dense.every_day(targets))
    means = (draws @ weights.T).reshape(len(draws), -1, dense.p)
    stds = np.sqrt(covariance.diagonal()).reshape(-1, dense.p)
    nodes, shares = special.roots_hermitenorm(15)
    moments = np.empty((2, *stds.shape))
    for a, response in enumerate(model.responses):
        rates = RATES[families.get(response, "gaussian")](means[..., a, None] + stds[:, a, None] * nodes)
        moments[..., a] = [(power @ shares).mean(axis=0) / shares.sum() for power in (rates, rates**2)]
    of_rates = moments[0], np.sqrt(moments[1] - moments[0] ** 2)
    return model, data, targets, families, of_rates, (means.mean(axis=0), np.sqrt(means.var(axis=0) + stds**2))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_predictions_agree_with_markov_chains(problem):
    model, data, targets, families, (mean, std), (latent_mean, latent_std) = solved(problem)
    field = model.condition(data, "day", algebra="exact")
    result = field.predict(targets, quantiles=special.ndtr([0, 1]))
    for a, name in enumerate(model.responses):
        family = families.get(name, "gaussian")
        middle, upper = LINKS[family](result[f"{name}_quantile"].transpose("quantile", ...).values.reshape(2, -1))
        assert np.abs((middle - latent_mean[:, a]) / latent_std[:, a]).max() < 0.05
        assert_allclose(upper - middle, latent_std[:, a], rtol=0.05)
        assert np.abs((result[name].values.ravel() - mean[:, a]) / std[:, a]).max() < 0.05
        # A small count cuts off its log rate's upper tail, which a normal law cannot follow. So beside one, the rate's
        # own standard deviation is too large.
        excess = result[f"{name}_std"].values.ravel() / std[:, a] - 1
        assert excess.min() > -0.05
        assert excess.max() < (0.1 if family == "poisson" else 0.05)


@pytest.mark.parametrize("name", ["two structures", "repeats with gaps", "shared trend", "persistent, covariates"])
@pytest.mark.parametrize("kind", ["rare", "presence"])
def test_all_neighbours_give_the_exact_result(name, kind):
    _, model, data, _, targets = counted(CASES[name], kind, n=14)
    exact, near = (model.condition(data, "day", **each) for each in ({"algebra": "exact"}, {"neighbors": 100}))
    exact, near = exact.predict(targets), near.predict(targets)
    for suffix in ("", "_std"):
        assert_allclose(stacked(near, model.responses, suffix), stacked(exact, model.responses, suffix), rtol=1e-4)


@pytest.mark.parametrize("kind", ["rare", "prevalence", "presence"])
def test_the_likelihood_of_counts_is_their_probability(kind):
    gaussian, model, data, _, _ = counted(replace(CASES["one response"], trend="zero"), kind, n=5)
    latent = stats.qmc.MultivariateNormalQMC(np.zeros(5), Dense(gaussian, data).C, seed=0).random(2**16)
    sizes = data["size"].to_numpy()
    law = stats.poisson(sizes * np.exp(latent)) if kind == "rare" else stats.binom(sizes, special.expit(latent))
    expected = np.log(law.pmf(data.b.to_numpy()).prod(axis=1).mean())
    assert model.log_likelihood(data) == pytest.approx(expected, abs=0.02)
