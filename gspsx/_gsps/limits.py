"""The paper's set of admissible theta."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gspsx._common.errors import ModelError
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.parameters import RangeLimits

_FLAT = 1e4  # times the sites' extent: a range at which theta is as good as zero


def paper_limits(limits: RangeLimits, theta_bounds: Any, kernels: Sequence[Kernel]) -> RangeLimits:
    """Return limits that let theta come as near to zero as matters, inside the user's box."""
    limits = replace(limits, longest=_FLAT * limits.extent, longest_by_axis=_FLAT * limits.extent)
    if theta_bounds is None:
        return limits
    sizes = {1 if kernel.anisotropy == "isotropic" else len(limits.sides) for kernel in kernels}
    try:
        lower, upper = (np.broadcast_to(np.array(side, dtype=float), min(sizes)) for side in theta_bounds)
    except (TypeError, ValueError) as error:
        raise ModelError("theta_bounds must be (lower, upper), each a number or one for each range.") from error
    if not ((lower >= 0) & (lower <= upper) & (upper > 0) & np.isfinite(lower)).all():
        raise ModelError(f"theta_bounds needs 0 <= lower <= upper and upper > 0, not {theta_bounds!r}.")
    shortest, longest = (np.where((t > 0) & np.isfinite(t), t, np.nan) ** -0.5 for t in (upper, lower))
    return replace(limits, ranges=(shortest, longest))
