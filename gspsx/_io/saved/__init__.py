"""The saved format: one NetCDF file, without pickles. ``schema`` describes it."""
