"""From a field's contents and labelled targets to labelled predictions, at once or as a Dask graph."""
