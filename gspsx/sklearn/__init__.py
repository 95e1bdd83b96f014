"""Estimators for scikit-learn."""

from gspsx.sklearn._regressor import CokrigingRegressor

__all__ = ["CokrigingRegressor"]
