"""Joint conditional simulations of the means over several areas, in the data's units.

The smooth field is drawn at the nodes of all the areas together. Within an area the nugget averages out, so each node
counts with its quantity's expectation over the nugget, as in ``transformed_means``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gspsx._common import memory, tasks
from gspsx._common.typing import Array
from gspsx._kriging.dated_draws import Carryover
from gspsx._kriging.posterior import Posterior, Targets
from gspsx._kriging.support import Quadrature
from gspsx._observation.model import ObservationModels

_COPIES = 8  # a rough allowance for the arrays of one draw's size that are alive at once


def draw_means(
    posterior: Posterior,
    areas: Sequence[tuple[Targets, Array]],
    models: ObservationModels,
    size: int,
    rng: np.random.Generator,
    nugget: bool,
    quadrature: Quadrature,
    carryover: Carryover | None,
) -> Array:
    """Return (size, N, areas, p), given each area's nodes and their weights."""
    nodes = Targets.joined([own for own, _ in areas])
    weights = np.concatenate([own for _, own in areas])
    lengths = [len(own) for _, own in areas]
    starts = np.cumsum([0, *lengths[:-1]])
    N, _, p = posterior.data.values.shape
    numbers = N * len(weights) * p
    memory.require(
        _COPIES * numbers,
        f"One draw at the {len(weights):,} nodes of these polygons",
        "Draw over fewer polygons, or select some realizations.",
    )
    offset_variance, nodes = nodes.offset_variance, nodes._replace(offset_variance=None)
    nugget_std = np.zeros((N, len(weights), p))
    if nugget and not models.is_linear:
        smooth = posterior.predict(nodes, nugget=False).spread
        nugget_std = np.sqrt(posterior.nugget_variance(nodes, smooth))

    means = np.empty((size, N, len(areas), p))
    batch = max(quadrature.drawn_at_once // numbers, 1)
    for start in range(0, size, batch):
        tasks.checkpoint()
        draws = posterior.sample(nodes, min(batch, size - start), rng, nugget=False, carryover=carryover)
        if offset_variance is not None:  # an area's nodes share its covariates, and so what their gaps leave unknown
            scores = rng.standard_normal((len(draws), 1, len(areas), p))
            draws += np.repeat(scores, lengths, axis=2) * np.sqrt(offset_variance)
        for a, model in enumerate(models):
            values, std = np.broadcast_arrays(draws[..., a], nugget_std[..., a])
            if not model.is_linear:
                values = model.moments(values, std)[0] if nugget else model.quantity(values)
            means[start : start + batch, ..., a] = np.add.reduceat(values * weights, starts, axis=2)
    return means
