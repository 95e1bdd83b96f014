"""Dozens of responses, beside a fit for each: python tests/benchmarks/many_responses.py [name ...]."""

import sys
import warnings

import numpy as np
import pandas as pd
import real_data
from measure import isolated, timed

import gspsx as gx

COORDS = ["XCOO", "YCOO"]
HIDDEN = ["Ni", "Cu", "Co", "As", "Pb", "Cd", "V", "Cr", "Fe", "Al"]
CELLS = 5000


def _log_errors(result, test, names):
    return pd.Series({name: np.sqrt(np.nanmean(np.log(result[name].values / test[name]) ** 2)) for name in names})


def moss():
    """Kola's 39 elements on logs, with every fifth site held out."""
    table = pd.read_csv(real_data.FOLDER / "kola/moss.csv")
    elements, held = list(table.columns.drop([*COORDS, "ELEV"])), table.index % 5 == 0
    train, test = table[~held], table[held]
    grid = gx.grid(table, np.sqrt(np.ptp(table[COORDS].to_numpy(), axis=0).prod() / CELLS), coords=COORDS)

    def fit(data, names):
        return gx.fit(data, coords=COORDS, responses=names, transform="log")

    def mapped(names):
        field = fit(train, names)
        field.predict(grid)
        return field

    mapped(elements[0])  # compiles
    apart, fields = timed(lambda: [mapped(name) for name in elements])
    together, field = timed(mapped, elements)
    alone = pd.concat([_log_errors(each.predict(test), test, each.model.responses) for each in fields])
    joint = _log_errors(field.predict(test), test, elements)
    print(f"{np.prod(list(grid.sizes.values())):,} cells: together {together:.1f} s, apart {apart:.1f} s")
    print(f"Mean RMSE of the logs: together {joint.mean():.4f}, apart {alone.mean():.4f}")
    print(f"The mean of their ratios: {(joint / alone).mean():.4f}", flush=True)

    others_known = (fit(table.assign(**{name: table[name].mask(held)}), elements) for name in HIDDEN)
    helped = pd.concat(_log_errors(each.predict(test), test, [n]) for n, each in zip(HIDDEN, others_known, strict=True))
    print(f"One element hidden, the others known: {1 - (helped / alone[HIDDEN]).mean():.1%} less error than alone")


def _simulated(responses, sites, gaps):
    rng, names = np.random.default_rng(0), [f"e{a}" for a in range(responses)]
    smooth, rough = (np.c_[rng.normal(size=(responses, 4)), np.eye(responses)] for _ in range(2))
    model = gx.Model(
        gx.Exponential(range=3), smooth @ smooth.T, nugget=0.1 * rough @ rough.T, coords=("x", "y"), responses=names
    )
    data = model.simulate(pd.DataFrame(rng.uniform(0, 10, (sites + 1000, 2)), columns=["x", "y"]), rng=0)
    train, test = data.isel(site=slice(sites)), data.isel(site=slice(sites, None))
    train = train.map(lambda values: values.where(rng.random(values.shape) >= gaps))
    with warnings.catch_warnings(action="ignore", category=gx.DataWarning):
        seconds, result = timed(lambda: gx.fit(train).predict(test))
    ours, best = (
        ((each[names] - test) ** 2).to_dataarray().mean() for each in (result, model.condition(train).predict(test))
    )
    return seconds, float(np.sqrt(ours / best))


def scaling():
    for design in ((128, 500, 0.0), (128, 500, 0.1), (40, 3000, 0.01)):
        (seconds, ratio), peak = isolated(_simulated, *design)
        print(
            "{} responses, {:,} sites, {:.0%} gaps".format(*design),
            f"and 1,000 targets: {seconds:.0f} s, {peak:.2f} GB, {ratio:.3f} times the true model's error",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.DataWarning)
    for name in sys.argv[1:] or ["moss", "scaling"]:
        globals()[name]()
