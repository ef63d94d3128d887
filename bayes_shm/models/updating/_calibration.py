"""Adjusting the stiffness of an intact structure's parts until its modes are the measured ones."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import least_squares, linear_sum_assignment
from scipy.sparse.linalg import splu

from bayes_shm._errors import InputError, warn
from bayes_shm.models.updating._linear import LinearModel

_CORRELATION_LENGTH = 0.25  # of a beam's length: about the finest detail that three or four modes resolve
_SPARE_MODES = 5  # above the highest measured, among which a mode is followed if the order changes
_MOST_MISFIT = 3.0  # standard deviations, of a mode's readings or of a part's stiffness


def calibrated_factors(
    model: LinearModel, table: pd.DataFrame, stiffness_sd: float, frequency_error: float, shape_error: float
) -> tuple[float, np.ndarray]:
    """The most probable factor on the whole stiffness, and each part's further factor, given the table's reference.

    The logarithm of the first has a flat prior. Those of the second are normal, and along a beam correlated.
    """
    misfit = _Misfit(model, table, frequency_error, shape_error)
    count = len(model._matrices.parts)
    root = stiffness_sd * np.eye(count)
    if model._joints is not None:
        centres = (model._joints[1:] + model._joints[:-1]) / (2 * model._joints[-1])
        root = stiffness_sd * np.linalg.cholesky(np.exp(-np.abs(centres[:, None] - centres) / _CORRELATION_LENGTH))
    whitened = least_squares(
        lambda z: np.r_[misfit(root @ z)[0], z],
        np.zeros(count),
        lambda z: np.vstack([misfit(root @ z)[1] @ root, np.eye(count)]),
    ).x
    residuals, _, log_common = misfit(root @ whitened)
    by_mode = np.sqrt(pd.Series(residuals**2).groupby([misfit.numbers[misfit.which] + 1, misfit.is_shape]).mean())
    if by_mode.max() > _MOST_MISFIT:
        number, is_shape = by_mode.index[by_mode.argmax()]
        warn(
            f"The {'shape' if is_shape else 'frequency'} of mode {number} is still {by_mode.max():.1f} times its error "
            "from the measured one after calibration. Check the supports, the masses, the positions and model_modes."
        )
    elif (farthest := np.abs(root @ whitened).max() / stiffness_sd) > _MOST_MISFIT:
        warn(
            f"Calibration changed a part's stiffness by {farthest:.1f} times stiffness_sd, so it may be making up for "
            "another fault of the model. Check the supports, the masses, the positions and model_modes."
        )
    return float(np.exp(log_common)), np.exp(root @ whitened)


class _Misfit:
    """The model's readings less the measured ones, in units of their errors, as a function of the parts' stiffness."""

    def __init__(self, model: LinearModel, table: pd.DataFrame, frequency_error: float, shape_error: float) -> None:
        self.model, self.measured = model, table["reference"].to_numpy()
        self.numbers, self.which = np.unique(table["mode"].to_numpy().astype(int) - 1, return_inverse=True)
        self.is_shape = table["position"].notna().to_numpy()
        self.errors = np.where(self.is_shape, shape_error, frequency_error)
        self.reading = np.zeros((len(table), model._matrices.mass.shape[0]))
        self.reading[self.is_shape] = model._reading(table["position"].to_numpy()[self.is_shape])
        values, vectors, _ = model._solve(self.numbers.max() + 1, model._matrices.stiffness)
        if self.numbers.max() >= len(values):
            raise InputError(
                f"The structure has {len(values)} elastic modes, and no mode {self.numbers.max() + 1}. Give fewer."
            )
        self.inertia = model._matrices.mass @ vectors[:, self.numbers]

    def __call__(self, log_factors: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The residuals, their derivatives (row, part), and the log factor on the whole that suits the frequencies."""
        matrices = self.model._matrices
        parts = [factor * part for factor, part in zip(np.exp(log_factors), matrices.parts, strict=True)]
        stiffness = matrices.stiffness + sum(parts) - sum(matrices.parts)
        values, vectors, _ = self.model._solve(self.numbers.max() + 1 + _SPARE_MODES, stiffness)
        followed = linear_sum_assignment(np.abs(self.inertia.T @ vectors), maximize=True)[1]
        residuals, slopes = np.zeros(len(self.measured)), np.zeros((len(self.measured), len(parts)))
        for m, (value, vector) in enumerate(zip(values[followed], vectors.T[followed], strict=True)):
            forces = np.column_stack([part @ vector for part in parts])
            rows = (self.which == m) & ~self.is_shape
            residuals[rows] = np.log(np.sqrt(value) / (2 * np.pi * self.measured[rows]))
            slopes[rows] = vector @ forces / (2 * value)
            if (rows := (self.which == m) & self.is_shape).any():
                moved = self.reading[rows] @ _shape_slopes(stiffness, matrices.mass, value, vector, forces)
                residuals[rows], slopes[rows] = _shape_misfit(self.reading[rows] @ vector, moved, self.measured[rows])
        offset, hertz = 0.0, ~self.is_shape
        if hertz.any():
            offset = residuals[hertz].mean()
            residuals[hertz] -= offset
            slopes[hertz] -= slopes[hertz].mean(axis=0)
        return residuals / self.errors, slopes / self.errors[:, None], -2 * offset


def _shape_slopes(
    stiffness: sparse.sparray, mass: sparse.sparray, value: float, vector: np.ndarray, forces: np.ndarray
) -> np.ndarray:
    """The derivatives (row, part) of an eigenvector, up to a multiple of itself, given each part's forces on it."""
    unbalanced = forces - np.outer(mass @ vector, vector @ forces)
    # A slight shift makes the matrix regular. What it magnifies lies along the vector, and only rescales the shape.
    return -splu(sparse.csc_array(stiffness - value * (1 + 1e-6) * mass)).solve(unbalanced)


def _shape_misfit(shape: np.ndarray, slopes: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The difference of two shapes at an RMS of 1 and the same sign, and its derivatives."""
    size = np.copysign(np.sqrt(np.mean(shape**2)) + 1e-300, shape @ measured)
    unit = shape / size
    return unit - measured / np.sqrt(np.mean(measured**2)), (slopes - np.outer(unit, unit @ slopes) / len(unit)) / size
