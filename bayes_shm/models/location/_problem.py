"""From scaled readings to the arrays of the likelihood."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.special import gammaln

from bayes_shm._priors import Prior
from bayes_shm.models.location._data import Survey
from bayes_shm.models.location._likelihood import Problem, by_envelope, ends, log_marginal

FEATURE_TERMS = 4  # the derivatives that may jump at a known feature
_HEIGHTS = np.arange(1.0, 12.0, 1.5)  # log of the smooth shape's size over the noise
_ORDER_STEP, _HIGHEST_ORDER, _KEPT_ENVELOPES = 1.14, 60, 64
_CORRELATIONS = {0.0: 0.6, 0.35: 0.2, 0.65: 0.2}  # of neighbouring sensors' errors, with its prior in each mode
_SPIKES, _FAULT_ODDS = (6.0, 40.0, 400.0), 0.1  # a faulty sensor's errors over the noise, and the odds of having one
_PILOT_EXTENTS = np.array([0.01, 0.04, 0.08, 0.14, 0.22])
_PILOT_INTENSITY, _PILOT_GAIN = 0.05, 5.0  # the size of damage sought, and the log likelihood it must add


def make_problem(
    survey: Survey, known: np.ndarray, noise: Prior, max_damages: int, correlated: bool
) -> tuple[Problem, np.ndarray]:
    """The likelihood of the survey's changes, and the envelopes (mode, envelope) that matter to its posterior.

    The signature of a damage is proportional to the curvature that the shape would have without it. That comes from
    a smooth fit, once a quick search has taken out any plain damage that would distort it.
    """
    problem = _with_curvature(_blank_problem(survey, known, noise), survey.shapes)
    damage = _plain_damage(problem, max(max_damages, 3))
    problem = _with_curvature(problem, survey.shapes, damage)
    problem = _with_correlation(problem) if correlated else problem
    return problem, _likely_envelopes(problem, damage)


def faulty_sensors(survey: Survey, known: np.ndarray, noise: Prior, least_readings: int) -> np.ndarray:
    """Which sensor, if any, explains the readings better by being wrong than any damage does."""
    faulty = np.zeros(len(survey.x), bool)
    if np.isfinite(survey.changes).sum(axis=1).min() <= least_readings:
        return faulty
    problem = _coarse(_with_curvature(_blank_problem(survey, known, noise), survey.shapes))
    spikes = np.concatenate([size * problem.rotation / problem.weights[..., None] for size in _SPIKES], axis=1)
    found, best = _greedy(problem, [], 2)
    for others in ([], found):
        k = log_marginal(np, problem, "free", [*others, spikes]).argmax()
        density = _greedy(problem, [spikes[:, [k]]], 2)[1] + np.log(_FAULT_ODDS / spikes.shape[1])
        if density > best:
            best, faulty = density, np.arange(len(faulty)) == k % len(faulty)
        if not found:
            break
    return faulty


def _with_correlation(problem: Problem) -> Problem:
    """Repeat the envelopes for errors that go together from sensor to sensor, whose spectrum rises at low degrees."""
    degree = np.arange(problem.precision.shape[1]) / problem.counts.round()[:, None]
    precisions, constants = [], []
    for rho, prior in _CORRELATIONS.items():
        spectrum = (1 + rho) ** 2 / (1 + rho**2 - 2 * rho * np.cos(np.pi * np.minimum(degree, 1)))
        widening = 1 + np.maximum(spectrum - 1, 0)[..., None] * problem.precision
        precisions.append(problem.precision / widening)
        constants.append(problem.constant - np.log(widening).sum(axis=1) / 2 + np.log(prior))
    return problem._replace(precision=np.concatenate(precisions, axis=2), constant=np.hstack(constants))


def _blank_problem(survey: Survey, known: np.ndarray, noise: Prior) -> Problem:
    """Everything but the curvature, which only damaged states need."""
    x, readings, weights = survey.x, survey.changes, survey.weights
    present = ~np.isnan(readings)
    rotation = np.zeros((len(readings), len(x), len(x)))
    variance = np.zeros((len(readings), len(x), len(_envelopes(np.zeros(1), len(x)).T)))
    for m, read in enumerate(present):
        basis, shares = _basis(x[read], known, weights[m, read])
        count = len(basis)
        rotation[m, read, :count], variance[m, :count] = (
            basis * weights[m, read, None],
            shares @ _envelopes(np.arange(count), len(x)),
        )
    alpha, beta = noise.parameters["alpha"], noise.parameters["beta"]
    half = present.sum(axis=1) / 2
    normaliser = alpha * np.log(2 * beta) + gammaln(alpha + half) - gammaln(alpha) - half * np.log(np.pi)
    return Problem(
        x=x,
        weights=weights,
        rotation=rotation,
        coefficients=rotate(np.nan_to_num(readings), rotation),
        precision=1 / (1 + variance),
        constant=normaliser[:, None] - np.log1p(variance).sum(axis=1) / 2 - np.log(variance.shape[2]),
        shape=alpha + half,
        rate=np.array(beta),
        bending=None,
        gain=None,
    )


def _with_curvature(problem: Problem, shapes: np.ndarray, damage: np.ndarray | float = 0.0) -> Problem:
    """Add the curvature of the smooth part of `shapes`, after taking the coefficients `damage` from them."""
    own = problem._replace(coefficients=rotate(np.nan_to_num(shapes), problem.rotation) - damage)
    precision, _ = _best_envelope(own, [])
    _, level = _best_envelope(problem._replace(coefficients=problem.coefficients - damage), [])
    smooth = np.einsum("mpc,mc->mp", problem.synthesis, (1 - precision) * own.coefficients)
    edges = np.linspace(0, 1, int(np.clip(8 * len(problem.x), 256, 2048)) + 1)
    bending, size = [], []
    for values, rotation in zip(smooth, problem.rotation, strict=True):
        read = np.flatnonzero(rotation.any(axis=1))
        read = read[np.argsort(problem.x[read])]
        spline = make_interp_spline(problem.x[read], values[read], k=5)
        curvature = spline(np.clip(edges, *problem.x[read[[0, -1]]]), 2)
        size.append(np.sqrt(np.mean(curvature**2)))
        response = curvature[:, None] * _hinge(problem.x - edges[:, None], np.sqrt(size[-1]))
        bending.append(cumulative_trapezoid(response, edges, axis=0, initial=0) @ rotation)
    return problem._replace(bending=np.array(bending), gain=np.array(size) / level)


def rotate(readings: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Readings (mode, point) as coefficients (mode, coefficient); PyTensor variables serve as well."""
    return (readings[:, :, None] * rotation).sum(axis=1)


def _hinge(distance: np.ndarray, wavenumber: float) -> np.ndarray:
    """The deflection around a unit jump in slope, on a beam that vibrates: ``g'''' = k^4 g`` on either side."""
    phase = max(wavenumber, 1e-3) * np.abs(distance)
    return (np.sin(phase) - np.expm1(-phase)) / (4 * max(wavenumber, 1e-3))


def _likely_envelopes(problem: Problem, damage: np.ndarray) -> np.ndarray:
    """Each mode's envelopes that fit best with the plain damage or without it; the others hold no posterior mass."""
    both = by_envelope(np, problem, "bending", [np.stack([np.zeros_like(damage), damage], axis=1)])[0]
    shortfall = (both.max(axis=2, keepdims=True) - both).min(axis=1)
    return shortfall.argsort(axis=1)[:, :_KEPT_ENVELOPES]


def _basis(x: np.ndarray, known: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns, first spanning the weighted known features and then weighted polynomials.

    The second result (column, degree) is the share of each polynomial's variance that a column receives.
    """
    polynomials = np.empty((len(x), len(x)))
    column = weights
    for degree in range(len(x)):  # Arnoldi's recurrence stays orthogonal on any spacing, up to the full degree
        for _ in range(2):
            column = column - polynomials[:, :degree] @ (column @ polynomials[:, :degree])
        polynomials[:, degree] = column / np.linalg.norm(column)
        column = (2 * x - 1) * polynomials[:, degree]
    if not len(known):
        return polynomials, np.eye(len(x))
    hinges = np.hstack([np.maximum(x[:, None] - known, 0) ** power for power in range(1, FEATURE_TERMS + 1)])
    vectors, sizes, _ = np.linalg.svd(hinges * weights[:, None] / weights.max(), full_matrices=False)
    features = vectors[:, sizes > 1e-10]
    basis = np.linalg.qr(np.hstack([features, polynomials]))[0]
    shares = (basis.T @ polynomials) ** 2
    shares[: features.shape[1], 0] += 1  # a feature may be as large as the shape itself
    return basis, shares


def _envelopes(degree: np.ndarray, n_points: int) -> np.ndarray:
    """Variances (coefficient, envelope) of the smooth shape over the noise's, which fall to 1 at some order."""
    highest = min(1.5 * n_points, _HIGHEST_ORDER)
    orders = 2 * _ORDER_STEP ** np.arange(int(np.log(highest / 2) / np.log(_ORDER_STEP)) + 1)
    fall = 1 - (degree[:, None] / orders) ** 2
    return np.exp(np.maximum(2 * fall[:, :, None] * _HEIGHTS, -40)).reshape(len(degree), -1)


def _best_envelope(problem: Problem, patterns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's relative precision (mode, coefficient) and noise level (mode,) at its likeliest envelope."""
    density, squares = (values[:, 0] for values in by_envelope(np, problem, "free", patterns))
    modes, best = np.arange(len(density)), density.argmax(axis=1)
    return problem.precision[modes, :, best], np.sqrt(squares[modes, best] / (2 * problem.shape))


def _coarse(problem: Problem) -> Problem:
    return problem._replace(precision=problem.precision[..., ::3].copy(), constant=problem.constant[:, ::3])


def _greedy(problem: Problem, found: list[np.ndarray], most: int) -> tuple[list[np.ndarray], float]:
    """The patterns given and those of any clear damages, and their log density less a charge for each."""
    best, charge = log_marginal(np, problem, "free", found)[0], 0.0
    for _ in range(most):
        stretch, density = _search(problem, found)
        if density < best + _PILOT_GAIN:
            break
        found, best, charge = found + stretch, density, charge + _PILOT_GAIN
    return found, best - charge


def _plain_damage(problem: Problem, most: int) -> np.ndarray:
    """The coefficients of the clear damages that a greedy search finds, with free amplitudes."""
    problem = _coarse(problem)
    found = _greedy(problem, [], most)[0]
    if not found:
        return np.zeros_like(problem.coefficients)
    patterns = np.concatenate(found, axis=1)
    weighted = patterns * _best_envelope(problem, found)[0][:, None]
    amplitudes = np.linalg.solve(
        weighted @ patterns.mT + np.eye(len(found)), weighted @ problem.coefficients[..., None]
    )
    return (amplitudes * patterns).sum(axis=1)


def _search(problem: Problem, found: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """The best further stretch, on ever finer grids, as a uniform and a tilted change of curvature."""
    centres, extents = np.linspace(0, 1, min(len(problem.x), 60)), _PILOT_EXTENTS
    steps = np.linspace(-1, 1, 5) * np.array([[centres[1]], [0.04]])
    for _ in range(4):
        centre, extent = (values.ravel() for values in np.meshgrid(centres, extents))
        start, end = (values[:, None] for values in ends(np, centre, extent))
        inside, half, lever = np.clip(problem.x, start, end) - start, (end - start) / 2, problem.x - start
        uniform = inside * (lever - inside / 2)
        tilted = inside**2 * (lever / 2 - inside / 3) / half - uniform
        size = problem.gain[:, None, None] * _PILOT_INTENSITY / extent[:, None]
        candidates = [size * (pattern @ problem.rotation) for pattern in (uniform, tilted)]
        density = log_marginal(np, problem, "free", found + candidates)
        best = density.argmax()
        centres, extents = np.clip(centre[best] + steps[0], 0, 1), np.maximum(extent[best] + steps[1], 0.002)
        steps = steps / 3
    return [pattern[:, [best]] for pattern in candidates], density[best]
