"""
Rain from gauges, a satellite and a height map
==============================================

Gauges are right, but few. A satellite sees everywhere, but it is noisy, it reads too little in heavy rain, and it
misses the rain that mountains add. Given as ``covariates=``, the satellite and a height map are used as far as they
help at gauges that are held out. The data are simulated, so the map can be checked against the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import gspsx as gx

rng = np.random.default_rng(0)
east, north = np.arange(0.0, 200, 4), np.arange(0.0, 160, 4)
months = pd.date_range("2024-01-01", periods=12, freq="MS")


def patches(cells):
    """Return a smooth random map for each month, with patches of about this many cells."""
    noise = gaussian_filter(rng.normal(size=(len(months), len(north), len(east))), (0, cells, cells), mode="wrap")
    return xr.DataArray(noise / noise.std(), {"time": months, "y": north, "x": east})


height = 700 * np.exp(0.55 * patches(3).isel(time=0, drop=True))
storms = 80 * np.exp(0.4 * patches(2.5))
truth = storms * (1 + 0.8 * (height.clip(500, 1200) - 500) / 700) * np.exp(0.08 * patches(6))
satellite = 150 * np.tanh(storms / 150) * np.exp(0.1 * patches(1.5))

stack = xr.Dataset({"satellite": satellite.assign_attrs(units="mm"), "height": height.assign_attrs(units="m")})
stack.x.attrs["units"] = stack.y.attrs["units"] = "km"

cells = rng.choice(height.size, 70, replace=False)
at_gauges = {"y": xr.DataArray(cells // len(east), dims="gauge"), "x": xr.DataArray(cells % len(east), dims="gauge")}
gauges = truth.isel(at_gauges).assign_attrs(units="mm").to_dataset(name="rain")

# %%
# There are 70 gauges with a year of monthly totals. The fit reads each layer of the stack in each gauge's cell: the
# satellite month by month, and the height once. Mountains multiply the rain, so it takes the log.

field = gx.fit(gauges, covariates=stack, transform="log")
print(field.summary())

# %%
# Under "What was chosen, and why", the summary says which covariates were used, and how far they lowered the error at
# held-out gauges. If they had not helped, the fit would have done without them.
#
# The targets need the same covariates, so the stack itself is the grid to predict on. The warning counts the cells that
# are higher, lower, wetter or drier than any gauge. The map is less sure there than it says.

merged = field.predict(stack, quantiles=[0.025, 0.975])
gauges_alone = gx.fit(gauges, transform="log").predict(stack)

sources = xr.Dataset({"truth": truth, "satellite": satellite, "gauges alone": gauges_alone.rain, "merged": merged.rain})
june = sources.sel(time="2024-06-01").to_dataarray("source", name="rain in June [mm]")
june.plot(col="source", col_wrap=2, cmap="YlGnBu", robust=True, size=3, aspect=1.3).set_titles("{value}")
plt.show()

# %%
# The satellite has the storms in their places, but too weak. The gauges alone have the right amounts, but only round
# blobs, and miss the storm in the south-east that fell between them. The merged map takes its shapes from the one and
# its amounts from the other. Over the whole year:

for name in ("satellite", "gauges alone", "merged"):
    print(f"{name}: a root mean square error of {np.sqrt(np.square(sources[name] - truth).mean()):.0f} mm")
low, high = merged.rain_quantile.sel(quantile=0.025), merged.rain_quantile.sel(quantile=0.975)
print(f"The 95% intervals hold the truth in {((low <= truth) & (truth <= high)).mean():.0%} of the cells and months.")

# %%
# The standard deviation is least at the gauges, which are the white dots. Under the log it also grows with the rain,
# so a new gauge would tell most where a wet area has none.

gx.plot.maps(merged.sel(time="2024-06-01"), field)
plt.show()

# %%
# What did the fit learn? Each line is a covariate's effect on the log of the rain, and the dots are the gauges' records
# about it. The satellite matters most. Height adds rain, most steeply between 500 and 1,200 m, as it was simulated to.
# The line is only a guess where the dots are few, as they are on the summits.

gx.plot.effects(field)
plt.show()
