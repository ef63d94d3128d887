"""What the readings show besides a loss of stiffness: stiffening, a faulty sensor, or a change with no place."""

import numpy as np

from bayes_shm._errors import listing
from bayes_shm.models.location._status import STIFFER
from bayes_shm.models.location._survey import Survey

_BEYOND = 3.0  # a change this many times its error is no accident, even if the errors go together
FEW_SENSORS = 12


def excess(readings: Survey, noise: np.ndarray) -> np.ndarray:
    """The RMS of each mode's change over its stated errors, or else over its `noise` from point to point."""
    errors = (noise / readings.scale)[:, None] if readings.errors is None else readings.errors
    return np.sqrt(np.nanmean((readings.changes / errors) ** 2, axis=1))


def has_changed(readings: Survey, noise: np.ndarray) -> bool:
    """Whether the shapes differ from their reference. Without errors half must, as one may be ill identified."""
    beyond = excess(readings, noise) > _BEYOND
    return readings.has_reference and bool(beyond.mean() >= 0.5 if readings.errors is None else beyond.any())


def doubts(unexplained: bool, stiffer: bool, faulty: np.ndarray) -> list[str]:
    """The sentences for those findings; `faulty` holds positions."""
    found = [STIFFER] if stiffer else []
    if unexplained and not stiffer:
        found.append(
            "The shapes have changed by more than their errors, but no local loss of stiffness explains it. Do not "
            "read this as health: give the structure to ModelUpdating, and give repeats or errors if you have not."
        )
    if len(faulty):
        found.append(
            f"The sensor at {listing(f'{at:g}' for at in faulty)} disagrees with its neighbours as no damage would "
            "make it, and was left out. Calibrate it, or keep it with faulty_sensor=False."
        )
    return found
