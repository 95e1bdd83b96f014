"""Tell the user of a network's wild values."""

from __future__ import annotations

import numpy as np

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.networks.series import Series

_NAMED = 5


def name_wild(series: Series, wild: Array) -> str:
    """Name the first few of some values, which are given by their flat positions in (T, series)."""
    named = []
    for step, number in zip(*np.divmod(wild[:_NAMED], series.values.shape[1]), strict=True):
        site, response = divmod(number, len(series.roles.responses))
        marked = np.zeros(series.given(response).shape, dtype=bool)
        marked[series.steps == step, site] = True
        value = series.values[step, number]
        named.append(f"{series.roles.responses[response]!r} is {value:.6g} at {series.name(marked)}")
    return "; ".join(named) + (f"; and {len(wild) - _NAMED:,} more" if len(wild) > _NAMED else "")


def warn_of_wild(series: Series, wild: Array) -> None:
    """Give one warning for the values marked in (T, series), and another for codes that are not."""
    series.warn_of_codes(ignored=wild)
    if wild.any():
        warn(
            f"{wild.sum():,} value(s) are far from all that the rest of the record suggests: "
            f"{name_wild(series, np.flatnonzero(wild))}. They stay as they are, and no gap is filled from them. Set a "
            "mistaken value, or a code for missing, to NaN to have it filled.",
            DataWarning,
        )
