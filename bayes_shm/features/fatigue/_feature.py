"""Rainflow counting as a feature of each record."""

import dataclasses
from typing import ClassVar

import numpy as np

from bayes_shm._errors import InputError, unknown, warn
from bayes_shm._messages import option
from bayes_shm.features.families._base import Arrays, Feature
from bayes_shm.features.fatigue._columns import Gauge, as_text, histogram
from bayes_shm.features.fatigue._rainflow import check_gate, count_cycles
from bayes_shm.features.signals._signals import Signals, check_positive

_IN_MPA = {"MPa": 1.0, "N/mm2": 1.0, "Pa": 1e-6, "kPa": 1e-3, "GPa": 1e3, "psi": 6.894757e-3, "ksi": 6.894757}
_IN_STRAIN = {"strain": 1.0, "mm/m": 1e-3, "microstrain": 1e-6, "um/m": 1e-6, "µm/m": 1e-6, "µε": 1e-6}
_MODULI = (500.0, 1.5e6)  # MPa, from soft plastics to diamond: a modulus outside these is in another unit
_LEVELS_A_DECADE = 20  # which overstates the damage by about 1 % at a slope of 5


@dataclasses.dataclass(frozen=True)
class Rainflow(Feature):
    """The stress cycles of each record, for `life`.

    Columns `equivalent_range_m<slope>_<channel>` give the constant range in MPa that does the record's damage at one
    cycle a second. `cycles_<range>_<channel>` are its histogram, `record_seconds_<channel>` its length, and
    `turning_points_<channel>` what `join_cycles` needs to count the cycles that span records. The signals are counted
    as they were recorded, whatever the set's `Conditioning` does for other features. A flagged channel is not counted.

    Parameters
    ----------
    unit
        Of the recordings: `"MPa"`, `"N/mm2"`, `"Pa"`, `"kPa"`, `"GPa"`, `"psi"` or `"ksi"` for stress, and `"strain"`,
        `"mm/m"`, `"microstrain"` or `"um/m"` for strain.
    modulus
        Young's modulus in MPa, for strain: about 210,000 for steel.
    gate
        Cycles of this range in MPa, or less, are taken for noise and left out.
    slopes
        Of the S-N curves for which an equivalent range is given.
    ranges
        The least and greatest range of the histogram in MPa. It has 20 levels for each factor of ten.
    channels, prefix
        As for any `Feature`.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> strain = 100 * np.cos(2 * np.pi * np.arange(0, 60, 1 / 97.3))  # a range of 200, once a second
    >>> counting = bs.features.FeatureSet([bs.features.Rainflow("microstrain", modulus=210_000)])
    >>> round(bs.features.extract(strain, counting, sampling_rate=97.3)["equivalent_range_m3_0"].item())
    42
    """

    kind: ClassVar[str] = "rainflow"
    unit: str
    modulus: float | None = None
    gate: float = 0.0
    slopes: tuple[float, ...] = (3.0, 5.0)
    ranges: tuple[float, float] = (1.0, 1000.0)

    def _check(self) -> None:
        if self.unit not in _IN_MPA | _IN_STRAIN:
            raise unknown("unit of stress or strain", self.unit, _IN_MPA | _IN_STRAIN)
        if self.unit in _IN_MPA and self.modulus is not None:
            raise InputError(f"{self.unit} is a unit of stress, which needs no modulus. Leave that out.")
        if self.unit in _IN_STRAIN and not _MODULI[0] <= (self.modulus or 0) <= _MODULI[1]:
            raise InputError(
                f"Strain needs Young's modulus in MPa, not {self.modulus}. For steel give "
                + option("modulus", 210000)
                + "."
            )
        check_gate(self.gate)
        if not self.slopes or not 0 < self.ranges[0] < self.ranges[1] < np.inf:
            raise InputError("Rainflow needs at least one of slopes, and ranges that are positive and rising.")
        for slope in self.slopes:
            check_positive(slope, "Each of slopes")

    def _columns(self, signals: Signals) -> Arrays:
        to_mpa = _IN_MPA[self.unit] if self.modulus is None else _IN_STRAIN[self.unit] * self.modulus
        seconds, n_records = signals.n_samples / signals.sampling_rate, len(signals.values)
        low, high = np.log10(self.ranges) * _LEVELS_A_DECADE
        levels = tuple(float(f"{10 ** (k / _LEVELS_A_DECADE):.3g}") for k in range(round(low), round(high) + 1))
        columns: Arrays = {}
        for c, channel in enumerate(signals.channels):
            gauge, residues = Gauge("", str(channel), levels), np.full(n_records, None, object)
            equivalent, counts = (np.full((n_records, len(axis)), np.nan) for axis in (self.slopes, levels))
            for r in np.flatnonzero(np.isfinite(signals.values[:, :, c]).all(axis=1)):
                found = count_cycles(signals.values[r, :, c] * to_mpa, self.gate)
                equivalent[r] = [(found.number @ found.range**slope / seconds) ** (1 / slope) for slope in self.slopes]
                counts[r], residues[r] = histogram(found.range, found.number, levels), as_text(self.gate, found.residue)
                if np.ptp(found.residue) > levels[-1]:
                    warn(
                        f"Channel {str(channel)!r} has ranges above {levels[-1]:g} MPa, whose damage the histogram "
                        "understates. Check the unit and the modulus, or widen the option ranges."
                    )
            names = [f"equivalent_range_m{slope:g}_{channel}" for slope in self.slopes]
            columns |= dict(zip([*names, *gauge.histogram], [*equivalent.T, *counts.T], strict=True))
            columns[gauge.seconds] = np.full(n_records, seconds)
            columns[gauge.residue] = np.where(residues.astype(bool), residues, "none")
        return columns
