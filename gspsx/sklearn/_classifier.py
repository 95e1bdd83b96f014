"""A scikit-learn classifier."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

import gspsx as gx
from gspsx._observation.classes import normalised
from gspsx.sklearn._base import FieldEstimator


class CokrigingClassifier(ClassifierMixin, FieldEstimator):
    """A field of classes, where the columns of X are coordinates or covariates.

    It is :func:`gspsx.fit` with ``family="classes"``. The parameters, and the way in which X is read, are those of
    :class:`CokrigingRegressor`. A ``learner`` is a regressor, since it learns log odds.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    field_ : gspsx.Field
        The columns of X are named x0, x1, ... in it. Its response y holds the labels' positions in ``classes_``.
    """

    def __init__(
        self,
        kernel: Any = "auto",
        *,
        trend: str = "constant",
        covariates: Any = None,
        learner: Any = None,
        geographic: bool = False,
        algebra: str = "auto",
        neighbors: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.covariates = covariates
        self.learner = learner
        self.geographic = geographic
        self.algebra = algebra
        self.neighbors = neighbors

    def fit(self, X: Any, y: Any) -> CokrigingClassifier:
        """Fit the field."""
        cells, y = validate_data(self, self._with_gaps(X), y, **self._checks_of_x())
        check_classification_targets(y)
        self.classes_, numbers = np.unique(y, return_inverse=True)
        if len(self.classes_) == 1:
            raise gx.DataError(
                f"y holds only one class, {self.classes_.tolist()[0]!r}. A classifier needs at least two."
            )
        self._fit_field(X, cells, pd.DataFrame({"y": numbers}), self.get_params(deep=False) | {"family": "classes"})
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability, in the order of ``classes_``."""
        of_indicators, _ = self._predict_field(X)
        return normalised(of_indicators)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
