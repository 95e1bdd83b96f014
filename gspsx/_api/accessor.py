"""``dataset.gspsx``. ``import gspsx`` registers it, so it imports the rest of the package only on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from gspsx._api.field.field import Field


@xr.register_dataset_accessor("gspsx")
class Accessor:
    """The methods of ``dataset.gspsx``."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(self, **options: Any) -> Field:
        """Return :func:`gspsx.fit` of the dataset."""
        from gspsx._api.fitting.fit import fit

        return fit(self._dataset, **options)

    def fill(self, where: Any = None, **options: Any) -> xr.Dataset:
        """Return :func:`gspsx.fill` of the dataset."""
        from gspsx._api.fill.fill import fill

        return fill(self._dataset, where, **options)


@xr.register_dataarray_accessor("gspsx")
class ArrayAccessor:
    """The methods of ``array.gspsx``."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def fit(self, **options: Any) -> Field:
        """Return :func:`gspsx.fit` of the array."""
        from gspsx._api.fitting.fit import fit

        return fit(self._array, **options)

    def fill(self, where: Any = None, **options: Any) -> xr.DataArray:
        """Return :func:`gspsx.fill` of the array."""
        from gspsx._api.fill.fill import fill

        return fill(self._array, where, **options)
