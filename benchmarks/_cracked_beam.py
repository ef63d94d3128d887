"""Simulated pairs of a cracked cantilever: a "real" one, and an engineer's finite-element model of it."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh

ELEMENTS, MODES = 24, 8
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_INERTIA = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
_MIDDLES = (np.arange(ELEMENTS) + 0.5) / ELEMENTS


def _assembled(element, factors):
    matrix = np.zeros((2 * ELEMENTS + 2,) * 2)
    for k, factor in enumerate(factors):
        matrix[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += factor * element
    return matrix[2:, 2:]


def frequencies(sizes, stiffness, mass, place, compliance, power):
    """The frequencies (size, mode) with a crack whose added flexibility is `compliance * (size / 10) ** power`."""
    near, inertia = np.exp(-(((_MIDDLES - place) * ELEMENTS) ** 2) / 2), _assembled(_INERTIA, mass)
    weakened = [stiffness / (1 + compliance * (size / 10) ** power * near / near.sum()) for size in sizes]
    return 1e3 * np.sqrt([eigh(_assembled(_BENDING, one), inertia, eigvals_only=True)[:MODES] for one in weakened])


def beam_pair(rng, error, simulated_sizes, measured_sizes):
    """The model's rows and the real beam's, and the five modes that the model expects to change most.

    At an `error` of 1 the real beam's stiffness and mass are off by 5 % overall and 5 % along it, its crack lies 0.5 %
    of the length from the modelled place, and the crack's flexibility is off by 15 % and its exponent by 5 %.
    Measured frequencies scatter by 0.02 to 0.1 %.
    """
    taper = 1 - rng.uniform(0, 0.6) * _MIDDLES
    model = taper**3, taper, rng.uniform(0.1, 0.8), rng.uniform(2, 6), rng.uniform(1, 2)
    waves = np.cos(np.pi * np.outer(np.arange(5), _MIDDLES)) * np.r_[1, np.full(4, 0.5**0.5)][:, None]
    stiffness, mass = np.exp(rng.normal(0, 0.05 * error, (2, 5)) @ waves)
    shift, flexibility, power = rng.normal(0, error * np.array([0.005, 0.15, 0.05]))
    real = (
        model[0] * stiffness,
        model[1] * mass,
        model[2] + shift,
        model[3] * np.exp(flexibility),
        model[4] * np.exp(power),
    )
    simulated, measured = frequencies(simulated_sizes, *model), frequencies(measured_sizes, *real)
    measured *= 1 + rng.normal(0, np.exp(rng.uniform(np.log(2e-4), np.log(1e-3))), measured.shape)
    names = np.array([f"f{k + 1}" for k in range(MODES)])
    first, second = (
        pd.DataFrame(values, columns=names).assign(crack=sizes, is_simulated=values is simulated)
        for values, sizes in ((simulated, simulated_sizes), (measured, measured_sizes))
    )
    return first, second, sorted(names[np.argsort(simulated[-1] / simulated[0])[:5]].tolist())
