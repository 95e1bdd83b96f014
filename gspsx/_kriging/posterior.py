"""The field given the data: the trend, the nugget, the persistent field and the scale on top of simple kriging."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._algebra.apart import FactoredSet, Share, factored_sets, over_sets
from gspsx._algebra.held_out import leave_each_value_out
from gspsx._algebra.interface import Algebra, HeldOut, Maps
from gspsx._algebra.observations import Observations, spread
from gspsx._algebra.persistent import Persistent, at_sites, solve_persistent
from gspsx._algebra.plan import AlgebraPlan
from gspsx._algebra.trend import Trend
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.geometry import distinct, tiles
from gspsx._covariance.process import Process, ScaleRule
from gspsx._kriging.at_sites import SiteFinder
from gspsx._kriging.dated_draws import Carryover, DatedErrors, draw_nuggets
from gspsx._kriging.parts import Parts, PersistentParts, add_nugget, gram, outer, unknown_offsets
from gspsx._kriging.scale import Scale
from gspsx._kriging.support import Nodes

_FEW_NUMBERS = 100  # in a prediction's covariances. So few take less time with their zeros than set by set.
_UNDETERMINED = 1e-6  # the share of a target's trend that may rest on coefficients which the data leave open


class Targets(NamedTuple):
    """Where to predict."""

    positions: Array  # (t, coordinates), in the user's units
    design: Array  # (1 or N, t, q)
    rows: Array | None = None  # the row that each target is, if known; otherwise its place decides
    offset: Array | None = None  # (1 or N, t, p): a learned trend, which the data's values are without
    offset_variance: Array | None = None  # likewise: what gaps in its covariates leave unknown of it

    @classmethod
    def joined(cls, parts: Sequence[Targets]) -> Targets:
        """Return several sets of places as one. Their places decide which rows they are."""

        def join(arrays: list[Array | None]) -> Array | None:
            if not (given := [each for each in arrays if each is not None]):
                return None
            realizations, columns = max(map(len, given)), given[0].shape[2]
            pieces = [
                np.broadcast_to(0.0 if each is None else each, (realizations, len(part.positions), columns))
                for each, part in zip(arrays, parts, strict=True)
            ]
            return np.concatenate(pieces, axis=1)

        design = join([part.design for part in parts])
        assert design is not None
        offsets = join([part.offset for part in parts]), join([part.offset_variance for part in parts])
        return cls(np.concatenate([part.positions for part in parts]), design, None, *offsets)

    def take(self, chosen: Array) -> Targets:
        """Return some of the targets."""
        rows = None if self.rows is None else self.rows[chosen]
        offsets = (None if each is None else each[:, chosen] for each in (self.offset, self.offset_variance))
        return Targets(self.positions[chosen], self.design[:, chosen], rows, *offsets)

    def of_realizations(self, chosen: Array) -> Targets:
        """Return the targets in some of the realizations."""
        offsets = (None if each is None else spread(each, chosen) for each in (self.offset, self.offset_variance))
        return Targets(self.positions, spread(self.design, chosen), self.rows, *offsets)

    def of_set(self, share: Share) -> Targets:
        """Return the targets of an independent set of responses."""
        rows = None if self.rows is None else share.own_rows(self.rows)
        offsets = (None if each is None else each[..., share.responses] for each in (self.offset, self.offset_variance))
        return Targets(self.positions, self.design, rows, *offsets)


class Prediction(NamedTuple):
    """Normal distributions at the targets, NaN where the data do not determine the trend."""

    mean: Array  # (N, t, p)
    spread: Array  # variances (N, t, p), or covariances (N, t, p, p)


class _Request(NamedTuple):
    """What to predict at each target."""

    offsets: Array  # (nodes, coordinates): the points about the target whose weighted mean is wanted
    weights: Array
    nugget: bool


class Posterior:
    """Data, a process and their factor.

    With a persistent field m, the factor is that of the departures: the data less m's mean.
    """

    def __init__(
        self,
        data: Observations,
        process: Process,
        plan: AlgebraPlan,
        like: Algebra | None = None,
        factored: FactoredSet | None = None,
    ) -> None:
        """``like`` is the algebra of data that differ only in their values and variances.

        ``factored`` holds the factor of these very data, if that is at hand.
        """
        self.data, self.process, self.covariance = data, process, process.covariance
        self.plan = plan if process.persistent is None else plan.with_persistent(data)
        self.persistent: Persistent | None = None
        if factored is None:
            self.factorise(data, like)
        else:
            self.departures, self.algebra, self.factor = data, factored.algebra, factored.factor
            self.trend = Trend.fit(data, self.factor.moments)
        self.log_likelihood = self.trend.log_likelihood()
        if process.persistent is not None:
            with process.persistent.factoring():
                self.persistent = solve_persistent(
                    self.algebra, self.factor, self.trend, process.persistent, plan.iteration
                )
            self.log_likelihood += self.persistent.gain
            self.factorise(replace(data, values=data.values - self.persistent.mean[data.site]), self.algebra)
            maps = np.concatenate([self.persistent.mean[..., None], self.persistent.root], axis=2)
            self.persistent_maps = self._persistent_given(np.moveaxis(maps, 2, 0))

    def factorise(self, departures: Observations, like: Algebra | None = None) -> None:
        """Factor the covariance of the departures, and fit their trend."""
        self.departures = departures
        self.algebra = self.plan.algebra(departures, self.covariance) if like is None else like.with_values(departures)
        with self.covariance.factoring():
            self.factor = self.algebra.factor(self.covariance)
            self.trend = Trend.fit(departures, self.factor.moments)

    def _persistent_given(self, maps: Array) -> Posterior:
        """Return m everywhere, given each of some maps (maps, sites, p) as its values at the sites."""
        assert self.persistent is not None
        assert self.process.persistent is not None
        plan = self.plan.insisting(exact=self.persistent.exact)
        return Posterior(at_sites(self.data, maps), Process(self.process.persistent), plan)

    @property
    def is_exact(self) -> bool:
        """Whether the algebra is exact, and not that of nearest neighbours."""
        return self.algebra.approximation is None

    @cached_property
    def root_maps(self) -> Maps:
        """The root of m's covariance, ready to be kriged as if it were the departures."""
        assert self.persistent is not None
        return self.factor.maps(self.persistent.root[self.data.site])

    @cached_property
    def neighbour_errors(self) -> HeldOut:
        """Each departure less its prediction from the other sites, at a scale of 1."""
        with self.covariance.factoring():
            return self.factor.neighbour_errors(self.trend)

    def value_errors(self, wanted: Array) -> HeldOut:
        """Return each wanted value less its prediction from all the other values, at a scale of 1."""
        shared = None if self.persistent is None else self.on_persistent
        with self.covariance.factoring():
            return leave_each_value_out(self.departures, self.factor, self.trend, wanted, shared)

    def on_persistent(self, group: int, solved_columns: Array) -> Array:
        """Return the loadings (n p, k) of a group's precision on m's standardised errors, given its inv(C) X."""
        assert self.persistent is not None
        return self.root_maps.solved(group) - solved_columns.T @ self.persistent.trend_shift[group]

    @cached_property
    def scale(self) -> Scale:
        """The factors on the variances."""
        rule, widening = self.process.scale, self.process.widening
        if rule is None:
            return Scale.constant(self.data).widened(widening)
        return Scale.of(self.data, self.neighbour_errors, self.plan.sets(self.covariance), rule).widened(widening)

    @cached_property
    def sets(self) -> list[tuple[Share, Posterior]]:
        """The posterior of each independent set of responses, or nothing if they cannot predict one by one.

        One by one, no array holds the zeros between the sets, which grow as p squared.
        """
        sets = factored_sets(self.factor)
        if self.persistent is not None or not all(each.share.has_every_repeat for each in sets):
            return []
        result = []
        for each in sets:
            share = each.share
            own = Posterior(share.data, Process(each.covariance), self.plan.of_set(share.responses), factored=each)
            own.scale = self.scale.of_responses(share.responses)
            result.append((share, own))
        return result

    def with_scale(self, rule: ScaleRule | None, widening: Array | None = None) -> Posterior:
        """Return the posterior under another rule and widening of the scale, without factoring again."""
        other = copy.copy(self)
        other.process = replace(self.process, scale=rule, widening=widening)
        for cached in ("scale", "sets"):
            vars(other).pop(cached, None)
        return other

    def realizations(self, chosen: Array) -> Posterior:
        """Return the posterior of some realizations, which keeps what all of them say of m and of the scale."""
        assert not self.data.shared
        part = copy.copy(self)
        for cached in ("root_maps", "neighbour_errors", "_sole_rows", "sets"):
            vars(part).pop(cached, None)
        part.data = self.data.realizations(chosen)
        part.plan = self.plan.for_parts(self.data, self.covariance)
        part.scale = replace(self.scale, by_realization=self.scale.by_realization[chosen])
        part.factorise(self.departures.realizations(chosen))
        if self.persistent is not None:
            groups = self.data.group[chosen[[members[0] for members in part.data.members]]]
            part.persistent = self.persistent._replace(trend_shift=self.persistent.trend_shift[groups])
        return part

    def predict(
        self,
        targets: Targets,
        *,
        nugget: bool = True,
        average: bool = False,
        support: Nodes | None = None,
        joint: bool = False,
        persistent_error: bool = True,
    ) -> Prediction:
        """Return means with variances, or with the covariances between responses if ``joint``.

        Without ``persistent_error``, those are as if m were known.
        """
        (N, _, p), t, scale = self.data.values.shape, len(targets.positions), self.scale
        request = _Request(*(support or Nodes.point(self.covariance.space.count)), nugget and support is None)
        shape = (1 if average else N, t, p)
        result = Prediction(np.empty(shape), np.zeros((*shape, p) if joint else shape))

        def predict_set(one_set: tuple[Share, Posterior]) -> None:
            share, own = one_set
            found = own.predict(targets.of_set(share), nugget=nugget, average=average, support=support, joint=joint)
            result.mean[..., share.responses] = found.mean
            if joint:
                result.spread[..., share.responses[:, None], share.responses] = found.spread
            else:
                result.spread[..., share.responses] = found.spread

        if N * t * p**2 > _FEW_NUMBERS and self.sets:
            over_sets(predict_set, self.sets, label="Predicting")
            if joint:  # the covariance with a value that has no prediction is unknown too
                result.spread[np.isnan(outer(result.mean))] = np.nan
            return result

        def work(chosen: Array) -> None:
            some = targets.take(chosen)
            parts, persistent = self.parts_at(some, request)
            by_place = np.sqrt(scale.at(self.covariance.space.embed(some.positions)))
            combine = self._averaged if average else self._separate
            mean, covariance = combine(parts, persistent if persistent_error else None, by_place)
            variance = np.einsum("...aa->...a", covariance)
            variance[...] = np.maximum(variance, 0.0)
            if some.offset_variance is not None:
                unknown = unknown_offsets(some.offset_variance, parts)
                variance += np.square(unknown.mean(axis=0, keepdims=True) if average else unknown)
            result.mean[:, chosen], result.spread[:, chosen] = mean, covariance if joint else variance

        with self.covariance.factoring():
            tasks.run(work, self.batches(targets, len(request.weights)), label="Predicting")
        return result

    def nugget_variance(self, targets: Targets, smooth: Array) -> Array:
        """Return what the nuggets of new records, even at sites, add to the smooth field's variances, (N, t, p)."""
        new_records = targets._replace(rows=np.full(len(targets.positions), -1))
        return np.maximum(self.predict(new_records).spread - smooth, 0.0)

    def sample(
        self,
        targets: Targets,
        size: int,
        rng: np.random.Generator,
        nugget: bool = True,
        carryover: Carryover | None = None,
    ) -> Array:
        """Return conditional simulations, (size, N, t, p). Without a ``carryover``, each realization's w is new."""
        if self.sets:
            draws = np.empty((size, len(self.data.values), len(targets.positions), self.data.responses))
            for share, of_set in self.sets:
                carried = None if carryover is None else carryover.of_responses(share.responses)
                draws[..., share.responses] = of_set.sample(targets.of_set(share), size, rng, nugget, carried)
            return draws
        data, points, scale = self.departures, self.covariance.space.embed(targets.positions), self.scale
        (N, _, p), t = data.values.shape, len(points)
        request = _Request(*Nodes.point(self.covariance.space.count), nugget)
        first, place = distinct(points)
        places = Targets(targets.positions[first], np.empty((1, len(first), 0)))
        with self.covariance.factoring():
            draws = self._kriging_errors(places, size, rng, carryover)[:, :, place]
        trend_draws = rng.standard_normal((size, 1 if data.shared else N, data.terms))
        if carryover is not None and not data.shared:
            carryover.impose(trend_draws.reshape(size, N, p, data.terms // p).swapaxes(2, 3))
        if nugget:
            draws += draw_nuggets(self.covariance.nugget, (size, N, t), carryover, rng)
        own_draws = None if data.variances is None else rng.standard_normal((size, N, t, p))
        offset_draws = None if targets.offset_variance is None else rng.standard_normal((size, 1, t, p))
        if self.persistent is not None:
            at_sites_draws = rng.standard_normal((size, self.persistent.root.shape[2]))
            between_sites = self._persistent_given(np.zeros((1, *self.persistent.mean.shape)))
            between_sites_draws = between_sites.sample(places, size, rng, nugget)[:, :, place]

        def work(chosen: Array) -> None:
            parts, persistent = self.parts_at(targets.take(chosen), request)
            errors = draws[:, :, chosen]
            errors[:, :, parts.linked] = (parts.unexplained[parts.unit] @ errors[:, :, parts.linked, :, None])[..., 0]
            if own_draws is not None:
                own = own_draws[:, :, chosen[parts.linked], :, None]
                errors[:, :, parts.linked] += (parts.own_errors[parts.unit] @ own)[..., 0]
            errors += np.einsum("ntak,snk->snta", self.trend_loading(parts)[parts.unit], trend_draws, optimize=True)
            errors *= np.sqrt(scale.by_realization[:, None] * scale.at(points[chosen]))
            if persistent is not None:
                errors += between_sites_draws[:, :, chosen]
                for unit, loading in self.persistent_loadings(parts, persistent):
                    errors[:, parts.unit == unit] += np.moveaxis(loading @ at_sites_draws.T, 2, 0)[:, None]
            if targets.offset_variance is not None and offset_draws is not None:
                errors += offset_draws[:, :, chosen] * unknown_offsets(targets.offset_variance[:, chosen], parts)
            draws[:, :, chosen] = np.where(parts.known[parts.unit], parts.mean + errors, np.nan)

        with self.covariance.factoring():
            tasks.run(work, self.batches(targets, 1), label="Sampling")
        return draws

    def _kriging_errors(
        self, targets: Targets, size: int, rng: np.random.Generator, carryover: Carryover | None
    ) -> Array:
        """Draw the errors of simple kriging at distinct targets, (size, N, t, p)."""
        points = self.covariance.space.embed(targets.positions)
        if carryover is None:
            return self.plan.errors(self.departures, self.factor, self.covariance, points, size, rng)
        errors = DatedErrors(self.departures, self.covariance, self.plan, self.factor, carryover)
        return errors.draw(points, self.batches(targets, 1), size, rng)

    def batches(self, targets: Targets, nodes: int) -> list[Array]:
        """Split the targets by place, so that their order never matters."""
        count = -(-len(targets.positions) // self.algebra.batch(nodes))
        if count <= 1:
            return [np.arange(len(targets.positions))] * count
        points = self.covariance.space.embed(targets.positions)
        order = np.lexsort(points.T[::-1])
        return [order[tile] for tile in tiles(points[order], count)]

    def parts_at(self, targets: Targets, request: _Request) -> tuple[Parts, PersistentParts | None]:
        """Predict one batch of targets."""
        points = self.covariance.space.around_each(targets.positions, request.offsets)
        parts, persistent = self._with_trend(points, request.weights, targets.design), None
        if self.persistent is not None:
            places = Targets(targets.positions, np.empty((1, len(points), 0)))
            kriged = self.persistent_maps.parts_at(places, request)[0]
            parts.mean += kriged.mean[0]
            through_departures = self.root_maps.kriged(points, request.weights)
            root = np.ascontiguousarray(np.moveaxis(kriged.mean[1:], 0, 2))
            persistent = PersistentParts(kriged.covariance[0], root, through_departures)
        if request.nugget:
            add_nugget(parts, self._records(targets, parts.group), self.data, self.covariance.noise.common)
        if targets.offset is not None:
            parts.mean += targets.offset
        return parts, persistent

    def smooth_parts_at(self, targets: Targets) -> tuple[Parts, PersistentParts | None]:
        """Predict the smooth field at one batch of points."""
        return self.parts_at(targets, _Request(*Nodes.point(self.covariance.space.count), nugget=False))

    def _with_trend(self, points: Array, weights: Array, design: Array) -> Parts:
        data, kriged = self.departures, self.factor.krige(points, weights)
        N, t, p = kriged.values.shape
        unit, group = data.group, np.arange(len(data.sizes))
        if len(design) > 1:
            unit, group = np.arange(N), data.group
        own = np.einsum("ntj,ab->ntabj", design, np.eye(p)).reshape(len(design), t * p, data.terms)
        left = own - kriged.columns[group].reshape(len(group), t * p, data.terms)
        mean = kriged.values + design @ data.detrended.coefficients.swapaxes(1, 2)
        mean += (spread(left, unit) @ self.trend.coefficients[..., None]).reshape(N, t, p)
        known = np.ones((len(group), t, p), dtype=bool)
        if data.detrended.null.any():
            outside = np.linalg.norm(design[:, None] @ data.detrended.null[group], axis=-1).swapaxes(1, 2)
            known = outside <= _UNDETERMINED * np.linalg.norm(design, axis=-1)[..., None]
        left = left.reshape(len(group), t, p, data.terms)
        no_records = np.empty(0, dtype=int), *np.empty((2, len(group), 0, p, p))
        return Parts(unit, group, mean, kriged.covariance[group], left, known, *no_records)

    def trend_loading(self, parts: Parts) -> Array:
        """Return how the errors depend on the trend's standardised errors, (units, t, p, terms)."""
        units, t, p, terms = parts.left.shape
        return (parts.left.reshape(units, t * p, terms) @ self.trend.root[parts.group]).reshape(parts.left.shape)

    def persistent_loadings(self, parts: Parts, persistent: PersistentParts) -> Iterator[tuple[int, Array]]:
        """Yield each unit, and how its errors depend on m's standardised errors at the sites, (t, p, k).

        An error in m at the sites reaches a target twice: through m, and with the other sign through the departures.
        """
        assert self.persistent is not None
        for unit, group in enumerate(parts.group):
            loading = persistent.root - persistent.through_departures(group)
            loading[parts.linked] = parts.unexplained[unit] @ loading[parts.linked]
            loading -= np.tensordot(parts.left[unit], self.persistent.trend_shift[group], 1)
            yield unit, loading

    @cached_property
    def _site_finder(self) -> SiteFinder:
        return SiteFinder(self.data.points[self.data.site_rows], self.covariance.space)

    @cached_property
    def _sole_rows(self) -> Array:
        """The row of each site's only record in each group, or -1, (groups, sites)."""
        present, starts = self.data.masks.any(axis=2), self.data.site_rows
        counts = np.add.reduceat(present, starts, axis=1, dtype=np.intp)
        return np.where(counts == 1, np.add.reduceat(present * np.arange(present.shape[1]), starts, axis=1), -1)

    def _records(self, targets: Targets, group: Array) -> Array:
        """Return the row of the record that each target is, or -1 for a new record, (units, t)."""
        if targets.rows is not None:
            return np.broadcast_to(targets.rows, (len(group), len(targets.rows)))
        if not len(self.data.points):
            return np.full((len(group), len(targets.positions)), -1)
        site = self._site_finder.sites_at(self.covariance.space.embed(targets.positions))
        return np.where(site >= 0, self._sole_rows[group[:, None], site], -1)

    def _separate(self, parts: Parts, persistent: PersistentParts | None, by_place: Array) -> tuple[Array, Array]:
        """Return the distribution in each realization."""
        known = np.where(parts.known, 1.0, np.nan)
        covariance = (parts.covariance + gram(self.trend_loading(parts))) * outer(known * by_place)
        covariance = covariance[parts.unit] * outer(np.sqrt(self.scale.by_realization))[:, None]
        if persistent is not None:
            added = np.array([gram(loading) for _, loading in self.persistent_loadings(parts, persistent)])
            covariance += (added + persistent.covariance)[parts.unit]
        return parts.mean * known[parts.unit], covariance

    def _averaged(self, parts: Parts, persistent: PersistentParts | None, by_place: Array) -> tuple[Array, Array]:
        """Return the distribution of each response's mean over the realizations that can predict it."""
        sizes = np.bincount(parts.unit)
        counts = np.tensordot(sizes, parts.known, 1)
        shares = parts.known / np.where(counts > 0, counts, np.nan)
        loading = self.trend_loading(parts) * shares[..., None]
        covariance = parts.covariance * outer(shares)

        by_realization = np.sqrt(self.scale.by_realization)
        scales, scale_products = np.zeros(shares[:, 0].shape), np.zeros(covariance[:, 0].shape)
        np.add.at(scales, parts.unit, by_realization)
        np.add.at(scale_products, parts.unit, outer(by_realization))
        if self.data.shared:  # one error of the trend is in every realization
            total = np.einsum("uab,utab->tab", scale_products, covariance)
            total += gram(np.einsum("ua,utak->tak", scales, loading))
        else:
            total = np.einsum("uab,utab->tab", scale_products, covariance + gram(loading))
        total *= outer(by_place)

        if persistent is not None:
            loadings = self.persistent_loadings(parts, persistent)
            mean_loading = sum(sizes[unit] * shares[unit, :, :, None] * each for unit, each in loadings)
            total += persistent.covariance + gram(np.asarray(mean_loading))
        return (parts.mean * shares[parts.unit]).sum(axis=0, keepdims=True), total[None]
