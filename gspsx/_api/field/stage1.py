"""Stage I's result with named sites and responses."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.result import Overview, Result
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._labels.contents import Stage1Contents
from gspsx._labels.convert import between_series
from gspsx._labels.targets.outputs import response_matrix
from gspsx._logdet.record import SolverRecord


class Stage1(Result[Stage1Contents]):
    """The sparse precision matrices of Stage I, in the units of the (transformed) data.

    Made by :func:`select_precision`. A block's sites are in the order of the data. On a grid a site's label is
    its flat position. Records at one site are averaged, and the first gives the label.
    """

    @property
    def gamma(self) -> xr.DataArray:
        """Gamma-hat, pooled over the blocks, (response, response_2)."""
        contents = self._contents
        gamma = contents.standardisation.matrix(contents.solution.gamma)
        return response_matrix(gamma, contents.spec.responses, "gamma")

    @property
    def form(self) -> str:
        """The program's form: "full" or "kronecker"."""
        return self._contents.solution.settings.form

    @property
    def alpha(self) -> float:
        """The penalty of the first block. The default differs by block, with its size."""
        return self._contents.solution.blocks[0].alpha

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return len(self._contents.solution.blocks)

    @property
    def record(self) -> SolverRecord:
        """The solver's record. Over several blocks: the worst status and gap, total iterations and time."""
        records = [block.record for block in self._contents.solution.blocks]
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
            for block in self._contents.solution.blocks
        ]
        return pd.DataFrame(rows).rename_axis("block")

    def covariance(self, block: int = 0) -> xr.DataArray:
        """Return a block's C-hat, (site, response, site_2, response_2). NaN marks what was never observed."""
        matrix = self._contents.solution.covariance(checked_block(self, block))
        return self._labelled(matrix, block, exponent=1, name="covariance")

    def precision(self, block: int = 0) -> xr.DataArray:
        """Return a block's P-hat, with exact zeros from our back ends. See :meth:`covariance`."""
        matrix = self._contents.solution.precision(checked_block(self, block))
        return self._labelled(matrix, block, exponent=-1, name="precision")

    def _labelled(self, matrix: Array, block: int, exponent: int, name: str) -> xr.DataArray:
        """Put a block's matrix in the data's order and units, which scale it to the power ``exponent``."""
        contents = self._contents
        sites = contents.sites.isel(site=contents.solution.blocks[block].sites)
        names = list(contents.spec.responses)
        site_order = np.argsort(sites["entry"].values)
        response_order = np.argsort(contents.standardisation.order)
        n, p = len(site_order), len(names)

        order = (site_order[:, None] * p + response_order).ravel()
        scale = np.tile(contents.standardisation.scale**exponent, n)
        values = matrix[np.ix_(order, order)] * np.outer(scale, scale)

        return between_series(
            values, sites.isel(site=site_order).drop_vars("entry").assign_coords(response=names), name
        )

    def _overview(self) -> Overview:
        return Overview({"Solve": describe_stage1(self)}, [("Gamma-hat", self.gamma.to_pandas())])


def checked_block(stage1: Stage1, block: int) -> int:
    """Return the number of one of a result's blocks."""
    if not isinstance(block, Integral) or not -stage1.n_blocks <= block < stage1.n_blocks:
        raise ModelError(f"block must be a number from 0 to {stage1.n_blocks - 1}, not {block!r}.")
    return block


def describe_stage1(stage1: Stage1) -> str:
    """Return one line on Stage I."""
    record = stage1.record
    return (
        f"{stage1.form} form, {stage1.records.sites.sum():,} sites in {stage1.n_blocks} block(s), "
        f"alpha {stage1.alpha:.3g}; {record.backend}, {record.status}, {record.iterations} iterations, "
        f"gap {record.gap:.1e}, {record.sparsity:.0%} zeros"
    )
