"""Kernels, geometry, structures and their parameters."""
