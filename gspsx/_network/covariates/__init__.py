"""Covariates that change in time: their signals, their effect on each series, and how that is learned."""
