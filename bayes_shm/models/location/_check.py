"""What the readings show besides a loss of stiffness: stiffening, a faulty sensor, or a change with no place."""

import numpy as np

from bayes_shm._errors import listing
from bayes_shm.models.location._data import Survey
from bayes_shm.models.location._status import STIFFER

_BEYOND = 3.0  # a change this many times its error is no accident, even if the errors go together
_UNEVEN = 20.0  # a structure does not change one mode this many times as much as another


def excess(readings: Survey, noise: np.ndarray) -> np.ndarray:
    """The RMS of each mode's change over its stated errors, or else over its `noise` from point to point."""
    errors = (noise / readings.scale)[:, None] if readings.errors is None else readings.errors
    return np.sqrt(np.nanmean((readings.changes / errors) ** 2, axis=1))


def has_changed(readings: Survey, noise: np.ndarray) -> bool:
    """Whether the shapes differ from their reference. Without errors, an ill-identified mode must be ruled out."""
    beyond = excess(readings, noise) > _BEYOND
    if not readings.has_reference or readings.errors is not None:
        return readings.has_reference and bool(beyond.any())
    sizes = np.sqrt(np.nanmean(readings.changes**2, axis=1))
    return bool(beyond.mean() >= 0.5 and sizes.max() < _UNEVEN * sizes.min())


def misfits(unexplained: bool, stiffer: bool, bends: bool, faulty: np.ndarray) -> list[str]:
    """The sentences for those findings; `faulty` holds positions."""
    found = [STIFFER] if stiffer else []
    if unexplained and bends:
        found.append("A loss of bending stiffness fits far better than the free signature. Use signature='bending'.")
    elif unexplained and not stiffer:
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
