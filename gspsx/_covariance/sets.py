"""The independent sets of a covariance: responses that share no structure and no noise with the others."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance


class IndependentSet(NamedTuple):
    """Some responses, and their covariance with only the structures that touch them."""

    responses: Array
    covariance: Covariance

    @classmethod
    def whole(cls, covariance: Covariance) -> IndependentSet:
        """Return all the responses as one set."""
        return cls(np.arange(covariance.responses), covariance)


def touched(covariance: Covariance) -> Array:
    """Return which responses each structure touches, (structures, p)."""
    return np.einsum("kaa->ka", covariance.gammas) != 0


def independent_sets(covariance: Covariance) -> list[IndependentSet]:
    """Return the sets, in the order of their first responses.

    A structure joins all that it touches, even where they are uncorrelated, since they can share its algebra.
    """
    touches = touched(covariance)
    if touches.all(axis=1).any():
        return [IndependentSet.whole(covariance)]
    count, labels = connected_components((touches.T @ touches) | (covariance.nugget != 0), directed=False)
    if count == 1:
        return [IndependentSet.whole(covariance)]
    sets = []
    for label in range(count):
        responses = np.flatnonzero(labels == label)
        structures = np.flatnonzero(touches[:, responses].any(axis=1))
        if not len(structures):  # pure noise keeps one structure, whose gamma is zero
            structures = np.zeros(1, dtype=int)
        own = replace(
            covariance,
            kernels=tuple(covariance.kernels[k] for k in structures),
            gammas=covariance.gammas[np.ix_(structures, responses, responses)],
            nugget=covariance.nugget[np.ix_(responses, responses)],
        )
        sets.append(IndependentSet(responses, own))
    return sets
