"""The likelihood of one section's strain pattern, with its polynomial coefficients integrated out.

Given the roughness r, the sensor j at which the departure peaks and the share c that is spread over the section, the
pattern is Gaussian with mean zero and covariance

    noise + smooth smooth' + r^2 (c^2 diffuse diffuse' + level^2 e_j e_j').

One linear map turns the first two terms into the identity and the third into a diagonal. The last has rank one.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import softmax

from bayes_shm._errors import InputError
from bayes_shm.features.strain._layout import Layout, Section
from bayes_shm.features.strain._polynomials import design, terms_up_to
from bayes_shm.models.strain._pooling import Pooled

SPREAD_SHARES = np.array([0.03, 0.15, 0.6])
EXTRA_DEGREES = 2
_DECAY = 0.5  # of a coefficient's prior scale with each degree
_LEAST_LEVEL = 0.1  # of the whole structure's, for a section that is hardly strained
_EDGE_REACH = 0.1  # of a section's width
_SPILL_REACH = 0.4  # likewise
_FIRST_LOOK = np.arange(-15, 3, 0.6)  # log roughness
_SILENT_NOISE = 1e4  # times the structure's strain level


@dataclasses.dataclass(frozen=True)
class Whitened:
    """A section on axes where its covariance is 1 + r^2 (c^2 diag(gains) + level^2 whiten[:, j] whiten[:, j]').

    `smooth` and `diffuse` are the readings (sensor, coefficient) that standard normal coefficients give.
    """

    values: np.ndarray
    values_se: np.ndarray
    level: float
    smooth: np.ndarray
    diffuse: np.ndarray
    whiten: np.ndarray
    gains: np.ndarray
    log_jacobian: float

    def log_density(self, roughness: np.ndarray) -> np.ndarray:
        """The log density (roughness, share, sensor) of the values."""
        scores = self.whiten @ self.values
        terms = log_density_terms(np, scores, self.gains, self.level * self.whiten, roughness)
        return terms + self.log_jacobian - len(scores) * np.log(2 * np.pi) / 2

    def simulate(
        self, roughness: np.ndarray, share: np.ndarray, peak: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the prior, for each roughness, share and peak: coefficients of `smooth` and `diffuse`, and the noise.

        The peak is part of the coefficient of its sensor's own column in `diffuse`.
        """
        n, sensors = len(roughness), len(self.values)
        rough = rng.normal(size=(n, self.diffuse.shape[1])) * (roughness * share)[:, None]
        rough[np.arange(n), peak - sensors] += roughness * rng.normal(size=n)
        return rng.normal(size=(n, self.smooth.shape[1])), rough, rng.normal(size=(n, sensors)) * self.values_se

    def condition(
        self, roughness: np.ndarray, share: np.ndarray, peak: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Like `simulate`, but given the values, by Matheron's rule."""
        smooth, rough, noise = self.simulate(roughness, share, peak, rng)
        scores = (self.values - smooth @ self.smooth.T - rough @ self.diffuse.T - noise) @ self.whiten.T
        variance = (roughness * share)[:, None] ** 2
        precision, spike = 1 / (1 + variance * self.gains), self.level * roughness[:, None] * self.whiten.T[peak]
        along = (spike * precision * scores).sum(axis=1) / (1 + (spike**2 * precision).sum(axis=1))
        solved = precision * (scores - along[:, None] * spike) @ self.whiten
        rough += variance * solved @ self.diffuse
        rough[np.arange(len(peak)), peak - len(self.values)] += roughness * along
        return smooth + solved @ self.smooth, rough, noise + solved * self.values_se**2


def log_density_terms(xp: Any, scores: Any, gains: Any, spikes: Any, roughness: Any) -> Any:
    """The log density (..., share, sensor) of whitened values, less its constant, in NumPy or PyTensor.

    The rank-one term enters by the Sherman-Morrison formula. `roughness` broadcasts against the leading axes.
    """
    variance = roughness[..., None, None] ** 2
    precision = 1 / (1 + variance * SPREAD_SHARES[:, None] ** 2 * gains[..., None, :])
    weighted = precision * scores[..., None, :]
    shared = (xp.log(precision) - weighted * scores[..., None, :]).sum(axis=-1, keepdims=True)
    stretch = 1 + variance * (precision @ spikes**2)
    return (shared - xp.log(stretch) + variance * (weighted @ spikes) ** 2 / stretch) / 2


def coefficient_scales(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The prior scales, over the strain level, of the smooth coefficients and of the higher ones at unit roughness."""
    degrees = np.repeat([sum(term) for term in terms_up_to(degree + EXTRA_DEGREES)], 2)
    return _DECAY ** degrees[degrees <= degree], _DECAY ** (degrees[degrees > degree] - degree - 1)


def whiten_section(
    section: Section, degree: int, values: np.ndarray, se: np.ndarray, level: float, harmless: np.ndarray
) -> Whitened:
    """The section's likelihood; `harmless` (sensor, any) holds further patterns that join the smooth part."""
    low, high = coefficient_scales(degree)
    matrix = level * design(section, terms_up_to(degree + EXTRA_DEGREES), "strain")
    smooth = np.hstack([matrix[:, : len(low)] * low, harmless])
    diffuse = np.hstack([matrix[:, len(low) :] * high, level * np.eye(len(values))])
    return _whiten(values, se, level, smooth, diffuse)


def _whiten(values: np.ndarray, se: np.ndarray, level: float, smooth: np.ndarray, diffuse: np.ndarray) -> Whitened:
    axes, sizes, _ = np.linalg.svd(smooth / se[:, None])
    shrink = np.ones(len(values))
    shrink[: len(sizes)] = 1 / np.hypot(1, sizes)
    first = shrink[:, None] * axes.T / se
    rotation, gains, _ = np.linalg.svd(first @ diffuse, full_matrices=False)
    return Whitened(values, se, level, smooth, diffuse, rotation.T @ first, gains**2, float(np.log(shrink / se).sum()))


def whiten_pattern(layout: Layout, degree: int, pooled: Pooled, edge_allowance: float) -> list[Whitened]:
    """Every section's likelihood of a pattern, which may depart harmlessly from smoothness along the outer edge."""
    values, se = _without_gaps(pooled.pattern, pooled.pattern_se, pooled.pattern)
    allowance = edge_allowance * np.exp(-layout.edge_distances() / (_EDGE_REACH * layout.section_width))
    return [
        whiten_section(section, degree, values[own], se[own], level, level * np.diag(allowance[own]))
        for section, level in zip(layout.sections, _levels(layout, pooled.pattern), strict=True)
        for own in [section.columns]
    ]


def whiten_change(layout: Layout, degree: int, pooled: Pooled, healthy: Pooled) -> list[Whitened]:
    """Every section's likelihood of the change from a healthy pattern, any multiple of which is harmless."""
    both = ~np.isnan(pooled.pattern + healthy.pattern)
    if not both.any():
        raise InputError("No sensor has readings in both the healthy and the new rows. Check the columns.")
    weighted = (healthy.pattern / pooled.noise**2)[both]
    ratio = weighted @ pooled.pattern[both] / (weighted @ healthy.pattern[both])
    reference = np.nan_to_num(ratio * healthy.pattern)
    values, se = _without_gaps(
        pooled.pattern - ratio * healthy.pattern,
        np.hypot(pooled.pattern_se, ratio * healthy.pattern_se),
        pooled.pattern,
    )
    return [
        whiten_section(section, degree, values[own], se[own], level, reference[own, None])
        for section, level in zip(layout.sections, _levels(layout, pooled.pattern), strict=True)
        for own in [section.columns]
    ]


def allow_for_spill(layout: Layout, sections: list[Whitened], allowance: float) -> list[Whitened]:
    """Let each section follow, harmlessly, a share of every larger departure elsewhere.

    The share falls with the square of the distance from that departure's peak, as the strain round an inclusion does.
    Sizes and peaks come from a first look at each section on its own.
    """
    sizes, peaks = np.empty(len(sections)), np.empty((len(sections), 2))
    for s, (section, own) in enumerate(zip(layout.sections, sections, strict=True)):
        weights = softmax(own.log_density(np.exp(_FIRST_LOOK)))
        sizes[s] = own.level * np.exp(weights.sum(axis=(1, 2)) @ _FIRST_LOOK)
        peaks[s] = section.positions[weights.sum(axis=(0, 1)).argmax()]
    widened, reach = [], _SPILL_REACH * layout.section_width
    for section, own, size in zip(layout.sections, sections, sizes, strict=True):
        falloff = 1 + ((section.positions[:, None] - peaks) ** 2).sum(axis=2) / reach**2
        spill = allowance * np.linalg.norm(sizes * (sizes > size) / falloff, axis=1)
        smooth = np.hstack([own.smooth, np.diag(spill)])
        widened.append(_whiten(own.values, own.values_se, own.level, smooth, own.diffuse))
    return widened


def _without_gaps(values: np.ndarray, se: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A missing value becomes a zero that is too noisy to count."""
    return np.nan_to_num(values), np.where(np.isnan(values), _SILENT_NOISE * _rms(pattern), se)


def _levels(layout: Layout, pattern: np.ndarray) -> list[float]:
    least = _LEAST_LEVEL * _rms(pattern)
    return [float(np.hypot(_rms(pattern[section.columns]), least)) for section in layout.sections]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nansum(values**2) / max(1, np.count_nonzero(~np.isnan(values)))))
