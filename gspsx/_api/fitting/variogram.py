"""The public function that gives empirical variograms."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from gspsx._api.field import diagnostics
from gspsx._api.fitting.fit import Names, Transform
from gspsx._common.typing import Seed
from gspsx._labels.convert import Labelled
from gspsx._labels.data.reading import read


def variogram(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    trend: str | Sequence[str] = "constant",
    transform: Transform = None,
    bins: int | Sequence[float] = 15,
    max_distance: float | None = None,
    angle: float | None = None,
    tolerance: float = 22.5,
    estimator: str = "classical",
    rng: Seed = 0,
) -> xr.Dataset:
    """Return the empirical direct and cross variograms of the residuals from a least-squares trend.

    Each is half the mean of (a_i - a_j)(b_i - b_j) over the pairs of records, in one realization, that both
    hold the responses a and b. Above 5,000 sites the pairs are those of a random 5,000.

    Parameters
    ----------
    bins : int or sequence of float
        The number of equal bins, or their edges.
    max_distance : float, optional
        By default a third of the diagonal of the bounding box, as in gstat.
    angle, tolerance : float, optional
        Keep the pairs within ``tolerance`` degrees of a direction, which is measured as a kernel's angle is.
    estimator : {"classical", "robust"}
        ``"robust"``, or ``"cressie"``, is Cressie and Hawkins's (1980), which outliers move far less. For n pairs it
        is mean(abs(a_i - a_j)^(1/2))^4 / (2 (0.457 + 0.494 / n + 0.045 / n^2)). A cross variogram is then a quarter of
        the variogram of a + b less that of a - b, with each response standardised by its median absolute deviation.

    Returns
    -------
    xarray.Dataset
        ``empirical``, ``distance`` and ``count`` over (bin, response, response_2).
    """
    _, model_data = read(data, coords, responses, realization, geographic, trend, False, transform)
    return diagnostics.variograms(model_data, None, bins, max_distance, angle, tolerance, rng, estimator)
