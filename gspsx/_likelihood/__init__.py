"""Refinement by likelihood, the choice of a model, transforms and outliers."""
