"""The choice of an algebra."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from gspsx._numerics.algebra.interface import Algebra
from gspsx._numerics.covariance import Covariance
from gspsx._numerics.observations import Observations


@dataclass(frozen=True)
class Method:
    algebra: str = "auto"
    neighbors: int | None = None

    def choose(self, data: Observations, covariance: Covariance) -> Algebra:
        from gspsx._numerics.algebra.exact import Exact

        return Exact(data)

    def for_search(self, data: Observations, structures: int) -> Callable[[Covariance | None], Algebra]:
        from gspsx._numerics.algebra.exact import Exact

        exact = Exact(data)
        return lambda covariance: exact

    def check(self, data, structures):
        pass

    def fixed(self, algebra):
        return self

    def errors(self, algebra, factor, covariance, points, size, rng):
        return factor.errors(points, size, rng)


def draw(covariance, points, size, rng):
    from gspsx._numerics.algebra import exact

    return exact.draw(covariance, points, (size,), rng)
