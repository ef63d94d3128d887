"""The chaos coefficients and the Gaussian process given the scales, which are Gaussian and so known exactly."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_shm._shared import chunks
from bayes_shm._uq._kernels import correlation
from bayes_shm.models.pc_kriging._design import Design, Rows


@dataclass(frozen=True, eq=False)
class Conditional:
    """Universal Kriging of a design's standardised output.

    Attributes
    ----------
    amplitude, length_scale, noise
        The process's standard deviation and length scales, and the standard deviation of the noise.
    term_scale
        The prior standard deviation of each coefficient, or None for the flat prior of classical Kriging.
    """

    design: Design
    amplitude: float
    length_scale: np.ndarray
    noise: float
    term_scale: np.ndarray | None = None

    @functools.cached_property
    def process(self) -> np.ndarray:
        """The covariance of the process at the design's points."""
        return self.amplitude**2 * correlation(self.design.kernel, self.design.gaps, self.length_scale)

    @functools.cached_property
    def residual_covariance(self) -> np.ndarray:
        """The covariance of the response given the coefficients."""
        covariance, m = self.noise**2 * self.design.noise_shape, len(self.process)
        covariance[:m, :m] += self.process
        return covariance

    @functools.cached_property
    def whitener(self) -> np.ndarray:
        """The inverse Cholesky factor of the response's covariance, flat-prior coefficients aside."""
        covariance = self.residual_covariance
        if self.term_scale is not None:
            scaled = self.design.terms * self.term_scale
            covariance = covariance + scaled @ scaled.T
        return linalg.lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]

    @functools.cached_property
    def _flat_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Q and the inverse of R for the whitened terms."""
        q, r = np.linalg.qr(self.whitener @ self.design.terms)
        return q, linalg.lapack.dtrtri(r)[0]

    @functools.cached_property
    def precision_root(self) -> np.ndarray:
        """A matrix `M` for which `M'M` is the precision of the response with the coefficients integrated out."""
        if self.term_scale is not None:
            return self.whitener
        q = self._flat_factors[0]
        return self.whitener - q @ (q.T @ self.whitener)

    def draw_coefficients(self, rng: np.random.Generator) -> np.ndarray:
        """One draw of the coefficients; under a proper prior, by correcting a prior draw (Matheron's rule)."""
        design = self.design
        normal = rng.standard_normal(len(design.basis))
        if self.term_scale is None:
            q, r_inverse = self._flat_factors
            return r_inverse @ (q.T @ (self.whitener @ design.response) + normal)
        prior = self.term_scale * normal
        rest = np.linalg.cholesky(self.residual_covariance) @ rng.standard_normal(len(design.response))
        misfit = self.whitener @ (design.response - design.terms @ prior - rest)
        return prior + self.term_scale**2 * (misfit @ self.whitener @ design.terms)

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the output without its noise."""
        design, whitener = self.design, self.whitener
        variance: np.ndarray | float
        if design.anchors is None:
            cross, variance = (
                self.amplitude**2 * correlation(design.kernel, rows.link, self.length_scale),
                self.amplitude**2,
            )
        else:
            cross = rows.link @ self.process
            variance = _row_products(cross, rows.link)
        white, response = cross @ whitener[:, : cross.shape[1]].T, whitener @ design.response
        if self.term_scale is None:
            q, r_inverse = self._flat_factors
            unmatched = rows.terms @ r_inverse - white @ q
            mean, variance = unmatched @ (response @ q), variance + _row_products(unmatched, unmatched)
        else:
            weighted = rows.terms * self.term_scale**2
            white += weighted @ self._white_terms.T
            mean, variance = 0.0, variance + _row_products(weighted, rows.terms)
        return mean + white @ response, np.maximum(variance - _row_products(white, white), 0.0)

    @functools.cached_property
    def _white_terms(self) -> np.ndarray:
        return self.whitener @ self.design.terms

    def leave_one_out(self, training: list[Rows]) -> tuple[np.ndarray, np.ndarray]:
        """Each training row's error when predicted from the others, and its variance (Dubrule 1983).

        `training` comes from `training_rows`.
        """
        design = self.design
        if design.anchors is None:
            root = self.precision_root
            variance = 1 / np.maximum((root**2).sum(axis=0), 1e-300)
            return (root @ design.response) @ root * variance, variance
        mean, spread = np.concatenate([self.predict(rows) for rows in training], axis=1)
        slack = np.maximum(1 - spread / self.noise**2, 1e-6)
        return (design.y - mean) / slack, self.noise**2 / slack


def training_rows(design: Design) -> list[Rows]:
    """What `leave_one_out` needs of the training rows: nothing, unless the design is of low rank."""
    if design.anchors is None:
        return []
    return [design.rows(design.x[part]) for part in chunks(len(design.y), design.values_per_row)]


def _row_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
