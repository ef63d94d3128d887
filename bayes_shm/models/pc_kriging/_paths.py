"""Whole functions drawn from the posterior, by correcting prior draws (Wilson et al. 2020)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_shm._uq._kernels import correlation, spectral_frequencies
from bayes_shm.models.pc_kriging._conditional import Conditional
from bayes_shm.models.pc_kriging._design import Design, Rows

_WAVES = 128


@dataclass(frozen=True, eq=False)
class Path:
    """One draw of the Gaussian process: a sum of random waves with the kernel's spectrum, and a Kriging correction."""

    design: Design
    length_scale: np.ndarray
    frequencies: np.ndarray
    phases: np.ndarray
    heights: np.ndarray
    weights: np.ndarray

    @classmethod
    def draw(cls, given: Conditional, coefficients: np.ndarray, rng: np.random.Generator) -> "Path":
        """A draw given the scales and the standardised coefficients."""
        design = given.design
        m, n_inputs = design.points.shape
        frequencies = (spectral_frequencies(design.kernel, _WAVES, n_inputs, rng) / given.length_scale).T
        phases = rng.uniform(0, 2 * np.pi, _WAVES)
        heights = given.amplitude * np.sqrt(2 / _WAVES) * rng.standard_normal(_WAVES)
        prior = np.cos(design.points @ frequencies + phases) @ heights
        noise = given.noise * np.linalg.cholesky(design.noise_shape) @ rng.standard_normal(len(design.response))
        misfit = design.response - design.terms @ coefficients - noise
        misfit[:m] -= prior
        dual = linalg.cho_solve(linalg.cho_factor(given.residual_covariance), misfit)[:m]
        weights = given.amplitude**2 * dual if design.anchors is None else prior + given.process @ dual
        return cls(design, given.length_scale, frequencies, phases, heights, weights)

    def __call__(self, points: np.ndarray, rows: Rows) -> np.ndarray:
        """The process at standardised points, for which `rows` was prepared."""
        if self.design.anchors is not None:
            return rows.link @ self.weights
        waves = np.cos((points @ self.frequencies + self.phases).astype(np.float32))  # several times as fast
        return waves @ self.heights + correlation(self.design.kernel, rows.link, self.length_scale) @ self.weights
