"""The Gibbs sampler for full covariances.

Three steps take turns. Given the trend and the Student-t weights, Hamiltonian moves update both covariances, the
persistence and the scatter, with the slow state integrated out. Given those, the trend and the state are jointly
Gaussian, with a block-tridiagonal precision and a dense border. Given all that, the weights are Gamma.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from bayes_shm._priors import Prior
from bayes_shm.inference._chains import Draws
from bayes_shm.inference._linear_algebra import congruent, factorise, markov_precision, solve_backward, solve_forward
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling import _covariances, _marginal, _scatter
from bayes_shm.models.baseline.sampling._chain import Chain
from bayes_shm.models.baseline.sampling._grams import WeightedGrams
from bayes_shm.models.baseline.sampling._log_priors import draw_term_scales, exponents, shapes


class _Noise(NamedTuple):
    """The noise at one point. The scales are (feature, record); `unfloored` is the white variance without its floor."""

    scatter: np.ndarray
    roots: np.ndarray
    unfloored: np.ndarray
    white: np.ndarray
    slow: np.ndarray
    rate: float
    following: np.ndarray


class _System(NamedTuple):
    """The Gaussian likelihood of the flat coefficients with the state integrated out, and the state's border."""

    precision: np.ndarray
    right_side: np.ndarray
    border: np.ndarray


class FullChain(Chain):
    def __init__(self, training: Training, priors: Mapping[str, Prior], *, student: bool) -> None:
        pattern = np.unique(training.observed, axis=0, return_inverse=True)[1]
        pattern = np.where(training.error_variance.any(axis=1), len(pattern) + np.arange(len(pattern)), pattern)
        order, self.n_parts = np.argsort(pattern, kind="stable"), 1 + training.is_serial
        super().__init__(training, priors, order, student=student)
        self.values, observed, errors = (
            np.array(part[order].T, dtype=float, order="C")
            for part in (training.values, training.observed, training.error_variance)
        )
        bounds = np.append(np.unique(pattern[order], return_index=True)[1], len(order))
        self.rows = _marginal.Sorted(observed, errors, bounds, training.knots.of_record[order], training.knots.steps)
        self.priors = exponents(priors["sigma"]), shapes(priors["autocorrelation"]), shapes(priors["persistence"])
        self.floor = np.array(training.layout.floor)[:, None] ** 2
        self.residual, self._ones = np.zeros_like(self.values), np.ones_like(self.values)
        pilot, self.size = training.pilot, len(self.values)
        self._grams, self._pairs = WeightedGrams(self.design), np.tril_indices(self.size)
        self._pair_place = np.empty((self.size, self.size), dtype=int)
        self._pair_place[self._pairs] = self._pair_place[self._pairs[::-1]] = np.arange(len(self._pairs[0]))
        sds = np.tile(pilot.sigma / np.sqrt(self.n_parts), (self.n_parts, 1))
        start = _covariances.pack(sds, 0.9 * pilot.correlation + 0.1 * np.eye(self.size), 0.05)
        self.profile, self.profile_prior = training.slow_profile[order].T.copy(), shapes(priors["slow_scatter"])
        self.own = slice(self.scatter.size, self.scatter.size + len(start))
        self.start_at(np.append(start, np.zeros(self.size if self.profile.any() else 0)))

    def _noise(self, point: np.ndarray) -> _Noise:
        scatter, following = _scatter.coefficients_at(self.scatter, point), expit(point[self.own.stop :])
        log_sd, roots = _covariances.unpack(point[self.own], self.size)
        sd = np.exp(log_sd)[:, :, None]
        unfloored = sd[0] ** 2
        if scatter.size:
            unfloored = unfloored * np.exp(2 * scatter.reshape(self.size, -1) @ self.scatter_design.T)
        white = np.sqrt(unfloored + self.floor) * self._ones
        slow = sd[-1] * (np.exp(following[:, None] * self.profile) if following.size else self._ones)
        return _Noise(
            scatter, roots, unfloored, white, slow, np.exp(point[self.own.stop - 1]) + self.least_rate, following
        )

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        noise, own = self._noise(point), self.own
        shrink, correlation = self.rows.observed / noise.white, noise.roots[0] @ noise.roots[0].T
        value, by_scales, by_correlation, excess, by_rate = _marginal.log_likelihood(
            self.rows,
            self.residual * shrink,
            noise.white,
            noise.slow * shrink,
            self.weight,
            correlation,
            noise.roots[-1],
            noise.rate,
        )
        value -= np.vdot(np.log(noise.white), self.rows.observed)
        by_scales[0] *= noise.unfloored * shrink**2
        gradient = np.empty(len(point))
        if noise.scatter.size:
            by_scatter = (by_scales[0] @ self.scatter_design).ravel()
            value += _scatter.log_prior(self.scatter, point, noise.scatter, by_scatter, gradient)
        if (part := noise.following).size:
            alpha, beta = self.profile_prior
            value += alpha * np.log(part).sum() + beta * np.log1p(-part).sum()
            by_part = np.vecdot(by_scales[1], self.profile)
            gradient[own.stop :] = (alpha + by_part * part) * (1 - part) - beta * part
        by_others = (
            by_scales[: self.n_parts].sum(axis=2),
            by_correlation,
            excess,
            by_rate * (1 - self.least_rate / noise.rate),
        )
        return value + _covariances.log_prior(point[own], noise.roots, self.priors, *by_others, gradient[own]), gradient

    def update_the_rest(self, *, tuning: bool) -> Draws:
        noise, rows, rng, size = self._noise(self.point), self.rows, self.rng, self.size
        precisions = _marginal.pattern_precisions(rows, noise.roots[0] @ noise.roots[0].T, noise.white)[0]
        shrink = rows.observed / noise.white
        blocks = _marginal.information(rows, precisions, self.values, noise.slow * shrink, self.weight)[1]
        diagonal, coupling, _ = markov_precision(rows.steps, noise.rate)
        roots = factorise(congruent(blocks, noise.roots[-1]) if len(blocks) else blocks, diagonal, coupling)[0]
        metric = np.repeat(precisions.transpose(1, 2, 0), np.diff(rows.bounds), axis=2)
        metric *= shrink[:, None] * (shrink * self.weight)

        def system(design: np.ndarray) -> _System:
            self._grams = self._grams if self._grams.design is design else WeightedGrams(design)
            precision = self._grams(metric[self._pairs])[self._pair_place].transpose(0, 2, 1, 3)
            right_side = ((metric * self.values).sum(axis=1) @ design).ravel()
            border = noise.roots[-1].T @ _marginal.border(rows, metric, noise.slow, design, self.values)
            solve_forward(roots, coupling, border)
            border = border.reshape(-1, len(right_side) + 1)
            explained = border.T @ border
            return _System(
                precision.reshape(len(right_side), -1) - explained[:-1, :-1], right_side - explained[-1, :-1], border
            )

        equations = system(self.design)
        flat, width = self.coefficients.reshape(1, -1), self.design.shape[1]
        spans = (self.spans + width * np.arange(size)[:, None, None]).reshape(-1, 2)
        scales = self.term_scales.reshape(1, -1)
        draw_term_scales(
            equations.precision[None],
            equations.right_side[None],
            self.present.reshape(1, -1),
            flat,
            spans,
            scales,
            np.tile(self.term_priors, (size, 1)),
            rng,
        )
        equations = self.update_parameters(equations, system, self._log_evidence, tuning=tuning)
        root, half = self._factor(equations)
        flat[0] = lapack.dtrtrs(root, half + rng.standard_normal(len(half)), lower=1, trans=1)[0]
        state = (equations.border @ np.append(-flat[0], 1)).reshape(-1, size)
        state += rng.standard_normal(state.shape)
        solve_backward(roots, coupling, state)
        self.residual = self.values - self.coefficients @ self.design.T
        white = self.residual - noise.slow * (noise.roots[-1] @ state.T)[:, rows.knot] if len(state) else self.residual
        self.update_tails(_marginal.information(rows, precisions, white * shrink, shrink, self.weight)[0])
        return {"covariances": self.point[self.own], "slow_scatter": noise.following, "state": state.astype("float32")}

    def _factor(self, equations: _System) -> tuple[np.ndarray, np.ndarray]:
        """The Cholesky factor of the coefficients' posterior precision, and the right-hand side solved against it."""
        prior = self.prior_precision.ravel()
        root, failed = lapack.dpotrf(equations.precision + np.diag(prior), lower=1)
        if failed:
            raise np.linalg.LinAlgError("The trend's precision is not positive definite.")
        return root, lapack.dtrtrs(root, equations.right_side + prior * self.prior_mean.ravel(), lower=1)[0]

    def _log_evidence(self, equations: _System) -> float:
        root, half = self._factor(equations)
        return half @ half / 2 - np.log(np.diag(root)).sum()

    def graph_variables(self, draws: Draws) -> Draws:
        point, size = draws["covariances"], self.size
        parts = np.split(point[..., : self.n_parts * size * (size + 1) // 2], self.n_parts, axis=-1)
        variances = [np.exp(2 * part[..., :size]) for part in parts]
        result = {"sigma_scaled": np.sqrt(sum(variances))}
        for prefix, part in zip(("", "slow_") if size > 1 else (), parts, strict=False):
            result[f"{prefix}partial_correlation_unit"] = (1 + np.tanh(part[..., size:])) / 2
        if self.n_parts == 2:
            result |= {"autocorrelation": variances[1] / sum(variances), "persistence": np.exp(-np.exp(point[..., -1]))}
            result |= {name: draws[name] for name in ("state", "slow_scatter")}
        return result
