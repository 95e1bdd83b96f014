"""From coordinates and covariates to the terms of a trend."""
