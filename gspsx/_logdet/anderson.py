"""Anderson acceleration of a fixed-point iteration on a symmetric matrix, or a stack of them."""

import numpy as np

from gspsx._common.typing import Array


class Anderson:
    """Extrapolate from the last few steps of ``X -> g(X)``.

    The proposal is the affine combination of the images ``g(X)`` whose residuals ``g(X) - X`` combine
    to the least norm. Nothing guarantees that it is better: the caller must check.
    """

    def __init__(self, shape: tuple[int, ...], memory: int) -> None:
        self._triangle = np.broadcast_to(np.tri(shape[-1], dtype=bool), shape).copy()
        self._images = np.empty((memory, np.count_nonzero(self._triangle)))
        self._residuals = np.empty_like(self._images)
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
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(image, last[0], out=self._images[slot])
        np.subtract(residual, last[1], out=self._residuals[slot])
        differences = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = differences @ differences[slot]
        gram = self._gram[:used, :used]
        # The ridge keeps the weights bounded when the residual hardly changes from step to step.
        ridge = 1e-10 * (np.diag(gram) + residual @ residual) + 1e-300
        weights = np.linalg.solve(gram + np.diag(ridge), differences @ residual)
        result = np.empty(self._triangle.shape)
        result[self._triangle] = result.mT[self._triangle] = -weights @ self._images[:used]
        return result
