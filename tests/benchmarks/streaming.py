"""The peak memory of a default fit on a Zarr store, and of its maps: python tests/benchmarks/streaming.py [days]."""

import sys
import tempfile

import numpy as np
import pandas as pd
import xarray as xr
from measure import isolated, timed

import gspsx as gx

SITES, CHUNK = 400, 500
ROLES = {"coords": ("x", "y"), "responses": "z"}


def _write_store(path, days):
    """Weather on top of each station's own offset, so that the realizations are tied."""
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 20, (SITES, 2)), columns=["x", "y"])
    offsets = gx.Model(gx.Exponential(range=10), 1.0, nugget=0.3, **ROLES).simulate(sites, rng=0).z.values
    weather = gx.Model(gx.Exponential(range=4), 1.0, nugget=0.1, **ROLES)
    for first in range(0, days, CHUNK):
        part = weather.simulate(sites, size=CHUNK, rng=first + 1).rename(sample="day").drop_vars("day") + offsets
        part.chunk(day=CHUNK).to_zarr(path, zarr_format=2, **({"append_dim": "day"} if first else {}))


def _from_end_to_end(folder):
    data = xr.open_zarr(f"{folder}/data.zarr")
    fitting, field = timed(gx.fit, data)
    predicting, _ = timed(gx.write, field.predict(gx.grid(data, 1.0)), f"{folder}/maps.zarr")
    return fitting, predicting, field.model.persistent is not None


if __name__ == "__main__":
    for days in map(int, sys.argv[1:] or [1000, 10_000, 100_000]):
        with tempfile.TemporaryDirectory() as folder:
            _write_store(f"{folder}/data.zarr", days)
            (fitting, predicting, persistent), peak = isolated(_from_end_to_end, folder)
        print(
            f"{days:,} days, {8e-6 * SITES * days:.0f} MB: fit {fitting:.1f} s, maps {predicting:.1f} s,",
            f"{peak:.2f} GB; a persistent field: {persistent}",
            flush=True,
        )
