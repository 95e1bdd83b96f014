"""A scikit-learn regressor. Importing this module needs scikit-learn."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

import gspsx as gx
from gspsx._common.errors import warn
from gspsx._labels.cf.declared_gaps import decoded
from gspsx._labels.cf.discover import sphere_by_name

__all__ = ["CokrigingRegressor"]

# What scikit-learn checks of y, in fit and score alike: a vector or a matrix of numbers, in which NaN is a gap.
_RESPONSE_CHECKS = {"ensure_2d": False, "ensure_all_finite": "allow-nan", "dtype": np.float64}
# R^2 compares the errors with the spread of the values, and one value has no spread.
_FEWEST_TO_SCORE = 2


class CokrigingRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Co-kriging, where the columns of X are coordinates and those of y are responses.

    y may have gaps, in ``fit`` and in ``score``: NaN, None, ``pandas.NA`` or masked entries. scikit-learn's named
    scorers, such as ``scoring="r2"``, refuse gaps, so leave ``scoring`` unset for such data.

    The parameters are those of :func:`gspsx.fit`. Its ``transform`` is ``response_transform`` here, because
    scikit-learn reserves that name. With ``geographic``, longitude and latitude are the columns that are named so,
    or else the first two.

    Attributes
    ----------
    field_ : gspsx.Field
        Its coordinates are named x0, x1, ... and its responses y0, y1, ...
    """

    def __init__(
        self,
        kernel: Any = "auto",
        *,
        nugget: bool = True,
        trend: str = "constant",
        response_transform: Any = None,
        geographic: bool = False,
        algebra: str = "auto",
        neighbors: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.nugget = nugget
        self.trend = trend
        self.response_transform = response_transform
        self.geographic = geographic
        self.algebra = algebra
        self.neighbors = neighbors

    def fit(self, X: Any, y: Any) -> CokrigingRegressor:
        """Fit the field."""
        X, y = validate_data(self, _gaps_as_nan(X), _gaps_as_nan(y), validate_separately=({}, _RESPONSE_CHECKS))
        check_consistent_length(X, y)
        if len(X) == 1:
            raise gx.DataError("Too few sites: a field cannot be fitted to 1 sample.")  # in scikit-learn's words
        sites = pd.DataFrame(X).add_prefix("x")
        responses = pd.DataFrame(y).add_prefix("y")
        options = self.get_params(deep=False)
        options["transform"] = options.pop("response_transform")
        self.field_ = gx.fit(
            sites.join(responses), coords=self._in_order(list(sites)), responses=list(responses), **options
        )
        self._shape = y.shape[1:]  # of one row of y: () if y is a vector
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictions in the shape of y, and with ``return_std`` their standard deviations too."""
        check_is_fitted(self, "field_")
        targets = pd.DataFrame(validate_data(self, _gaps_as_nan(X), reset=False)).add_prefix("x")
        prediction = self.field_.predict(targets)
        responses = self.field_.model.responses
        mean = self._shaped_like_y([prediction[name] for name in responses])
        if not return_std:
            return mean
        return mean, self._shaped_like_y([prediction[f"{name}_std"] for name in responses])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean over the responses of R^2, each taken on the rows where that response has a value.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
        y : array_like of shape (n_samples,) or (n_samples, n_responses)
            It may have gaps. A response with fewer than two values, or with no weight on them, is left out.
        sample_weight : array_like of shape (n_samples,), optional

        Returns
        -------
        float
            Without gaps, `sklearn.metrics.r2_score`. NaN, with a warning, if every response is left out.
        """
        predicted = self.predict(X)
        observed = check_array(_gaps_as_nan(y), input_name="y", **_RESPONSE_CHECKS)
        weights = np.ones(len(observed))
        if sample_weight is not None:
            weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        check_consistent_length(predicted, observed, weights)
        predicted, observed = predicted.reshape(len(predicted), -1), observed.reshape(len(observed), -1)
        if observed.shape != predicted.shape:
            raise gx.DataError(f"y has {observed.shape[1]} columns, but the fit had {predicted.shape[1]}.")

        scores = []
        for values, predictions in zip(observed.T, predicted.T, strict=True):
            seen = ~np.isnan(values)
            if seen.sum() >= _FEWEST_TO_SCORE and weights[seen].any():
                scores.append(r2_score(values[seen], predictions[seen], sample_weight=weights[seen]))
        if not scores:
            warn("R^2 is not defined, because no response has two values with any weight.", UndefinedMetricWarning)
            return np.nan
        return float(np.mean(scores))

    def _in_order(self, coords: list[str]) -> list[str]:
        """Return the coordinates with the longitude and the latitude first, if the names in X show them."""
        sphere = sphere_by_name(list(getattr(self, "feature_names_in_", ()))) if self.geographic else None
        first = [coords[index] for index in sphere or ()]
        return first + [name for name in coords if name not in first]

    def _shaped_like_y(self, columns: list[Any]) -> np.ndarray:
        return np.column_stack(columns).reshape(-1, *self._shape)


def _gaps_as_nan(values: Any) -> Any:
    """Put NaN for the gaps that scikit-learn misses: it reads the numbers under a mask, and fails on a bare NA."""
    if isinstance(values, xr.DataArray):  # nor does it read a fill value or a valid range
        values = decoded(values.variable, values.name, {}, is_index=False).values
    if np.ma.is_masked(values):
        return values.astype(float).filled(np.nan)
    if isinstance(values, pd.DataFrame | pd.Series):
        if not values.isna().to_numpy().any():
            return values
        return values.astype(object).where(values.notna(), np.nan)
    if isinstance(values, list | tuple | np.ndarray):
        array = np.asarray(values)
        if array.dtype == object:
            return np.where(pd.isna(array), np.nan, array)
    return values
