"""When each step of a record is: its number, its seasons, and its place in the day and the year."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gspsx._common.typing import Array


class Cycle(NamedTuple):
    """Something that repeats in any shape. A *round* is one day, say, and a *slot* one time of day."""

    slots: int
    slot: Array  # (T,)
    round: Array  # (T,)
    kinds: Array  # (T, terms), by which the shape may vary from round to round: a 1, and then the weekend, say
    seasonal: int  # how many of the first kinds are the constant and the seasons, whose mean over a round the basis has

    def design(self) -> sparse.csr_array:
        """Return the matrix (T, slots * terms) that gives each step its slot's value for its kind of round."""
        steps, terms = self.kinds.shape
        columns = self.slot[:, None] * terms + np.arange(terms)
        entries = self.kinds.ravel(), columns.ravel(), np.arange(steps + 1) * terms
        return sparse.csr_array(entries, (steps, self.slots * terms))


@dataclass(frozen=True, eq=False)
class Calendar:
    """T steps. A series' mean is linear in the ``basis`` and in the cycles' designs."""

    step: Array  # (T,), rising numbers. They jump where a long blackout has been left out.
    basis: Array  # (T, terms): a constant, then any harmonics, and last any trend
    has_trend: bool = False
    day: Cycle | None = None  # its kinds hold the days of the week
    year: Cycle | None = None

    @classmethod
    def plain(cls, steps: int) -> Calendar:
        """Return the calendar of steps that have no dates."""
        return cls(np.arange(steps), np.ones((steps, 1)))

    def __getitem__(self, steps: Any) -> Calendar:
        day, year = (
            cycle and cycle._replace(slot=cycle.slot[steps], round=cycle.round[steps], kinds=cycle.kinds[steps])
            for cycle in (self.day, self.year)
        )
        return Calendar(self.step[steps], self.basis[steps], self.has_trend, day, year)

    @property
    def elapsed(self) -> Array:
        """The number of steps from the one before, (T,)."""
        return np.diff(self.step, prepend=self.step[:1] - 1)

    @property
    def cyclic_basis(self) -> Array:
        """The basis without its trend."""
        return self.basis[:, : self.basis.shape[1] - self.has_trend]

    @property
    def cycles(self) -> list[Cycle]:
        """The cycles that it has."""
        return [cycle for cycle in (self.day, self.year) if cycle is not None]

    @cached_property
    def designs(self) -> list[sparse.csr_array]:
        """The design of each cycle."""
        return [cycle.design() for cycle in self.cycles]
