"""The next sites of a problem of any size. Weighted samples stand for its realizations and places, where they must."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gspsx._common import memory
from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._kriging.next_sites.errors import JointErrors, Scatter
from gspsx._kriging.next_sites.greedy import Choice, choose_greedily
from gspsx._kriging.next_sites.unknown import ratio, unknown_of
from gspsx._kriging.posterior import Posterior, Targets

# The work of a step grows as the square of the channels, which are realizations times responses.
_MOST_REALIZATIONS, _MOST_CHANNELS = 8, 24
_PILOT_TARGETS = 500  # that show how much is unknown in each realization
_SURVEYED_VALUES = 50_000  # that are predicted to find where the doubt about a threshold lies

_NUMBERS = 20_000_000  # in each of the largest arrays: 160 MB
_SEQUENTIAL_SLOTS = 25_000  # places times channels, for the nearest-neighbour algebra
_SEQUENTIAL_WORK = 6.5e10  # the cubed sizes of its conditionals, which take a few seconds
_LEAST_PLACES = 200
_PLACES_PER_CHOICE = 2  # at least
_PLACES_PER_SITE = 8  # of the data. With fewer, the errors between the sites are not resolved.
_MAP_DIMENSIONS = 3  # up to which the nearest neighbours tell nearly all that the data do


@dataclass(frozen=True)
class Goal:
    """What the new sites measure, and are to tell of."""

    count: int
    realizations: Array
    responses: Array
    thresholds: Array | None  # for each of those responses, on the model's scale. An infinite one leaves no doubt.
    scatter: Scatter | None = None


def next_sites(posterior: Posterior, candidates: Targets, targets: Targets | None, goal: Goal) -> Choice:
    """Return the numbers of the best candidates, and their gains. Without ``targets``, the candidates are those."""
    places = candidates if targets is None else Targets.joined([candidates, targets])
    offered = np.arange(len(candidates.positions))
    wanted = offered if targets is None else np.arange(len(offered), len(places.positions))
    points = posterior.covariance.space.embed(places.positions)
    points = points @ posterior.process.total.neighbour_metric(points).T

    pilot, _ = _spread_sample(points, wanted, _PILOT_TARGETS)
    realizations, stands_for = _sampled_realizations(posterior, places.take(pilot), goal)
    if not posterior.data.shared and len(realizations) < len(posterior.data.values):
        posterior, places = posterior.realizations(realizations), places.of_realizations(realizations)
        realizations = np.arange(len(realizations))
    goal = replace(goal, realizations=realizations)

    posterior, room = _algebra_and_room(posterior, len(points), goal)
    room_for_targets = room if targets is None else max(room // 2, room - len(offered))
    sizes = None
    if goal.thresholds is not None and len(wanted) > room_for_targets:  # most of the doubt may lie in a narrow band
        affordable = _SURVEYED_VALUES // (len(realizations) * posterior.data.responses)
        wanted, _ = _spread_sample(points, wanted, max(affordable, 2 * room_for_targets))
        sizes = np.einsum("rta,ra->t", _unknown_at(posterior, places.take(wanted), goal), stands_for)
    wanted, target_weights = _spread_sample(points, wanted, room_for_targets, sizes)
    offered = _shortlist(points, offered, wanted, room if targets is None else room - len(wanted))

    kept = np.union1d(offered, wanted)
    errors = JointErrors(posterior, places.take(kept), realizations, goal.responses, goal.scatter)
    thresholds = None if goal.thresholds is None else np.tile(goal.thresholds, len(realizations))
    unknown = unknown_of(errors.mean, np.einsum("taa->ta", errors.at_each_place), thresholds)
    weights = np.zeros((len(kept), *stands_for.shape))
    weights[np.searchsorted(kept, wanted)] = target_weights[:, None, None] * stands_for
    weights = _as_shares(weights, unknown.now.reshape(weights.shape), goal).reshape(len(kept), -1)
    choice = choose_greedily(errors, unknown, weights, np.searchsorted(kept, offered), goal.count)
    return choice._replace(sites=kept[choice.sites])


def _unknown_at(posterior: Posterior, places: Targets, goal: Goal) -> Array:
    """Return what is unknown now, (realizations, t, responses)."""
    prediction = posterior.predict(places._replace(offset_variance=None), nugget=False)
    mean, variance = (each[goal.realizations][..., goal.responses] for each in prediction)
    return unknown_of(mean, variance, goal.thresholds).now


def _as_shares(weights: Array, unknown: Array, goal: Goal) -> Array:
    """Scale weights (..., responses) so that what is unknown sums to 1.

    Variances have units, so each response gets an equal part. Doubts have none, and add as they are.
    """
    totals = (weights * unknown).reshape(-1, len(goal.responses)).sum(axis=0)
    if not totals.any():
        cause = "" if goal.thresholds is None else ", or none comes near the threshold, which is in the data's units"
        raise DataError(
            f"No new site can tell anything of these targets. They are known or cannot be predicted{cause}."
        )
    if goal.thresholds is None:
        return ratio(weights, totals * np.count_nonzero(totals))
    return weights / totals.sum()


def _sampled_realizations(posterior: Posterior, pilot: Targets, goal: Goal) -> tuple[Array, Array]:
    """Return the realizations to work with, and how many each stands for in each response."""
    data, m = posterior.data, len(goal.responses)
    is_tied = data.shared or posterior.persistent is not None
    # Independent realizations with the same gaps have variances in proportion, so one does exactly for them all.
    has_alike = not is_tied and goal.thresholds is None and goal.scatter is None and len(pilot.design) == 1
    most = int(np.clip(_MOST_CHANNELS // m, 1, _MOST_REALIZATIONS))
    if len(goal.realizations) <= (1 if has_alike else most):
        return goal.realizations, np.ones((len(goal.realizations), m))

    unknown = _unknown_at(posterior, pilot, goal).sum(axis=1)
    kinds = data.group[goal.realizations] if has_alike else goal.realizations
    _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
    totals = np.zeros((len(first), m))
    np.add.at(totals, kind, unknown)
    chosen, weights = _systematic_sample((_as_shares(np.ones(m), totals, goal) * totals).sum(axis=1), most)
    stands_for = weights[:, None] * (ratio(totals, unknown[first])[chosen] if has_alike else np.ones(m))
    return goal.realizations[first[chosen]], stands_for


def _algebra_and_room(posterior: Posterior, places: int, goal: Goal) -> tuple[Posterior, int]:
    """Return the posterior to work with, and how many places it can take together.

    Exact errors fill a matrix, which holds too few places to resolve those of a large map.
    """
    data, plan, m = posterior.data, posterior.plan, len(goal.responses)
    channels = len(goal.realizations) * m
    fields = len(set(data.group[goal.realizations])) + (posterior.persistent is not None)
    rank = goal.count * channels + (0 if posterior.persistent is None else posterior.persistent.root.shape[2])
    most = _NUMBERS / (channels * rank)
    work = fields * plan.work_per_target(posterior.covariance)
    exact = min(most, np.sqrt(_NUMBERS / fields) / m)
    sequential = min(most, _SEQUENTIAL_SLOTS / channels, _SEQUENTIAL_WORK / work)

    resolving = min(places, sequential, _PLACES_PER_SITE * len(data.site_rows))
    if posterior.is_exact and exact < resolving and posterior.covariance.space.count <= _MAP_DIMENSIONS:
        scale = posterior.scale
        posterior = Posterior(data, posterior.process, plan.insisting(exact=False))
        posterior.scale = scale
    room = int(max(exact if posterior.is_exact else sequential, _LEAST_PLACES, 2 * _PLACES_PER_CHOICE * goal.count))
    used = min(room, places)
    numbers = used * channels * rank + posterior.is_exact * fields * (used * m) ** 2
    memory.require(numbers, f"Choosing {goal.count:,} sites", "Ask for fewer sites or responses at a time.")
    return posterior, room


def _shortlist(points: Array, offered: Array, wanted: Array, room: int) -> Array:
    """Return so many candidates: those nearest to the targets, and others all over."""
    if len(offered) <= room:
        return offered
    nearest = np.intersect1d(offered, wanted)
    if not len(nearest):
        some, _ = _spread_sample(points, wanted, room // 2)
        nearest = np.unique(offered[KDTree(points[offered]).query(points[some])[1]])
    others, _ = _spread_sample(points, np.setdiff1d(offered, nearest), room - len(nearest))
    return np.union1d(nearest, others)


def _spread_sample(points: Array, rows: Array, count: int, sizes: Array | None = None) -> tuple[Array, Array]:
    """Return at most so many of some rows, spread evenly or in proportion to ``sizes``, and what each stands for."""
    if len(rows) <= count:
        return rows, np.ones(len(rows))
    order = KDTree(points[rows], leafsize=2).indices  # in which near points come near one another
    chosen, weights = _systematic_sample(np.ones(len(rows)) if sizes is None else sizes[order], count)
    return rows[order[chosen]], weights


def _systematic_sample(sizes: Array, count: int) -> tuple[Array, Array]:
    """Return at most so many items, at even steps along their summed sizes, and the reciprocals of their chances."""
    chances = (sizes > 0).astype(float)
    if chances.sum() > count:
        # The largest items are certain, and the others share the steps that are left.
        descending = np.sort(sizes)[::-1]
        steps = np.cumsum(descending[::-1])[::-1][:count] / (count - np.arange(count))
        chances = np.minimum(sizes, step := steps.min(initial=np.inf)) / step
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))
    return chosen, 1 / chances[chosen]
