"""The saved format: one NetCDF file, without pickles."""
