"""How good the next sites are, and how quickly they are chosen: python tests/benchmarks/next_sites.py [error|time]."""

import sys

import numpy as np
import pandas as pd
from measure import isolated, timed

import gspsx as gx

FIELDS, KNOWN, ADDED, CANDIDATES = 20, 40, 20, 900
# Data, responses, coordinates and the kernel.
LARGE = {
    "map of 300": (300, 1, 2, gx.Exponential(range=0.2)),
    "map of 300, 3 responses": (300, 3, 2, gx.Exponential(range=0.2)),
    "map of 3,000": (3000, 1, 2, gx.Exponential(range=0.2)),
    "map of 20,000": (20_000, 1, 2, gx.Exponential(range=0.2)),
    "emulator of 200, 10 inputs": (200, 1, 10, gx.SquaredExponential(range=2.0)),
}


def _places(count, dimensions, rng):
    return pd.DataFrame(rng.random((count, dimensions)), columns=["x", "y", *(f"u{k}" for k in range(dimensions - 2))])


def _squared_errors(seed):
    """Return the squared error that is left by each way of adding sites, under a model fitted to the first ones."""
    rng = np.random.default_rng(seed)
    truth = gx.Model(gx.Matern(range=0.3, nu=1.5), 1.0, nugget=0.02, coords=("x", "y"), responses="z")
    table = _places(KNOWN + CANDIDATES, 2, rng)
    table["z"] = truth.simulate(table, rng=rng).z.values[0]
    known, candidates = table[:KNOWN], table[KNOWN:]
    field = gx.fit(known)

    def given(rows):
        return field.model.condition(pd.concat([known, table.loc[rows]])).predict(candidates)

    widest = []
    for _ in range(ADDED):
        widest.append(given(widest).z_std.idxmax().item())
    ways = {
        "next_sites": [field.next_sites(candidates, ADDED).site.values],
        "largest std": [widest],
        "random": [rng.choice(candidates.index, ADDED, replace=False) for _ in range(5)],
    }

    def errors(rows):
        """Return the squared error on this field, and its mean over all such fields under the true model."""
        ideal = truth.condition(pd.concat([known, table.loc[rows]])).predict(candidates)
        return np.mean((given(rows).z.values - candidates.z) ** 2), (ideal.z_std**2).mean().item()

    by_way = {way: np.mean([errors(rows) for rows in tries], axis=0) for way, tries in ways.items()}
    return pd.DataFrame(by_way, ["found", "expected"])


def _large(name):
    """Return the seconds to choose 50 of 100,000, the gain that is claimed, and the true one of those and others."""
    (n, p, dimensions, kernel), rng = LARGE[name], np.random.default_rng(0)
    sites, candidates = _places(n, dimensions, rng), _places(100_000, dimensions, rng)
    values = dict.fromkeys("abc"[:p], 0.0)  # variances do not depend on them
    nugget = 0.01 if dimensions == 2 else 0.0
    model = gx.Model(kernel, (np.eye(p) + 1) / 2, nugget=nugget, coords=list(sites), responses=list(values))
    field = model.condition(sites.assign(**values))
    seconds, chosen = timed(field.next_sites, candidates, 50)
    return seconds, chosen.gain.sum().item(), chosen.site.values, (model, sites, candidates, values)


def _true_gain(rows, model, sites, candidates, values):
    def variance(table):
        return (model.condition(table.assign(**values)).predict(candidates, filter_nugget=True).a_std ** 2).sum().item()

    before = variance(sites)
    return [1 - variance(pd.concat([sites, candidates.loc[each]])) / before for each in (rows, range(len(rows)))]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["error", "time"]
    if "error" in parts:
        errors = sum(_squared_errors(seed) for seed in range(FIELDS))
        ratios = errors.div(errors["random"], axis=0).round(2)
        print(f"Squared error after {ADDED} more sites, over random ones':\n{ratios}", flush=True)
    for name in LARGE if "time" in parts else [part for part in parts if part in LARGE]:
        (seconds, claimed, rows, problem), peak = isolated(_large, name)
        true, random = _true_gain(rows, *problem)
        print(
            f"{name}: {seconds:.1f} s, {peak:.2f} GB; gain {claimed:.4f}, truly {true:.4f}, at random {random:.4f}",
            flush=True,
        )
