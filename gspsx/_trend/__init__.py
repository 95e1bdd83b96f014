"""A trend that is learned from covariates, and slopes that change by realization. Arrays only."""
