"""A small stack of covariates, and samples whose response follows it."""

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx

CRS = "EPSG:32631"
CELL = 100.0
SOIL_EFFECTS = np.array([np.nan, 0.0, 4.0, -3.0])  # by code, and in no order, so that codes as numbers would fit badly
QUICK = {"kernel": gx.Exponential(), "variance": "constant"}


def small_stack(rows=14, columns=18):
    """Return rough layers, north up: a height in metres, and codes of soils."""
    rng = np.random.default_rng(0)
    soil = {"flag_values": np.array([1, 2, 3]), "flag_meanings": "clay sand peat"}
    layers = {
        "elev": (("y", "x"), rng.uniform(0, 100, (rows, columns)).round(), {"units": "m"}),
        "soil": (("y", "x"), rng.integers(1, 4, (rows, columns)).astype(float), soil),
    }
    axes = {"y": 5e6 - CELL * (np.arange(rows) + 0.5), "x": 5e5 + CELL * (np.arange(columns) + 0.5)}
    return xr.Dataset(layers, axes)


def truth_of(layers):
    return 0.1 * layers["elev"] + SOIL_EFFECTS[np.asarray(layers["soil"], dtype=int)]


def samples_on(stack, count=90):
    """Return x, y, the response ``zinc`` and the layers, at sites anywhere within their cells."""
    rng = np.random.default_rng(1)
    cells = stack.to_dataframe().reset_index().sample(count, random_state=1, ignore_index=True)
    table = pd.DataFrame({axis: cells[axis] + rng.uniform(-0.49, 0.49, count) * CELL for axis in "xy"})
    return table.assign(zinc=truth_of(cells) + 0.05 * rng.normal(size=count), elev=cells.elev, soil=cells.soil)


def write_geotiff(stack, path, described=True, crs=CRS):
    """Write the layers as integers, with a nodata value."""
    import rasterio

    west, north = float(stack.x[0]) - CELL / 2, float(stack.y[0]) + CELL / 2
    shape = {"height": stack.sizes["y"], "width": stack.sizes["x"], "count": len(stack)}
    place = {"transform": rasterio.Affine(CELL, 0, west, 0, -CELL, north), "crs": crs}
    with rasterio.open(path, "w", driver="GTiff", dtype="int16", nodata=-999, **shape, **place) as file:
        for band, (name, layer) in enumerate(stack.items(), start=1):
            file.write(layer.fillna(-999).values.astype("int16"), band)
            if described:
                file.set_band_description(band, name)
            if "units" in layer.attrs:
                file.set_band_unit(band, layer.attrs["units"])
            if "flag_values" in layer.attrs:
                file.update_tags(band, flag_values=" ".join(map(str, layer.attrs["flag_values"])))
    return path
