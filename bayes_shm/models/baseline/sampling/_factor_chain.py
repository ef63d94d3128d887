"""The Gibbs sampler for a covariance of low rank, whose cost is linear in the features.

Each record has a few factors, which are the slow state plus white noise. Given them the features are separate
regressions. Plain Gibbs steps would crawl along the ways of trading the factors against the loadings and the trend, so
those are drawn too (Liu and Sabatti 2000), with the state integrated out.
"""

from collections.abc import Mapping

import numpy as np

from bayes_shm._priors import Prior
from bayes_shm.inference._chains import Draws
from bayes_shm.inference._linear_algebra import factorise, markov_precision, solve_backward, solve_forward
from bayes_shm.models.baseline.design._pilot import rough_factors
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling import _factor_loops, _scatter
from bayes_shm.models.baseline.sampling._chain import Chain
from bayes_shm.models.baseline.sampling._grams import WeightedGrams
from bayes_shm.models.baseline.sampling._log_priors import draw_term_scales, exponents, of_log_rate, shapes, slice_step

# In the logs of the factors' white and slow deviations and of the rate. The last keeps the state's steps as they are.
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0.5, -1]])


class FactorChain(Chain):
    def __init__(self, training: Training, priors: Mapping[str, Prior], *, student: bool) -> None:
        super().__init__(training, priors, np.arange(len(training.values)), student=student)
        layout, pilot = training.layout, training.pilot
        self.values, self.observed, self.knots = training.values, training.observed * 1.0, training.knots
        self.unit, self.floor = np.array(layout.unit), np.square(layout.floor) + training.error_variance
        self.ridge = training.ridge
        loadings, unique = rough_factors(pilot.correlation, layout.rank, self.ridge / self.unit**2 + 1e-3)
        self.loadings, self.residual, self.squares = loadings * self.unit[:, None], pilot.residual, pilot.residual**2
        self.loading_precision = (priors["loading"].parameters["sigma"] * self.unit) ** -2
        self.unique_prior = exponents(priors["unique_sigma"])
        self.share_prior, self.rate_prior = shapes(priors["autocorrelation"]), shapes(priors["persistence"])
        self.share, self.rate = 0.3 * training.is_serial, 0.1
        self.state = np.zeros((len(self.knots.steps), layout.rank))
        self.start_at(np.log(unique) / 2)

    def _unique(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scatter's coefficients, and each record's own variance without its floor."""
        scatter = _scatter.coefficients_at(self.scatter, point).reshape(len(self.unit), -1)
        variance = np.exp(2 * self.scatter_design @ scatter.T) if scatter.size else np.ones_like(self.values)
        variance *= (self.unit * np.exp(point[self.scatter.size :])) ** 2
        return scatter, variance

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (scatter, unfloored), gradient, at = self._unique(point), np.empty(len(point)), self.scatter.size
        variance = unfloored + self.floor
        ratio = self.squares / variance
        value = -0.5 * (ratio.sum() + np.vdot(np.log(variance), self.observed))
        by_log_scale = (ratio - self.observed) * unfloored / variance
        by_scatter = (by_log_scale.T @ self.scatter_design).ravel()
        value += _scatter.log_prior(self.scatter, point, scatter.ravel(), by_scatter, gradient)
        gradient[at:] = by_log_scale.sum(axis=0)
        return value + _factor_loops.add_log_priors(point[at:], self.unique_prior, gradient[at:]), gradient

    def update_the_rest(self, *, tuning: bool) -> Draws:
        precision = self.observed / (self._unique(self.point)[1] + self.floor)
        factors = self._draw_factors(precision)
        self._regress(factors, precision * self.weight[:, None], tuning=tuning)
        if len(self.state):
            factors = self._update_dynamics(factors)
        factors = self._trade(factors)
        self.residual = self.values - self.coefficients.dot(self.design.T).T
        self.squares = (
            ((self.residual - factors @ self.loadings.T) ** 2 + self.ridge) * self.observed * self.weight[:, None]
        )
        own = {"loadings": self.loadings / self.unit[:, None], "unique": np.exp(self.point[self.scatter.size :])}
        dynamics = {"share": np.array(self.share), "rate": np.array(self.rate), "state": self.state.astype("float32")}
        return own | dynamics

    def _draw_factors(self, precision: np.ndarray) -> np.ndarray:
        """The state and the weights, with the factors integrated out, and then the factors."""
        (size, rank), n, rng, knots = self.loadings.shape, len(precision), self.rng, self.knots
        white, slow, apart = 1 - self.share, np.sqrt(self.share), np.zeros(n + 1)
        pairs = (self.loadings[:, :, None] * self.loadings[:, None, :]).reshape(size, -1)
        inverses, right_side = (precision @ pairs).reshape(n, rank, rank), (precision * self.residual) @ self.loadings
        roots, level = factorise(inverses, np.full(n, 1 / white), apart)[0], np.zeros((n, rank))
        if len(self.state):
            gain = (slow / white * self.weight)[:, None]
            blocks = knots.sums(slow * gain[:, :, None] * (np.eye(rank) - inverses / white))
            self.state = self._draw_state(blocks, knots.sums(gain * np.einsum("ijk,ik->ij", inverses, right_side)))
            level = slow * self.state[knots.of_record]
        left = self.residual - level @ self.loadings.T
        right_side = ((precision * left) @ self.loadings)[:, :, None]
        solve_forward(roots, apart, right_side)
        self.update_tails((precision * (left**2 + self.ridge)).sum(axis=1) - (right_side**2).sum(axis=(1, 2)))
        factors = right_side[:, :, 0] + rng.standard_normal((n, rank)) / np.sqrt(self.weight)[:, None]
        solve_backward(roots, apart, factors)
        return level + factors

    def _draw_state(self, blocks: np.ndarray, right_side: np.ndarray) -> np.ndarray:
        diagonal, coupling, _ = markov_precision(self.knots.steps, self.rate + self.least_rate)
        roots = factorise(blocks, diagonal, coupling)[0]
        solve_forward(roots, coupling, right_side[:, :, None])
        right_side += self.rng.standard_normal(right_side.shape)
        solve_backward(roots, coupling, right_side)
        return right_side

    def _all_priors(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior mean and precision of each feature's coefficients and loadings, side by side."""
        zeros = np.zeros_like(self.loadings)
        return np.hstack([self.prior_mean, zeros]), np.hstack(
            [self.prior_precision, zeros + self.loading_precision[:, None]]
        )

    def _regress(self, factors: np.ndarray, precision: np.ndarray, *, tuning: bool) -> None:
        """Each feature's coefficients and loadings, and the scales of its terms."""
        size, width = self.coefficients.shape
        apart = np.zeros(size + 1)

        def system(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = np.hstack([design, factors])
            return WeightedGrams(x)(precision.T), (precision * self.values).T @ x

        def solved(equations: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
            mean, prior = self._all_priors()
            roots, _ = factorise(equations[0] + prior[:, :, None] * np.eye(len(prior.T)), apart[1:], apart)
            half = (equations[1] + prior * mean)[:, :, None]
            solve_forward(roots, apart, half)
            return roots, half[:, :, 0], np.vdot(half, half) / 2 + np.log(roots.diagonal(0, 1, 2)).sum()

        equations = system(self.design)
        both = np.hstack([self.coefficients, self.loadings])
        present = np.pad(self.present, [(0, 0), (0, self.loadings.shape[1])], constant_values=True)
        draw_term_scales(*equations, present, both, self.spans, self.term_scales, self.term_priors, self.rng)
        roots, half, _ = solved(self.update_parameters(equations, system, lambda one: solved(one)[2], tuning=tuning))
        both = half + self.rng.standard_normal(half.shape)
        solve_backward(roots, apart, both)
        self.coefficients, self.loadings = both[:, :width], both[:, width:]

    def _update_dynamics(self, factors: np.ndarray) -> np.ndarray:
        """The slow share and the rate, with the factors rescaled against the loadings to keep a unit variance."""
        (n, rank), steps, (alpha, beta) = factors.shape, self.knots.steps, self.share_prior
        counts, sums = self.knots.sums(self.weight), self.knots.sums(factors * self.weight[:, None])
        squares, misfit = (
            self.weight @ (factors**2).sum(axis=1),
            self.loading_precision @ (self.loadings**2).sum(axis=1),
        )

        def log_density(point: np.ndarray) -> float:
            white, slow = np.exp(2 * point[:2])
            total = white + slow
            value = _factor_loops.log_evidence(
                counts / white, sums / white, slow, steps, np.exp(point[2]) + self.least_rate
            )
            value -= (
                squares / white + n * rank * np.log(white) + total * misfit - self.loadings.size * np.log(total)
            ) / 2
            value += alpha * np.log(slow / total) + beta * np.log(white / total)
            return value + of_log_rate(point[2], self.rate_prior)[0]

        point = np.log([np.sqrt(1 - self.share), np.sqrt(self.share), self.rate])
        for direction, width in zip(_DIRECTIONS, (0.2, 0.7, 2.0, 1.0), strict=True):
            along = lambda t, start=point, direction=direction: log_density(start + t * direction)  # noqa: E731
            point = point + direction * slice_step(along, 0.0, width, self.rng)
        white, slow = np.exp(2 * point[:2])
        self.share, self.rate, self.loadings = (
            slow / (white + slow),
            np.exp(point[2]),
            self.loadings * np.sqrt(white + slow),
        )
        return factors / np.sqrt(white + slow)

    def _trade(self, factors: np.ndarray) -> np.ndarray:
        """Add to each factor some of the others and of the trend's columns, and rescale it; the fit stays as it is."""
        x, rank, weight = np.hstack([self.design, factors]), factors.shape[1], self.weight / (1 - self.share)
        weighted, slow = x * weight[:, None], np.sqrt(self.share)
        gram = weighted.T @ x
        if len(self.state):
            counts, explained = self.share * self.knots.sums(weight), slow * self.knots.sums(weighted)[:, None, :]
            diagonal, coupling, _ = markov_precision(self.knots.steps, self.rate + self.least_rate)
            solve_forward(factorise(counts[:, None, None].copy(), diagonal, coupling)[0], coupling, explained)
            gram -= explained[:, 0].T @ explained[:, 0]
        both, rng = np.hstack([self.coefficients, self.loadings]), self.rng
        noise = rng.standard_normal((rank, len(gram))), rng.standard_normal((rank, 4)), rng.exponential(size=(rank, 4))
        factors = x @ _factor_loops.trade(gram, both, *self._all_priors(), len(x), *noise)[:, -rank:]
        self.coefficients, self.loadings = both[:, :-rank], both[:, -rank:]
        if len(self.state):
            right_side = slow * self.knots.sums(factors * weight[:, None])
            self.state = self._draw_state(counts[:, None, None] * np.eye(rank), right_side)
        return factors

    def graph_variables(self, draws: Draws) -> Draws:
        result = {"loading_relative": draws["loadings"], "unique_relative": draws["unique"]}
        if len(self.state):
            result |= {
                "autocorrelation": draws["share"],
                "persistence": np.exp(-draws["rate"]),
                "state": draws["state"],
            }
        return result
