"""Estimators for scikit-learn."""

from gspsx.sklearn._classifier import CokrigingClassifier
from gspsx.sklearn._regressor import CokrigingRegressor

__all__ = ["CokrigingClassifier", "CokrigingRegressor"]
