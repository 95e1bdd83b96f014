"""Fill gaps with a network, which a record of the same sites teaches."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import xarray as xr

from gspsx._api.fill.gappy import RESPONSE, Estimate, Estimates, ever
from gspsx._api.network.fit import network_of
from gspsx._api.network.network import filled_series
from gspsx._common.progress import showing
from gspsx._common.typing import Array
from gspsx._labels.convert import flatten
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.networks.series import Series


@dataclass(frozen=True)
class ByNetwork:
    """Fit a network, and smooth its own record."""

    name: ClassVar[str] = "a network"
    roles: SeriesRoles
    options: Mapping[str, Any]  # those of gx.fit_network that the roles have not settled

    def estimate(self, dataset: xr.Dataset, where: xr.Variable | None) -> Estimates:
        """Return the estimates at the dataset's own steps."""
        series, options = Series.of(dataset, self.roles), dict(self.options)
        with showing(options.pop("progress", None)):
            mean, std = filled_series(network_of(series, **options), _wanted(series, where))
        p = len(self.roles.responses)
        return {
            name: Estimate(series.as_given(mean[:, a::p]), series.as_given(std[:, a::p]))
            for a, name in enumerate(self.roles.responses)
        }


def _wanted(series: Series, where: xr.Variable | None) -> Array | bool:
    """Return which series the mask ever asks for. The others need no kriging if they are empty, as on land."""
    if where is None:
        return True
    sizes = {**series.sites, RESPONSE: len(series.roles.responses)}
    return flatten(ever(where, sizes), sizes)
