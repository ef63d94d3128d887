"""Posterior draws of the two strain maps of a section."""

import numpy as np

from bayes_shm._shared import chunks
from bayes_shm.features.strain._layout import Section
from bayes_shm.features.strain._polynomials import strain_basis, terms_up_to
from bayes_shm.models.strain._likelihood import EXTRA_DEGREES, Whitened, coefficient_scales
from bayes_shm.models.strain._quadrature import SectionPosterior

_DRAWS = 2000


def map_summary(
    section: Section, degree: int, whitened: Whitened, posterior: SectionPosterior, points: np.ndarray, ci_prob: float
) -> np.ndarray:
    """The mean, lower and upper bound (3, point, component) of the strains at some points.

    The mean is the polynomial's. The bounds add the departure from it, which between sensors is known only in size:
    the spread share everywhere, and the whole roughness within about a sensor spacing of the peak.
    """
    rng = np.random.default_rng(0)
    roughness = posterior.draw_roughness(_DRAWS, rng)
    share, peak = posterior.draw_shapes(roughness, rng)
    smooth, rough, _ = whitened.condition(roughness, share, peak, rng)
    low, high = coefficient_scales(degree)
    coefficients = whitened.level * np.hstack([smooth[:, : len(low)] * low, rough[:, : len(high)] * high])
    departures = whitened.level * roughness * rng.normal(size=_DRAWS)
    spacing = 2 * np.sqrt(section.half_size.prod() / len(section.positions))
    summary = np.empty((3, len(points), 2))
    for part in chunks(len(points), 2 * _DRAWS):
        strains = strain_basis(section, points[part], terms_up_to(degree + EXTRA_DEGREES), "strain") @ coefficients.T
        nearness = np.exp(-((points[part, None] - section.positions) ** 2).sum(axis=2) / (2 * spacing**2))
        local = departures * np.hypot(share, nearness[:, peak])
        summary[0, part] = strains.mean(axis=2)
        summary[1:, part] = np.quantile(strains + local[:, None], [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=2)
    return summary
