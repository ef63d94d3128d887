"""Readings of a dense strain network on two cantilever plates, healthy or damaged."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm.simulate._plate_elements import Plate, Weakening, healthy_strains, strain_change
from bayes_shm.simulate._plate_networks import GRATING_LENGTH, PATCH_SIDE, Network

NETWORKS = {
    "rectangle": Network(
        plate=Plate(stations=(0.0, 2.4), chords=(1.8, 1.8), thickness=0.007, loading="tension", load=45e3),
        along=3,
        across=3,
        lines=(4, 3, 4, 3),
        lines_along=True,
        sites=(4, 3),
    ),
    "blade": Network(
        plate=Plate(stations=(0.0, 1.0, 6.5), chords=(1.0, 1.5, 0.8), thickness=0.04, loading="pressure", load=1e3),
        along=13,
        across=1,
        lines=(5, 5, 5),
        lines_along=False,
        sites=(4, 5),
        n_patches=194,
        root_gratings=5,
    ),
}
CASES = {
    "I": ("rectangle", Weakening(1.05, 1.35, 0.8, 1.0)),
    "II": ("rectangle", Weakening(1.9, 2.1, 1.0, 1.4)),
    "III": ("rectangle", Weakening(0.266, 0.297, 0.227, 0.258)),
    "IV": ("blade", Weakening(0.05, 0.25, 0.2, 0.4)),
    "V": ("blade", Weakening(1.65, 1.85, 0.55, 0.85)),
}


@dataclasses.dataclass(frozen=True)
class PlateStrains:
    """Simulated readings and the truth behind them.

    Attributes
    ----------
    readings
        Strains, with a row for each record and a column for each sensor.
    layout
        The columns `sensor`, `x`, `y` (m), `kind` and `section`.
    truth
        The noise-free strains `x` and `y` under each sensor at the nominal load.
    damage
        The weakened rectangles, each `(x_min, x_max, y_min, y_max, loss)`.
    damaged_sections
        The sections that they overlap.
    nearest_patches
        The patch nearest to the centre of each.
    """

    readings: pd.DataFrame
    layout: pd.DataFrame
    truth: pd.DataFrame
    damage: tuple[tuple[float, ...], ...]
    damaged_sections: tuple[str, ...]
    nearest_patches: tuple[str, ...]


def plate_strains(
    case: str = "rectangle",
    *,
    damage: Sequence[Sequence[float]] | None = None,
    n_records: int = 100,
    load: ArrayLike = 1.0,
    patch_noise: float = 25e-6,
    grating_noise: float = 5e-6,
    random_seed: int | np.random.Generator | None = None,
) -> PlateStrains:
    """Simulate a network of capacitive patches and fibre gratings on a cantilever plate. Needs the `fem` extra.

    Loads, thicknesses, modulus (20 GPa), sensor counts, noise and the kinds of damage follow Downey, Ubertini and
    Laflamme (2017). The outer dimensions and the places of sensors and damage are this library's own. A patch reads
    the mean of ex + ey over its 120 cm2, and a grating the mean of ex or ey over 2 cm.

    Parameters
    ----------
    case
        `"rectangle"`: 2.4 by 1.8 m and 7 mm thick, under a tension of 45 kN/m, with 9 sections, 126 patches and 104
        gratings. `"blade"`: 6.5 m long, 0.8 to 1.5 m wide and 40 mm thick, under a pressure of 1 kN/m2, with 13
        sections, 194 patches and 249 gratings. Or one of them with half the stiffness lost in one area. On the
        rectangle: `"I"`, large, in a smooth field; `"II"`, across two sections; `"III"`, 0.2 % of a root section,
        between patches. On the blade: `"IV"`, at the root; `"V"`, in a smooth field beside a complex one.
    damage
        Rectangles `(x_min, x_max, y_min, y_max, loss)` in metres, in place of the case's own; `[]` leaves the plate
        healthy. `loss` is the share of stiffness lost.
    n_records
        The number of readings.
    load
        A multiple of the nominal load, for all records or for each.
    patch_noise, grating_noise
        The standard deviations of independent Gaussian noise, as strains.
    random_seed
        Makes the noise repeatable. The layout is always the same.

    Returns
    -------
    PlateStrains
        The `readings` in m/m, the `layout`, and the truth behind them.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> plate = bs.simulate.plate_strains("II", n_records=10, random_seed=1)
    >>> plate.readings.shape, plate.damaged_sections
    ((10, 230), ('8', '9'))
    """
    if case not in (*NETWORKS, *CASES):
        raise unknown("case", case, [*NETWORKS, *CASES])
    name, *areas = CASES.get(case, (case,))
    network = NETWORKS[name]
    if damage is not None:
        areas = [_checked_area(area, network.plate) for area in damage]
    loads = _checked_loads(load, check_count(n_records, "n_records"))
    for argument, value in {"patch_noise": patch_noise, "grating_noise": grating_noise}.items():
        if not 0 <= value < np.inf:
            raise InputError(f"{argument} must be a strain of zero or more, such as 25e-6, not {value!r}.")
    return read_network(network, tuple(areas), loads, (patch_noise, grating_noise), np.random.default_rng(random_seed))


def read_network(
    network: Network,
    damage: tuple[Weakening, ...],
    loads: np.ndarray,
    noise: tuple[float, float],
    rng: np.random.Generator,
) -> PlateStrains:
    """One record for each load, from any network; `noise` is that of a patch and of a grating."""
    sensors = _sensors(network)
    strains = _strains(network, damage)
    kind = sensors["kind"].to_numpy()
    exact = strains[:, 0] * (kind != "y") + strains[:, 1] * (kind != "x")
    values = np.outer(loads, exact) + rng.normal(size=(len(loads), len(exact))) * np.where(kind == "additive", *noise)
    patches = sensors.loc[kind == "additive", ["x", "y"]]
    return PlateStrains(
        readings=pd.DataFrame(values, columns=sensors.index, index=pd.RangeIndex(len(loads), name="record")),
        layout=_layout(network).copy(),
        truth=pd.DataFrame(strains, index=sensors.index, columns=["x", "y"], copy=True),
        damage=tuple(tuple(area) for area in damage),
        damaged_sections=_overlapped(network, damage),
        nearest_patches=tuple(((patches - np.array(area.centre)) ** 2).sum(axis=1).idxmin() for area in damage),
    )


_layout = functools.lru_cache(maxsize=16)(Network.layout)


def _sensors(network: Network) -> pd.DataFrame:
    return _layout(network).drop_duplicates("sensor").set_index("sensor")


@functools.lru_cache(maxsize=128)
def _strains(network: Network, damage: tuple[Weakening, ...]) -> np.ndarray:
    sensors = _sensors(network)
    squares = sensors[["x", "y"]].to_numpy(), np.where(sensors["kind"] == "additive", PATCH_SIDE, GRATING_LENGTH)
    if not damage:
        return healthy_strains(network.plate, *squares)
    return _strains(network, ()) + strain_change(network.plate, damage, *squares)


def _overlapped(network: Network, damage: Sequence[Weakening]) -> tuple[str, ...]:
    def overlaps(area: Weakening, x0: float, x1: float, v0: float, v1: float) -> bool:
        low, high = area.fractions(network.plate)
        return min(min(area.x_max, x1) - max(area.x_min, x0), min(high, v1) - max(low, v0)) > 1e-9

    return tuple(name for name, cell in network.sections().items() if any(overlaps(area, *cell) for area in damage))


def _checked_area(values: Sequence[float], plate: Plate) -> Weakening:
    try:
        area = Weakening(*map(float, values))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"damage must be a list of (x_min, x_max, y_min, y_max, loss), not hold {values!r}."
        ) from error
    chord = plate.chord(area.centre[0])
    if not (0 <= area.x_min < area.x_max <= plate.length and 0 <= area.y_min < area.y_max <= chord):
        raise InputError(
            f"The damage {tuple(area)} must lie on the plate, which is {plate.length:g} m long and {chord:g} m wide "
            "there. Give (x_min, x_max, y_min, y_max, loss) in metres."
        )
    if not 0 < area.loss < 1:
        raise InputError(f"The loss of stiffness in damage must lie strictly between 0 and 1, not be {area.loss:g}.")
    return area


def _checked_loads(load: ArrayLike, n_records: int) -> np.ndarray:
    loads = np.asarray(load, dtype=float)
    if loads.shape not in ((), (n_records,)) or not np.isfinite(loads).all():
        raise InputError(f"load must be one finite number, or one for each of the n_records={n_records} records.")
    return np.broadcast_to(loads, n_records)
