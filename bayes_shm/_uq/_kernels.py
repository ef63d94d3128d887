"""Stationary correlation functions, written once for NumPy and PyTensor (Rasmussen and Williams 2006, chapter 4)."""

from typing import Any, Literal

import numpy as np

type Array = Any  # of NumPy or of PyTensor, as `xp` says
Kernel = Literal["exponential", "matern32", "matern52", "gaussian", "linear"]

_SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}
_TINY = 1e-40  # keeps the gradient of a square root finite at zero distance


def squared_gaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The squared differences (input, row of a, row of b) between two sets of points (row, input)."""
    return np.ascontiguousarray((a.T[:, :, None] - b.T[:, None, :]) ** 2)


def correlation(kernel: Kernel, gaps: Array, length_scale: Array, xp: Any = np) -> Array:
    """The correlation matrix for `squared_gaps` and one length scale for each input; `xp` may be `pytensor.tensor`.

    Distance is ellipsoidal, `h^2 = sum (gap_i / length_i)^2`. The linear kernel is valid in one dimension only, so it
    is a product over the inputs.
    """
    if kernel == "linear":
        return xp.prod(xp.maximum(1 - xp.sqrt(gaps) / length_scale[:, None, None], _TINY), axis=0)
    return radial(kernel, _squared_distance(gaps, length_scale), xp)


def radial(kernel: Kernel, squared_distance: Array, xp: Any = np) -> Array:
    """The correlation at a squared distance `h^2`, measured in length scales."""
    if kernel == "gaussian":
        return xp.exp(-0.5 * squared_distance)
    if kernel == "linear":
        return xp.maximum(1 - xp.sqrt(squared_distance + _TINY), 0.0)
    r = xp.sqrt(2 * _SMOOTHNESS[kernel] * squared_distance + _TINY)
    if kernel == "exponential":
        return xp.exp(-r)
    return (1 + r if kernel == "matern32" else 1 + r + r * r / 3) * xp.exp(-r)


def _squared_distance(gaps: Array, length_scale: Array) -> Array:
    return (length_scale**-2.0 @ gaps.reshape((gaps.shape[0], -1))).reshape((gaps.shape[1], gaps.shape[2]))


def length_gradient(kernel: Kernel, gaps: np.ndarray, length_scale: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The gradient of `sum(weights * correlation)` in the logarithms of the length scales."""
    if kernel == "linear":
        h = np.sqrt(gaps) / length_scale[:, None, None]
        ratio = np.divide(h, 1 - h, out=np.zeros_like(h), where=h < 1)
        return np.tensordot(ratio, weights * correlation(kernel, gaps, length_scale))
    squared = _squared_distance(gaps, length_scale)
    if kernel == "gaussian":
        slope = np.exp(-0.5 * squared)
    else:
        r = np.sqrt(2 * _SMOOTHNESS[kernel] * squared + _TINY)
        slope = np.exp(-r) * (1 / r if kernel == "exponential" else 3 if kernel == "matern32" else 5 * (1 + r) / 3)
    return np.tensordot(gaps, weights * slope) / length_scale**2


def spectral_frequencies(kernel: Kernel, size: int, n_inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Draws `w` (size, input) for which the mean of `cos(w . gap)` is the correlation at unit length scales."""
    if kernel == "linear":
        return 2 * _squared_sinc(size * n_inputs, rng).reshape(size, n_inputs)
    normal = rng.standard_normal((size, n_inputs))
    if kernel == "gaussian":
        return normal
    return normal / np.sqrt(rng.gamma(_SMOOTHNESS[kernel], 1 / _SMOOTHNESS[kernel], (size, 1)))


def _squared_sinc(size: int, rng: np.random.Generator) -> np.ndarray:
    """Draws with density proportional to `(sin z / z)^2`, by rejection under `min(1, 1 / z^2)`."""
    kept = np.empty(0)
    while len(kept) < size:
        z = rng.uniform(-1, 1, 2 * size) ** rng.choice([-1, 1], 2 * size)
        kept = np.r_[kept, z[rng.random(2 * size) < np.sin(z) ** 2 / np.minimum(z**2, 1)]]
    return kept[:size]
