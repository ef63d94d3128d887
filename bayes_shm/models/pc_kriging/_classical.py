"""The classical fits: sparse chaos, and universal Kriging on its terms (Schöbi, Sudret and Wiart 2015)."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from bayes_shm._uq._kernels import length_gradient
from bayes_shm._uq._lar import corrected_errors
from bayes_shm.models.pc_kriging._conditional import Conditional, training_rows
from bayes_shm.models.pc_kriging._design import Design, Rows

_LENGTHS = (0.03, 100.0)  # in standard deviations of an input
_NOISE_RATIOS = (1e-5, 1e3)  # of the noise to the process's amplitude
_LEAST_SCALE = 1e-12
_MOST_SIZES = 24


@dataclass(frozen=True)
class Search:
    """Maximum likelihood over the logarithms of the length scales and of the ratio of noise to amplitude."""

    isotropic: bool
    noise: bool

    def starts(self, n_inputs: int) -> list[np.ndarray]:
        """A long and a short length scale, each with little and with much noise."""
        ratios = (0.01, 0.5) if self.noise else _NOISE_RATIOS[:1]
        size = 1 if self.isotropic else n_inputs
        return [np.log([*[length * np.sqrt(n_inputs)] * size, ratio]) for length in (0.4, 2.0) for ratio in ratios]

    def best(self, design: Design, starts: list[np.ndarray]) -> np.ndarray:
        """The best of the optima reached from the starting points."""
        from scipy.optimize import minimize

        ratios = _NOISE_RATIOS if self.noise else _NOISE_RATIOS[:1] * 2
        bounds = np.log([*[_LENGTHS] * (len(starts[0]) - 1), ratios])
        options = {"ftol": 1e-6, "maxfun": 60}
        results = [
            minimize(self._deviance, start, (design,), "L-BFGS-B", jac=True, bounds=bounds, options=options)
            for start in starts
        ]
        return min(results, key=lambda result: result.fun).x

    def _deviance(self, point: np.ndarray, design: Design) -> tuple[float, np.ndarray]:
        """Minus twice the log likelihood for each row, with amplitude and coefficients profiled out; its gradient."""
        unit, n, m = _unit(design, point), len(design.y), len(design.points)
        squares, dual = _sum_of_squares(unit), (unit.precision_root @ design.response) @ unit.precision_root
        log_determinant = 2 * (design.n_spare * point[-1] - np.log(unit.whitener.diagonal()).sum())
        weights = unit.whitener.T @ unit.whitener - n / squares * np.outer(dual, dual)
        lengths = length_gradient(design.kernel, design.gaps, unit.length_scale, weights[:m, :m])
        spare = design.n_spare - n / squares * design.remainder / unit.noise**2
        ratio = 2 * (unit.noise**2 * np.vdot(weights, design.noise_shape) + spare)
        gradient = np.r_[lengths.sum() if self.isotropic else lengths, ratio]
        return np.log(squares) + log_determinant / n, gradient / n


def _unit(design: Design, point: np.ndarray) -> Conditional:
    return Conditional(design, 1.0, np.exp(point[:-1]) * np.ones(design.x.shape[1]), np.exp(point[-1]))


def _sum_of_squares(unit: Conditional) -> float:
    white = unit.precision_root @ unit.design.response
    return white @ white + unit.design.remainder / unit.noise**2 + _LEAST_SCALE**2


def _scaled(design: Design, point: np.ndarray) -> Conditional:
    unit = _unit(design, point)
    amplitude = np.sqrt(_sum_of_squares(unit) / (len(design.y) - len(design.basis)))
    return Conditional(design, amplitude, unit.length_scale, amplitude * unit.noise)


def least_squares(design: Design) -> Conditional:
    """Plain chaos, whose noise is set so that its mean predictive variance is the corrected leave-one-out error."""
    error = corrected_errors(design.basis(design.x), design.y)[-1]
    noise = np.sqrt(error / (1 + len(design.basis) / len(design.y)))
    return Conditional(design, 0.0, np.ones(design.x.shape[1]), max(noise, _LEAST_SCALE))


def kriging(design: Design, search: Search) -> Conditional:
    """Universal Kriging on all the design's terms."""
    return _scaled(design, search.best(design, search.starts(design.x.shape[1])))


def optimal_kriging(design: Design, search: Search) -> Conditional:
    """Universal Kriging on as many of the leading terms as give the least leave-one-out error."""
    starts, training = search.starts(design.x.shape[1]), training_rows(design)
    best, least = None, np.inf
    for size in np.unique(np.linspace(1, len(design.basis), _MOST_SIZES).round().astype(int)):
        nested = dataclasses.replace(design, basis=design.basis.select(np.arange(size)), terms=design.terms[:, :size])
        starts = [search.best(nested, starts)]
        fit = _scaled(nested, starts[0])
        error = np.mean(fit.leave_one_out([Rows(rows.terms[:, :size], rows.link) for rows in training])[0] ** 2)
        if best is None or error < least:
            best, least = fit, error
    assert best is not None
    return best
