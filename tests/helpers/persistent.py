"""Stations that keep part of their field from one day to the next."""

import numpy as np
import pandas as pd

import gspsx as gx

FRAME = {"coords": ("x", "y"), "responses": ["u", "v"]}
KEPT = gx.Model(gx.Exponential(range=1.5), [[0.5, -0.2], [-0.2, 0.4]], nugget=[0.1, 0.05], **FRAME)
TRUTH = gx.Model(gx.Exponential(range=5.0), [[1, 0.6], [0.6, 1]], nugget=0.05, persistent=KEPT, **FRAME)


def network(n, days, seed=0, gaps=0.0, model=TRUTH):
    rng = np.random.default_rng(seed)
    data = model.simulate(pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"]), size=days, rng=rng)
    return data.where(rng.uniform(size=(days, n)) >= gaps).rename(sample="day")
