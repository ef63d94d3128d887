"""What the two Gibbs samplers share: the trend's prior and parameters, the tails, and the names of the draws."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import gammaln

from bayes_shm._priors import Prior
from bayes_shm.inference._chains import Draws
from bayes_shm.inference._hamiltonian import Hamiltonian, LogDensity, curvature, mode
from bayes_shm.models.baseline.design._layout import owners
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling._log_priors import exponents, of_log, slice_step
from bayes_shm.models.baseline.sampling._scatter import Scatter, coefficients_at
from bayes_shm.models.baseline.sampling._term_parameters import TermParameters

_SETTLING_ROUNDS = 5  # of alternating between trend and noise before tuning, which only has to come near the mode
HELD_AT_ZERO = 1e-9  # times its prior deviation, for a coefficient that a feature lacks: negligible, yet safe to invert


class Chain:
    """One chain. `point` holds what Hamiltonian moves update: the scatter's coordinates, then the subclass's own.

    The rows are taken in the subclass's `order`. A subclass provides the next three methods.
    """

    mover: Hamiltonian
    point: np.ndarray
    rng: np.random.Generator

    def __init__(self, training: Training, priors: Mapping[str, Prior], order: np.ndarray, *, student: bool) -> None:
        layout, size = training.layout, training.values.shape[1]
        self.design, self.scatter_design = training.trend[order], training.scatter[order]
        self.least_rate = layout.least_rate
        self.coefficients = training.pilot.trend.estimate.copy()
        self.weight, self.count = np.ones(len(order)), training.observed[order].sum(axis=1)
        self.nu, self._nu_prior = 8.0 if student else np.inf, exponents(priors["nu_minus_two"])
        self.scatter = Scatter.start(owners(layout.scatter), size, exponents(priors["scatter_scale"]))

        self.present, (self.prior_mean, self._prior_sd) = training.present, normal_priors(training, priors)
        self.prior_mean = self.prior_mean * self.present
        self._pooled, self._owners = layout.places(layout.pooled), owners(layout.pooled)
        places = [layout.columns[block.name] for block in layout.pooled]
        self.spans = np.array([[place.start, place.stop] for place in places], dtype="int64").reshape(-1, 2)
        self.term_scales = np.ones((size, len(places)))
        self.term_priors = np.array([exponents(priors[str(block.prior)]) for block in layout.pooled]).reshape(-1, 7)
        self.parameters = TermParameters(training, priors, order)

    def start_at(self, own: np.ndarray) -> None:
        """Begin with a constant scatter and the subclass's own coordinates."""
        self.point = np.append(np.zeros(self.scatter.size), own)
        self.point[len(self.scatter.owner) : self.scatter.size] = np.log(0.5)

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density of `point` given the other variables, and its gradient."""
        raise NotImplementedError

    def update_the_rest(self, *, tuning: bool) -> Draws:
        """Draw every variable but `point`; give the subclass's own."""
        raise NotImplementedError

    def graph_variables(self, draws: Draws) -> Draws:
        """The graph's free variables that describe the covariances and the state, from the subclass's own draws."""
        raise NotImplementedError

    def settle(self, target_accept: float) -> None:
        """Go near the posterior's mode, and learn its shape there for the Hamiltonian moves."""
        count = len(self.scatter.owner)
        scale = np.full(len(self.point), 0.1)
        scale[count : self.scatter.size] = 0
        for _ in range(_SETTLING_ROUNDS):
            self.update_the_rest(tuning=True)
            self.point = mode(self.density, self.point, scale, 25)
        if count:
            self.scatter = self.scatter.informed(self.point, np.diag(curvature(self.density, self.point)))
            self.point[:count] = 0
        rough = Hamiltonian.from_curvature(curvature(self.density, self.point), target_accept).root
        self.point = self.point + rough @ mode(_moved(self.density, self.point, rough), 0 * scale, 1 + 0 * scale, 25)
        self.mover = Hamiltonian.from_curvature(curvature(self.density, self.point), target_accept)

    def sweep(self, *, tuning: bool) -> Draws:
        self.point, statistics = self.mover.move(self.density, self.point, self.rng, tuning=tuning)
        own = self.update_the_rest(tuning=tuning)
        shared = {
            "coefficients": self.coefficients,
            "term_scales": self.term_scales,
            "parameters": self.parameters.values,
        }
        shared["scatter"] = coefficients_at(self.scatter, self.point).reshape(len(self.coefficients), -1)
        shared["scatter_scales"] = np.exp(self.point[len(self.scatter.owner) : self.scatter.size])
        return {name: np.array(value) for name, value in (shared | statistics | own | {"nu": self.nu}).items()}

    @property
    def prior_precision(self) -> np.ndarray:
        """The prior precision of each (feature, column) coefficient of the trend."""
        self._prior_sd[:, self._pooled] = self.term_scales[:, self._owners]
        return (self._prior_sd * np.where(self.present, 1.0, HELD_AT_ZERO)) ** -2

    def update_tails(self, distance: np.ndarray) -> None:
        """Draw the degrees of freedom with the weights integrated out, and then the weights."""
        if self.nu == np.inf:
            return
        tally = np.bincount(self.count)
        halves = np.arange(len(tally)) / 2

        def log_density(u: float) -> float:
            nu = 2 + np.exp(u)
            constant = tally @ (gammaln(nu / 2 + halves) - gammaln(nu / 2) - halves * np.log(nu))
            return constant - (nu + self.count) @ np.log1p(distance / nu) / 2 + of_log(u, self._nu_prior)[0]

        self.nu = 2 + np.exp(slice_step(log_density, np.log(self.nu - 2), 3.0, self.rng))
        self.weight = 2 * self.rng.standard_gamma((self.nu + self.count) / 2) / (self.nu + distance)

    def update_parameters[S](
        self, equations: S, system: Callable[[np.ndarray], S], evidence: Callable[[S], float], *, tuning: bool
    ) -> S:
        """Move the terms' parameters, from the present `equations` to the `system` of the new design."""
        self.design, equations = self.parameters.move(self.design, equations, system, evidence, self.rng, tuning=tuning)
        return equations


def normal_priors(training: Training, priors: Mapping[str, Prior]) -> tuple[np.ndarray, np.ndarray]:
    """The prior mean and deviation of each (feature, column) coefficient; zeros for those with a learned scale."""
    mean, sd = moments = np.zeros((2, *training.present.shape))
    moments[:, :, 0] = np.array([[priors["intercept"].parameters[key]] for key in ("mu", "sigma")])
    for block in training.layout.blocks:
        if not block.is_pooled:
            prior, units = (
                (priors[block.prior], 1.0) if isinstance(block.prior, str) else (block.prior, training.units(block))
            )
            at = training.layout.columns[block.name]
            mean[:, at], sd[:, at] = prior.parameters["mu"] / units, prior.parameters["sigma"] / units
    return mean, sd


def _moved(density: LogDensity, centre: np.ndarray, root: np.ndarray) -> LogDensity:
    def at(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(centre + root @ z)
        return logp, gradient @ root

    return at
