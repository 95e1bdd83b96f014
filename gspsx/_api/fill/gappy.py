"""What the containers, the plan and the methods hand one another: a dataset with gaps, and estimates for them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._api.fill.options import Options
from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.declared_gaps import without_claims
from gspsx._labels.cf.roles import declared_roles
from gspsx._labels.networks.common_clock import CommonClock
from gspsx._labels.targets.outputs import attributes
from gspsx._labels.targets.stacks import Stack, with_layers

RESPONSE = "gspsx_response"  # a mask lies along this dimension too, if it differs between the responses


class Estimate(NamedTuple):
    """A response's mean and standard deviation, in the data's units. They need only hold in the gaps to fill."""

    mean: xr.Variable
    std: xr.Variable

    @property
    def holds_classes(self) -> bool:
        """Whether the mean is a class's label, which is always held as an object."""
        return self.mean.dtype.kind == "O"

    def as_given(self, variable: xr.Variable) -> xr.Variable:
        """Return the response in a type that can hold its fills, with NaN in its gaps."""
        if variable.dtype.kind not in "bOU":
            return variable
        if not self.holds_classes:  # presence, whose fills are probabilities
            return variable.astype(float)
        labels = variable.astype(object)
        return labels.where(labels != "")


Estimates = dict[str, Estimate]  # by response


class Gappy(NamedTuple):
    """A dataset, which of its gaps to fill, and the options."""

    dataset: xr.Dataset
    where: xr.Variable | None  # over some of the dataset's dimensions, and perhaps RESPONSE. None is everywhere.
    options: Options

    @classmethod
    def of(cls, dataset: xr.Dataset, where: Any, options: Options) -> Gappy:
        """Check the mask, and leave it out of the dataset if it is one of the variables, since it is no response."""
        if where is None:
            return cls(dataset, None, options)
        if isinstance(where, str):
            if where not in dataset.variables:
                raise DataError(
                    f"The data have no mask {where!r}. Their variables are {listing(dataset.variables, 30)}."
                )
            name, where = where, dataset[where]
            is_variable = name in dataset.data_vars
        else:  # a mask such as data.t.isnull() bears the name of a response, which has all the dimensions
            name = getattr(where, "name", "")
            is_variable = name in dataset.data_vars and dataset[name].ndim < _widest(dataset).ndim
        return cls(dataset.drop_vars(name) if is_variable else dataset, _as_mask(where, dataset), options)

    def only(self, mask: xr.Variable | None) -> Gappy:
        """Return it with only those of its gaps to fill that a further mask, if any, asks for too."""
        if mask is None:
            return self
        return self._replace(where=mask if self.where is None else mask & self.where)

    def with_layers(self, stacks: Sequence[Stack]) -> Gappy:
        """Return it with the layers of some stacks at its sites, as further covariates."""
        roles = [self.options.get(key) for key in ("coords", "responses", "realization", "geographic")]
        dataset, layers = with_layers(self.dataset, stacks, *roles)
        covariates = list(dict.fromkeys([*self.options.covariates, *layers]))
        return Gappy(dataset, self.where, self.options.updated(covariates=covariates))

    def on(self, clock: CommonClock | None) -> Gappy:
        """Return it over the stations' common steps, if any. The mask then takes a series whole."""
        if clock is None:
            return self
        where = None if self.where is None else ever(self.where, set(self.where.dims) - {clock.dim})
        return Gappy(clock.dataset, where, self.options)

    def at(self, position: dict[str, int]) -> Gappy:
        """Return the part at one position along some dimensions."""
        where = None if self.where is None else self.where.isel(position, missing_dims="ignore")
        return Gappy(self.dataset.isel(position, drop=True), where, self.options)

    def filled(self, estimates: Estimates) -> dict[str, xr.Variable]:
        """Return each response ``r`` with its gaps filled, and ``r_std``, which is zero where ``r`` was known."""
        variables = {}
        for name, estimate in estimates.items():
            self._check_that_output_is_free(f"{name}_std")
            given = estimate.as_given(self.dataset[name].variable)
            mean, std = estimate.mean.transpose(*given.dims), estimate.std.transpose(*given.dims)
            if self.where is not None:
                mean, std = mean.where(self.where), std.where(self.where)
            if estimate.holds_classes and given.dtype.kind != "O":  # codes stay numbers
                mean = mean.astype(float)
            encoding = without_packing(given.encoding)
            variables[name] = xr.Variable(given.dims, given.fillna(mean).data, without_claims(given.attrs), encoding)
            attrs = attributes(self.dataset, name, "standard deviation of {}", "standard_error")
            variables[f"{name}_std"] = xr.Variable(given.dims, std.where(given.isnull(), 0.0).data, attrs, encoding)
        return variables

    def _check_that_output_is_free(self, name: str) -> None:
        """Raise if a variable has this name, unless it holds the known errors or the user left it out on purpose."""
        if name not in self.dataset.variables or self.options.get("errors"):
            return
        if self.options.get("responses") is None or name in declared_roles(self.dataset):
            raise DataError(f"{name!r} would be overwritten by an output. Rename it or drop it.")


def ever(mask: xr.Variable, dims: Collection[Hashable]) -> xr.Variable:
    """Return where along some dimensions a mask is true, at any position along its others."""
    return mask.any([dim for dim in mask.dims if dim not in dims])


def without_packing(encoding: dict[Any, Any]) -> dict[Any, Any]:
    """Return the encoding of a filled variable. A packed file's own would round or wrap the estimates."""
    return {key: value for key, value in encoding.items() if key == "grid_mapping"}


def _widest(dataset: xr.Dataset) -> xr.DataArray:
    return max(dataset.data_vars.values(), key=lambda variable: variable.ndim)


def _as_mask(where: Any, dataset: xr.Dataset) -> xr.Variable:
    """Return a mask over some of the dataset's dimensions. It is false at labels that it lacks."""
    if not isinstance(where, xr.DataArray):
        widest = _widest(dataset)
        shape = np.shape(where)
        if shape != widest.shape[widest.ndim - len(shape) :]:
            raise DataError(f"where has the shape {shape}, and the data {widest.shape}. Give it as a DataArray.")
        where = xr.DataArray(where, dims=widest.dims[widest.ndim - len(shape) :])
    if foreign := set(where.dims) - set(dataset.dims):
        raise DataError(f"where lies along {listing(foreign)}, which the data lack.")
    try:
        aligned = xr.align(dataset, where.astype(float), join="left", copy=False)[1]
    except (TypeError, ValueError) as error:
        raise DataError(f"where must be true or false, and line up with the data: {error}") from error
    if where.notnull().any() and aligned.isnull().all():
        raise DataError(f"where shares no label with the data along {listing(where.dims)}.")
    if not np.isin(aligned.fillna(0), (0, 1)).all():
        raise DataError("where must hold only True and False, or 1 and 0.")
    return aligned.variable.compute() == 1
