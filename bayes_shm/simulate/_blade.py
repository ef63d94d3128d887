"""A small wind turbine blade under ambient and impact loading, and through the seasons."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.signals._signals import as_signals, check_positive
from bayes_shm.simulate._beam import Beam, Crack, Modes
from bayes_shm.simulate._modal import Seed, add_noise, modal_coordinates, modal_response, poles

_SEASONAL_CRACK = Crack(position=0.9, length=0.12, stiffness_loss=0.25)


@dataclasses.dataclass(frozen=True)
class Blade(Beam):
    """A `Beam` with accelerometers and damping, sized like the blade of Hoell and Omenzetter (2017).

    By default it is 2.36 m long, weighs 7.11 kg and has flapwise modes near 1.8, 11, 31, 61 and 101 Hz. Torsion
    and edgewise bending are not modelled. Damage is `masses`, as in `Blade(masses=[(1.652, 0.05)])`, or `cracks`.

    Parameters
    ----------
    length, bending_stiffness, mass_per_length, taper, masses, cracks, n_elements
        As for `Beam`, in metres, kilograms and newtons.
    sensors
        Accelerometer positions in metres from the root; their channels are named a1, a2, ...
    damping
        The fraction of critical damping in every mode.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.simulate.Blade().modes(3).frequencies.round(1)
    array([ 1.8, 11.1, 31. ])
    >>> bs.simulate.Blade(masses=[(2.36, 0.2)]).modes(3).frequencies.round(1)  # with 200 g of ice at the tip
    array([ 1.7, 10.6, 29.7])
    """

    length: float = 2.36
    bending_stiffness: float = 934.0
    mass_per_length: float = 7.11 / 2.36
    n_elements: int = 24
    sensors: tuple[float, ...] = (2.36,)
    damping: float = 0.01

    def _check(self) -> None:
        super()._check()
        if not self._on_beam(self.sensors, "A sensor").size:
            raise InputError("sensors is empty. Give at least one position in metres.")
        if not 0 < self.damping < 1:
            raise InputError(f"damping is a fraction between 0 and 1 (0.02 for 2 %), not {self.damping}.")

    def ambient(
        self,
        n_records: int = 1,
        *,
        sampling_rate: float = 256.0,
        n_samples: int = 1280,
        noise: float = 0.05,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Independent records (record, time, channel) of acceleration in m/s² under turbulent wind.

        The load is uncorrelated along the span and its spectrum falls as 1/f, so every mode below 80 % of the Nyquist
        frequency shows about equally.

        Parameters
        ----------
        n_records
            The number of records.
        sampling_rate
            In Hz.
        n_samples
            The length of a record.
        noise
            White sensor noise as a fraction of each channel's standard deviation.
        random_seed
            A seed or generator.

        Returns
        -------
        xarray.DataArray
            Along (record, time, channel), with each channel's `position` in metres and `attrs["sampling_rate"]`.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> records = bs.simulate.Blade(sensors=(1.2, 2.36)).ambient(3, n_samples=512, random_seed=1)
        >>> dict(records.sizes), records.attrs["sampling_rate"]
        ({'record': 3, 'time': 512, 'channel': 2}, 256.0)
        """
        frequencies, shapes = self._recorded_modes(sampling_rate, self.sensors)
        response = modal_response(
            frequencies,
            self.damping,
            shapes,
            sampling_rate=sampling_rate,
            n_samples=n_samples,
            noise=noise,
            n_records=n_records,
            random_seed=random_seed,
        )
        return self._labelled(response.to_numpy(), sampling_rate)

    def impact(
        self,
        n_records: int = 1,
        *,
        position: float | None = None,
        sampling_rate: float = 256.0,
        n_samples: int = 1280,
        scatter: float = 0.1,
        noise: float = 0.05,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Records (record, time, channel) of free decay in m/s² after a blow of about 1 N s at time 0.

        Parameters
        ----------
        n_records
            The number of records.
        position
            Where the blow lands, in metres from the root; by default at 90 % of the span.
        sampling_rate
            In Hz.
        n_samples
            The length of a record.
        scatter
            The standard deviation, between records, of the logarithm of the blow's strength.
        noise
            White sensor noise as a fraction of each channel's standard deviation.
        random_seed
            A seed or generator.

        Returns
        -------
        xarray.DataArray
            Labelled as by `ambient`.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> hit = bs.simulate.Blade().impact(random_seed=1)[0]
        >>> bs.features.peak_frequencies(hit, [(8, 14), (25, 36)]).round().values
        array([11., 31.])
        """
        rng = np.random.default_rng(random_seed)
        struck = 0.9 * self.length if position is None else position
        frequencies, shapes = self._recorded_modes(sampling_rate, (*self.sensors, struck))
        pole = poles(frequencies, self.damping)
        time = np.arange(check_count(n_samples, "n_samples", 2))[:, None] / sampling_rate
        decay = (pole**2 * np.exp(pole * time)).imag / pole.imag @ (shapes[:, :-1] * shapes[:, -1:])
        blows = np.exp(scatter * rng.standard_normal((check_count(n_records, "n_records"), 1, 1)))
        return self._labelled(add_noise(blows * decay, noise, rng), sampling_rate)

    def _recorded_modes(self, sampling_rate: float, positions: tuple[float, ...]) -> Modes:
        """The modes that an anti-aliasing filter lets through."""
        frequencies, shapes = self.modes(self.n_elements, positions)
        kept = frequencies < 0.4 * check_positive(sampling_rate, "sampling_rate")
        if not kept.any():
            raise InputError(
                f"sampling_rate={sampling_rate:g} misses the first mode, {frequencies[0]:.3g} Hz. Raise it."
            )
        return Modes(frequencies[kept], shapes[kept])

    def _labelled(self, values: np.ndarray, sampling_rate: float) -> xr.DataArray:
        names = [f"a{k + 1}" for k in range(len(self.sensors))]
        signals = as_signals(values, sampling_rate).to_xarray().rename("acceleration").assign_attrs(units="m/s²")
        return signals.assign_coords(channel=names, position=("channel", list(self.sensors)))


def blade_seasons(
    n_records: int = 730,
    *,
    crack: Crack | None = _SEASONAL_CRACK,
    crack_start: float = 0.85,
    n_samples: int = 8192,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Simulate two years of ambient vibration of a blade that cracks late in the second.

    The default `Blade` is recorded at 80 Hz by accelerometers at 60 and 100 % of its span. Its modes lie in the bands
    1.2-2.4, 9-13 and 27-35 Hz. It stiffens by 0.3 % for each °C of cooling, and twice as fast below freezing, so the
    frequencies swing by about 7 % where the default crack takes 1 %. The response grows with the square of the wind
    speed, over sensor noise that stays the same.

    Parameters
    ----------
    n_records
        The number of records, evenly spread over 730 days.
    crack
        The damage, or None for a blade that stays healthy.
    crack_start
        The fraction of the records that come before the crack.
    n_samples
        The length of each record.
    random_seed
        A seed or generator.

    Returns
    -------
    xarray.Dataset
        `acceleration` (record, time, channel) in m/s²; `temperature` in °C, `wind_speed` in m/s and `cracked` along
        `record`, which holds the start times; and the `true_frequency` (record, mode) in Hz.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.blade_seasons(40, n_samples=256, random_seed=1)
    >>> records["acceleration"].shape, records["cracked"].sum().item()
    ((40, 256, 2), 6)
    """
    if not 0 <= crack_start <= 1:
        raise InputError(f"crack_start is a fraction of the records, from 0 to 1, not {crack_start!r}.")
    rng, rate = np.random.default_rng(random_seed), 80.0
    days = np.arange(check_count(n_records, "n_records")) * 730 / n_records
    temperature, wind_speed = _weather(days, rng)
    cracked = (np.arange(n_records) >= crack_start * n_records) & (crack is not None)
    blade = Blade(sensors=(1.416, 2.36), damping=0.005)
    states = [state.modes(3, blade.sensors) for state in (blade, blade.replace(cracks=[crack] if crack else []))]
    stiffness = 1 - 0.003 * (temperature - 10) + 0.003 * np.maximum(-temperature, 0)
    frequencies = np.where(cracked[:, None], states[1].frequencies, states[0].frequencies) * np.sqrt(stiffness)[:, None]
    values = np.empty((n_records, check_count(n_samples, "n_samples", 2), 2))
    for k, steps in enumerate(poles(frequencies, blade.damping) / rate):
        response = modal_coordinates(steps, 1, n_samples, rng)[0].imag @ states[int(cracked[k])].shapes
        values[k] = (wind_speed[k] / 8) ** 2 * response + rng.normal(0, 0.02, response.shape)
    variables: dict[str, Any] = {
        "acceleration": blade._labelled(values, rate).drop_vars("record"),
        "temperature": ("record", temperature, {"units": "°C"}),
        "wind_speed": ("record", wind_speed, {"units": "m/s"}),
        "cracked": ("record", cracked),
        "true_frequency": (("record", "mode"), frequencies, {"units": "Hz"}),
    }
    starts = (pd.Timestamp("2023-01-01 12:00") + pd.to_timedelta(days, unit="D")).round("s")
    return xr.Dataset(variables, {"record": starts, "mode": ["f1", "f2", "f3"]}, {"sampling_rate": rate})


def _weather(days: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Temperature with a yearly cycle and spells of a few days, and wind that is stronger in winter."""
    from scipy.signal import lfilter

    winter = np.cos(2 * np.pi * (days - 20) / 365)
    memory = np.exp(-730 / len(days) / 3)
    spells = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(len(days)))
    return 9 - 11 * winter + 3.5 * spells, 2.5 + (6 + winter) * rng.weibull(2, len(days))
