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

TOL = 1e-3  # Stage I's gap a variable: theta no longer moves
CMGP_STEPS, SPARSE_STEPS = 50, 25
PITC_BLOCK = 300
KERNEL = gx.SquaredExponential(anisotropy="axes")


class Job(NamedTuple):
    experiment: str
    method: str
    cell: tuple
    replicate: int

    @property
    def key(self):
        return "|".join(map(str, (self.experiment, self.method, *self.cell, self.replicate)))


def two_stages(data, kernel=KERNEL, **options):
    return gx.fit_correlation(gx.select_precision(data, tol=TOL, **options), kernel)


ESTIMATORS = {
    "Algorithm 1": two_stages,
    "Kronecker": functools.partial(two_stages, form="kronecker"),
    "refined": lambda data, coords: gx.fit(data, coords=coords, kernel=KERNEL, trend="zero", nugget=False).model,
    "MLE": lambda data, coords: baselines.mle(data, coords=coords).model,
}


def _conditioned(name, data, coords):
    return ESTIMATORS[name](data, coords=coords).condition(data)


def _cmgp(data, coords, latent):
    return baselines.cmgp(data, coords=coords, latent=latent, trend="zero", max_iter=CMGP_STEPS)


PREDICTORS = {
    "mSPS": functools.partial(baselines.msps, tol=TOL),
    **{name: functools.partial(_conditioned, name) for name in ("Algorithm 1", "Kronecker", "refined")},
    "CMGP, Q=1": functools.partial(_cmgp, latent=1),
    "CMGP, Q=p": lambda data, coords: _cmgp(data, coords, data.sizes["response"]),
}
SCAN = [
    *itertools.product(["mSPS", "Algorithm 1", "Kronecker"], [100, 500, 1000]),
    *itertools.product(["FITC", "PITC"], [100, 500, 1000]),
    ("refined", 0),
    ("Algorithm 1, squared exponential", 100),
]


def _labelled(p, d, n, N, replicate):
    sites, theta, gamma, values = draw(d, n, p, N, [p, d, n, N, replicate])
    coords = {f"x{k}": ("site", sites[:, k]) for k in range(d)}
    data = xr.DataArray(values, {**coords, "response": [f"y{a}" for a in range(p)]}, ("run", "site", "response"))
    return data, list(coords), theta, gamma


def estimation(method, cell, replicate):
    data, coords, theta, gamma = _labelled(*cell, replicate)
    model = ESTIMATORS[method](data, coords=coords)
    return {
        "theta": np.linalg.norm(model.theta.values - theta),
        "gamma": np.linalg.norm(model.gamma.values - gamma),
    }


def prediction(method, cell, replicate):
    p, d, n, N = cell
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


def scan(method, cell, fold):
    (size, step), names, roles = cell, ["x", "y", "z"], {"coords": ("u", "v")}
    table, rough = _surface(step), gx.Exponential(anisotropy="axes")
    held = np.random.default_rng(0).permutation(len(table)) % 10 == fold
    train, test = table[~held].copy(), table[held]
    mean, scale = train[names].mean(), train[names].std()
    train[names] = (train[names] - mean) / scale
    if method == "refined":
        field = gx.fit(train, kernel=gx.Matern(nu=1.5), **roles)
    elif method == "mSPS":
        field = baselines.msps(train, blocks=gx.RandomBlocks(size=size), tol=TOL, kernel=rough, **roles)
    elif method in ESTIMATORS:
        field = ESTIMATORS[method](train, kernel=rough, blocks=gx.RandomBlocks(size=size), **roles).condition(train)
    elif method.endswith("squared exponential"):
        field = two_stages(train, blocks=gx.RandomBlocks(size=size), **roles).condition(train)
    else:
        fit = baselines.fitc if method == "FITC" else functools.partial(baselines.pitc, block_size=PITC_BLOCK)
        field = fit(train, inducing=size // 3, latent=3, max_iter=SPARSE_STEPS, **roles)
    result = field.predict(test)[names].to_dataframe()[names] * scale + mean
    return {"mspe": ((result - test[names]) ** 2).to_numpy().mean()}


def run(job):
    """Return a job's scores, its seconds, and whether an optimiser stopped early."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = globals()[job.experiment](job.method, job.cell, job.replicate)
    early = any(warning.category is gx.ConvergenceWarning for warning in caught)
    return {"key": job.key, **scores, "seconds": time.process_time() - start, "stopped early": early}


def _cost(job):
    """Rough seconds, only to order the work."""
    if job.experiment == "scan":
        return {0: 8, 100: 10, 500: 60, 1000: 200}[job.cell[0]] / (1 + 2 * (job.method in ("mSPS", "Kronecker")))
    p, _, n, _ = job.cell
    weight = {
        "refined": 1.5,
        "Kronecker": 8,
        "mSPS": 8,
        "Algorithm 1": 15,
        "MLE": 15,
        "CMGP, Q=1": 30,
        "CMGP, Q=p": 45,
    }
    return 0.3 + weight[job.method] * (n / 1000) ** 2 * p / 2


def jobs(quick):
    """Return every job. One replicate of everything comes early, so that any stop leaves whole tables."""
    if quick:
        cells, scans, replicates = ([(2, 2, 100, 10)],) * 2, [(m, (s, 20)) for m, s in SCAN if s <= 100], 1
    else:
        cells = tuple(
            list(itertools.product((2, 5), (2, 5, 10), n, (1, 10, 40))) for n in ((100, 500, 1000), (100, 400))
        )
        scans, replicates = [(method, (size, 1)) for method, size in SCAN], 10
    work = [("estimation", method, cell) for method in ESTIMATORS for cell in cells[0]]
    work += [("prediction", method, cell) for method in PREDICTORS for cell in cells[1]]
    work += [("scan", *each) for each in scans] * real_data.FOLDER.is_dir()
    every = [Job(*each, replicate) for each in work for replicate in range(replicates)]
    return sorted(every, key=lambda job: (job.replicate > 0, _cost(job) * (1 + job.replicate)))
