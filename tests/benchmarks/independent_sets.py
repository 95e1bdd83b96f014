"""Time a model of independent responses against each response alone: conditioning, and predicting 2,000 targets."""

import time

import numpy as np
import pandas as pd

import gspsx as gx

TARGETS = 2000
SIZES = [(40, 600, 2, "constant"), (100, 100, 10, "constant"), (100, 100, 10, "linear"), (3, 20_000, 2, "constant")]


def compare(responses, sites, dimensions, trend):
    """Return the seconds together and one by one, and the largest difference in a mean or a standard deviation."""
    rng = np.random.default_rng(0)
    coords, names = [f"x{i}" for i in range(dimensions)], [f"r{a}" for a in range(responses)]
    data = pd.DataFrame(rng.uniform(size=(sites, dimensions + responses)), columns=coords + names)
    targets = pd.DataFrame(rng.uniform(size=(TARGETS, dimensions)), columns=coords)
    kernels = [gx.Matern(range=tuple(10 ** rng.uniform(-1.5, 0.5, dimensions)), nu=2.5) for _ in names]
    options = {"coords": coords, "trend": trend}

    start = time.perf_counter()
    gammas = [np.diag(row) for row in np.eye(responses)]
    model = gx.Model(kernels, gammas, nugget=0.01 * np.eye(responses), responses=names, **options)
    together = model.condition(data).predict(targets)
    middle = time.perf_counter()
    alone = [
        gx.Model(kernel, 1.0, nugget=0.01, responses=name, **options).condition(data[[*coords, name]]).predict(targets)
        for kernel, name in zip(kernels, names, strict=True)
    ]
    end = time.perf_counter()
    difference = max(float(abs(each[name] - together[name]).max()) for each in alone for name in each.data_vars)
    return middle - start, end - middle, difference


if __name__ == "__main__":
    compare(2, 50, 2, "constant")  # compiles
    for size in SIZES:
        print("{} responses, {:,} sites, {} coordinates, {} trend:".format(*size), end=" ")
        print("{:.2f} s, one by one {:.2f} s, differing by {:.1g}".format(*compare(*size)))
