"""The paper's experiments, one replicate of one method in one cell at a time."""

import functools
import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import real_data
import xarray as xr
from paper_design import draw

import gspsx as gx
from gspsx import baselines

REPLICATES = 10  # as in the paper, which also has ten folds
MOST_STEPS = 5000  # of L-BFGS, for the convolved models. A fit that needs more counts as not converged.
PITC_BLOCK = 300
KERNEL = gx.SquaredExponential(anisotropy="axes")


class Cell(NamedTuple):
    """One method on one design. ``design`` is (p, d, n, N), or for the scan (size, step)."""

    experiment: str
    method: str
    design: tuple


class Job(NamedTuple):
    cell: Cell
    replicate: int

    @property
    def key(self):
        return "|".join(map(str, (self.cell.experiment, self.cell.method, *self.cell.design, self.replicate)))


def two_stages(data, kernel=KERNEL, **options):
    return gx.fit_correlation(gx.select_precision(data, **options), kernel)


ESTIMATORS = {
    "Algorithm 1": two_stages,
    "Kronecker": functools.partial(two_stages, form="kronecker"),
    "refined": lambda data, coords: gx.fit(data, coords=coords, kernel=KERNEL, trend="zero", nugget=False).model,
    "MLE": lambda data, coords: baselines.mle(data, coords=coords).model,
}


def _conditioned(name, data, coords):
    return ESTIMATORS[name](data, coords=coords).condition(data)


def _cmgp(data, coords, latent):
    return baselines.cmgp(data, coords=coords, latent=latent, trend="zero", max_iter=MOST_STEPS)


PREDICTORS = {
    "mSPS": baselines.msps,
    **{name: functools.partial(_conditioned, name) for name in ("Algorithm 1", "Kronecker", "refined")},
    "CMGP, Q=1": functools.partial(_cmgp, latent=1),
    "CMGP, Q=p": lambda data, coords: _cmgp(data, coords, data.sizes["response"]),
}
SCAN = [
    *itertools.product(["mSPS", "Algorithm 1", "Kronecker"], [100, 500, 1000]),
    *itertools.product(["FITC", "PITC"], [100, 500, 1000]),
    ("gx.fit", 0),
    ("Algorithm 1, squared exponential", 100),
]


def _labelled(p, d, n, N, replicate):
    sites, theta, gamma, values = draw(d, n, p, N, [p, d, n, N, replicate])
    coords = {f"x{k}": ("site", sites[:, k]) for k in range(d)}
    data = xr.DataArray(values, {**coords, "response": [f"y{a}" for a in range(p)]}, ("run", "site", "response"))
    return data, list(coords), theta, gamma


def estimation(method, design, replicate):
    data, coords, theta, gamma = _labelled(*design, replicate)
    model = ESTIMATORS[method](data, coords=coords)
    return {
        "theta": np.linalg.norm(model.theta.values - theta),
        "gamma": np.linalg.norm(model.gamma.values - gamma),
    }


def prediction(method, design, replicate):
    p, d, n, N = design
    data, coords, _, _ = _labelled(p, d, n + 1000, N, replicate)
    train, test = data.isel(site=slice(n)), data.isel(site=slice(n, None)).mean("run").to_dataset("response")
    result = PREDICTORS[method](train, coords=coords).predict(test, average=True)
    return {"mspe": np.mean([((result[name].values - test[name].values) ** 2).mean() for name in test.data_vars])}


@functools.cache
def _surface(step):
    """The scan in mm, over surface coordinates from Isomap on a fifth of its points, scaled to [0, 10]."""
    from sklearn.manifold import Isomap

    xyz = pd.read_csv(real_data.FOLDER / "bunny/bun000_10k.csv")[["x", "y", "z"]][::step] * 1000
    with warnings.catch_warnings(action="ignore"):
        uv = Isomap(n_neighbors=12, eigen_solver="dense").fit(xyz.values[::5]).transform(xyz.values)
    uv = (uv - uv.min(axis=0)) * 10 / np.ptp(uv, axis=0).max()
    return xyz.assign(u=uv[:, 0], v=uv[:, 1]).drop_duplicates(["u", "v"], ignore_index=True)


def scan(method, design, fold):
    (size, step), names, roles = design, ["x", "y", "z"], {"coords": ("u", "v")}
    table, rough = _surface(step), gx.Exponential(anisotropy="axes")
    held = np.random.default_rng(0).permutation(len(table)) % 10 == fold
    train, test = table[~held].copy(), table[held]
    mean, scale = train[names].mean(), train[names].std()
    train[names] = (train[names] - mean) / scale
    if method == "gx.fit":
        field = gx.fit(train, **roles)
    elif method == "mSPS":
        field = baselines.msps(train, blocks=gx.RandomBlocks(size=size), kernel=rough, **roles)
    elif method in ESTIMATORS:
        field = ESTIMATORS[method](train, kernel=rough, blocks=gx.RandomBlocks(size=size), **roles).condition(train)
    elif method.endswith("squared exponential"):
        field = two_stages(train, blocks=gx.RandomBlocks(size=size), **roles).condition(train)
    else:
        fit = baselines.fitc if method == "FITC" else functools.partial(baselines.pitc, block_size=PITC_BLOCK)
        field = fit(train, inducing=size // 3, latent=3, max_iter=MOST_STEPS, **roles)
    result = field.predict(test)[names].to_dataframe()[names] * scale + mean
    return {"mspe": ((result - test[names]) ** 2).to_numpy().mean()}


EXPERIMENTS = {"estimation": estimation, "prediction": prediction, "scan": scan}


def run(job):
    """Return a job's scores, its seconds, and whether every optimiser converged."""
    experiment, method, design = job.cell
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = EXPERIMENTS[experiment](method, design, job.replicate)
    converged = not any(issubclass(warning.category, gx.ConvergenceWarning) for warning in caught)
    return {"key": job.key, **scores, "seconds": time.process_time() - start, "converged": converged}


def cells(quick):
    """Return every cell, the small designs first."""
    if quick:
        estimated = predicted = [(2, 2, 100, 10)]
        scans = [(method, (size, 20)) for method, size in SCAN if size <= 100]
    else:
        estimated, predicted = (
            [(p, d, n, N) for n in sizes for p in (2, 5) for d in (2, 5, 10) for N in (1, 10, 40)]
            for sizes in ((100, 500, 1000), (100, 400))
        )
        scans = [(method, (size, 1)) for method, size in sorted(SCAN, key=lambda each: each[1])]
    every = [Cell("estimation", method, design) for design in estimated for method in ESTIMATORS]
    every += [Cell("prediction", method, design) for design in predicted for method in PREDICTORS]
    every += [Cell("scan", *each) for each in scans] * real_data.FOLDER.is_dir()
    return sorted(every, key=lambda cell: cell.design[0 if cell.experiment == "scan" else 2])
