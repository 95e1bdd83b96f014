"""Intervals for the true rate behind rare counts, and the gain from a measured helper.

python tests/benchmarks/rare_counts.py [design ...]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

import gspsx as gx

SEEDS, TARGETS, SIDE = 30, 200, 10.0


class Design(NamedTuple):
    """A survey of a latent field with an exponential kernel."""

    family: str
    sites: int
    level: float  # the mean log rate, or log odds
    most_size: int  # exposures or trials run from 1 to this
    std: float = 1.0
    range: float = 2.0
    nugget: float = 0.0  # a standard deviation


DESIGNS = {
    "counts, 60 sites": Design("poisson", 60, -2.0, 5),
    "counts, 200 sites": Design("poisson", 200, -2.0, 5),
    "rarer counts, 200 sites": Design("poisson", 200, -3.3, 5),
    "overdispersed counts, 200 sites": Design("poisson", 200, -2.0, 5, nugget=0.5),
    "counts, a faint field": Design("poisson", 200, -2.0, 5, std=0.5),
    "counts, a strong field": Design("poisson", 200, -4.0, 5, std=2.0),
    "counts, 400 sites": Design("poisson", 400, -2.7, 5),
    "prevalence, 200 sites": Design("binomial", 200, -3.3, 20),
    "presence, 200 sites": Design("binomial", 200, -2.0, 1, std=1.5),
}
WITH_HELPER = Design("poisson", 80, -1.3, 5)
HELPERS = {"a helper at the targets": True, "a helper elsewhere": False}


def fields(design, sites, number, rng):
    """Return some places, and independent standard fields there, (number, sites)."""
    places = rng.uniform(0, SIDE, (sites, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / design.range))
    return pd.DataFrame(places, columns=["x", "y"]), rng.normal(size=(number, sites)) @ root.T


def surveyed(design, places, field, rng):
    """Return a table of counts, their sizes and their true rates, and the options that fit it."""
    latent = design.level + design.std * field + design.nugget * rng.normal(size=len(field))
    sizes = rng.integers(1, design.most_size + 1, len(field))
    if design.family == "poisson":
        rate, options = np.exp(latent), {"exposure": {"cases": "size"}}
        cases = rng.poisson(sizes * rate)
    else:
        rate, options = special.expit(latent), {"trials": {"cases": "size"}}
        cases = rng.binomial(sizes, rate)
    options |= {"coords": ["x", "y"], "responses": ["cases"], "family": {"cases": design.family}}
    return places.assign(cases=cases, size=sizes, rate=rate), options


def coverage(design, seed):
    """Return the share of the true rates at new places that lie in their 90% intervals, and the share of zeros."""
    rng = np.random.default_rng(seed)
    places, (field,) = fields(design, design.sites + TARGETS, 1, rng)
    table, options = surveyed(design, places, field, rng)
    data, targets = table[: design.sites], table[design.sites :]
    result = gx.fit(data, **options).predict(targets[["x", "y"]], quantiles=[0.05, 0.95])
    low, high = result.cases_quantile.transpose("quantile", ...).values
    return ((low < targets.rate) & (targets.rate < high)).mean(), (data.cases == 0).mean()


def errors_with_helper(seed, at_targets=True, design=WITH_HELPER, correlation=0.9):
    """Return the root mean square errors of the rate at new places: from the counts alone, and with the helper.

    The helper is measured with the counts and at ``TARGETS`` more places: the targets, or else others.
    """
    rng = np.random.default_rng(seed)
    known = design.sites + TARGETS
    places, (field, other) = fields(design, known + TARGETS, 2, rng)
    table, options = surveyed(design, places, field, rng)
    table["helper"] = correlation * field + np.sqrt(1 - correlation**2) * other
    data = table[:known].assign(cases=table.cases[: design.sites])
    targets = table[design.sites : known] if at_targets else table[known:]
    alone, helped = gx.fit(data.dropna(), **options), gx.fit(data, **options | {"responses": ["cases", "helper"]})
    rates = [each.predict(targets[["x", "y"]]).cases.values for each in (alone, helped)]
    return np.sqrt(np.square(rates - targets.rate.to_numpy()).mean(axis=1))


def main(names):
    for name in names:
        if name in HELPERS:
            alone, helped = np.transpose([errors_with_helper(seed, HELPERS[name]) for seed in range(SEEDS)])
            print(f"{name}: {helped.mean() / alone.mean():.2f} of the error, at worst {(helped / alone).max():.2f}")
        else:
            covered, zeros = np.transpose([coverage(DESIGNS[name], seed) for seed in range(SEEDS)])
            print(f"{name}: {zeros.mean():.0%} zeros, coverage {covered.mean():.1%}, at worst {covered.min():.0%}")


if __name__ == "__main__":
    main(sys.argv[1:] or [*DESIGNS, *HELPERS])
