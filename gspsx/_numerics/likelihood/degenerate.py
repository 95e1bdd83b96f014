"""Keep the likelihood bounded when a response is an exact function of the coordinates or of other responses.

Shares that add up to 100, or a scanner's x that is a multiple of its column, have no maximum of the likelihood:
it rises without end as their variance given the rest goes to zero, and drags every shared kernel along.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._base.geometry import Space
from gspsx._numerics.observations import Observations

NOISE = 1e-4  # standard deviations
_RECORDS = 2000


def dithered(data: Observations, space: Space) -> Observations:
    """Return standardised data, for estimation only, with a little seeded noise on each degenerate response.

    A response is degenerate if a quadratic in the coordinates, plus a linear function of the other responses,
    gives it to within that noise.
    """
    rng, values = np.random.default_rng(0), data.values
    unit = data.points[:, : space.count] / np.ptp(data.points, axis=0).max()
    first, second = np.triu_indices(space.count)
    for a in range(data.responses):
        layer, row = (index[:: len(index) // _RECORDS + 1] for index in np.nonzero(data.observed[..., a]))
        others = np.delete(data.values[layer, row], a, axis=1)
        x, others = unit[row], others[:, ~np.isnan(others).any(axis=0)]
        columns = np.column_stack([np.ones(len(row)), x, x[:, first] * x[:, second], others])
        if len(row) < columns.shape[1] + 5:
            continue
        own = data.values[layer, row, a]
        if np.std(own - columns @ np.linalg.lstsq(columns, own)[0]) < NOISE:
            values = values.copy()
            values[..., a] += NOISE * rng.standard_normal(values.shape[:2])
    return data if values is data.values else replace(data, values=values)
