"""The defaults on computer models, beside scikit-learn's Gaussian processes: python tests/benchmarks/emulators.py"""

import warnings

import numpy as np
import pandas as pd
from measure import timed
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import gspsx as gx

DESIGNS, NEW_POINTS = 3, 500


def borehole(t):
    log = np.log(t.r / t.rw)
    resistance = log * (1 + 2 * t.L * t.Tu / (log * t.rw**2 * t.Kw) + t.Tu / t.Tl)
    return {"flow": 2 * np.pi * t.Tu * (t.Hu - t.Hl) / resistance}


def friedman(t):
    return {"f": 10 * np.sin(np.pi * t.u0 * t.u1) + 20 * (t.u2 - 0.5) ** 2 + 10 * t.u3 + 5 * t.u4}


def cantilever(t):
    return {"deflection": 4 * t.load * t.length**3 / (t.modulus * t.width * t.height**3)}


def two_outputs(t):
    return friedman(t) | {"g": np.sin(9 * t.u5) * t.u6}


def ishigami(t):
    return {"f": np.sin(t.u0) * (1 + 0.1 * t.u2**4) + 7 * np.sin(t.u1) ** 2}


def branin(t):
    valley = t.b - 5.1 / (4 * np.pi**2) * t.a**2 + 5 / np.pi * t.a - 6
    return {"f": valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(t.a) + 10}


def goldstein_price(t):
    a, b = t.u0, t.u1
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return {"f": first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))}


def _cube(inputs, low=0, high=1):
    return {f"u{k}": (low, high) for k in range(inputs)}


def _hypercubes(model, limits, runs):
    def table(size, seed):
        unit = qmc.LatinHypercube(len(limits), seed=seed).random(size)
        inputs = pd.DataFrame(qmc.scale(unit, *zip(*limits.values(), strict=True)), columns=list(limits))
        return inputs.assign(**model(inputs))

    splits = [(table(runs, seed), table(NEW_POINTS, 100 + seed)) for seed in range(DESIGNS)]
    return splits, list(limits), list(splits[0][0].columns[len(limits) :])


def _forrester():
    def table(u):
        costly = (6 * u - 2) ** 2 * np.sin(12 * u - 4)
        return pd.DataFrame({"u": u, "costly": costly, "cheap": costly / 2 + 10 * (u - 0.5) - 5})

    runs = table(np.linspace(0, 1, 11))
    runs["costly"] = runs.costly.where(runs.index.isin([0, 4, 6, 10]))
    return [(runs, table(np.linspace(0.005, 0.995, 100)))], ["u"], ["costly"]


WELL = {"rw": (0.05, 0.15), "r": (100, 50_000), "Tu": (63_070, 115_600), "Hu": (990, 1110)}
WELL |= {"Tl": (63.1, 116), "Hl": (700, 820), "L": (1120, 1680), "Kw": (9855, 12_045)}
BEAM = {
    "modulus": (1.8e11, 2.2e11),
    "load": (500, 1500),
    "length": (1, 2),
    "width": (0.03, 0.06),
    "height": (0.05, 0.1),
}
TASKS = {
    "borehole": _hypercubes(borehole, WELL, 80),
    "Friedman": _hypercubes(friedman, _cube(10), 150),
    "cantilever": _hypercubes(cantilever, BEAM, 60),
    "two outputs": _hypercubes(two_outputs, _cube(7), 120),
    "two fidelities": _forrester(),
    "Ishigami": _hypercubes(ishigami, _cube(3, -np.pi, np.pi), 100),
    "Branin": _hypercubes(branin, {"a": (-5, 10), "b": (0, 15)}, 30),
    "Goldstein-Price": _hypercubes(goldstein_price, _cube(2, -2, 2), 60),
}


def ours(runs, new, inputs, outputs):
    """Return each output's prediction, and the ends of its 95% interval."""
    found = gx.fit(runs, coords=inputs, responses=list(runs.columns.drop(inputs))).predict(
        new[inputs], quantiles=[0.025, 0.975]
    )
    return [[found[name], *found[f"{name}_quantile"].transpose("quantile", ...)] for name in outputs]


def peer(nu):
    """Return the same for one process an output, on standardised inputs, with a range each and two restarts."""

    def predict(runs, new, inputs, outputs):
        centre, spread, found = runs[inputs].mean(), runs[inputs].std(), []
        for name in outputs:
            ranges = np.ones(len(inputs))
            shape = kernels.RBF(ranges) if nu is None else kernels.Matern(ranges, nu=nu)
            kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel(1e-4, (1e-10, 1))
            process = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0)
            known = runs.dropna(subset=name)
            process.fit((known[inputs] - centre) / spread, known[name])
            mean, std = process.predict((new[inputs] - centre) / spread, return_std=True)
            found.append([mean, mean - 1.96 * std, mean + 1.96 * std])
        return found

    return predict


def scores(method, splits, inputs, outputs):
    """Return the outputs' geometric mean RMSE, their least coverage, and the seconds."""
    seconds, found = timed(lambda: [method(runs, new, inputs, outputs) for runs, new in splits])
    mean, low, high = np.concatenate(np.array(found), axis=2).swapaxes(0, 1)
    truth = pd.concat([new[outputs] for _, new in splits]).to_numpy().T
    error = np.exp(np.log(np.mean((mean - truth) ** 2, axis=1)).mean() / 2)
    return error, np.mean((low <= truth) & (truth <= high), axis=1).min(), seconds


def main():
    warnings.simplefilter("ignore")
    methods = {"gspsx": ours, "scikit-learn, Gaussian": peer(None), "scikit-learn, Matern 5/2": peer(2.5)}
    for method in methods.values():  # so that no import is timed
        scores(method, *TASKS["two fidelities"])
    for name, task in TASKS.items():
        print(name)
        for label, method in methods.items():
            print("  {:26} RMSE {:<10.3g} covers {:6.1%} {:6.1f} s".format(label, *scores(method, *task)), flush=True)


if __name__ == "__main__":
    main()
