"""The compiled pass that copies a large matrix, makes it symmetric, and checks it."""

import numpy as np

from gspsx._common.compiling import STRICT, compiled
from gspsx._common.typing import Array

TILE = 64  # rows and columns: a tile and its mirror image stay in the cache


@compiled(arithmetic=STRICT)
def mean_with_transpose(matrix: Array, root: Array, rounding: float, firsts: Array, out: Array) -> int:
    """Fill the rows of tiles that start at ``firsts``, from the diagonal on, and their mirror images.

    Returns the number of pairs that are not finite, or that differ by more than ``rounding`` times their two roots.
    """
    n, doubtful = len(matrix), 0
    tile = np.empty((TILE, TILE + 1))
    for first in firsts:
        rows = min(TILE, n - first)
        for start in range(first, n, TILE):
            columns, roots = min(TILE, n - start), root[start:]
            for j in range(columns):
                below = matrix[start + j, first:]
                for i in range(rows):
                    tile[i, j] = below[i]
            for i in range(rows):
                above, target, mirrored = matrix[first + i, start:], out[first + i, start:], tile[i]
                allowed = rounding * root[first + i]
                for j in range(columns):
                    doubtful += not abs(above[j] - mirrored[j]) <= allowed * roots[j]
                    mirrored[j] = target[j] = 0.5 * above[j] + 0.5 * mirrored[j]
            for j in range(columns):
                target = out[start + j, first:]
                for i in range(rows):
                    target[i] = tile[i, j]
    return doubtful
