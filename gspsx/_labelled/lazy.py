"""Lazy predictions."""

import xarray as xr


def is_chunked(dataset: xr.Dataset) -> bool:
    return False
