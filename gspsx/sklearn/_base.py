"""What the regressor and the classifier share: from the columns of X to a field's coordinates and covariates."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

import gspsx as gx
from gspsx._api.field.model import data_in_memory
from gspsx._api.predicting import arrays
from gspsx._common.errors import listing
from gspsx._labels.cf.declared_gaps import decoded
from gspsx._labels.cf.discover import sphere_by_name
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.vocabulary import propose_map


class FieldEstimator(BaseEstimator):
    """An estimator that wraps a field, in which the columns of X are named x0, x1, ..."""

    covariates: Any
    geographic: bool

    def _fit_field(self, X: Any, cells: np.ndarray, responses: pd.DataFrame, options: dict[str, Any]) -> None:
        """Fit ``field_``. ``cells`` is X as scikit-learn has checked it."""
        if len(cells) == 1:
            raise gx.DataError("Too few sites: a field cannot be fitted to 1 sample.")  # in scikit-learn's words
        self._covariates = self._positions_of_covariates()
        sites = self._table(X, cells)
        options = options | {"covariates": [f"x{position}" for position in self._covariates]}
        if self.geographic is False and not self._names_a_map():
            options["geographic"] = None  # to gx.fit, False would declare two inputs to be a map
        self.field_ = gx.fit(sites.join(responses), coords=self._coords(), responses=list(responses), **options)

    def _predict_field(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates and their standard deviations, each (samples, the field's responses)."""
        check_is_fitted(self, "field_")
        conditioned, columns = data_in_memory(self.field_), self._columns(X)
        positions = np.array([columns[name] for name in conditioned.spec.coords], dtype=float).T
        estimate, std = arrays.predict(conditioned, positions, lambda name: columns[name][None])
        return estimate[0], std[0]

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
        return gaps_as_nan(X)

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


def gaps_as_nan(values: Any) -> Any:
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
