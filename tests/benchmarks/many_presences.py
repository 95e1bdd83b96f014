"""A fit to 100,000 presences, beside the Gaussian fit of the same values: python tests/benchmarks/many_presences.py"""

import numpy as np
import pandas as pd
from measure import isolated, timed
from scipy.special import expit

import gspsx as gx

SITES, NEW_PLACES = 100_000, 2000


def survey():
    """Return presences at random places of a square, with their true chances."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(0, 100, (SITES + NEW_PLACES, 2)), columns=["x", "y"])
    truth = gx.Model(gx.Exponential(range=5), 2.0, coords=("x", "y"), responses="log_odds")
    chance = expit(truth.simulate(places, rng=rng).log_odds.values[0] - 0.5)
    return places.assign(present=(rng.random(len(places)) < chance).astype(float), chance=chance)


def fitted(table, family):
    """Return the seconds of a default fit, and its root mean square error in the chance."""
    data, new = table[:SITES].drop(columns="chance"), table[SITES:]
    gx.fit(data[:1500], family=family, algebra="vecchia")  # imports and compiles
    seconds, field = timed(gx.fit, data, family=family)
    return seconds, np.sqrt(np.mean((field.predict(new[["x", "y"]]).present.values - new.chance) ** 2))


if __name__ == "__main__":
    table = survey()
    for family in ("gaussian", "binomial"):
        (seconds, error), peak = isolated(fitted, table, family)
        print(f"{family}: {seconds:.1f} s, {peak:.2f} GB, error {error:.4f}", flush=True)
