"""Errors of simple kriging that carry over from one date to the next.

The field is drawn at the targets and the sites, with its memory and without the data. Each date's error is that draw
less its kriging from the drawn records that the date has (Matheron's rule). The memory enters where all dates have one
law, so a date's errors keep their joint distribution, whatever its gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import Factor
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import AlgebraPlan
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, square_root
from gspsx._covariance.geometry import distinct
from gspsx._covariance.memory import Memory, MemoryFilter

_DRAWN_AT_ONCE = 20_000_000  # numbers. The sites may far outnumber the targets, so members come in batches.
_MAPS_AT_ONCE = 128  # Small groups are kriged in runs of about so many maps, which share the targets' covariances.


class Dates(NamedTuple):
    """When the realizations are. Any other dimension of theirs makes series that are independent of each other."""

    days: Array  # (dates,), in rising order
    realizations: Array  # (dates, series): their numbers


class Carryover(NamedTuple):
    """The realizations' dates, with each response's memory."""

    dates: Dates
    memories: Sequence[Memory]

    def of_responses(self, chosen: Array) -> Carryover:
        """Return that of some of the responses."""
        return Carryover(self.dates, [self.memories[a] for a in chosen])

    def impose(self, noise: Array) -> None:
        """Give the memory, in place, to noise (size, N, ..., p) that is independent between dates and responses."""
        memory_filter = MemoryFilter(self.memories)
        for day, realizations in zip(*self.dates, strict=True):
            noise[:, realizations] = memory_filter.step(day, noise[:, realizations])


def draw_nuggets(
    nugget: Array, shape: tuple[int, int, int], carryover: Carryover | None, rng: np.random.Generator
) -> Array:
    """Draw the nuggets of (size, N, t) records."""
    noise = rng.standard_normal((*shape, len(nugget)))
    if carryover is not None:
        carryover.impose(noise)
    return noise @ square_root(nugget).T


class DatedErrors(NamedTuple):
    """Draws the errors of factored data."""

    data: Observations
    covariance: Covariance
    plan: AlgebraPlan
    factor: Factor
    carryover: Carryover

    def draw(self, points: Array, batches: Sequence[Array], size: int, rng: np.random.Generator) -> Array:
        """Return joint errors at distinct points, (size, N, t, p). ``batches`` are the points to krige together."""
        data, (N, n, p), t = self.data, self.data.values.shape, len(points)
        everywhere = np.concatenate([points, data.points])
        first, place = distinct(everywhere)
        errors = np.empty((size, N, t, p))
        at_once = max(_DRAWN_AT_ONCE // (N * (t + n) * p), 1)
        for some in np.split(errors, range(at_once, size, at_once)):
            fields = self._smooth_fields(everywhere[first], len(some), rng)
            some[...], records = fields[:, :, place[:t]], fields[:, :, place[t:]]
            records += draw_nuggets(self.covariance.nugget, (len(some), N, n), self.carryover, rng)
            if data.variances is not None:  # a value's own error has no memory
                records += rng.standard_normal(records.shape) * np.sqrt(np.where(data.observed, data.variances, 0.0))
            self._subtract_kriged(some, records, points, batches)
        return errors

    def _smooth_fields(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw the smooth field, (size, N, points, p).

        A structure mixes independent fields, one for each response. Those take the memories, so that the responses'
        covariance on a date stays as it is.
        """
        covariance, shape = self.covariance, (size, len(self.data.values), len(points))
        result = np.zeros((*shape, covariance.responses))
        for kernel, gamma in zip(covariance.kernels, covariance.gammas, strict=True):
            touched = np.flatnonzero(gamma.diagonal())
            if not len(touched):
                continue
            unit = replace(covariance, kernels=(kernel,), gammas=np.ones((1, 1, 1)), nugget=np.zeros((1, 1)))
            fields = self.plan.draw(unit, points, len(touched) * size * shape[1], rng)
            fields = np.moveaxis(fields.reshape(len(touched), *shape), 0, -1)
            self.carryover.of_responses(touched).impose(fields)
            result += fields @ square_root(gamma)[:, touched].T
        return result

    def _subtract_kriged(self, fields: Array, records: Array, points: Array, batches: Sequence[Array]) -> None:
        """Take from fields (size, N, t, p) their kriging from records (size, N, n, p), with each group's gaps."""
        data, (size, _, n, p) = self.data, records.shape
        occupied = np.array(data.occupied, dtype=int)
        run_numbers = np.cumsum(data.sizes[occupied]) * size // _MAPS_AT_ONCE

        def work(groups: Array) -> None:
            members = np.concatenate([data.members[group] for group in groups])
            maps = self.factor.maps(records[:, members].transpose(2, 3, 0, 1).reshape(n, p, -1))
            for batch in batches:
                of_group = maps.kriged(points[batch, None], np.ones(1))
                for group in groups:
                    own = data.group[members] == group
                    kriged = of_group(group).reshape(len(batch), p, size, len(members))[..., own]
                    fields[:, members[own, None], batch] -= kriged.transpose(2, 3, 0, 1)

        tasks.run(work, [occupied[run_numbers == number] for number in np.unique(run_numbers)], label="Sampling")
