"""The covariance of simple kriging's errors between places, as its product with vectors (t, responses, k)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gspsx._algebra.apart import Share, factored_sets
from gspsx._algebra.interface import Algebra, Factor
from gspsx._algebra.plan import AlgebraPlan
from gspsx._algebra.vecchia.prediction import Joint
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance

Product = Callable[[Array], Array]

_MAP_NUMBERS = 4_000_000  # in the maps that are kriged at once: 32 MB


def error_products(
    plan: AlgebraPlan,
    algebra: Algebra,
    factor: Factor,
    covariance: Covariance,
    points: Array,
    responses: Array,
    groups: Sequence[int],
    is_exact: bool,
) -> dict[int, Product]:
    """Return each group's product. If not exact, a point is conditioned on the nearest data and earlier points."""
    if sets := factored_sets(factor):
        by_set = []
        for share, own_covariance, own_algebra, own_factor in sets:
            columns = np.flatnonzero(np.isin(responses, share.responses))
            if len(columns):
                own = plan.of_set(share.responses), own_algebra, own_factor, own_covariance
                own_responses, own_groups = np.searchsorted(share.responses, responses[columns]), share.group[groups]
                products = error_products(*own, points, own_responses, np.unique(own_groups).tolist(), is_exact)
                by_set.append((share, columns, products))
        return {group: partial(_side_by_side, by_set, group) for group in groups}
    if is_exact:
        return _exact_products(algebra, factor, covariance, points, responses, groups)
    joint = Joint(algebra.data, covariance, plan.neighbours, covariance.neighbour_metric(algebra.data.points))
    return {group: joint.error_covariance(points, group, responses) for group in groups}


def _side_by_side(by_set: Sequence[tuple[Share, Array, dict[int, Product]]], group: int, vectors: Array) -> Array:
    """Multiply each independent set's part of the vectors by its own covariance."""
    result = np.empty(vectors.shape)
    for share, columns, products in by_set:
        result[:, columns] = products[share.group[group]](vectors[:, columns])
    return result


def _exact_products(
    algebra: Algebra, factor: Factor, covariance: Covariance, points: Array, responses: Array, groups: Sequence[int]
) -> dict[int, Product]:
    """Return each group's product, by a dense matrix.

    A column is the field's covariance with one value, less the kriging of that covariance from the data's places.
    """
    data, t, m = algebra.data, len(points), len(responses)
    matrices = {group: np.empty((t, m, t * m)) for group in groups}

    def between(first: Array, second: Array, rows: Array) -> Array:
        """Return the covariance of some responses at the first points with those wanted at the second."""
        terms = covariance.terms(first, second)
        matrix = sum(np.kron(correlation, gamma[np.ix_(rows, responses)]) for correlation, gamma in terms)
        return np.reshape(matrix, (len(first), len(rows), len(second) * m))

    def fill(own: slice) -> None:
        maps = factor.maps(between(data.points, points[own], np.arange(data.responses)))
        for some in _slices(t, algebra.batch(1)):
            prior, kriged = between(points[some], points[own], responses), maps.kriged(points[some, None], np.ones(1))
            for group, matrix in matrices.items():
                matrix[some, :, own.start * m : own.stop * m] = prior - kriged(group)[:, responses]

    tasks.run(fill, _slices(t, _MAP_NUMBERS // (max(data.masks[0].size, t) * m)))
    return {group: partial(_symmetric_product, matrix.reshape(t * m, t * m)) for group, matrix in matrices.items()}


def _symmetric_product(matrix: Array, vectors: Array) -> Array:
    """Multiply, and skip the vectors' zeros: most vectors only pick a column."""
    flat = vectors.reshape(len(matrix), -1)
    used = np.flatnonzero(flat.any(axis=1))
    product = matrix[used].T @ flat[used] if 2 * len(used) < len(flat) else matrix @ flat
    return product.reshape(vectors.shape)


def _slices(length: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, start + step) for start in range(0, length, step)]
