"""The growth equation, solved in closed form for a log speed that is linear between knots and level beyond them."""

import numpy as np

LEAST_SLOPE = 1e-10  # stands in for zero, so that one formula serves every cell
_WILD = 200.0


class Paths:
    """Maps between x and *age*, the time to grow there from the first knot under the reference conditions.

    `log_speed` is (..., knot), and the arguments of the methods are (..., point).
    """

    def __init__(self, knots: np.ndarray, log_speed: np.ndarray) -> None:
        log_speed, width = np.clip(log_speed, -_WILD, _WILD), np.diff(knots)
        # Cell 0 lies below the first knot, and cell k starts at knot k - 1.
        self._knots, self._left = knots, np.r_[knots[0], knots]
        self._speed = np.exp(np.concatenate([log_speed[..., :1], log_speed], axis=-1))
        self._slope, self._age = np.zeros((2, *self._speed.shape))
        self._slope[..., 1:-1] = np.diff(log_speed) / width
        self._slope[np.abs(self._slope) < LEAST_SLOPE] = LEAST_SLOPE
        slope = self._slope[..., 1:-1]
        np.cumsum(-np.expm1(-slope * width) / (slope * self._speed[..., 1:-1]), axis=-1, out=self._age[..., 2:])
        self._first = np.arange(0, self._speed.size, len(self._left)).reshape(*log_speed.shape[:-1], 1)

    def age(self, x: np.ndarray) -> np.ndarray:
        cell = np.searchsorted(self._knots, x)
        age, slope, speed = self._of(cell)
        return age - np.expm1(-slope * (x - self._left[cell])) / (slope * speed)

    def position(self, age: np.ndarray) -> np.ndarray:
        cell = np.zeros(age.shape, np.int16)
        for k in range(1, len(self._left)):
            cell += self._age[..., k, None] < age
        start, slope, speed = self._of(cell)
        return self._left.take(cell) - np.log1p(np.maximum((start - age) * slope * speed, -1 + 1e-15)) / slope

    def _of(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        flat = self._first + cell
        return self._age.take(flat), self._slope.take(flat), self._speed.take(flat)
