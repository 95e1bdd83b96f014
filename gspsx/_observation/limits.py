"""The floor and the ceiling of a measured response: those that are declared, and those that its values show."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._observation.bounds import BELOW
from gspsx._observation.measured import Measured

# Values pile up at a level if so many are tied there, and such a share of them, and so many times as many as at any
# of the next few levels, where rounding alone makes ties too.
_LEAST_TIES, _TIED_SHARE, _TIED_EXCESS, _NEXT_LEVELS = 8, 0.05, 2.0, 3
_MOST_STRAYS = 0.02  # of the ties: so many readings may lie beyond a limit, or else one
_LEAST_BETWEEN = 0.01  # of the values. With fewer between its limits, a response is a switch, and has no latent scale.


class Limits(NamedTuple):
    """The least and the most that a response can be."""

    floor: float = -math.inf
    ceiling: float = math.inf


class Declared(NamedTuple):
    """The limits that are stated for a response. ``None`` leaves one to its values, and an infinite one is open."""

    floor: float | None = None
    ceiling: float | None = None


def pile_at_least(values: Array) -> float | None:
    """Return the level at which some values pile up at their low end, but for a few strays, if there is one."""
    levels, counts = np.unique(values, return_counts=True)
    strays = np.cumsum(counts) - counts
    for level in np.flatnonzero((strays <= np.maximum(_MOST_STRAYS * counts, 1)) & (counts >= _LEAST_TIES)):
        following = counts[level + 1 : level + 1 + _NEXT_LEVELS]
        # Two levels are an indicator.
        if len(following) > 1 and counts[level] >= max(_TIED_SHARE * len(values), _TIED_EXCESS * following.max()):
            return float(levels[level])
    return None


def shown_limits(values: Array, sides: Array, declared: Declared) -> Limits:
    """Return the declared limits, and in place of any that is not, the one that the values show."""
    exact = values[~np.isnan(values) & (sides == 0)]
    floor, ceiling = declared
    if floor is None:
        pile = pile_at_least(exact)
        is_negative = (values < 0) | ((values == 0) & (sides == BELOW))
        floor = -math.inf if is_negative.any() else 0.0
        if pile is not None and not (sides == BELOW).any():
            floor = pile
    if ceiling is None:
        pile = pile_at_least(-exact)
        ceiling = math.inf if pile is None else -pile
    return Limits(floor, ceiling)


def within(model: Measured, values: Array, sides: Array, declared: Declared, may_pile: bool) -> Measured:
    """Return a response's model with its limits. If it ``may_pile`` and reaches them, values there become bounds."""
    floor, ceiling = shown_limits(values, sides, declared)
    if not model.transform.takes(np.array(floor)):  # the transform has a floor of its own
        floor = 0.0
    known = values[~np.isnan(values)]
    at_limits = np.count_nonzero((known <= floor) | (known >= ceiling))
    piles = may_pile and _LEAST_TIES <= at_limits <= (1 - _LEAST_BETWEEN) * len(known)
    return replace(model, floor=floor, ceiling=ceiling, piles=bool(piles))
