"""``dataset.gspsx``. ``import gspsx`` registers it, so it imports the rest of the package only on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from gspsx._api.field.model import Field


@xr.register_dataset_accessor("gspsx")
@xr.register_dataarray_accessor("gspsx")
class Accessor:
    """The methods of ``dataset.gspsx`` and ``array.gspsx``."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def fit(self, **options: Any) -> Field:
        """Return :func:`gspsx.fit` of the data."""
        from gspsx._api.fitting.fit import fit

        return fit(self._data, **options)

    def fill(self, where: Any = None, **options: Any) -> xr.Dataset | xr.DataArray:
        """Return :func:`gspsx.fill` of the data."""
        from gspsx._api.fill.fill import fill

        return fill(self._data, where, **options)
