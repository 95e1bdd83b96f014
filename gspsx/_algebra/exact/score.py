"""The exact score, in terms that add over parts of the data.

Let P be the precision less the trend's part, and a = P y. Twice the gradient is tr(P dC) - a' dC a, and twice the
average of the observed and the expected information is (dC a)' P (dC a). So nothing costs more than inv(C).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import Score
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, Term, symmetric_basis


def all_derivatives(
    covariance: Covariance, points: Array, terms: list[Term], directions: Sequence[Direction]
) -> Iterator[tuple[Array | None, Array]]:
    """Yield each dC, as a matrix between points and the matrices between responses that go with it.

    The kernels' parameters come first, then each gamma's, then the noise's. ``None`` stands for the identity.
    """
    for derivative in covariance.derivatives(points, directions):
        yield derivative.between_points, derivative.between_responses[None]
    basis = symmetric_basis(covariance.responses)
    for term in terms:
        yield term.between_points, basis
    yield None, basis


class ScoreTerms(NamedTuple):
    """One part's terms in the score."""

    gradient: Array  # twice the gradient
    information: Array  # twice the average information, before a shared trend is allowed for
    shared_trend: Array  # (parameters, terms): with B the sum of these, a shared trend takes B B' off the information

    @classmethod
    def of_gradient(cls, gradient: Array, trend_terms: int) -> ScoreTerms:
        """Return terms to which the information is still to be added."""
        parameters = len(gradient)
        return cls(gradient, np.zeros((parameters, parameters)), np.zeros((parameters, trend_terms)))

    def add_information(self, changes: Array, trend_basis: Array, trend_is_shared: bool) -> None:
        """Add (dC a)' P (dC a) of some realizations.

        ``changes`` are their whitened dC a, (realizations, parameters, slots), and ``trend_basis`` their whitened
        trend's columns made orthonormal, (realizations or 1, slots, terms).
        """
        along_trend = changes @ trend_basis
        self.information[...] += (changes @ changes.swapaxes(1, 2)).sum(axis=0)
        if trend_is_shared:
            self.shared_trend[...] += along_trend.sum(axis=0)
        else:
            self.information[...] -= (along_trend @ along_trend.swapaxes(1, 2)).sum(axis=0)


def total_score(parts: Sequence[ScoreTerms]) -> Score:
    """Return the score of all the data."""
    gradient, information, shared_trend = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    return Score(gradient / 2, (information - shared_trend @ shared_trend.T) / 2)
