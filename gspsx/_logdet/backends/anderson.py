"""Anderson acceleration of a fixed-point iteration on a symmetric matrix, or a stack of them."""

import numpy as np

from gspsx._common.typing import Array

# The ridge keeps the weights bounded when the residual hardly changes from step to step.
_RELATIVE_RIDGE = 1e-10
_LEAST_RIDGE = 1e-300  # keeps the system solvable when every residual is zero


class Anderson:
    """Extrapolate from the last few steps of ``X -> g(X)``.

    The proposal is the affine combination of the images ``g(X)`` whose residuals ``g(X) - X`` combine
    to the least norm. Nothing guarantees that it is better: the caller must check.
    """

    def __init__(self, shape: tuple[int, ...], memory: int) -> None:
        self._triangle = np.broadcast_to(np.tri(shape[-1], dtype=bool), shape).copy()
        # Changes from step to step, as lower triangles. Each new row overwrites the oldest.
        self._image_changes = np.empty((memory, np.count_nonzero(self._triangle)))
        self._residual_changes = np.empty_like(self._image_changes)
        self._gram = np.zeros((memory, memory))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def reset(self) -> None:
        """Forget the earlier steps."""
        self._last, self._count = None, 0

    def correction(self, image: Array, residual: Array) -> Array | None:
        """Take in a step, and return the proposal less the image, once there are two steps."""
        image, residual = image[self._triangle], residual[self._triangle]
        last, self._last = self._last, (image, residual)
        if last is None:
            return None
        last_image, last_residual = last
        row = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(image, last_image, out=self._image_changes[row])
        np.subtract(residual, last_residual, out=self._residual_changes[row])
        differences = self._residual_changes[:used]
        self._gram[row, :used] = self._gram[:used, row] = differences @ differences[row]
        gram = self._gram[:used, :used]
        ridge = _RELATIVE_RIDGE * (np.diag(gram) + residual @ residual) + _LEAST_RIDGE
        weights = np.linalg.solve(gram + np.diag(ridge), differences @ residual)
        result = np.empty(self._triangle.shape)
        result[self._triangle] = result.mT[self._triangle] = -weights @ self._image_changes[:used]
        return result
