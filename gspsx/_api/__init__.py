"""The public functions and results, which join the labels to the numerics."""
