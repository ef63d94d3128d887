"""Mode shapes of a cracked cantilever, as a line of noisy sensors reads them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.simulate._beam import Beam, Crack

_LEAST_ELEMENTS = 80


def cracked_beam_shapes(
    cracks: Crack | Sequence[Crack] = (),
    *,
    beam: Beam | None = None,
    positions: int | ArrayLike = 45,
    n_modes: int = 3,
    snr_db: float | None = 50.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulated bending modes of a cantilever, with independent Gaussian noise at the sensors.

    Parameters
    ----------
    cracks
        The damage; none by default, which gives a healthy reference.
    beam
        The structure without that damage; by default a uniform beam 1 m long. A coarse mesh is refined.
    positions
        The sensors' distances from the root in metres, or a number of them to spread evenly up to the tip.
    n_modes
        How many of the lowest modes.
    snr_db
        The noise has a standard deviation of ``10^(-snr_db / 20)`` of the shape's RMS: 0.1 % at 60 dB and 1 % at
        40 dB. None adds no noise.
    random_seed
        Makes the noise repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each sensor: `position`, and `mode_1`, `mode_2`, ..., each with an RMS of 1 before the noise.
        `attrs["frequencies"]` holds the natural frequencies in Hz.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=0.3)
    >>> bs.simulate.cracked_beam_shapes(crack, positions=4, n_modes=2, snr_db=None).round(2)
       position  mode_1  mode_2
    0      0.25    0.15   -0.64
    1      0.50    0.54   -1.10
    2      0.75    1.05   -0.21
    3      1.00    1.60    1.53
    """
    beam = Beam() if beam is None else beam
    n_elements = max(beam.n_elements, _LEAST_ELEMENTS, 4 * check_count(n_modes, "n_modes"))
    if np.ndim(positions) == 0:
        count = check_count(positions, "positions")
        positions = beam.length * np.arange(1, count + 1) / count
        if count <= 2 * n_elements:
            n_elements = count * -(-n_elements // count)  # sensors on nodes read no interpolation error
    if snr_db is not None and np.isnan(snr_db):
        raise InputError("snr_db must be a number of decibels, or None for no noise.")
    added = (cracks,) if isinstance(cracks, Crack) else tuple(cracks)
    frequencies, shapes = beam.replace(cracks=beam.cracks + added, n_elements=n_elements).modes(n_modes, positions)
    shapes = shapes / np.sqrt((shapes**2).mean(axis=1, keepdims=True))
    if snr_db is not None:
        shapes += np.random.default_rng(random_seed).normal(0, 10 ** (-snr_db / 20), shapes.shape)
    columns = {f"mode_{number}": shape for number, shape in enumerate(shapes, 1)}
    table = pd.DataFrame({"position": np.ravel(positions).astype(float), **columns})
    table.attrs["frequencies"] = frequencies.tolist()
    return table
