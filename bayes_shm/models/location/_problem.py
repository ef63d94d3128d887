"""From scaled readings to the arrays of the likelihood."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.special import gammaln

from bayes_shm._priors import Prior
from bayes_shm.models.location._likelihood import Problem, by_envelope, ends, log_marginal
from bayes_shm.models.location._survey import Survey

FEATURE_TERMS = 4  # the derivatives that may jump at a known feature
_HEIGHTS = np.arange(1.0, 12.0, 1.5)  # log of the smooth shape's size over the noise
_ORDER_STEP, _HIGHEST_ORDER, _KEPT_ENVELOPES = 1.14, 60, 64
_PILOT_EXTENTS = np.array([0.01, 0.04, 0.08, 0.14, 0.22])
_PILOT_INTENSITY, _PILOT_GAIN = 0.05, 5.0  # the size of damage sought, and the log likelihood it must add


def make_problem(survey: Survey, known: np.ndarray, noise: Prior, max_damages: int) -> tuple[Problem, np.ndarray]:
    """The likelihood of the survey's changes, and the envelopes (mode, envelope) that matter to its posterior.

    The signature of a damage is proportional to the curvature that the shape would have without it. That comes from
    a smooth fit, once a quick search has taken out any plain damage that would distort it.
    """
    problem = _with_curvature(_blank_problem(survey.x, survey.changes, known, noise), survey.shapes)
    damage = _plain_damage(problem, max(max_damages, 3))
    return _with_curvature(problem, survey.shapes, damage), _likely_envelopes(problem, damage)


def _blank_problem(x: np.ndarray, readings: np.ndarray, known: np.ndarray, noise: Prior) -> Problem:
    """Everything but the curvature, which only damaged states need."""
    present = ~np.isnan(readings)
    rotation = np.zeros((len(readings), len(x), len(x)))
    variance = np.zeros((len(readings), len(x), len(_envelopes(np.zeros(1), len(x)).T)))
    for m, read in enumerate(present):
        basis, shares = _basis(x[read], known)
        count = len(basis)
        rotation[m, read, :count], variance[m, :count] = basis, shares @ _envelopes(np.arange(count), len(x))
    alpha, beta = noise.parameters["alpha"], noise.parameters["beta"]
    half = present.sum(axis=1) / 2
    normaliser = alpha * np.log(2 * beta) + gammaln(alpha + half) - gammaln(alpha) - half * np.log(np.pi)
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


def _basis(x: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns, first spanning the known features and then polynomials.

    The second result (column, degree) is the share of each polynomial's variance that a column receives.
    """
    polynomials = np.empty((len(x), len(x)))
    column = np.ones(len(x))
    for degree in range(len(x)):  # Arnoldi's recurrence stays orthogonal on any spacing, up to the full degree
        for _ in range(2):
            column = column - polynomials[:, :degree] @ (column @ polynomials[:, :degree])
        polynomials[:, degree] = column / np.linalg.norm(column)
        column = (2 * x - 1) * polynomials[:, degree]
    if not len(known):
        return polynomials, np.eye(len(x))
    hinges = np.hstack([np.maximum(x[:, None] - known, 0) ** power for power in range(1, FEATURE_TERMS + 1)])
    vectors, sizes, _ = np.linalg.svd(hinges, full_matrices=False)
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


def _plain_damage(problem: Problem, most: int) -> np.ndarray:
    """The coefficients of the damages that a greedy search finds beyond doubt, with free amplitudes."""
    problem = problem._replace(precision=problem.precision[..., ::3].copy(), constant=problem.constant[:, ::3])
    found: list[np.ndarray] = []
    for _ in range(most):
        stretch, density = _search(problem, found)
        if density < log_marginal(np, problem, "free", found)[0] + _PILOT_GAIN:
            break
        found += stretch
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
