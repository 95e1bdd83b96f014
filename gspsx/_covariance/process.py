"""All of a model that concerns its randomness: y = trend + m + s (w + nugget)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.memory import Memory


class ScaleRule(NamedTuple):
    """How the scale s follows the data's leave-one-out scores. See ``kriging.scale``.

    Each factor is a mean of squared scores, shrunk towards 1 as if so many more scores had been exactly 1.
    ``None`` holds that factor at 1. A fit chooses those two priors, and keeps the rest as they are here.
    """

    realization_prior: float | None = None
    place_prior: float | None = None
    largest_square: float = (
        50.0  # of a score. One mistyped value then widens the intervals near it a few times at most.
    )

    # The places' factors: see ``kriging.roughness``.
    neighbourhood: int = 48  # sites or pools, whose mean is then right to about a third
    peaked: float = 10.0  # the nearest tenth of them have over half the full weight, and the rest fall off as 1 / rank
    pool_sizes: tuple[int, ...] = (8, 64)
    least_pools: int = 8  # with fewer, the level below already spans the data
    most_scores_a_site: float = 4.0  # a site's scores err alike in every realization, so they count as no more
    similar: float = 2.0  # semivariances within this factor are of one size


@dataclass(frozen=True, eq=False)
class Process:
    """The covariance and the memory of w with its nugget, the persistent field m, and the scale s."""

    covariance: Covariance
    persistent: Covariance | None = None
    scale: ScaleRule | None = None
    widening: Array | None = None  # (p,): constant factors of s, for the error of a covariance fitted to few values
    memories: tuple[Memory, ...] | None = None  # by response. Only draws of dated realizations have them.

    @property
    def ties_realizations(self) -> bool:
        """Whether one realization's values change the predictions in another."""
        by_place = self.scale is not None and self.scale.place_prior is not None
        return self.persistent is not None or by_place

    @property
    def total(self) -> Covariance:
        """The covariance within one realization, at a scale of 1."""
        return self.covariance if self.persistent is None else self.covariance.plus(self.persistent)

    def within(self, space: Space) -> Process:
        """Return the process with its points measured from another origin."""
        persistent = None if self.persistent is None else replace(self.persistent, space=space)
        return replace(self, covariance=replace(self.covariance, space=space), persistent=persistent)

    def converted(self, order: Array, factors: Array) -> Process:
        """Return the process of the responses taken in this order, and then multiplied by factors."""
        persistent = None if self.persistent is None else self.persistent.reordered(order).scaled(factors)
        widening = None if self.widening is None else self.widening[order]
        memories = None if self.memories is None else tuple(self.memories[a] for a in order)
        return Process(self.covariance.reordered(order).scaled(factors), persistent, self.scale, widening, memories)
