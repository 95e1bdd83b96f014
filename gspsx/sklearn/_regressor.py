"""A scikit-learn regressor."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array, check_consistent_length, validate_data

import gspsx as gx
from gspsx._common.errors import warn
from gspsx.sklearn._base import FieldEstimator, gaps_as_nan

# What scikit-learn checks of y, in fit and score alike: a vector or a matrix of numbers, in which NaN is a gap.
_RESPONSE_CHECKS = {"ensure_2d": False, "ensure_all_finite": "allow-nan", "dtype": np.float64}
# R^2 compares the errors with the spread of the values, and one value has no spread.
_FEWEST_TO_SCORE = 2


class CokrigingRegressor(MultiOutputMixin, RegressorMixin, FieldEstimator):
    """Co-kriging, where the columns of X are coordinates or covariates, and those of y are responses.

    y may have gaps, in ``fit`` and in ``score``: NaN, None, ``pandas.NA`` or masked entries. scikit-learn's named
    scorers, such as ``scoring="r2"``, refuse gaps, so leave ``scoring`` unset for such data.

    The parameters are those of :func:`gspsx.fit`. Its ``transform`` is ``response_transform`` here, because
    scikit-learn reserves that name. With ``geographic``, longitude and latitude are the coordinates that are named so,
    or else the first two. Otherwise the coordinates are inputs, whose units do not matter, unless X has two that are
    named as a map's axes.

    ``covariates`` picks columns of X, by position or by name, and the others are the coordinates. Those columns may
    hold text, categories and gaps. The parameters of a ``learner`` are nested ones, as in ``learner__max_depth``.

    Attributes
    ----------
    field_ : gspsx.Field
        The columns of X are named x0, x1, ... in it, and the responses y0, y1, ...
    """

    def __init__(
        self,
        kernel: Any = "auto",
        *,
        nugget: bool = True,
        trend: str = "constant",
        covariates: Any = None,
        learner: Any = None,
        response_transform: Any = None,
        geographic: bool = False,
        algebra: str = "auto",
        neighbors: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.nugget = nugget
        self.trend = trend
        self.covariates = covariates
        self.learner = learner
        self.response_transform = response_transform
        self.geographic = geographic
        self.algebra = algebra
        self.neighbors = neighbors

    def fit(self, X: Any, y: Any) -> CokrigingRegressor:
        """Fit the field."""
        checks = {"validate_separately": (self._checks_of_x(), _RESPONSE_CHECKS)}
        cells, y = validate_data(self, self._with_gaps(X), gaps_as_nan(y), **checks)
        check_consistent_length(cells, y)
        options = self.get_params(deep=False)
        options["transform"] = options.pop("response_transform")
        self._fit_field(X, cells, pd.DataFrame(y).add_prefix("y"), options)
        self._shape = y.shape[1:]  # of one row of y: () if y is a vector
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictions in the shape of y, and with ``return_std`` their standard deviations too."""
        estimate, std = self._predict_field(X)
        estimate, std = estimate.reshape(-1, *self._shape), std.reshape(-1, *self._shape)
        return (estimate, std) if return_std else estimate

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
        observed = check_array(gaps_as_nan(y), input_name="y", **_RESPONSE_CHECKS)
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
