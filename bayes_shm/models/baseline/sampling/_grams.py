"""Gram matrices of one design under many sets of weights."""

import numpy as np

_MOST_PRODUCTS = 4_000_000  # numbers kept for each chain, which is 32 MB


class WeightedGrams:
    """With the products of all pairs of columns at hand, they take one matrix product. Those are not pickled."""

    def __init__(self, design: np.ndarray) -> None:
        self.design, self._calls = design, 0
        self._products: np.ndarray | None = None

    def __reduce__(self) -> tuple:
        return WeightedGrams, (self.design,)

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        """`x' diag(w) x` for each row `w` of the weights."""
        x, width = self.design, self.design.shape[1]
        self._calls += 1  # the products pay for themselves only over many weights, or if the design is used again
        if x.size * width > 2 * _MOST_PRODUCTS or (6 if self._calls > 2 else 1) * len(weights) < width:
            return np.array([(x.T * w) @ x for w in weights])
        if self._products is None:
            columns, lower = np.ascontiguousarray(x.T), np.tril_indices(width)
            self._products, self._place = columns[lower[0]] * columns[lower[1]], np.empty((width, width), dtype=int)
            self._place[lower] = self._place[lower[::-1]] = np.arange(len(lower[0]))
        return (weights @ self._products.T).take(self._place, axis=1)
