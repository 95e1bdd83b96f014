"""Fill a dataset's gaps with a field's predictions."""

from __future__ import annotations

import xarray as xr

from gspsx._api.field import Field
from gspsx._api.result import contents_of


def filled(dataset: xr.Dataset, field: Field) -> xr.Dataset:
    """Return the dataset that a field was fitted to, with its gaps predicted and ``r_std`` added."""
    survey = contents_of(field).survey
    if survey.realization is None:
        predicted = field.predict(dataset)
    else:  # each row of a long table is predicted in its own realization
        labels = dataset[survey.realization]
        rows = xr.Variable(labels.dims, labels.values)
        predicted = field.predict(dataset.drop_vars(survey.realization)).sel({survey.realization: rows})
    variables = {}
    for name in survey.responses:
        given = dataset[name].variable
        mean = predicted[name].variable.transpose(*given.dims)
        std = predicted[f"{name}_std"].variable.transpose(*given.dims)
        # A packed file's encoding would round or wrap the predictions, so it is dropped.
        variables[name] = xr.Variable(given.dims, given.fillna(mean).data, given.attrs, mean.encoding)
        variables[f"{name}_std"] = std.copy(data=std.where(given.isnull(), 0.0).data)
    return dataset.assign(variables)
