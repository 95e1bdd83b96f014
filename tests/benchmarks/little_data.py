"""Coverage with and without the widening: python tests/benchmarks/little_data.py [maps] [emulators]."""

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
REPEATS = 6


def branin(u):
    a, b = 15 * u[0] - 5, 15 * u[1]
    return (b - 5.1 / 4 / np.pi**2 * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / 8 / np.pi) * np.cos(a) + 10


def ishigami(u):
    a, b, c = np.pi * (2 * u - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def front(u):
    return np.tanh(12 * (u[0] + u[1] - 1)) + u[2]


def arm(u):
    """The reach of four segments, given their angles and lengths."""
    return abs(np.sum(u[4:] * np.exp(2j * np.pi * np.cumsum(u[:4], axis=0)), axis=0))


EMULATORS = {branin: (2, 30), ishigami: (3, 100), front: (4, 40), arm: (8, 160)}  # their inputs and runs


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


def measure(train, test, names):
    """Yield each response's scores, before and after the widening. No response is taken in logs."""
    coords = [column for column in train if column not in names]
    field = gx.fit(train, coords=coords, responses=names, transform=dict.fromkeys(names))
    result, widening = field.predict(test[coords]), contents_of(field.model).process.widening
    for name, factor in zip(names, np.ones(len(names)) if widening is None else widening, strict=True):
        errors, std = result[name].values - test[name].values, result[f"{name}_std"].values
        before = {f"{key} before": value for key, value in scores(errors, std / factor).items()}
        yield {"widening": factor} | before | scores(errors, std)


def maps():
    levels = ["sites", "kernel", "nugget", "responses"]
    rows = [
        dict(zip(levels, case, strict=True)) | row
        for case in itertools.product(SITES, KERNELS, NUGGETS, RESPONSES)
        for seed in range(REPEATS)
        for row in measure(*survey(*case, seed))
    ]
    by_case = pd.DataFrame(rows).groupby(levels).mean()
    for level in levels:
        print(by_case.groupby(level).mean().round(3).to_string(), end="\n\n")


def emulators():
    rows = []
    for (model, (inputs, runs)), seed in itertools.product(EMULATORS.items(), range(REPEATS)):
        design = stats.qmc.LatinHypercube(inputs, seed=seed)
        points = np.vstack([design.random(runs), design.random(TARGETS)])
        table = pd.DataFrame(points).add_prefix("u").assign(f=model(points.T))
        rows += [{"model": model.__name__} | row for row in measure(table[:runs], table[runs:], ["f"])]
    print(pd.DataFrame(rows).groupby("model", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    for name in sys.argv[1:] or ["maps", "emulators"]:
        globals()[name]()
