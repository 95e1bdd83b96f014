"""Time and peak memory of a map from 20 covariates: python tests/benchmarks/covariate_maps.py [side of the grid]."""

import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from measure import isolated, timed
from scipy import ndimage

import gspsx as gx

SITES, LAYERS = 2000, 20
NOISE = 0.3
CHUNK_CELLS = 125_000


def _write_inputs(folder, side):
    """Each layer adds as much as any other, as a line, a bend or a step. A smooth field lies on top of them."""
    rng = np.random.default_rng(0)

    def smooth(width):
        values = ndimage.gaussian_filter(rng.normal(size=(side, side)), width)
        return values / values.std()

    layers = {f"layer{number}": smooth(3).astype("float32") for number in range(LAYERS)}
    effects = [(np.positive, np.abs, np.sign)[number % 3](values) for number, values in enumerate(layers.values())]
    truth = sum(effect / effect.std() for effect in effects) + 2 * smooth(side / 20)
    axes = {"y": np.arange(side, 0, -1.0), "x": np.arange(side, dtype=float)}
    xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}, axes).to_netcdf(f"{folder}/stack.nc")
    np.save(f"{folder}/truth.npy", truth)
    rows, columns = np.divmod(rng.choice(side**2, SITES, replace=False), side)
    measured = truth[rows, columns] + NOISE * rng.normal(size=SITES)
    pd.DataFrame({"x": axes["x"][columns], "y": axes["y"][rows], "v": measured}).to_csv(f"{folder}/v.csv", index=False)


def _fit(folder):
    seconds, field = timed(gx.fit, pd.read_csv(f"{folder}/v.csv"), covariates=f"{folder}/stack.nc")
    field.save(f"{folder}/field.nc")
    return seconds, f"{len(field.model.covariates)} of {LAYERS} covariates are used"


def _map(folder, lazily):
    warnings.simplefilter("ignore", gx.DataWarning)  # a million cells reach beyond the range at 2,000
    field, stack = gx.load(f"{folder}/field.nc"), xr.open_dataset(f"{folder}/stack.nc")
    targets = stack.chunk(y=CHUNK_CELLS // stack.sizes["x"]) if lazily else stack.load()
    seconds, _ = timed(lambda: gx.write(field.predict(targets), f"{folder}/map.nc"))
    truth = np.load(f"{folder}/truth.npy")
    error = np.sqrt(np.mean((xr.load_dataset(f"{folder}/map.nc").v.values - truth) ** 2))
    return seconds, f"RMSE {error:.3f} of a spread of {truth.std():.2f}"


if __name__ == "__main__":
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with tempfile.TemporaryDirectory() as folder:
        _write_inputs(folder, side)
        jobs = {
            f"fit on {SITES:,} sites": (_fit, folder),
            f"{side**2:,} cells in memory": (_map, folder, False),
            f"{side**2:,} cells lazily": (_map, folder, True),
        }
        for title, job in jobs.items():
            (seconds, remark), peak = isolated(*job)
            print(f"{title}: {seconds:.1f} s, {peak:.2f} GB; {remark}", flush=True)
