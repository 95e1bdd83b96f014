"""A field and its covariates: learning a trend, the laws of slopes, and what each covariate does."""
