"""Estimation and prediction on plain arrays."""
