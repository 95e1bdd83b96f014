"""A response's declared limits: from ``limits=``, or else from its valid range and its standard name."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, ModelError, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.declared_gaps import declared_range
from gspsx._labels.cf.quantities import physical_limits
from gspsx._labels.data.observation.observing import Response
from gspsx._labels.data.observation.options import by_response
from gspsx._observation.limits import Declared, within
from gspsx._observation.measured import Measured

_MOST_BEYOND = 0.01  # of the values. With more beyond a standard name's limit, it or the unit is not meant strictly.
_SAME_LIMIT = 1e-6  # of the values' size: unpacking and single precision move a value at a limit so far off it


class WithinLimits(NamedTuple):
    """What a fill gives ``gx.fit`` as ``transform=``. A field has no limits otherwise: a map may go beyond its data."""

    transform: Any
    limits: Any
    may_pile: bool  # whether values at a limit may be fitted as bounds

    def applied(
        self, models: Sequence[Measured], dataset: xr.Dataset, responses: Sequence[Response], counted: Collection[str]
    ) -> list[Measured]:
        """Return the models with their limits. A pile above zero that nothing declares may be a detection limit."""
        pairs = by_response(self.limits, [response.name for response in responses], "limits")
        if names := [name for name in counted if pairs.get(name) is not None]:
            raise ModelError(f"{names[0]!r} is a count, whose family sets its limits. Give limits= by response.")
        limited, stated = [], declared_limits(self.limits, dataset, responses)
        for given, response, declared in zip(models, responses, stated, strict=True):
            if response.name in counted:
                limited.append(given)
                continue
            model = within(given, response.values, response.sides, declared, self.may_pile)
            if model.piles and declared.floor is None and model.floor > 0:
                warn(
                    f"{response.name!r} looks censored: its values pile up at {model.floor:g}, which is taken as its "
                    "floor. If it is one, say so with limits=. If it is a detection limit, mark them with censored=.",
                    DataWarning,
                )
            limited.append(model)
        return limited


def declared_limits(option: Any, dataset: xr.Dataset, responses: Sequence[Response]) -> list[Declared]:
    """Return each response's limits. A pair in the option replaces all that the attributes say."""
    given = by_response(option, [response.name for response in responses], "limits")
    limits = []
    for response in responses:
        known = response.values[~np.isnan(response.values)]
        if (pair := given.get(response.name)) is None:
            floor, ceiling = _from_attributes(dataset.variables[response.name], known)
        else:
            floor, ceiling = _as_pair(pair)
            _check_values(response, floor, ceiling)
        limits.append(Declared(_as_held(floor, known, np.min), _as_held(ceiling, known, np.max)))
    return limits


def _as_pair(pair: Any) -> tuple[float, float]:
    sides = list(pair) if isinstance(pair, tuple | list) or np.ndim(pair) == 1 else []
    if len(sides) == 2 and all(side is None or isinstance(side, Real) for side in sides):
        floor = -math.inf if sides[0] is None else float(sides[0])
        ceiling = math.inf if sides[1] is None else float(sides[1])
        if floor < ceiling:
            return floor, ceiling
    raise ModelError(
        "limits must be a floor and a higher ceiling, such as (0, 100) or (0, None), or a mapping from responses to "
        f"such pairs. {pair!r} is not."
    )


def _check_values(response: Response, floor: float, ceiling: float) -> None:
    """Warn of known values beyond the user's limits, or raise if most are."""
    values = response.values
    slack = _SAME_LIMIT * np.nanmax(np.abs(values), initial=0)
    beyond = (values < floor - slack) | (values > ceiling + slack)
    if not beyond.any():
        return
    fact = (
        f"{response.name!r} has {beyond.sum():,} value(s) outside its limits, {floor:g} to {ceiling:g}, first "
        f"{values[beyond][0]:g} at {response.name_first(beyond)}."
    )
    if 2 * beyond.sum() > np.sum(~np.isnan(values)):
        raise DataError(f"{fact} That is most of them. Give the limits in the data's units.")
    warn(f"{fact} They are kept as they are. To have them filled, make them missing.", DataWarning)


def _from_attributes(variable: xr.Variable, known: Array) -> Declared:
    """Return the tighter of the valid range and those physical limits that the values bear out."""
    low, high = declared_range(variable)
    floor, ceiling = physical_limits(variable)
    if floor is not None and np.sum(known < floor) <= _MOST_BEYOND * len(known):
        low = max(low, floor)
    if ceiling is not None and np.sum(known > ceiling * (1 + _SAME_LIMIT)) <= _MOST_BEYOND * len(known):
        high = min(high, ceiling)
    # A range may only be that of the stored type. It must not hide the floor of values that are never negative.
    is_loose = low < 0 and not (known < 0).any()
    return Declared(low if math.isfinite(low) and not is_loose else None, high if math.isfinite(high) else None)


def _as_held(limit: float | None, known: Array, extreme: Callable[[Array], Any]) -> float | None:
    """Return a limit as the values hold it, so that those at the limit are not taken to lie just inside."""
    if limit is None or not len(known):
        return limit
    nearest = float(extreme(known))
    is_inside = extreme(np.array([nearest, limit])) == limit
    return nearest if is_inside and abs(nearest - limit) <= _SAME_LIMIT * np.abs(known).max() else limit
