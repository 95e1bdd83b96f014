"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from gspsx._base.typing import Array


class Anderson:
    """Extrapolate from the last few steps of ``x -> g(x)``.

    The proposal is the affine combination of the images ``g(x)`` whose residuals ``g(x) - x`` combine
    to the least norm. Nothing guarantees that it is better: the caller must check.
    """

    def __init__(self, length: int, memory: int) -> None:
        self._images = np.empty((memory, length))
        self._residuals = np.empty((memory, length))
        self._gram = np.zeros((memory, memory))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def reset(self) -> None:
        """Forget the earlier steps."""
        self._last, self._count = None, 0

    def propose(self, image: Array, residual: Array) -> Array | None:
        """Take in a step, and return the extrapolated point if there are enough steps for one."""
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
        ridge = 1e-10 * (np.trace(gram) + residual @ residual) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + ridge * np.eye(used), differences @ residual)
        return image - weights @ self._images[:used]
