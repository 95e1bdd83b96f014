"""Data with many responses, cut into patches whose eigenvectors and gaps are cheap, and what each says of a model.

Patches count as independent. A patch's trend is projected out, so its likelihood is the restricted one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.components import Components, Gaps, Mixing, Spectrum, over_records
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction
from gspsx._covariance.geometry import tiles

_MOST_RECORDS, _MOST_GAPS = 700, 1200  # in a patch: each then takes about a tenth of a second to decompose
_LEAST_RECORDS = 50  # in a patch, however many gaps it has
_RECORDS_IN_ALL = 5000  # are enough to fix the matrices of a hundred responses
_GAP_TABLES = 24  # stand for the errors in the gaps' means, and add a twenty-fourth to the estimate's variance at most
_UNKNOWN = 1e6  # a gap's variance, for standardised data. It is finite, as a patch may lack a response altogether.


@dataclass(frozen=True, eq=False)
class Patch:
    """Some neighbouring records, in realizations that have the same gaps."""

    points: Array
    design: Array  # (n, q)
    values: Array  # (n, realizations, p), zero in the gaps
    further: Array  # (n, p): each value's own variance


def patches_of(data: Observations) -> list[Patch]:
    """Return patches from all over the data, and among them the fullest in each response."""
    every = []
    for group in data.occupied:
        rows = data.recorded_rows(group)
        gaps = np.count_nonzero(data.variances_and_gaps(group, rows, _UNKNOWN))
        count = max(len(rows) / _MOST_RECORDS, min(gaps / _MOST_GAPS, len(rows) // _LEAST_RECORDS))
        every += [(group, np.sort(rows[tile])) for tile in tiles(data.points[rows], math.ceil(count))]
    records = np.array([len(rows) * data.sizes[group] for group, rows in every])
    wanted = min(math.ceil(len(every) * _RECORDS_IN_ALL / records.sum()), len(every))
    chosen = np.linspace(0, len(every) - 1, wanted).round().astype(int)
    counts = np.array([data.masks[group, rows].sum(axis=0) for group, rows in every])
    scarce = counts[chosen].sum(axis=0) < counts.max(axis=0)
    return [_patch(data, *every[i]) for i in np.union1d(chosen, counts.argmax(axis=0)[scarce])]


def _patch(data: Observations, group: int, rows: Array) -> Patch:
    members = data.members[group]
    members = members[:: math.ceil(len(members) * len(rows) / _RECORDS_IN_ALL)]
    design = data.designs[group, rows]
    if data.shared and len(data.values) > 1:  # many realizations fix it well, and it is out of the residuals
        design = design[:, :0]
    values = data.detrended.residuals[np.ix_(members, rows)].swapaxes(0, 1)
    further = data.variances_and_gaps(group, rows, _UNKNOWN)
    return Patch(data.points[rows], design, np.ascontiguousarray(values), further)


class SeparateScore(NamedTuple):
    """Derivatives of minus each response's log likelihood: in the kernel's parameters, its log sill and log nugget."""

    gradient: Array  # (p, parameters)
    information: Array  # (p, parameters, parameters)


class Rotated(NamedTuple):
    """A patch under one covariance, in the eigenvectors of its correlation, where its rows are independent."""

    patch: Patch
    spectrum: Spectrum
    tables: Array  # (contrasts, k, p): the completed values, and then a root of the errors in them
    log_likelihood: float  # up to a constant

    @classmethod
    def of(cls, patch: Patch, covariance: Covariance) -> Rotated:
        """Fill in the gaps, which is the E step of EM, and rotate."""
        (term,) = covariance.terms(patch.points, patch.points)
        spectrum = Spectrum.of_contrasts(term.between_points, patch.design)
        components = Components(spectrum, mixing_of(covariance))
        gaps, realizations = Gaps(components, patch.further), patch.values.shape[1]
        completed = gaps.completed(patch.values)
        deviance = realizations * gaps.log_determinant + np.sum(patch.values * components.solve(completed))
        tables = np.concatenate([completed, math.sqrt(realizations) * gaps.error_root(_GAP_TABLES)], axis=1)
        return cls(patch, spectrum, over_records(spectrum.vectors.T, tables), -float(deviance) / 2)

    @property
    def realizations(self) -> int:
        """How many rows each eigenvalue has."""
        return self.patch.values.shape[1]

    def separate_score(self, separate: Covariance, directions: Sequence[Direction]) -> SeparateScore:
        """Differentiate the sum of each response's own likelihood. ``separate`` must have the patch's kernel."""
        U, eigenvalues = self.spectrum.vectors, self.spectrum.values
        sills, noises = separate.gammas[0].diagonal(), separate.noise.common.diagonal()
        precisions = 1 / (eigenvalues[:, None] * sills + noises)
        solved = self.tables * precisions[:, None]
        slopes = [U.T @ term.between_points @ U for term in separate.derivatives(self.patch.points, directions)]

        # Each parameter's relative change of the contrasts' variances, (parameters, contrasts, p).
        changes = [*(slope.diagonal()[:, None] * sills for slope in slopes), eigenvalues[:, None] * sills, noises]
        relative = np.array([change * precisions for change in changes])
        squares = np.square(solved).sum(axis=1) / precisions
        gradient = np.einsum("kia,ia->ak", relative, self.realizations - squares)
        information = np.einsum("kia,lia->akl", relative, relative)

        # A kernel's parameter also makes different contrasts covary. Only the sum over the responses is needed of that.
        weighted = (solved * np.sqrt(sills)).reshape(len(solved), -1)
        products, overlaps = weighted @ weighted.T, (sills * precisions) @ (sills * precisions).T
        np.fill_diagonal(products, 0.0)
        np.fill_diagonal(overlaps, 0.0)
        for i, slope in enumerate(slopes):
            gradient[:, i] -= np.vdot(slope, products) / len(sills)
            information[:, i, : len(slopes)] += [np.vdot(slope * overlaps, other) / len(sills) for other in slopes]
        return SeparateScore(gradient / 2, self.realizations * information / 2)


def mixing_of(covariance: Covariance) -> Mixing:
    """Return the independent components of a covariance with one structure."""
    return Mixing.of(covariance.gammas[0], covariance.noise.common, covariance.variances)
