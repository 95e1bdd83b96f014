"""
A scanned surface
=================

A scanner measures x, y and z over surface coordinates (u, v), with noise, and misses a shiny patch. This
simulated scan has 6,000 points, so the fit turns to the nearest-neighbour algebra by itself.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gspsx as gx


def surface(u, v):
    radius = 20 + 2 * np.sin(6 * u) * np.cos(5 * v)
    return pd.DataFrame({"u": u, "v": v, "x": radius * np.cos(2 * u), "y": 40 * v, "z": radius * np.sin(2 * u)})


rng = np.random.default_rng(0)
truth = surface(*rng.uniform(size=(2, 6000)))
missed = np.hypot(truth.u - 0.6, truth.v - 0.5) < 0.15
scan = truth[~missed].copy()
scan[["x", "y", "z"]] += rng.normal(0, 0.1, (len(scan), 3))

field = gx.fit(scan, coords=("u", "v"), kernel=gx.Matern(nu=2.5), trend="linear")
print(field.summary().split("\n\n")[0])

# %%
# ``filter_nugget`` gives the surface without the scanner's noise, across the patch too.

patch = field.predict(truth[missed], filter_nugget=True)
print(f"Error in z over the patch: {np.sqrt(np.mean((patch.z.values - truth.z[missed]) ** 2)):.3f} mm")
smooth = field.predict(gx.grid(field, 0.02), filter_nugget=True)
panel = plt.figure().add_subplot(projection="3d")
panel.scatter(scan.x, scan.y, scan.z, s=1, color="grey", label="scanned")
panel.scatter(patch.x, patch.y, patch.z, s=3, color="C3", label="predicted")
panel.legend()
gx.plot.maps(smooth, responses="z", field=field)
gx.plot.correlation(field)
plt.show()
