"""Steps that tell a network nothing: long blackouts, and the hours at which a series always rests, as the sun does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gspsx._common.typing import Array
from gspsx._network.calendar import Cycle

_KEPT = 2  # steps at either end of a blackout. One long step stands for the rest.
_LEAST_BLACKOUT = 8  # steps. A shorter one costs little.
_LEAST_SAVING = 0.13  # of the steps. Fewer are rare outages, and not nights or winters.
_LEAST_SPELL = 6  # steps between blackouts, on average. With fewer, the blackouts are all that tells of the memory.
_LEAST_DAYS = 10  # on which a series rested at a time of day, and never did not
_MOSTLY = 0.8  # of the days, on which it is above its floor at another time of day. Rain is not.


def needed_steps(has_values: Array, wanted: Array | bool = False) -> Array:
    """Return which steps to keep, (T,): all but the inside of long blackouts, unless a step there is ``wanted``."""
    labels, count = ndimage.label(~(has_values | wanted))
    is_long = np.bincount(labels, minlength=1) > _LEAST_BLACKOUT
    is_long[0] = False
    needless = ndimage.binary_erosion(is_long[labels], iterations=_KEPT)
    is_worth_it = needless.mean() > _LEAST_SAVING and has_values.sum() >= _LEAST_SPELL * count
    return ~(needless & is_worth_it)


class Rest(NamedTuple):
    """Where series rest at their floor. That says nothing of the weather, and needs no estimate.

    Dawn moves with the seasons, so a time of day is judged by the days around. Where a series has too few values in
    those, the others of its response judge, and failing them the record of the fit.
    """

    always: Array  # (slots, m), the times of day at which each series always rested. Most series have none.
    days: int = 7  # on either side
    least: int = 8  # values that can judge

    @classmethod
    def of(cls, above_floor: Array, known: Array, day: Cycle | None) -> Rest | None:
        """Return the rule for a record, if any series rests."""
        if day is None:
            return None
        active, counts = np.zeros((2, day.slots, known.shape[1]))
        np.add.at(active, day.slot, above_floor)
        np.add.at(counts, day.slot, known)
        is_judged = counts >= _LEAST_DAYS
        always = is_judged & (active == 0) & (is_judged & (active > _MOSTLY * counts)).any(axis=0)
        return cls(always) if always.any() else None

    def find(self, above_floor: Array, known: Array, day: Cycle, response: Array) -> Array:
        """Return which values and gaps of a record (T, m) are at rest."""
        rests = np.flatnonzero(self.always.any(axis=0))
        cells = day.round - day.round.min(), day.slot
        active, counts = np.zeros((2, cells[0].max() + 1, day.slots, len(rests)))
        np.add.at(active, cells, above_floor[:, rests])
        np.add.at(counts, cells, known[:, rests])
        window = np.ones(2 * self.days + 1)
        active, counts = (ndimage.convolve1d(each, window, axis=0, mode="constant") for each in (active, counts))
        alike = response[rests, None] == response[rests]
        by_others = np.where(counts @ alike >= self.least, active @ alike == 0, self.always[:, rests])
        result = np.zeros(known.shape, dtype=bool)
        result[:, rests] = np.where(counts >= self.least, active == 0, by_others)[cells]
        return result & ~above_floor
