"""``dataset.gspsx``."""

from __future__ import annotations

from typing import Any

import xarray as xr

import gspsx as gx


@xr.register_dataset_accessor("gspsx")
class Accessor:
    """The methods of ``dataset.gspsx``."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(self, **options: Any) -> gx.Field:
        """Return :func:`gspsx.fit` of the dataset."""
        return gx.fit(self._dataset, **options)

    def fill(self, **options: Any) -> xr.Dataset:
        """Return the dataset with its responses' gaps predicted, and ``r_std`` added, zero where ``r`` was known.

        The options are those of :func:`gspsx.fit`.
        """
        dataset, field = self._dataset, self.fit(**options)
        survey = field._survey
        if survey.realization is None:
            found = field.predict(dataset)
        else:  # each row of a long table is predicted in its own realization
            own = dataset[survey.realization]
            rows = xr.Variable(own.dims, own.values)
            found = field.predict(dataset.drop_vars(survey.realization)).sel({survey.realization: rows})
        filled = {}
        for name in survey.responses:
            given = dataset[name].variable
            mean, std = (found[key].variable.transpose(*given.dims) for key in (name, f"{name}_std"))
            # A packed file's encoding would round or wrap the predictions, so it is dropped.
            filled[name] = xr.Variable(given.dims, given.fillna(mean).data, given.attrs, mean.encoding)
            filled[f"{name}_std"] = std.copy(data=std.where(given.isnull(), 0.0).data)
        return dataset.assign(filled)


@xr.register_dataarray_accessor("gspsx")
class ArrayAccessor:
    """The method of ``array.gspsx``. Filling gaps adds variables, and so needs a dataset."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def fit(self, **options: Any) -> gx.Field:
        """Return :func:`gspsx.fit` of the array."""
        return gx.fit(self._array, **options)
