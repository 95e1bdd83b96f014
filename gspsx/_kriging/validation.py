"""Held-out predictions of the data: one site at a time in closed form, or by folds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gspsx._algebra import held_out
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._kriging.posterior import Posterior, Prediction

_CLOSED_FORM_NUMBERS = 2e8  # that leaving sites out of a persistent field may hold at once: 1.6 GB
# The closed form takes away what a site's own values say of m there. If that is more than so many times what is
# left, it leaves only rounding.
_MOST_LEVERAGE = 1e7
_UNDETERMINED = 1e-9  # an eigenvalue of I - Y Y', below which the other sites do not determine a shared trend


def has_closed_form(posterior: Posterior) -> bool:
    """Return whether :func:`leave_one_out` can serve. A large or an overwhelming persistent field needs folds."""
    persistent = posterior.persistent
    if persistent is None:
        return True
    data = posterior.data
    if not persistent.exact or data.masks.size * persistent.root.shape[2] > _CLOSED_FORM_NUMBERS:
        return False
    assert posterior.process.persistent is not None
    known_from_own_values = posterior.neighbour_errors.variances / len(data.values)
    return not (posterior.process.persistent.variances > _MOST_LEVERAGE * known_from_own_values).any()


def leave_one_out(posterior: Posterior, whole_site: bool) -> Prediction:
    """Predict each site, or each response of a site, from the rest, in closed form."""
    if posterior.persistent is None:
        errors, variances = held_out.leave_one_out(posterior.data, posterior.factor, posterior.trend, whole_site)
        unscaled = np.zeros(1)
    else:
        (errors, variances), unscaled = _leave_out_of_every_realization(posterior, whole_site)
    if posterior.data.variances is not None:
        variances = np.maximum(variances - posterior.data.variances, 0.0)
    return Prediction(posterior.data.values - errors, variances * posterior.scale.without_each_site() + unscaled)


def _leave_out_of_every_realization(posterior: Posterior, whole_site: bool) -> tuple[HeldOut, Array]:
    """Return the errors, their variances if m and a shared trend were known, and the variances that those add.

    The precision of a site's values in all the realizations is D - G G'. D has a block for each realization, and G
    holds their loadings on m and on a shared trend. With inv(D) = R R' and Y = R' G, its inverse is
    R inv(I - Y Y') R', which one thin singular value decomposition gives.
    """
    data, trend = posterior.departures, posterior.trend
    shape = (len(data.values), data.masks[0].size)
    errors, variances, added = np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, np.nan)
    # For each held-out site or (site, response): each group's members, slots, R, Y, and the mean of R' P y.
    blocks: dict[int, list[tuple[Array, ...]]] = {}
    for group in data.occupied:
        members, precision = data.members[group], posterior.factor.precision(group)
        projected = precision.values - trend.coefficients[members] @ precision.columns
        on_trend = precision.columns.T @ trend.root[group]
        shared = posterior.on_persistent(group, precision.columns)
        if data.shared:
            shared, on_trend = np.hstack([shared, on_trend]), on_trend[:, :0]
        for sets in held_out.held_out_sets(data, group, whole_site):
            root, known = held_out.error_root(precision, on_trend, sets)
            white = np.einsum("kji,nkj->nki", root, projected[:, sets])
            errors[members[:, None, None], sets] = np.einsum("kij,nkj->nki", root, white) * known
            variances[members[:, None, None], sets] = np.square(root).sum(axis=2) * known
            keys = held_out.set_keys(data, sets[:, 0], whole_site)
            for key, *own in zip(keys, sets, root, root.swapaxes(1, 2) @ shared[sets], white.mean(axis=0), strict=True):
                blocks.setdefault(key, []).append((members, *own))

    def correct(own: list[tuple[Array, ...]]) -> None:
        members, slots, roots, loadings, means = zip(*own, strict=True)
        lengths = [len(each) for each in slots]
        weights = np.repeat([np.sqrt(len(each)) for each in members], lengths)
        vectors, singular, _ = np.linalg.svd(weights[:, None] * np.concatenate(loadings), full_matrices=False)
        undetermined = 1 - singular**2 < _UNDETERMINED
        gains = singular**2 / np.where(undetermined, np.inf, 1 - singular**2)
        shift = gains * ((weights * np.concatenate(means)) @ vectors)
        pieces = np.split(vectors / weights[:, None], np.cumsum(lengths)[:-1])
        for own_members, own_slots, root, piece in zip(members, slots, roots, pieces, strict=True):
            loading, where = root @ piece, np.ix_(own_members, own_slots)
            squares = np.square(loading)
            known = np.where(squares @ undetermined < _UNDETERMINED * np.square(root).sum(axis=1), 1.0, np.nan)
            errors[where] += loading @ shift * known
            added[where] = squares @ gains * known

    tasks.run(correct, list(blocks.values()), label="Cross-validating")
    errors, variances, added = (array.reshape(data.values.shape) for array in (errors, variances, added))
    return HeldOut(errors, variances), added


def leave_folds_out(
    data: Observations, folds: list[Array], parts: list[slice], predict_without: Callable[[Array, slice], Prediction]
) -> Prediction:
    """Predict each fold of sites, with one of the ``parts`` of its responses left out at a time.

    ``predict_without`` predicts some rows from the data without some responses on those rows.
    """
    mean, variance = np.full(data.values.shape, np.nan), np.full(data.values.shape, np.nan)

    def work(job: tuple[Array, slice]) -> None:
        sites, responses = job
        rows = np.flatnonzero(np.isin(data.site, sites))
        held = predict_without(rows, responses)
        mean[:, rows, responses], variance[:, rows, responses] = (part[..., responses] for part in held)

    tasks.run(work, [(fold, part) for fold in folds for part in parts], label="Cross-validating")
    return Prediction(*(np.where(data.observed, array, np.nan) for array in (mean, variance)))
