"""How rare a record's sharpest departure would be in a healthy structure."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfc

from bayes_shm.models.strain._likelihood import SPREAD_SHARES, Whitened
from bayes_shm.models.strain._quadrature import ROUGHNESS

_POOLED_CELLS = 4


def p_value(sections: Sequence[Whitened], healthy: np.ndarray) -> float:
    """The chance of as large a departure at some sensor, where `healthy` has the masses of `ROUGHNESS`.

    Sensors and sections are combined as if independent, which errs towards fewer alarms (Šidák 1967).
    """
    least = min(_of_section(section, healthy) for section in sections)
    return float(-np.expm1(len(sections) * np.log1p(-min(least, 1 - 1e-16))))


def _of_section(section: Whitened, healthy: np.ndarray) -> float:
    directions = section.whiten / np.linalg.norm(section.whiten, axis=0)
    largest = np.abs(section.whiten @ section.values @ directions).max()
    spread = np.mean(SPREAD_SHARES**2) * section.gains @ directions**2
    gains = spread + (section.level * section.whiten.T @ directions) ** 2  # (peak, sensor)
    roughness = ROUGHNESS.reshape(-1, _POOLED_CELLS).mean(axis=1)[:, None, None]
    tails = np.minimum(erfc(largest / np.sqrt(2 + 2 * roughness**2 * gains)), 1 - 1e-16)
    return healthy.reshape(-1, _POOLED_CELLS).sum(axis=1) @ -np.expm1(np.log1p(-tails).sum(axis=2)).mean(axis=1)
