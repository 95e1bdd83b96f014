"""Conditioned data, or some of their realizations, from labelled targets to arrays of predictions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.offset import offset_at
from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.geometry import canonical
from gspsx._kriging.posterior import Posterior, Prediction, Targets
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._labels.targets.places import Places
from gspsx._labels.targets.selection import labels_only

_NOTHING_LEARNED = LearnedTrend({})


class Predictor:
    """Predicts the realizations at some ``positions``, in any order, or else all of them. A pickle holds no factor.

    Some realizations keep what all of them say of the persistent field and of the scale.
    """

    def __init__(self, whole: Conditioned, positions: Mapping[Hashable, Array | slice] | None = None) -> None:
        self._whole, self._positions = whole, positions
        self.spec, self.process, self.model_data = whole.spec, whole.process, whole.model_data
        self.quadrature = whole.numerics.quadrature
        if positions is None:
            self._part = None
            self.survey, self.data = whole.survey, whole.data
        else:
            sizes = whole.survey.realizations
            numbers = xr.Variable(tuple(sizes), np.arange(len(whole.data.values)).reshape(tuple(sizes.values())))
            self._part = whole.posterior.realizations(numbers.isel(positions).values.ravel())
            self.survey, self.data = labels_only(whole.survey, positions), self._part.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self._whole, self._positions)

    @property
    def posterior(self) -> Posterior:
        """The factored data of these realizations."""
        return self._whole.posterior if self._part is None else self._part

    def targets(self, places: Places) -> tuple[Targets, Any]:
        """Return the targets that have their covariates in some realization, and which those are."""
        return self._targets_at(*self._as_arrays(places))

    def _as_arrays(self, places: Places) -> tuple[Array, Callable[[str], Array]]:
        return places.positions(self.spec.sphere), partial(places.covariate, survey=self.survey)

    def _targets_at(self, positions: Array, covariate: Callable[[str], Array]) -> tuple[Targets, Any]:
        positions = canonical(positions, self.spec.sphere)
        points = self.model_data.space.embed(positions) if self.spec.trend == "linear" else positions
        learned = self.spec.learned or _NOTHING_LEARNED
        coded = learned.coded(covariate)
        learned.warn_of_outside(coded)
        design = self.model_data.basis.at(points, covariate, learned.changing_columns(coded))
        if np.isinf(design).any():
            _, _, term = np.argwhere(np.isinf(design))[0]
            name = self.model_data.basis.names[int(term)]
            raise DataError(f"The covariate {name!r} is infinite at a target. Use NaN to leave a target out.")
        usable = ~np.isnan(design).any(axis=2).all(axis=0)
        offset = offset_at(self._whole, learned, positions, coded)
        targets = Targets(learned.with_axes(positions, coded), design, None, *offset or ())
        return targets if usable.all() else targets.take(np.flatnonzero(usable)), usable

    def predict(self, places: Places, **options: Any) -> Prediction:
        """Predict, with NaN at the targets that lack a covariate."""
        return self.predict_at(*self._as_arrays(places), **options)

    def predict_at(self, positions: Array, covariate: Callable[[str], Array], **options: Any) -> Prediction:
        """Do so at checked positions (t, coordinates). ``covariate`` gives one's raw values by name, (1 or N, t)."""
        targets, usable = self._targets_at(positions, covariate)
        prediction = self.posterior.predict(targets, **options)
        self.warn_of_gaps(prediction.mean, targets, usable)
        return Prediction(*(expand(array, usable, axis=1) for array in prediction))

    def warn_of_gaps(self, values: Any, targets: Targets, usable: Any) -> None:
        """Say why results (N, t, p) hold NaN."""
        complete = np.asarray(~np.isnan(targets.design).any(axis=2))
        if not (usable.all() and complete.all()):
            lacking = np.sum(~usable) + np.sum(~complete.all(axis=0))
            warn(
                f"{lacking} target(s) lack a value of {listing(self.spec.trend)}, so they are NaN.",
                DataWarning,
            )
        averaged = len(values) < len(self.data.values)
        if not averaged and not np.isnan(values).any():
            return
        has_covariates = np.asarray(complete.all(axis=0)) if averaged else complete
        # A NaN at a target that has its covariates means that the data do not determine the trend.
        undetermined: Any = (np.isnan(values) & has_covariates[..., None]).any(axis=1)
        if averaged and self.spec.trend != "zero" and not self.spec.shared_trend:
            undetermined = undetermined | ~self.data.observed.any(axis=1)
        for a in np.flatnonzero(undetermined.any(axis=0)):
            self._warn_of_undetermined_trend(self.spec.responses[a], np.flatnonzero(undetermined[:, a]), averaged)

    def _warn_of_undetermined_trend(self, response: str, realizations: Any, averaged: bool) -> None:
        where = hint = ""
        if len(self.data.values) > 1:
            where = f" in {len(realizations)} realization(s), first {self.survey.name_realization(realizations[0])}"
            if not self.spec.shared_trend:
                hint = " shared_trend=True borrows the trend from the others."
        outcome = "left out of the average" if averaged else "NaN"
        warn(
            f"{response!r} is absent, or too sparse to determine its trend{where}. It is {outcome} there.{hint}",
            DataWarning,
        )


def expand(array: Any, usable: Any, axis: int) -> Any:
    """Put back, as NaN, the targets that were left out."""
    if usable.all():
        return array
    result = np.full((*array.shape[:axis], len(usable), *array.shape[axis + 1 :]), np.nan)
    np.moveaxis(result, axis, 0)[usable] = np.moveaxis(array, axis, 0)
    return result
