"""The data in the form in which a covariance is estimated from them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, ModelError
from gspsx._common.typing import Array
from gspsx._covariance.parameters import RangeLimits
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks, paper_blocks, seed_blocks, split
from gspsx._gsps.sample import merge_sites
from gspsx._gsps.solution import Solution
from gspsx._labels.contents import Stage1Contents, Standardisation
from gspsx._labels.convert import flatten
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.data.records import SortedRecords

_ROUNDING = 1e-9  # of a response's largest residual: sites' means that are all smaller are rounding error


class Standardised:
    """The data as every estimator sees them: less their least-squares trend, sorted by name, and scaled.

    That makes a fit independent of the units, and of the order of rows and responses. The paper's estimators keep
    the data's own units, with ``rescale=False``.
    """

    def __init__(self, model_data: ModelData, *, nugget: bool, rescale: bool) -> None:
        model_data.check_estimable()
        self.model_data = model_data
        names = model_data.spec.responses
        # If every repeat of a response is an exact copy, the likelihood rises without end as its nugget vanishes.
        data = model_data.without_repeats(np.full(len(names), True), strict=not nugget)
        data = replace(data, slopes=()) if data.slopes else data  # a covariance is estimated with all slopes free
        # A count's link fixes the scale of its latent values.
        spreads = np.where(rescale & ~model_data.caveats.is_counted, data.spreads, 1.0)
        self.standardisation = Standardisation(np.argsort(names), spreads)
        residuals = np.where(data.observed, data.detrended.residuals, np.nan)
        order, scale = self.standardisation.order, self.standardisation.scale
        variances = None if data.variances is None else self.standardisation.into(data.variances / scale)
        self.data = replace(data, values=self.standardisation.into(residuals), variances=variances)
        self.caveats = model_data.caveats.of_responses(order)
        self.sites = data.points[data.site_rows]
        self.limits = RangeLimits.of(self.sites, model_data.space)

    @cached_property
    def by_site(self) -> Array:
        """Stage I's values: one record a site, and no empty realization."""
        values = merge_sites(self.data.values, self.data.site_rows)
        for a, number in enumerate(self.standardisation.order):
            if np.nanmax(np.abs(values[..., a])) <= _ROUNDING * np.nanmax(np.abs(self.data.values[..., a])):
                raise DataError(
                    f"{self.model_data.spec.responses[number]!r} has the same mean at every site, so it has no map. If "
                    "it tells the samples apart, name it in coords= or realization=. Else leave it out of responses=."
                )
        return values[~np.isnan(values).all(axis=(1, 2))]

    def labelled(self, solution: Solution) -> Stage1Contents:
        """Return a solution with its labels."""
        model_data = self.model_data
        return Stage1Contents(
            solution, model_data.spec, model_data.space, self.standardisation, _site_table(model_data.records)
        )

    def blocks(self, blocks: Any, form: str, seed_only: bool, rng: np.random.Generator) -> list[Array]:
        """Return the sites of each block."""
        if blocks is None:
            return [np.arange(len(self.sites))]
        if isinstance(blocks, str) and blocks == "auto":
            p = self.data.responses
            has_values = np.isfinite(self.by_site).sum(axis=0) > 0
            if seed_only:
                return seed_blocks(self.sites, has_values, p if form == "full" else 1, rng)
            return paper_blocks(self.sites, p, rng)
        if isinstance(blocks, RandomBlocks | SpatialBlocks):
            return split(blocks, self.sites, rng)
        if np.ndim(blocks) == 0:
            raise ModelError(
                "blocks must be 'auto', None, gx.RandomBlocks(...), gx.SpatialBlocks(...) or a label for each "
                f"site, not {blocks!r}."
            )
        sets = self.model_data.records.partition(blocks, "blocks")
        alone = [sites[0] for sites in sets if len(sites) < 2]
        if alone:
            where = self.model_data.records.name(0, self.data.site_rows[alone[0]])
            raise DataError(f"A block needs at least 2 sites, and {len(alone)} hold(s) only one, first {where}.")
        return sets


def _site_table(records: SortedRecords) -> xr.Dataset:
    """Return each distinct site's label and coordinates, and its rank in the user's order."""
    survey = records.survey
    entry = np.minimum.reduceat(records.entry, records.site_rows)
    dims = list(survey.sites)
    index = survey.dataset.indexes.get(dims[0]) if len(dims) == 1 else None
    coords: dict[str, Any] = {"site": entry}
    if index is not None and index.nlevels == 1 and index[entry].is_unique:
        coords["site"] = np.asarray(index[entry])
    for name in survey.coords:
        if name != "site":
            variable = survey.dataset.variables[name]
            coords[name] = xr.Variable("site", flatten(variable, survey.sites)[entry], variable.attrs)
    return xr.Dataset({"entry": ("site", entry)}, coords)
