"""Ordinary graphical lassos, as papers on solvers pose them: m / 2 draws, and one weight for every entry."""

import numpy as np
from scipy import linalg, sparse


def chain(size, rng):
    """The precision of a chain: 1.25 on the diagonal, and -0.5 beside it."""
    return sparse.diags([-0.5, 1.25, -0.5], [-1, 0, 1], (size, size)).toarray()


def random_graph(size, rng):
    """U'U + I, where each row of U has three entries of 1 or -1."""
    rows, columns = np.repeat(np.arange(size), 3), rng.integers(size, size=3 * size)
    U = sparse.csr_array((rng.choice([-1.0, 1.0], 3 * size), (rows, columns)), (size, size))
    return (U.T @ U).toarray() + np.eye(size)


def correlation(precision, size, seed=0):
    """Return the sample correlation of size / 2 draws."""
    rng = np.random.default_rng(seed)
    root = linalg.cholesky(precision(size, rng))
    return np.corrcoef(linalg.solve_triangular(root, rng.standard_normal((size, size // 2))))
