"""An argument that cannot be used is refused, with its cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 4)), columns=["x", "y", "h", "z"])
DAYS = xr.concat([TABLE.to_xarray().set_coords(["x", "y"])[["z"]]] * 2, "day").assign_coords(day=[1, 2])
PROBLEM = gx.LogDetProblem([[1.0, 0.6], [0.6, 1.0]], 0.1)


def model(gamma=1.0, **options):
    return gx.Model(gx.Exponential(range=2.0), gamma, **{"coords": ("x", "y"), "responses": "z"} | options)


def field(data=TABLE, **options):
    return model(**options).condition(data)


CASES = {
    "needs a longitude and a latitude": lambda: model(coords="x", geographic=True),
    "of a geographic model": lambda: model(centre=(0, 0)),
    "gamma is labelled 'a'": lambda: model(pd.DataFrame([[1.0]], ["a"], ["a"])),
    "matrix of numbers": lambda: model("one"),
    "NaN or infinite": lambda: model(np.nan),
    "support names 'depth'": lambda: field().predict(TABLE, support={"depth": 1}),
    "support must be a positive length": lambda: field().predict(TABLE, support="wide"),
    "'h' is infinite at a target": lambda: field(trend=["h"]).predict(TABLE.assign(h=np.inf)),
    "realizations lie along 'quantile'": lambda: field(DAYS.rename(day="quantile")).predict(TABLE, quantiles=0.5),
    "covers all the realizations": lambda: field(DAYS, shared_trend=True).predict(
        xr.Dataset(coords={"x": [0.0], "y": [0.0], "day": [1]}), average=True
    ),
    "6 sites cannot fill 7 folds": lambda: field().cross_validate(7),
    "folds must be 'loo'": lambda: field().cross_validate("many"),
    "at least 2 folds": lambda: field().cross_validate([0] * 6),
    "a variogram needs at least 2": lambda: field(TABLE[:1]).variogram(),
    "rising edges": lambda: field().variogram(bins=[2, 1]),
    "max_distance must be a positive number": lambda: field().variogram(max_distance=0),
    "A direction needs": lambda: field().variogram(angle=0, tolerance=100),
    "one for each of 'x', 'y'": lambda: gx.grid(TABLE, {"x": 1}),
    "A mask needs two coordinates": lambda: gx.grid(TABLE, 1, "hull", coords="x"),
    "'x' has no finite value": lambda: gx.grid(TABLE.assign(x=np.nan), 1, coords=("x", "y")),
    "6 sites are too few for 7 folds": lambda: gx.cross_validate_alpha(TABLE, [0.1], folds=7),
    "alphas must be a list": lambda: gx.precision_path(TABLE, ["small"]),
    "result of gx.select_precision": lambda: gx.fit_correlation(TABLE),
    "subclasses of gx.Kernel": lambda: gx.load("field.nc", kernels=[gx.Exponential()]),
    "must be a gx.LogDetProblem": lambda: gx.compare_solvers(np.eye(2)),
    "solvers must hold names": lambda: gx.compare_solvers(PROBLEM, [1]),
    "tol must be a positive number": lambda: gx.compare_solvers(PROBLEM, tol=0),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises((gx.DataError, gx.ModelError), match=message):
        CASES[message]()
