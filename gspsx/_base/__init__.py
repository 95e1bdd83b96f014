"""Kernels, geometry, errors and the map over tasks. Knows NumPy, SciPy and Numba."""
