"""One point's prediction with its standard deviation, beside scikit-learn's: python tests/benchmarks/single_calls.py"""

import warnings

import numpy as np
from measure import timed
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import gspsx as gx
from gspsx.sklearn import CokrigingRegressor

RUNS, INPUTS, POINTS = 120, 8, 1000
RNG = np.random.default_rng(0)
X = RNG.uniform(size=(RUNS, INPUTS))
Y = np.column_stack([np.exp(np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]), 2 + np.cos(4 * X[:, 3]) + X[:, 4] ** 2])
Y += 0.01 * RNG.normal(size=Y.shape)
WITH_GAPS = np.where(np.arange(RUNS)[:, None] < [RUNS, 30], Y, np.nan)
EXACT = np.column_stack([np.exp(np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]), np.cos(4 * X[:, 3]) + X[:, 4] ** 2])
EXACT = np.column_stack([EXACT, np.sin(5 * X[:, 5]) * X[:, 6], np.exp(X[:, 7] + X[:, 0] ** 2)])
SMOOTH = gx.SquaredExponential(anisotropy="axes")


def _with_local_variance(y):
    """The regressor has no option that insists on it, so it is handed such a field."""
    regressor = CokrigingRegressor(SMOOTH).fit(X, y)
    model = regressor.field_.model
    regressor.field_ = gx.fit(
        regressor.field_.data, coords=model.coords, responses=model.responses, kernel=SMOOTH, variance="local"
    )
    return regressor


# Each has our fit, and the outputs of scikit-learn's, which takes no gaps.
CASES = {
    "one output, defaults": (lambda: CokrigingRegressor().fit(X, Y[:, 0]), Y[:, 0]),
    "two outputs, defaults": (lambda: CokrigingRegressor().fit(X, Y), Y),
    "two outputs with gaps": (lambda: CokrigingRegressor(SMOOTH).fit(X, WITH_GAPS), Y),
    "two outputs, logs": (lambda: CokrigingRegressor(SMOOTH, response_transform="log").fit(X, Y), Y),
    "two outputs, two structures": (lambda: CokrigingRegressor([SMOOTH, SMOOTH]).fit(X, Y), Y),
    "two structures, gaps and logs": (
        lambda: CokrigingRegressor([SMOOTH, SMOOTH], response_transform="log").fit(X, WITH_GAPS),
        Y,
    ),
    "one noise-free output, defaults": (lambda: CokrigingRegressor().fit(X, EXACT[:, 0]), EXACT[:, 0]),
    "two noise-free outputs, defaults": (lambda: CokrigingRegressor().fit(X, EXACT[:, :2]), EXACT[:, :2]),
    "four noise-free outputs, defaults": (lambda: CokrigingRegressor().fit(X, EXACT), EXACT),
    "one output, local variance": (lambda: _with_local_variance(Y[:, 0]), Y[:, 0]),
    "two outputs, local variance": (lambda: _with_local_variance(Y), Y),
}


def microseconds(*calls):
    """Return the median time of each function of one point. They take turns, so that other work slows them alike."""
    seconds = [[timed(call, point)[0] for call in calls] for point in RNG.uniform(size=(POINTS, 1, INPUTS))]
    return 1e6 * np.median(seconds, axis=0)


def compare(regressor, y):
    """Return the times of the regressor and of scikit-learn's."""
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(INPUTS)) + kernels.WhiteKernel()
    peer = GaussianProcessRegressor(kernel, normalize_y=True, optimizer=None).fit(X, y)  # no range changes its time
    return microseconds(
        lambda point: regressor.predict(point, return_std=True),
        lambda point: peer.predict(point, return_std=True),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    for name, (fit, y) in CASES.items():
        ours, theirs = compare(fit(), y)
        print(f"| {name} | {ours:.0f} | {theirs:.0f} | {ours / theirs:.1f} |", flush=True)
