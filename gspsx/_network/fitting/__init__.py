"""Estimate a network's blocks, and choose their setting on gaps that are cut from the known values."""
