"""From scaled readings to the arrays of the likelihood."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.special import gammaln

from bayes_shm._priors import Prior
from bayes_shm.models.location._likelihood import Problem, by_envelope, effects, log_marginal

_HEIGHTS = np.arange(1.0, 12.0, 1.5)  # log of the smooth shape's size over the noise
_ORDER_STEP, _HIGHEST_ORDER = 1.14, 60
_PILOT_EXTENTS = np.array([0.01, 0.04, 0.08, 0.14, 0.22])
_PILOT_INTENSITY, _PILOT_GAIN = 0.05, 5.0


def make_problem(x: np.ndarray, shapes: np.ndarray, changes: np.ndarray, known: np.ndarray, noise: Prior) -> Problem:
    """The likelihood of `changes` (mode, point), which are the `shapes` less their reference if there is one.

    The signature of a damage is proportional to the curvature that the shape would have without it. That comes from
    a smooth fit, once a quick search has taken out any plain damage that would distort it.
    """
    problem = _blank_problem(x, changes, known, noise)
    problem = _with_curvature(problem, shapes)
    return _with_curvature(problem, shapes, _plain_damage(problem))


def _blank_problem(x: np.ndarray, readings: np.ndarray, known: np.ndarray, noise: Prior) -> Problem:
    """Everything but the curvature, which only damaged states need."""
    present = ~np.isnan(readings)
    rotation = np.zeros((len(readings), len(x), len(x)))
    variance = np.zeros((len(readings), len(x), len(_envelopes(np.zeros(1), len(x)).T)))
    for m, read in enumerate(present):
        basis, degree = _basis(x[read], known)
        rotation[m, read, : len(degree)], variance[m, : len(degree)] = basis, _envelopes(degree, len(x))
    alpha, beta = noise.parameters["alpha"], noise.parameters["beta"]
    half = present.sum(axis=1) / 2
    normaliser = alpha * np.log(beta) + gammaln(alpha + half) - gammaln(alpha) - half * np.log(2 * np.pi)
    return Problem(
        x=x,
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
    smooth = np.einsum("mpc,mc->mp", problem.rotation, (1 - precision) * own.coefficients)
    edges = np.linspace(0, 1, int(np.clip(8 * len(problem.x), 256, 2048)) + 1)
    lever = np.maximum(problem.x - edges[:, None], 0)
    bending, size = [], []
    for values, rotation in zip(smooth, problem.rotation, strict=True):
        read = np.flatnonzero(rotation.any(axis=1))
        read = read[np.argsort(problem.x[read])]
        spline = make_interp_spline(problem.x[read], values[read], k=5)
        curvature = spline(np.clip(edges, *problem.x[read[[0, -1]]]), 2)
        bending.append(cumulative_trapezoid(curvature[:, None] * lever, edges, axis=0, initial=0) @ rotation)
        size.append(np.sqrt(np.mean(curvature**2)))
    return problem._replace(bending=np.array(bending), gain=np.array(size) / level)


def rotate(readings: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Readings (mode, point) as coefficients (mode, coefficient); PyTensor variables serve as well."""
    return (readings[:, :, None] * rotation).sum(axis=1)


def _basis(x: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns, first spanning the known features and then polynomials, and the degree of each."""
    polynomials = np.empty((len(x), len(x)))
    column = np.ones(len(x))
    for degree in range(len(x)):  # Arnoldi's recurrence stays orthogonal on any spacing, up to the full degree
        for _ in range(2):
            column = column - polynomials[:, :degree] @ (column @ polynomials[:, :degree])
        polynomials[:, degree] = column / np.linalg.norm(column)
        column = (2 * x - 1) * polynomials[:, degree]
    if not len(known):
        return polynomials, np.arange(len(x))
    hinges = np.hstack([np.maximum(x[:, None] - known, 0) ** power for power in (1, 2, 3)])
    vectors, sizes, _ = np.linalg.svd(hinges, full_matrices=False)
    features = vectors[:, sizes > 1e-10]
    basis = np.linalg.qr(np.hstack([features, polynomials]))[0]
    return basis, np.maximum(np.arange(len(x)) - features.shape[1], 0)


def _envelopes(degree: np.ndarray, n_points: int) -> np.ndarray:
    """Variances (coefficient, envelope) of the smooth shape over the noise's, which fall to 1 at some order."""
    highest = min(1.5 * n_points, _HIGHEST_ORDER)
    orders = 2 * _ORDER_STEP ** np.arange(int(np.log(highest / 2) / np.log(_ORDER_STEP)) + 1)
    fall = 1 - (degree[:, None] / orders) ** 2
    return np.exp(np.maximum(2 * fall[:, :, None] * _HEIGHTS, -40)).reshape(len(degree), -1)


def _best_envelope(problem: Problem, patterns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's relative precision (mode, coefficient) and noise level (mode,) at its likeliest envelope."""
    density, rate = (values[:, 0] for values in by_envelope(np, problem, "free", patterns))
    modes, best = np.arange(len(density)), density.argmax(axis=1)
    return problem.precision[modes, :, best], np.sqrt(rate[modes, best] / problem.shape)


def _plain_damage(problem: Problem, most: int = 3) -> np.ndarray:
    """The coefficients of the damages that a greedy search finds beyond doubt, with free amplitudes."""
    problem = problem._replace(precision=problem.precision[..., ::3].copy(), constant=problem.constant[:, ::3])
    centres = np.linspace(0, 1, min(2 * len(problem.x), 120))
    centre, extent = (values.ravel() for values in np.meshgrid(centres, _PILOT_EXTENTS))
    candidates = effects(np, problem, "free", centre, extent, _PILOT_INTENSITY / extent)
    found: list[np.ndarray] = []
    for _ in range(most):
        density = log_marginal(np, problem, "free", found + candidates)
        if density.max() < log_marginal(np, problem, "free", found)[0] + _PILOT_GAIN:
            break
        found += [pattern[:, [density.argmax()]] for pattern in candidates]
    if not found:
        return np.zeros_like(problem.coefficients)
    patterns = np.concatenate(found, axis=1)
    weighted = patterns * _best_envelope(problem, found)[0][:, None]
    amplitudes = np.linalg.solve(
        weighted @ patterns.mT + np.eye(len(found)), weighted @ problem.coefficients[..., None]
    )
    return (amplitudes * patterns).sum(axis=1)
