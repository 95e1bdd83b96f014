"""A dataset with its roles settled, before any value is read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.convert import as_dataset, as_names, describe, find, flatten, site_sizes
from gspsx._labels.crs import grid_mappings
from gspsx._labels.discover import check_response_names, find_coords, find_responses


@dataclass(frozen=True, eq=False)
class Survey:
    """Our own copy of the variables that a model uses."""

    dataset: xr.Dataset
    coords: tuple[str, ...]
    responses: tuple[str, ...]
    covariates: tuple[str, ...]
    realization: str | None  # the variable of a long table that says which realization a row is in

    @classmethod
    def of(
        cls,
        data: Any,
        coords: Any,
        responses: Any,
        covariates: Sequence[str],
        realization: str | None,
        respell: bool = False,
    ) -> Survey:
        """Settle the roles. With ``respell``, variables found in another case take the given spelling."""
        dataset, spelling = as_dataset(data), {}

        def named(names: Any, role: str, option: str) -> tuple[str, ...]:
            found = {find(dataset, name, role): name for name in as_names(names, option)}
            spelling.update({old: new for old, new in found.items() if respell and old != new})
            return tuple(found)

        responses = None if responses is None else named(responses, "response", "responses")
        coords = find_coords(dataset, responses) if coords is None else named(coords, "coordinate", "coords")
        covariates = named(covariates, "covariate", "trend") if covariates else ()
        site_dims = set(site_sizes(dataset, coords, ()))
        if isinstance(realization, list | tuple):
            raise DataError("realization takes one name. Join several columns into one first.")
        if realization is not None:
            dataset, realization = _long_variable(dataset, str(realization), site_dims)
        others = [*coords, *covariates, *([realization] if realization else [])]
        if realization in coords:
            raise DataError(f"{realization!r} cannot be both a coordinate and the realization.")
        if responses is None:
            responses = find_responses(dataset, site_dims, set(others))
        check_response_names(responses, others)
        dims = set(dataset.variables[responses[0]].dims)
        for name in (*responses, *covariates):
            own = set(dataset.variables[name].dims)
            if (own != dims | site_dims) if name in responses else not own <= dims:
                raise DataError(
                    f"{name!r} has the dimensions ({listing(sorted(map(str, own)))}), where the responses "
                    f"need ({listing(sorted(map(str, dims | site_dims)))}). Select or broadcast them alike."
                )
        dataset = dataset.reset_coords([name for name in responses if name in dataset.coords])
        kept = dataset[list(dict.fromkeys([*responses, *others]))]
        kept = kept.drop_vars([name for name in kept.coords if name in grid_mappings(dataset)[1:]])
        mappings = grid_mappings(dataset)[:1]
        kept = kept.assign_coords({name: dataset.variables[name] for name in mappings}).copy(deep=True)
        kept = kept.rename(spelling)
        coords, responses, covariates = (
            tuple(spelling.get(n, n) for n in ns) for ns in (coords, responses, covariates)
        )
        return cls(kept, coords, responses, covariates, realization)

    @cached_property
    def sites(self) -> dict[Hashable, int]:
        """The dimensions that the coordinates span."""
        return site_sizes(self.dataset, self.coords, self.responses)

    @cached_property
    def wide(self) -> dict[Hashable, int]:
        """The responses' other dimensions, which count realizations."""
        sizes = self.dataset[self.responses[0]].sizes
        return {dim: size for dim, size in sizes.items() if dim not in self.sites}

    @cached_property
    def layers(self) -> tuple[Array, Array]:
        """Which of a long table's realizations each row is in, and their sorted labels."""
        if self.realization is None:
            return np.zeros(np.prod(list(self.sites.values()), dtype=int), dtype=np.intp), np.zeros(1)
        numbers, labels = pd.factorize(flatten(self.dataset.variables[self.realization], self.sites), sort=True)
        if (numbers < 0).any():
            where = describe(self.dataset, self.sites, int(np.argmin(numbers)))
            raise DataError(f"The realization {self.realization!r} is missing at {where}. Mend or drop that row.")
        return numbers, np.asarray(labels)

    @cached_property
    def realizations(self) -> dict[Hashable, int]:
        """The dimensions along which results hold the realizations."""
        return {**({self.realization: len(self.layers[1])} if self.realization else {}), **self.wide}

    def realization_coords(self) -> xr.Coordinates:
        """Return the labels of the realizations."""
        dataset = self.dataset
        others = [n for n, v in dataset.coords.items() if not (v.dims and set(v.dims) <= set(self.wide))]
        labels = dataset.coords.to_dataset().drop_vars(others)
        if self.realization is not None:
            labels.coords[self.realization] = (
                self.realization,
                self.layers[1],
                dataset[self.realization].attrs,
            )
        return labels.coords

    def name_realization(self, index: int) -> str:
        """Name a realization by its labels."""
        return describe(self.realization_coords().to_dataset(), self.realizations, index)

    def loaded(self) -> Survey:
        """Return the source with its values in memory."""
        return replace(self, dataset=self.dataset.compute())


def _long_variable(dataset: xr.Dataset, name: str, site_dims: set[Hashable]) -> tuple[xr.Dataset, str | None]:
    """Return the variable that splits the sites into realizations, or ``None`` if a dimension does that already."""
    if name in dataset.dims and name not in dataset.variables:
        if name not in site_dims:
            return dataset, None
        dataset = dataset.assign_coords({name: np.arange(dataset.sizes[name])})
    name = find(dataset, name, "realization variable")
    dims = set(dataset.variables[name].dims)
    if not dims & site_dims:
        return dataset, None
    if not dims <= site_dims:
        raise DataError(f"The realization {name!r} must lie along the sites, or be a dimension of the responses.")
    return dataset, name
