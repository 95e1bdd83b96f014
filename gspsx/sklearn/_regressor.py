"""A scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

import gspsx as gx
from gspsx._api.field.model import data_in_memory
from gspsx._api.predicting import arrays
from gspsx._common.errors import listing, warn
from gspsx._labels.cf.declared_gaps import decoded
from gspsx._labels.cf.discover import sphere_by_name
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.vocabulary import propose_map

# What scikit-learn checks of y, in fit and score alike: a vector or a matrix of numbers, in which NaN is a gap.
_RESPONSE_CHECKS = {"ensure_2d": False, "ensure_all_finite": "allow-nan", "dtype": np.float64}
# R^2 compares the errors with the spread of the values, and one value has no spread.
_FEWEST_TO_SCORE = 2


class CokrigingRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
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
        cells, y = validate_data(self, self._with_gaps(X), _gaps_as_nan(y), **checks)
        check_consistent_length(cells, y)
        if len(cells) == 1:
            raise gx.DataError("Too few sites: a field cannot be fitted to 1 sample.")  # in scikit-learn's words
        self._covariates = self._positions_of_covariates()
        sites = self._table(X, cells)
        responses = pd.DataFrame(y).add_prefix("y")
        options = self.get_params(deep=False)
        options["transform"] = options.pop("response_transform")
        options["covariates"] = [f"x{position}" for position in self._covariates]
        if self.geographic is False and not self._names_a_map():
            options["geographic"] = None  # to gx.fit, False would declare two inputs to be a map
        self.field_ = gx.fit(sites.join(responses), coords=self._coords(), responses=list(responses), **options)
        self._shape = y.shape[1:]  # of one row of y: () if y is a vector
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictions in the shape of y, and with ``return_std`` their standard deviations too."""
        check_is_fitted(self, "field_")
        conditioned, columns = data_in_memory(self.field_), self._columns(X)
        positions = np.array([columns[name] for name in conditioned.spec.coords], dtype=float).T
        estimate, std = arrays.predict(conditioned, positions, lambda name: columns[name][None])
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

    def _columns(self, X: Any) -> dict[str, np.ndarray]:
        """Return the checked columns of targets, under their names in the field."""
        if self._needs_no_checks(X):
            cells = X
        else:
            cells = validate_data(self, self._with_gaps(X), reset=False, **self._checks_of_x())
        if self.covariates is None:
            return {f"x{position}": column for position, column in enumerate(cells.T)}
        return {str(name): column.values for name, column in as_dataset(self._table(X, cells)).items()}

    def _needs_no_checks(self, X: Any) -> bool:
        """Return whether scikit-learn would pass X as it is. Its checks take a third as long as one point's kriging."""
        if type(X) is not np.ndarray or X.dtype != np.float64 or hasattr(self, "feature_names_in_"):
            return False
        return X.shape[1:] == (self.n_features_in_,) and len(X) > 0 and bool(np.isfinite(X).all())

    def _checks_of_x(self) -> dict[str, Any]:
        """Return what scikit-learn checks of X as a whole. With covariates, that is only its shape."""
        return {} if self.covariates is None else {"dtype": object, "ensure_all_finite": False}

    def _with_gaps(self, X: Any) -> Any:
        """Return X with NaN in its gaps, and with its numbers still numbers beside any text."""
        if self.covariates is not None and isinstance(X, list | tuple):
            X = np.array(X, dtype=object)
        if self.covariates is not None and isinstance(X, pd.DataFrame):
            X = X.astype(object)
        return _gaps_as_nan(X)

    def _positions_of_covariates(self) -> list[int]:
        """Return the columns of X that ``covariates`` picks."""
        given = () if self.covariates is None else self.covariates
        count, names = self.n_features_in_, list(getattr(self, "feature_names_in_", ()))
        positions = set()
        for column in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
            if isinstance(column, str) and column in names:
                positions.add(names.index(column))
            elif isinstance(column, Integral) and not isinstance(column, bool) and -count <= int(column) < count:
                positions.add(int(column) % count)
            else:
                known = f"are named {listing(names, 30)}" if names else "have no names"
                raise gx.ModelError(f"covariates holds {column!r}, which is none of X's {count} columns. They {known}.")
        if len(positions) == count:
            raise gx.ModelError("covariates picks every column of X. Leave out those that are the coordinates.")
        return sorted(positions)

    def _table(self, X: Any, cells: np.ndarray) -> pd.DataFrame:
        """Return the coordinates as checked numbers, and the covariates in their own types."""
        if isinstance(X, np.ndarray) and X.dtype.kind == "U" and self._covariates:
            raise gx.DataError("X is an array of text, even in its numbers. Give a DataFrame, or dtype=object.")
        given = X.reset_index(drop=True) if isinstance(X, pd.DataFrame) else pd.DataFrame(cells)
        others = [position for position in range(cells.shape[1]) if position not in self._covariates]
        numbers = check_array(cells[:, others], input_name="a coordinate of X", estimator=self)
        columns = dict(zip(others, numbers.T, strict=True))
        columns |= {position: given.iloc[:, position] for position in self._covariates}
        return pd.DataFrame(columns).add_prefix("x")

    def _names_a_map(self) -> bool:
        """Return whether the coordinates are two, with the names of a map's axes."""
        names = [name for at, name in enumerate(getattr(self, "feature_names_in_", ())) if at not in self._covariates]
        return len(names) == 2 and (propose_map(*names) or propose_map(*names[::-1]))

    def _coords(self) -> list[str]:
        """Return the coordinates with the longitude and the latitude first, if the names in X show them."""
        positions = [position for position in range(self.n_features_in_) if position not in self._covariates]
        names = list(self.feature_names_in_[positions]) if hasattr(self, "feature_names_in_") else []
        sphere = sphere_by_name(names) if self.geographic else None
        first = [positions[index] for index in sphere or ()]
        return [f"x{position}" for position in dict.fromkeys([*first, *positions])]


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
