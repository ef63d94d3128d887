"""The tower of an operating wind turbine, whose modes turn with the nacelle."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.signals._signals import check_positive
from bayes_shm.simulate._modal import Seed, add_noise, modal_coordinates, poles

_MODES = ["fore_aft_1", "side_side_1", "fore_aft_2", "side_side_2"]
# At standstill and at rated speed, within the ranges of a 5 MW offshore turbine (Häckell 2015, table 5.3).
_FREQUENCY = np.array([[0.330, 0.333, 1.37, 1.55], [0.338, 0.332, 1.35, 1.50]])
_DAMPING = np.array([[0.010, 0.008, 0.015, 0.010], [0.030, 0.010, 0.030, 0.015]])
_CUT_IN_WIND, _RATED_WIND, _LEAST_RPM, _RATED_RPM = 3.5, 11.0, 5.9, 14.8  # m/s and rpm, after his table 5.4
# The rest are our choices.
_LEVELS = ["low", "middle", "top"]
_SHAPES = np.array([[0.15, 0.5, 1.0], [0.15, 0.5, 1.0], [0.35, 0.5, -0.1], [0.35, 0.5, -0.1]])  # (mode, level)
_FORE_AFT = np.array([True, False, True, False])
_HARMONICS = {1: 0.3, 3: 0.5, 6: 0.2, 9: 0.1}  # the load at each multiple of the speed, against the modes' unit RMS
_SCATTER = 0.002  # of a frequency from record to record, as a fraction
_SPEED_WANDER = 0.005  # of the rotor's speed within a record, as a fraction
_YAW_STEP, _YAW_TURN = 40.0, 8.0  # degrees: standard deviations between records, and of the turn within one
_SAMPLING_RATE = 5.0


def yawing_tower(
    n_records: int = 48, *, duration: float = 600.0, noise: float = 0.1, random_seed: Seed = None
) -> xr.Dataset:
    """Simulate hourly records of a wind turbine's tower, with a turning nacelle and the harmonics of its rotor.

    The first fore-aft and side-side modes lie within 2 % of each other near 0.33 Hz, and cross as the rotor speeds
    up. The second pair lies near 1.36 and 1.52 Hz. All four turn with the nacelle, while the sensors at three levels
    point north and east. The rotor stands still below 3.5 m/s of wind, and otherwise runs at 5.9 to 14.8 rpm. It loads
    the modes at 1, 3, 6 and 9 times its speed, so the tower resonates near 6.6 rpm.

    Parameters
    ----------
    n_records
        How many records.
    duration
        The length of each in seconds, sampled at 5 Hz.
    noise
        White sensor noise as a fraction of each channel's standard deviation.
    random_seed
        A seed or generator.

    Returns
    -------
    xarray.Dataset
        `acceleration` (record, time, channel), in arbitrary units. Along `record`, the means that a turbine logs:
        `yaw` in degrees clockwise from north, `rpm` and `wind_speed`. The truth is in `frequency` and `damping`
        (record, mode).

    Examples
    --------
    >>> import bayes_shm as bs
    >>> tower = bs.simulate.yawing_tower(3, random_seed=1)
    >>> tower["acceleration"].shape, tower["channel"].values[-2:].tolist()
    ((3, 3000, 6), ['top_north', 'top_east'])
    """
    count, rng = check_count(n_records, "n_records"), np.random.default_rng(random_seed)
    if not 10 <= check_positive(duration, "duration") <= 3600:
        raise InputError(f"duration must be from 10 to 3600 seconds, since the records are hourly, not {duration:g}.")
    time = np.arange(round(duration * _SAMPLING_RATE)) / _SAMPLING_RATE
    wind = 10 * rng.weibull(2, count)
    rpm = np.where(wind < _CUT_IN_WIND, 0, np.clip(_RATED_RPM * wind / _RATED_WIND, _LEAST_RPM, _RATED_RPM))
    yaw = (rng.uniform(0, 360) + np.cumsum(rng.normal(0, _YAW_STEP, count))) % 360
    load = (rpm[:, None] / _RATED_RPM) ** 2
    frequency = (_FREQUENCY[0] + load * np.diff(_FREQUENCY, axis=0)) * rng.normal(1, _SCATTER, (count, len(_MODES)))
    damping = _DAMPING[0] + load * np.diff(_DAMPING, axis=0)

    values = np.empty((count, len(time), 2 * len(_LEVELS)))
    for k in range(count):
        motion = modal_coordinates(poles(frequency[k], damping[k]) / _SAMPLING_RATE, 1, len(time), rng)[0].imag
        motion += load[k] * _forced(time, rpm[k] / 60, frequency[k], damping[k], rng)
        # A horizontal vector is north + i east, so that a turn clockwise is a product with exp(i angle).
        in_nacelle = (motion * np.where(_FORE_AFT, 1, 1j)) @ _SHAPES
        heading = np.radians(yaw[k] + rng.normal(0, _YAW_TURN) * np.linspace(-0.5, 0.5, len(time)))
        values[k] = wind[k] / _RATED_WIND * (in_nacelle * np.exp(1j * heading)[:, None]).view(float)
    attrs = {"sampling_rate": _SAMPLING_RATE}
    return xr.Dataset(
        {
            "acceleration": (("record", "time", "channel"), add_noise(values, noise, rng), attrs),
            "yaw": ("record", yaw),
            "rpm": ("record", rpm),
            "wind_speed": ("record", wind),
            "frequency": (("record", "mode"), frequency),
            "damping": (("record", "mode"), damping),
        },
        {
            "record": pd.date_range("2024-01-01", periods=count, freq="h"),
            "time": time,
            "channel": [f"{level}_{axis}" for level in _LEVELS for axis in ("north", "east")],
            "mode": _MODES,
        },
        attrs,
    )


def _forced(
    time: np.ndarray, speed: float, frequency: np.ndarray, damping: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The steady acceleration (time, mode) under the harmonics of a rotor whose speed in Hz swings slowly."""
    swing = np.sqrt(2) * _SPEED_WANDER * np.sin(2 * np.pi * (time / rng.uniform(60, 300) + rng.random()))
    angle = 2 * np.pi * speed * np.cumsum(1 + swing) / _SAMPLING_RATE
    total = np.zeros((len(time), len(frequency)))
    for multiple, size in _HARMONICS.items():
        ratio = multiple * speed / frequency
        gain = size * ratio**2 / (1 - ratio**2 + 2j * damping * ratio) * np.exp(2j * np.pi * rng.random(len(ratio)))
        total += (np.exp(1j * multiple * angle)[:, None] * gain).real
    return total
