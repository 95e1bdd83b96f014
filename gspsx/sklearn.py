"""A scikit-learn regressor. Importing this module needs scikit-learn."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from gspsx._api.fit import fit

__all__ = ["CokrigingRegressor"]


class CokrigingRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Co-kriging, where the columns of X are coordinates and those of y are responses. y may hold NaN.

    The parameters are those of :func:`gspsx.fit`. Its ``transform`` is ``response_transform`` here, because
    scikit-learn reserves that name. With ``geographic``, the first two columns are longitude and latitude.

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
        y_checks = {"ensure_2d": False, "ensure_all_finite": "allow-nan"}
        X, y = validate_data(self, X, y, validate_separately=({}, y_checks))
        check_consistent_length(X, y)
        sites = pd.DataFrame(X).add_prefix("x")
        responses = pd.DataFrame(y).add_prefix("y")
        options = self.get_params(deep=False)
        options["transform"] = options.pop("response_transform")
        self.field_ = fit(sites.join(responses), coords=list(sites), **options)
        self._shape = y.shape[1:]  # of one row of y: () if y is a vector
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predictions in the shape of y, and with ``return_std`` their standard deviations too."""
        check_is_fitted(self)
        targets = pd.DataFrame(validate_data(self, X, reset=False)).add_prefix("x")
        prediction = self.field_.predict(targets)
        responses = self.field_.model.responses
        mean = self._shaped_like_y([prediction[name] for name in responses])
        if not return_std:
            return mean
        return mean, self._shaped_like_y([prediction[f"{name}_std"] for name in responses])

    def _shaped_like_y(self, columns: list[Any]) -> np.ndarray:
        return np.column_stack(columns).reshape(-1, *self._shape)
