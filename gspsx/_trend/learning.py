"""Learn one response's stack: fit the learners out of fold, drop the covariates that tell nothing, and weigh them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles
from gspsx._trend import regressors
from gspsx._trend.functions import Function, Ramps
from gspsx._trend.screening import in_standard_errors, telling_alone, worth_keeping
from gspsx._trend.stack import Learner, Stack
from gspsx._trend.whitening import Whitening

_FEW_SITES = 300  # up to which there are ten folds and not five, since each site then tells a learner much
_SITES_A_GROUP = 4
_LEAST_GROUPS = 5  # in a fold, so that it still spreads over the map
_PENALTIES = np.append(
    1e-8, np.logspace(-4, 1.5, 12)
)  # of a ridge, as a share of the mean of the whitened columns' squares
_BENDS = np.linspace(0, 1, 6)  # the quantiles between which a bent covariate has its ramps
_BEND_SIZE = 1.0  # the usual rise of a ramp, against that of the straight line over one standard deviation
_MOST_BENT = 60  # features. With more, the bends are left to the trees.
_LEVEL_RECORDS = 3000  # over which each fit's mean is taken
# Standard errors of a gain. Weights and penalties that are fitted to noise gain 1 of them about one time in seven.
_CLEAR = 1.5
_MOST_KEPT = 0.75  # of the covariates. If more are worth keeping, the others do too little harm to learn again.


def folds_of_sites(sites: Array) -> Array:
    """Return the fold of each of some points. They are random, but the same each time.

    Close sites have like covariates and like values, so a tree could look one up from the next. They stay together.
    """
    count = min(10 if len(sites) <= _FEW_SITES else 5, len(sites))
    groups = tiles(sites, min(max(len(sites) // _SITES_A_GROUP, _LEAST_GROUPS * count), len(sites)))
    folds = np.empty(len(sites), dtype=int)
    for group, number in zip(groups, np.random.default_rng(0).permutation(len(groups)), strict=True):
        folds[group] = number % count
    return folds


class _Trial(NamedTuple):
    """A stack, with what it leaves of the whitened values."""

    stack: Stack
    errors: Array


class Learning:
    """The records of one response, with their features and their folds."""

    def __init__(
        self,
        whitening: Whitening,
        features: Array,
        owners: Array,
        folds: Array,
        count: int,
        taught: Sequence[Whitening] = (),
    ) -> None:
        """``owners`` gives each feature's covariate, and ``folds`` each record's fold, of ``count``.

        ``taught`` holds the records as the fits without each fold see them, if not as they are judged.
        """
        self.whitening, self.features, self.owners, self.folds = whitening, features, owners, folds
        self.count, self.taught = count, taught or [whitening] * count
        self.varying = np.flatnonzero(np.ptp(features, axis=0) > 0)
        self.white = whitening.whiten(whitening.centred(whitening.values))

    def with_records(self, whitening: Whitening, taught: Sequence[Whitening]) -> Learning:
        """Return the learning of other values of the same records."""
        return Learning(whitening, self.features, self.owners, self.folds, self.count, taught)

    def stack(self, regressor: Any = None) -> Stack:
        """Return our learners on the covariates that help, or else the user's on all of them."""
        every = self.varying
        if not len(every):
            return Stack()
        if regressor is not None:
            own = self._learner(type(regressor).__name__, every, self._fit(regressor, every, self._as_they_are))
            best = self._weighed([own])
        else:
            best = self._on_those_that_tell(every)
        return best.stack if self._beats(best, _Trial(Stack(), self.white)) else Stack()

    def _on_those_that_tell(self, every: Array) -> _Trial:
        """Return our learners on the covariates that each tell something, unless all together clearly tell more."""
        on_all, features, owners = self._trial(every), self.features[:, every], self.owners[every]
        enough = _MOST_KEPT * len(np.unique(owners))
        white = self.whitening.whiten(features)
        telling = telling_alone(self.whitening, white, owners)
        if len(telling) <= enough:  # the other tests are slow
            shares = on_all.stack.shares(self.features, self.folds, self.owners)
            telling = worth_keeping(self.whitening, features, white, owners, telling, on_all.errors, shares)
        if len(telling) > enough:
            return on_all
        kept = every[np.isin(owners, telling)]
        on_kept = self._trial(kept) if len(kept) else _Trial(Stack(), self.white)
        return on_all if self._beats(on_all, on_kept) else on_kept

    def _beats(self, richer: _Trial, plainer: _Trial) -> bool:
        """Return whether a stack leaves less than another does, by more than the weights could gain by chance."""
        gains = self.whitening.by_site(np.square(plainer.errors) - np.square(richer.errors))
        return bool(in_standard_errors(gains) > _CLEAR)

    def smooth(self, columns: Array) -> list[Learner]:
        """Return a straight learner, and then a bent one if the features can bend and are not too many."""
        learners = [self._ridge("linear", columns, Ramps.straight(np.zeros(len(columns))), np.ones(len(columns)))]
        ramps, sizes = _bends(self.features[:, columns])
        if len(columns) < len(sizes) and len(columns) <= _MOST_BENT:
            learners.append(self._ridge("bent", columns, ramps, sizes))
        return learners

    def _trial(self, columns: Array) -> _Trial:
        learners = self.smooth(columns)
        straight = learners[0]

        def less_the_field(fold: int) -> Array:
            """The line, and what neither it nor the other sites explain. Trees see less noise in that."""
            line, taught = straight.fits[fold](self.features[:, columns]), self.taught[fold]
            return taught.centred(line) + taught.held_out(self._without[fold](self._values[fold] - line))

        records = len(self.folds)
        forest, booster = regressors.forest(records, self.count), regressors.booster(records)
        learners.append(self._learner("forest", columns, self._fit(forest, columns, self._as_they_are)))
        learners.append(self._learner("boosting", columns, self._fit(booster, columns, less_the_field)))
        return self._weighed(learners)

    @cached_property
    def _without(self) -> list[Callable[[Array], Array]]:
        return [taught.without(self.folds == fold) for fold, taught in enumerate(self.taught)]

    @cached_property
    def _values(self) -> list[Array]:
        return [taught.centred(taught.values) for taught in self.taught]

    def _as_they_are(self, fold: int) -> Array:
        return self.taught[fold].centred(self._values[fold], self.folds != fold)

    def _fit(self, regressor: Any, columns: Array, values_without: Callable[[int], Array]) -> list[Function]:
        """Return a regressor fitted without each fold."""
        targets = [values_without(fold) for fold in range(self.count)]

        def fit(fold: int) -> Function:
            rest = self.folds != fold
            features, weights = self.features[np.ix_(rest, columns)], self.taught[fold].weights[rest]
            return regressors.fitted(regressor, features, targets[fold][rest], fold, weights)

        return tasks.run(fit, range(self.count), label="Learning the trend")

    def _ridge(self, name: str, columns: Array, ramps: Ramps, sizes: Array) -> Learner:
        """Return ramps that are fitted by generalised least squares, with the penalty that is best out of fold."""
        basis = ramps.basis(self.features[:, columns]) * sizes
        basis -= basis.mean(axis=0)
        slopes, held_out = [], np.zeros((len(basis), len(_PENALTIES)))
        for fold, without in enumerate(self._without):
            white = self.taught[fold].whiten(without(np.column_stack([self._values[fold], basis])))
            products = white.T @ white
            squares, vectors = np.linalg.eigh(products[1:, 1:])
            penalties = _PENALTIES * max(squares.mean(), np.finfo(float).tiny)
            slopes.append(vectors @ ((products[0, 1:] @ vectors)[:, None] / (squares[:, None] + penalties)))
            held_out[self.folds == fold] = basis[self.folds == fold] @ slopes[-1]
        best = np.square(self.white[:, None] - self.whitening.whiten(held_out)).sum(axis=0).argmin()
        return self._learner(name, columns, [ramps._replace(slopes=each[:, best] * sizes) for each in slopes])

    def _learner(self, name: str, columns: Array, fits: list[Function]) -> Learner:
        some = self.features[:: len(self.features) // _LEVEL_RECORDS + 1, columns]
        return Learner(name, columns, tuple(fits), np.array([function(some).mean() for function in fits]))

    def _weighed(self, learners: list[Learner]) -> _Trial:
        """Weigh the learners' predictions out of fold by generalised least squares. No weight is negative."""
        white = self.whitening.whiten(np.column_stack([Stack((each,))(self.features, self.folds) for each in learners]))
        weights, _ = nnls(white, self.white)
        used = (
            each._replace(weight=float(weight)) for each, weight in zip(learners, weights, strict=True) if weight > 0
        )
        return _Trial(Stack(tuple(used)), self.white - white @ weights)


def _bends(features: Array) -> tuple[Ramps, Array]:
    """Return a line for each feature and a ramp between each two of its quantiles, with their usual slopes."""
    knots = np.quantile(features, _BENDS, axis=0)
    widths = np.diff(knots, axis=0)
    can_bend = (widths > 0) & ((widths > 0).sum(axis=0) > 1)
    step, column = np.nonzero(can_bend)
    lines = Ramps.straight(np.zeros(features.shape[1]))
    ramps = Ramps(column, knots[step, column], knots[step + 1, column], 0.0 * column)
    sizes = np.concatenate([np.ones(features.shape[1]), _BEND_SIZE / widths[can_bend]])
    return Ramps(*map(np.concatenate, zip(lines, ramps, strict=True))), sizes
