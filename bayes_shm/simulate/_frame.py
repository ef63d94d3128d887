"""A model of the Los Alamos three-storey frame (Figueiredo and others 2009) in its 17 states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.signals._signals import as_signals
from bayes_shm.simulate._modal import Seed, add_noise, poles

_RATE = 320.0
_SUBSTEPS = 8
_SETTLING = 512
_BATCH = 150

_FLOOR_MASS = 6.5
_SPRINGS = (51.0e3, 373.1e3, 373.1e3, 373.1e3)  # rails and storeys, fitted to 30.7, 54.2 and 70.7 Hz
_DAMPING = np.array([0.2, 0.06, 0.02, 0.01])
_BUMPER = 2e6
_FORCE = 20.0


class _State(NamedTuple):
    mass_on: int | None = None
    storey: int = 0
    soft_columns: int = 0
    gap_mm: float = np.inf


_STATES = dict(
    enumerate(
        [
            *(_State(mass_on=floor) for floor in (None, 0, 1)),
            *(_State(storey=storey, soft_columns=count) for storey in (1, 2, 3) for count in (1, 2)),
            *(_State(gap_mm=gap) for gap in (0.20, 0.15, 0.13, 0.10, 0.05)),
            *(_State(mass_on=floor, gap_mm=gap) for floor, gap in ((0, 0.20), (1, 0.20), (1, 0.10))),
        ],
        start=1,
    )
)


def frame_modes(state: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz and mass-normalised shapes (mode, floor) of a state, with the bumper clear."""
    change = _STATES[state]
    masses = _FLOOR_MASS + 1.2 * (np.arange(4) == change.mass_on)
    springs = np.array(_SPRINGS)
    springs[change.storey] *= 1 - 0.875 * change.soft_columns / 4
    drift = np.eye(4) - np.eye(4, k=-1)
    squares, shapes = scipy.linalg.eigh(drift.T @ np.diag(springs) @ drift, np.diag(masses))
    return np.sqrt(squares) / (2 * np.pi), shapes.T


def three_storey_frame(
    n_records: int = 50,
    *,
    states: Sequence[int] = range(1, 18),
    n_samples: int = 8192,
    noise: float = 0.02,
    scatter: float = 0.002,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Simulate the three-storey frame: four plates on columns, its base shaken by 20-150 Hz noise.

    The bending modes lie near 30.7, 54.2 and 70.7 Hz. State 1 is the plain frame; 2 and 3 add 1.2 kg to the base or
    the first floor; 4-9 take 87.5 % of the stiffness from one or two columns of storey 1, 2 or 3; in 10-14 the top
    floor strikes a bumper on the floor below, across gaps of 0.20, 0.15, 0.13, 0.10 and 0.05 mm; 15-17 combine the
    bumper (0.20, 0.20, 0.10 mm) with a mass (base, first floor, first floor).

    Parameters
    ----------
    n_records
        The number of records of each state.
    states
        The states to simulate.
    n_samples
        The length of a record, at 320 Hz.
    noise
        White sensor noise as a fraction of each channel's standard deviation.
    scatter
        The relative standard deviation of the stiffness between records. That of the force level is ten times this.
    random_seed
        A seed or generator.

    Returns
    -------
    xarray.Dataset
        `acceleration` (record, time, channel) in m/s², and along `record`: `state`, `mass_position`, which is the
        known operating condition, and `damaged`, true for states 4-17 as in Häckell (2015).

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.three_storey_frame(1, states=[1, 5], random_seed=1)  # as built, and with two soft columns
    >>> bs.features.peak_frequencies(records, [(45, 60)], n_per_segment=256).round().values.ravel()
    array([54., 47.])
    """
    if not np.iterable(states) or not len(states) or any(state not in _STATES for state in states):
        raise InputError(f"states must be a list of numbers from 1 to 17, not {states!r}.")
    if not 0 <= scatter <= 0.1:
        raise InputError(f"scatter is a fraction from 0 to 0.1, not {scatter!r}.")
    rng = np.random.default_rng(random_seed)
    numbers = np.repeat(list(states), check_count(n_records, "n_records"))
    values = np.empty((len(numbers), check_count(n_samples, "n_samples", 16), 4))
    for start in range(0, len(numbers), _BATCH):
        part = slice(start, start + _BATCH)
        values[part] = add_noise(_accelerations(numbers[part], n_samples, scatter, rng), noise, rng)
    signals = as_signals(values, _RATE).to_xarray().assign_coords(channel=["base", "floor1", "floor2", "floor3"])
    positions = [{None: "none", 0: "base", 1: "floor1"}[_STATES[number].mass_on] for number in numbers]
    labels = {"state": numbers, "mass_position": positions, "damaged": numbers > 3}
    records = xr.Dataset({"acceleration": signals.assign_attrs(units="m/s²")}, attrs={"sampling_rate": _RATE})
    return records.assign({name: ("record", entries) for name, entries in labels.items()})


def _accelerations(numbers: np.ndarray, n_samples: int, scatter: float, rng: np.random.Generator) -> np.ndarray:
    """The linear frame's exact response to the shaker, plus its response to the force in the bumper."""
    size = scipy.fft.next_fast_len(n_samples + _SETTLING, real=True)
    frequency = np.fft.rfftfreq(size, 1 / _RATE)
    modes = {number: frame_modes(number) for number in set(numbers)}
    stiffness, level = np.exp(scatter * np.array([[1], [10]]) * rng.standard_normal((2, len(numbers))))
    pole = poles(np.array([modes[number][0] for number in numbers]) * np.sqrt(stiffness)[:, None], _DAMPING)
    shapes = np.array([modes[number][1] for number in numbers])
    s = 2j * np.pi * frequency[:, None]
    receptance = 1 / ((s - pole[:, None]) * (s - pole[:, None].conj()))
    shaken = (frequency >= 20) & (frequency <= 150)
    force = scipy.fft.rfft(rng.standard_normal((len(numbers), size))) * shaken * _FORCE / np.sqrt(shaken.mean())
    modal = receptance * (level[:, None] * force)[..., None] * shapes[:, None, :, 0]
    gaps = np.array([_STATES[number].gap_mm for number in numbers]) / 1000
    if (hit := np.isfinite(gaps)).any():
        closing = shapes[hit, :, 3] - shapes[hit, :, 2]
        free = scipy.fft.irfft(np.einsum("rfm,rm->fr", modal[hit], closing), size * _SUBSTEPS, axis=0) * _SUBSTEPS
        contact = contact_force(free - gaps[hit], pole[hit], closing, 1 / (_RATE * _SUBSTEPS))
        # Dropping the lines above the Nyquist frequency is the recorder's anti-aliasing filter.
        lines = scipy.fft.rfft(contact, axis=0)[: len(frequency)].T / _SUBSTEPS
        modal[hit] -= receptance[hit] * lines[..., None] * closing[:, None]
    return scipy.fft.irfft(s**2 * modal @ shapes, size, axis=1)[:, -n_samples:]


def contact_force(overlap: np.ndarray, pole: np.ndarray, closing: np.ndarray, step: float) -> np.ndarray:
    """The force (time, record) in a one-sided spring, given how far it would be overrun if it pushed nothing back.

    The force acts as an impulse at each step, between which each mode rings down exactly.
    """
    decay, gain = np.exp(pole * step), step * closing**2 / pole.imag
    force, state = np.zeros_like(overlap), np.zeros_like(pole)
    ones = np.ones(pole.shape[1])
    for free, pushed in zip(overlap, force, strict=True):
        np.maximum(_BUMPER * (free - state.imag @ ones), 0, out=pushed)
        state += gain * pushed[:, None]
        state *= decay
    return force
