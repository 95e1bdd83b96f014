"""Stage I's result with named sites and responses."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.model import Model, response_matrix
from gspsx._api.result import Result
from gspsx._api.summary import describe_stage1
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._covariance.process import Process
from gspsx._gsps.stage1 import Solution
from gspsx._labels.convert import flatten
from gspsx._labels.model_data import Specification
from gspsx._labels.records import SortedRecords
from gspsx._logdet.record import SolverRecord


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The responses as the numerics see them: sorted by name, so that their order never matters, and scaled."""

    order: Array
    scale: Array  # in the user's order

    def into(self, values: Array) -> Array:
        """Return values (..., p) for the numerics."""
        return np.ascontiguousarray((values / self.scale)[..., self.order])

    def matrix(self, matrix: Array) -> Array:
        """Return a covariance between responses in the user's order and units."""
        back = np.argsort(self.order)
        return matrix[np.ix_(back, back)] * np.outer(self.scale, self.scale)

    def model(self, spec: Specification, process: Process) -> Model:
        """Return the model in the user's order and units."""
        return Model._of(spec, process.converted(np.argsort(self.order), self.scale))


def site_table(records: SortedRecords) -> xr.Dataset:
    """Return each distinct site's label and coordinates, and its rank in the user's order."""
    survey = records.survey
    entry = np.minimum.reduceat(records.entry, np.flatnonzero(np.diff(records.site, prepend=-1)))
    dims = list(survey.sites)
    index = survey.dataset.indexes.get(dims[0]) if len(dims) == 1 else None
    named = index is not None and index.nlevels == 1 and index[entry].is_unique
    coords = {"site": np.asarray(index[entry]) if index is not None and named else entry}
    for name in (name for name in survey.coords if name != "site"):
        variable = survey.dataset.variables[name]
        coords[name] = xr.Variable("site", flatten(variable, survey.sites)[entry], variable.attrs)  # type: ignore[assignment]
    return xr.Dataset({"entry": ("site", entry)}, coords)


class Stage1(Result):
    """The sparse precision matrices of Stage I, in the units of the (transformed) data.

    Made by :func:`select_precision`. A block's sites are in the order of the data. On a grid a site's label is
    its flat position. Records at one site are averaged, and the first gives the label.
    """

    def __init__(
        self, solution: Solution, spec: Specification, space: Space, units: Standardisation, sites: xr.Dataset
    ) -> None:
        self._solution, self._frame, self._space, self._units, self._sites = (
            solution,
            spec,
            space,
            units,
            sites,
        )

    @property
    def gamma(self) -> xr.DataArray:
        """Gamma-hat, pooled over the blocks, (response, response_2)."""
        return response_matrix(self._units.matrix(self._solution.gamma), self._frame.responses, "gamma")

    @property
    def form(self) -> str:
        """The program's form: "full" or "kronecker"."""
        return self._solution.settings.form

    @property
    def alpha(self) -> float:
        """The penalty of the first block. The default differs by block, with its size."""
        return self._solution.blocks[0].alpha

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return len(self._solution.blocks)

    @property
    def record(self) -> SolverRecord:
        """The solver's record. Over several blocks: the worst status and gap, total iterations and time."""
        records = [block.record for block in self._solution.blocks]
        if len(records) == 1:
            return records[0]
        return SolverRecord(
            "+".join(sorted({record.backend for record in records})),
            next((record.status for record in records if record.status != "optimal"), "optimal"),
            sum(record.iterations for record in records),
            max(record.gap for record in records),
            sum(record.time for record in records),
            float(np.mean([record.sparsity for record in records])),
        )

    @property
    def records(self) -> pd.DataFrame:
        """A row for each block: its sites, alpha, and the solver's record."""
        fields = ("backend", "status", "iterations", "gap", "time", "sparsity")
        rows = [
            {
                "sites": len(block.sites),
                "alpha": block.alpha,
                **{key: getattr(block.record, key) for key in fields},
            }
            for block in self._solution.blocks
        ]
        return pd.DataFrame(rows).rename_axis("block")

    def covariance(self, block: int = 0) -> xr.DataArray:
        """Return a block's C-hat, (site, response, site_2, response_2). NaN marks what was never observed."""
        return self._labelled(self._solution.covariance(self._number(block)), block, 1, "covariance")

    def precision(self, block: int = 0) -> xr.DataArray:
        """Return a block's P-hat, with exact zeros from our back ends. See :meth:`covariance`."""
        return self._labelled(self._solution.precision(self._number(block)), block, -1, "precision")

    def _number(self, block: int) -> int:
        if not isinstance(block, Integral) or not -self.n_blocks <= block < self.n_blocks:
            raise ModelError(f"block must be a number from 0 to {self.n_blocks - 1}, not {block!r}.")
        return block

    def _labelled(self, matrix: Array, block: int, exponent: int, name: str) -> xr.DataArray:
        sites, names = self._sites.isel(site=self._solution.blocks[block].sites), list(self._frame.responses)
        by_site, by_response = np.argsort(sites["entry"].values), np.argsort(self._units.order)
        order = (by_site[:, None] * len(names) + by_response).ravel()
        scale = np.tile(self._units.scale**exponent, len(by_site))
        values = matrix[np.ix_(order, order)] * np.outer(scale, scale)
        labels = sites.isel(site=by_site).drop_vars("entry").assign_coords(response=names)
        second = labels.rename({key: f"{key}_2" for key in labels.variables})
        dims = ("site", "response", "site_2", "response_2")
        return xr.DataArray(values.reshape((len(by_site), len(names)) * 2), labels.merge(second).coords, dims, name)

    def _overview(self) -> tuple[dict[str, str], list[tuple[str, pd.DataFrame]]]:
        return {"Solve": describe_stage1(self)}, [("Gamma-hat", self.gamma.to_pandas())]
