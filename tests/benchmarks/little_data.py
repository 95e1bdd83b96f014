"""Coverage on small surveys, with and without the widening: python tests/benchmarks/little_data.py [repeats]."""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import gspsx as gx
from gspsx._api.result import contents_of

SITES = (10, 20, 30, 50, 80)
KERNELS = {"rough": gx.Exponential(range=0.3), "smooth": gx.Matern(range=0.12, nu=2.5)}
NUGGETS = (0.0, 0.2)
RESPONSES = (1, 3)
TARGETS = 300


def survey(sites, kernel, nugget, responses, seed):
    """Return the values at some random sites of the unit square, and at other places."""
    rng = np.random.default_rng([seed, sites, responses, kernel == "rough", nugget > 0])
    names = list("abc"[:responses])
    gamma = 0.4 * np.eye(responses) + 0.6
    model = gx.Model(KERNELS[kernel], gamma, nugget=nugget, coords=("x", "y"), responses=names)
    places = pd.DataFrame(rng.uniform(size=(sites + TARGETS, 2)), columns=["x", "y"])
    table = model.simulate(places, rng=rng).isel(sample=0, drop=True).to_dataframe()
    return table[:sites], table[sites:], names


def scores(errors, std):
    """Return the coverage of 95% intervals, minus the log density, and the CRPS."""
    z = errors / std
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    log_score = -stats.norm.logpdf(errors, 0, std)
    return {"covers": np.mean(abs(z) < 1.96), "log score": log_score.mean(), "CRPS": crps.mean()}


def measure(sites, kernel, nugget, responses, seed):
    """Yield each response's scores, before and after the widening."""
    train, test, names = survey(sites, kernel, nugget, responses, seed)
    field = gx.fit(train, coords=("x", "y"), responses=names)
    result, widening = field.predict(test[["x", "y"]]), contents_of(field.model).process.widening
    for name, factor in zip(names, np.ones(responses) if widening is None else widening, strict=True):
        errors, std = result[name].values - test[name].values, result[f"{name}_std"].values
        before = {f"{key} before": value for key, value in scores(errors, std / factor).items()}
        case = {"sites": sites, "kernel": kernel, "nugget": nugget, "responses": responses}
        yield case | {"widening": factor} | before | scores(errors, std)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 10)
    cases = itertools.product(SITES, KERNELS, NUGGETS, RESPONSES, seeds)
    table = pd.DataFrame(row for case in cases for row in measure(*case))
    by_case = table.groupby(["sites", "kernel", "nugget", "responses"]).mean()
    for level in by_case.index.names:
        print(by_case.groupby(level).mean().round(3).to_string(), end="\n\n")
