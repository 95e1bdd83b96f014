"""Accuracy and speed on the exact algebra: python tests/benchmarks/small_data.py [name ...]."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import real_data
from measure import isolated, timed

import gspsx as gx


def _meuse_twice():
    table, grid = (pd.read_csv(real_data.FOLDER / f"meuse/{name}.csv") for name in ("meuse", "meuse_grid"))
    metals = ["cadmium", "copper", "lead", "zinc"]
    return [timed(lambda: gx.fit(table, coords=("x", "y"), responses=metals).predict(grid))[0] for _ in range(2)]


def meuse():
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        (cold, _), (cached, warm) = isolated(_meuse_twice)[0], isolated(_meuse_twice)[0]
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"Meuse, 4 metals to 3,103 cells: compiling {cold:.1f} s, a new process {cached:.1f} s, again {warm:.1f} s")


def jura():
    train, test = real_data.jura()
    for options in ({"transform": "log"}, {"transform": "log", "kernel": [gx.Exponential()] * 2}, {}):
        seconds, field = timed(gx.fit, train, coords=("Xloc", "Yloc"), **options)
        print(f"Jura {options}: MAE {np.abs(field.predict(test).Cd.values - test.Cd).mean():.4f} in {seconds:.1f} s")


def noaa():
    seconds, scores = timed(real_data.noaa_scores)
    print(f"NOAA in {seconds:.0f} s\n{scores.round(3)}")
    for persistent in ("auto", False):
        coverage = real_data.noaa_average_coverage(persistent=persistent)
        print(f"Coverage of the stations' means, persistent={persistent}: {coverage.round(3).to_dict()}")


def _simulated(n, names, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(len(names) + 2, len(names)))
    model = gx.Model(
        gx.Matern(range=1.0, nu=1.5), A.T @ A, nugget=0.2, coords=("x", "y"), responses=names, trend="zero"
    )
    sites = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"])
    return model.simulate(sites, rng=rng).isel(sample=0, drop=True).to_dataframe()


def _gpytorch_fit(table, names):
    """The same model: a Matern 3/2 kernel, full task and noise matrices, float64, L-BFGS to convergence."""
    import gpytorch
    import torch

    torch.manual_seed(0)
    x, y, p = torch.tensor(table[["x", "y"]].values), torch.tensor(table[names].values), len(names)
    noise = gpytorch.likelihoods.MultitaskGaussianLikelihood(p, rank=p, has_global_noise=False)

    class Multitask(gpytorch.models.ExactGP):
        def __init__(self):
            super().__init__(x, y, noise)
            self.kernel = gpytorch.kernels.MultitaskKernel(gpytorch.kernels.MaternKernel(nu=1.5), p, rank=p)

        def forward(self, points):
            mean = torch.zeros(len(points), p, dtype=torch.float64)
            return gpytorch.distributions.MultitaskMultivariateNormal(mean, self.kernel(points))

    model = Multitask().double()
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(noise, model)
    optimiser = torch.optim.LBFGS(
        model.parameters(), max_iter=300, tolerance_change=1e-7, line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        value = -likelihood(model(x), y)
        value.backward()
        return value

    seconds = timed(optimiser.step, loss)[0]
    kernel = gx.Matern(range=model.kernel.data_covar_module.lengthscale.item() / 3**0.5, nu=1.5)
    gamma, psi = model.kernel.task_covar_module.covar_matrix.to_dense(), noise.task_noise_covar
    options = {"coords": ("x", "y"), "responses": names, "trend": "zero"}
    return seconds, gx.Model(kernel, gamma.detach().numpy(), nugget=psi.detach().numpy(), **options)


def gpytorch():
    names = ["a", "b", "c"]
    gx.fit(_simulated(50, names), kernel=gx.Matern(nu=1.5))
    for seed in range(3):
        table = _simulated(500, names, seed)
        ours, field = timed(gx.fit, table, kernel=gx.Matern(nu=1.5), trend="zero")
        theirs, model = isolated(_gpytorch_fit, table, names)[0]
        print(
            f"n=500, p=3: gspsx {ours:.2f} s, log likelihood {field.log_likelihood:.3f}; "
            f"GPyTorch {theirs:.2f} s, {model.log_likelihood(table):.3f}; {theirs / ours:.1f} times"
        )


def _krige(backend):
    table, targets = _simulated(1000, ["z"]), np.random.default_rng(1).uniform(0, 10, (100_000, 2))
    if backend == "gspsx":
        model = gx.Model(gx.Exponential(range=1.0), 1.0, nugget=0.1, coords=("x", "y"), responses="z")
        places = pd.DataFrame(targets, columns=["x", "y"])
        model.condition(table).predict(places[:10])
        seconds, result = timed(lambda: model.condition(table).predict(places))
        return seconds, result.z.values, result.z_std.values**2
    from pykrige.ok import OrdinaryKriging

    def krige():
        parameters = {"psill": 1.0, "range": 3.0, "nugget": 0.1}
        kriging = OrdinaryKriging(table.x, table.y, table.z, "exponential", parameters)
        return kriging.execute("points", *targets.T.copy(), backend=backend)

    seconds, (mean, variance) = timed(krige)
    return seconds, np.asarray(mean), np.asarray(variance)


def pykrige():
    results = {backend: isolated(_krige, backend) for backend in ("gspsx", "vectorized", "C", "loop")}
    for backend, ((seconds, *values), peak) in results.items():
        difference = np.abs(np.subtract(values, results["gspsx"][0][1:])).max()
        print(f"1,000 sites to 100,000 targets, {backend}: {seconds:.1f} s, {peak:.2f} GB, differs by {difference:.0e}")


def startup():
    commands = {
        "xarray and cvxpy": ["-c", "import xarray, cvxpy"],
        "gspsx": ["-c", "import gspsx"],
        "--help": ["-m", "gspsx", "--help"],
    }
    times = [
        [timed(subprocess.run, [sys.executable, *words], capture_output=True)[0] for words in commands.values()]
        for _ in range(7)
    ]
    print(
        "Start-up:", ", ".join(f"{name} {t:.2f} s" for name, t in zip(commands, np.median(times, axis=0), strict=True))
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["meuse", "jura", "noaa", "gpytorch", "pykrige", "startup"]:
        globals()[name]()
