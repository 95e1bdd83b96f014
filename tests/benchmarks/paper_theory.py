"""Theorems 2 to 4 by simulation."""

import numpy as np
import pandas as pd

import gspsx as gx

SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 5, (12, 2)), columns=["x", "y"])
MODEL = gx.Model(gx.SquaredExponential(range=(1.1, 1.3)), [[1, 0.5], [0.5, 1]], coords=("x", "y"), responses=["a", "b"])


def errors(sizes=(100, 1000, 10_000, 100_000), replicates=20):
    """The worst errors under the theorems' alpha beside their bounds, and the mean errors in theta."""
    theta, gamma = MODEL.theta.values, MODEL.gamma.values
    C = np.kron(np.exp(-((SITES.values[:, None] - SITES.values) ** 2) @ theta), gamma)
    rows = []
    for N in sizes:
        promised = gx.theory.error_bounds(MODEL, SITES, N)
        for seed in range(replicates):
            data = MODEL.simulate(SITES, size=N, rng=[N, seed])
            stage1 = gx.select_precision(data, alpha=promised.alpha, bounds=promised.bounds)
            rows.append(
                {
                    "N": N,
                    "precision": np.linalg.norm(stage1.precision().values.reshape(C.shape) - np.linalg.inv(C)),
                    "precision_bound": promised.precision,
                    "covariance": np.linalg.norm(stage1.covariance().values.reshape(C.shape) - C, 2),
                    "gamma": np.linalg.norm(stage1.gamma.values - gamma, 2),
                    "covariance_bound": promised.covariance,
                    "theta_theorem": np.linalg.norm(gx.fit_correlation(stage1).theta.values - theta),
                    "theta": np.linalg.norm(gx.fit_correlation(gx.select_precision(data)).theta.values - theta),
                }
            )
    groups = pd.DataFrame(rows).groupby("N")
    thetas = groups[["theta", "theta_theorem"]]
    return groups.max().assign(**thetas.mean(), **thetas.sem().add_suffix("_standard_error"))
