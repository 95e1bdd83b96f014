"""``dataset.gspsx``. ``import gspsx`` registers it, so it imports the rest of the package only on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from gspsx._api.field import Field


@xr.register_dataset_accessor("gspsx")
class Accessor:
    """The methods of ``dataset.gspsx``."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(self, **options: Any) -> Field:
        """Return :func:`gspsx.fit` of the dataset."""
        from gspsx._api.fit import fit

        return fit(self._dataset, **options)

    def fill(self, **options: Any) -> xr.Dataset:
        """Return the dataset with its responses' gaps predicted, and ``r_std`` added, zero where ``r`` was known.

        The options are those of :func:`gspsx.fit`.
        """
        from gspsx._api.fill import filled

        return filled(self._dataset, self.fit(**options))


@xr.register_dataarray_accessor("gspsx")
class ArrayAccessor:
    """The method of ``array.gspsx``. Filling gaps adds variables, and so needs a dataset."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def fit(self, **options: Any) -> Field:
        """Return :func:`gspsx.fit` of the array."""
        from gspsx._api.fit import fit

        return fit(self._array, **options)
