"""Prediction, simulation and the checks of a fit, written once for every algebra."""
