"""Priors as plain numbers, in the coordinates that the Gibbs samplers move in, and moves of single parameters."""

from collections.abc import Callable

import numpy as np

from bayes_shm._priors import Prior
from bayes_shm.inference._compiled import kernel
from bayes_shm.inference._linear_algebra import invert

_CANDIDATES = 10  # their cost is then still small beside that of the rest of a sweep
_SPACING = (0.15, 1.5)  # of their logs: from a scale that the data fix within a half to one that may vanish altogether


def exponents(prior: Prior) -> np.ndarray:
    """The constants `c` that give a positive variable's log, `u`, the log density of `of_log`."""
    c, given = np.zeros(7), prior.parameters
    c[0] = 1
    match prior.distribution:
        case "HalfNormal":
            c[2] = 0.5 / given["sigma"] ** 2
        case "HalfStudentT":
            c[5:] = (given["nu"] + 1) / 2, 1 / (given["nu"] * given["sigma"] ** 2)
        case "HalfCauchy":
            c[5:] = 1, given["beta"] ** -2
        case "Exponential":
            c[1] = given["lam"]
        case "Gamma":
            c[:2] = given["alpha"], given["beta"]
        case "InverseGamma":
            c[[0, 3]] = -given["alpha"], given["beta"]
        case _:
            c[[0, 4]] = np.array([given["mu"], 0.5]) / given["sigma"] ** 2
    return c


def shapes(prior: Prior) -> np.ndarray:
    """The two parameters of a Beta prior, of which Uniform(0, 1) is one."""
    return np.array([prior.parameters.get(name, 1.0) for name in ("alpha", "beta")])


@kernel
def of_log(u: float, c: np.ndarray) -> tuple[float, float]:
    """The log density, up to a constant, of a positive variable's log, and its derivative."""
    x = np.exp(u)
    value = c[0] * u - c[1] * x - c[2] * x * x - c[3] / x - c[4] * u * u - c[5] * np.log1p(c[6] * x * x)
    slope = c[0] - c[1] * x - 2 * c[2] * x * x + c[3] / x - 2 * c[4] * u - 2 * c[5] * (1 - 1 / (1 + c[6] * x * x))
    return value, slope


@kernel
def of_log_rate(u: float, shape: np.ndarray) -> tuple[float, float]:
    """The same for the log of a rate, where exp(-rate) has a Beta prior."""
    rate = np.exp(u)
    value = u - shape[0] * rate + (shape[1] - 1) * np.log(-np.expm1(-rate))
    return value, 1 - shape[0] * rate + (shape[1] - 1) * rate / np.expm1(rate)


def slice_step(log_density: Callable[[float], float], x: float, width: float, rng: np.random.Generator) -> float:
    """Neal's (2003) slice sampler, shrinking a randomly placed interval."""
    level = log_density(x) - rng.exponential()
    low = x - width * rng.random()
    high = low + width
    while high - low > 1e-9 * width:
        proposal = low + (high - low) * rng.random()
        if log_density(proposal) > level:
            return proposal
        low, high = (proposal, high) if proposal < x else (low, proposal)
    return x


def draw_term_scales(
    precision: np.ndarray,
    right_side: np.ndarray,
    present: np.ndarray,
    coefficients: np.ndarray,
    spans: np.ndarray,
    scales: np.ndarray,
    priors: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw in place each term's scale, with its own coefficients integrated out, and then those coefficients.

    The likelihood of each row of `coefficients` is Gaussian, with normal equations of that row's `precision` and
    `right_side`. `spans` has the first and last position of each term, and `scales` is (row, term). A scale is chosen
    from an evenly spaced window of candidates that lies at random about the present one, which leaves its posterior
    invariant.
    """
    if not present.all():  # the data say nothing of the others
        precision, right_side = precision * present[:, :, None] * present[:, None, :], right_side * present
    place = np.arange(_CANDIDATES) - rng.integers(_CANDIDATES, size=(*scales.shape, 1))
    candidates = np.log(scales)[..., None] + place * np.exp(
        rng.uniform(np.log(_SPACING[0]), np.log(_SPACING[1]), (*scales.shape, 1))
    )
    noise = rng.gumbel(size=candidates.shape), rng.standard_normal(coefficients.shape)
    _choose_scales(precision, right_side, coefficients, spans, scales, priors, candidates, *noise)


@kernel
def _choose_scales(
    precision: np.ndarray,
    right_side: np.ndarray,
    coefficients: np.ndarray,
    spans: np.ndarray,
    scales: np.ndarray,
    priors: np.ndarray,
    candidates: np.ndarray,
    gumbel: np.ndarray,
    normal: np.ndarray,
) -> None:
    for row in range(len(scales)):
        for term in range(len(spans)):
            first, size = spans[term, 0], spans[term, 1] - spans[term, 0]
            inverses, roots, own = (
                np.empty((_CANDIDATES, size, size)),
                np.empty((_CANDIDATES, size, size)),
                np.empty(size),
            )
            for i in range(size):
                coefficients[row, first + i] = 0
            for i in range(size):
                own[i] = right_side[row, first + i] - np.dot(precision[row, first + i], coefficients[row])
            best, top = 0, -np.inf
            for k in range(_CANDIDATES):
                u = candidates[row, term, k]
                variance = np.exp(2 * u)
                for i in range(size):
                    for j in range(i + 1):
                        inverses[k, i, j] = precision[row, first + i, first + j] * variance + (i == j)
                value = gumbel[row, term, k] + of_log(u, priors[term])[0] - 0.5 * invert(inverses, roots, k)
                for i in range(size):
                    value += 0.5 * variance * own[i] * np.dot(inverses[k, i], own)
                if value > top:
                    best, top = k, value
            scale = scales[row, term] = np.exp(candidates[row, term, best])
            for i in range(size):
                total = scale * np.dot(inverses[best, i], own)
                for j in range(i, size):
                    total += roots[best, j, i] * normal[row, first + j]
                coefficients[row, first + i] = scale * total
