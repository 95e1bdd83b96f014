"""
A climate field from stations, with Dask
========================================

A Met Office model run gives yearly air temperature over North America. Pretend that only 150 stations saw it,
some of them not every year, and rebuild the whole field.
"""

import tempfile
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gspsx as gx

run = xr.load_dataset(Path(iris_sample_data.path, "A1B_north_america.nc")).reset_coords(drop=True)
truth = run[["air_temperature"]].isel(time=slice(40))
truth["air_temperature"] = (truth.air_temperature - truth.air_temperature.mean("time")).assign_attrs(units="K")

rng = np.random.default_rng(0)
cells = np.unravel_index(rng.choice(truth.air_temperature[0].size, 150, replace=False), truth.air_temperature[0].shape)
stations = truth.isel(latitude=("station", cells[0]), longitude=("station", cells[1]))
stations = stations.where(rng.uniform(size=(40, 150)) > 0.1)

# %%
# The CF attributes say which variables are longitude and latitude. Each year is a realization.

field = stations.gspsx.fit(kernel=gx.Matern(nu=1.5))
field

# %%
# Chunked data give a lazy result, which streams to a file ten years at a time.

maps = field.model.condition(stations.chunk(time=10)).predict(truth)
print(maps.air_temperature.data)
with tempfile.TemporaryDirectory() as folder:
    maps.to_netcdf(Path(folder, "maps.nc"))
    maps = xr.load_dataset(Path(folder, "maps.nc"))

error = maps.air_temperature - truth.air_temperature
print(f"RMSE {np.sqrt((error**2).mean()):.2f} K, where the anomalies' spread is {truth.air_temperature.std():.2f} K")
gx.plot.maps(maps.isel(time=0), field)
plt.show()
