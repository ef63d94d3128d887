"""Between the sampler's arrays and labelled draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._shared import chunks
from bayes_shm.inference._sampling import label_draws
from bayes_shm.models._draws import completed, read_draws, summarised
from bayes_shm.models.degradation._layout import N_DEPARTURES
from bayes_shm.models.degradation._linearised import solve_lower
from bayes_shm.models.degradation._population import Population, Structure

DIMS = {
    "coefficient": ("condition",),
    "coefficient_scaled": ("condition",),
    "departure_z": ("basis",),
    "state_z": ("specimen", "state"),
}
_UNITLESS = {"reading_sd": "reading_sd_scaled", "coefficient": "coefficient_scaled"}
LATENT = ("departure_z", "state_z", *_UNITLESS.values())


def free_name(name: str) -> str:
    """The name in the graph of the variable that has this parameter's prior."""
    return _UNITLESS.get(name, name)


def coordinates(structure: Structure, groups: np.ndarray, conditions: Any) -> dict[str, Any]:
    ranges = {"basis": np.arange(N_DEPARTURES), "state": np.arange(structure.n_state)}
    return ranges | {"specimen": groups.tolist()} | ({"condition": list(conditions)} if conditions else {})


def units(structure: Structure) -> dict[str, Any]:
    """The factors from the unitless parameters to the physical ones."""
    layout = structure.layout
    factors = {"reading_sd": layout.unit, "coefficient": 1 / np.array(layout.spread[layout.has_load :])}
    return {name: value for name, value in factors.items() if name in (*structure.terms, *structure.scale_names)}


def log_reference(structure: Structure) -> tuple[float, float]:
    """The driver at the reference size, and the log of the reference load, which lie between ln C and `log_rate`."""
    layout = structure.layout
    driver, load = float(layout.driver(layout.middle)), layout.centre[0] if layout.has_load else 0.0
    return (driver + load, 0.0) if layout.law.name == "paris" else (driver, load)


def log_constant(values: Mapping[str, Any], fixed_exponent: float | None, driver: Any, load: Any) -> Any:
    """ln C, in NumPy or PyTensor."""
    return values["log_rate"] - values.get("exponent", fixed_exponent) * driver - values.get("load_exponent", 0) * load


def labelled(
    structure: Structure, population: Population, states: np.ndarray, chains: int, coords: Mapping[str, Any]
) -> xr.Dataset:
    """The free variables of the graph."""
    values = {
        name: population.coefficients[:, part if name in ("coefficient", "departure") else part.start]
        for name, part in structure.terms.items()
    } | dict(population.scales)
    values["departure_z"] = values.pop("departure") / values["departure_sd"][:, None]
    for name in units(structure):
        values[free_name(name)] = values.pop(name)
    values["state_z"] = states - structure.mean(population.coefficients)[0][:, None]
    for part in chunks(len(states), structure.n_state**2):
        root = np.linalg.cholesky(structure.covariance({k: v[part] for k, v in population.scales.items()}))
        values["state_z"][part] = solve_lower(root[:, None], values["state_z"][part])
    return label_draws({k: v.reshape(chains, -1, *v.shape[1:]) for k, v in values.items()}, DIMS, coords)


def with_physical(posterior: xr.Dataset, structure: Structure, coords: Mapping[str, Any]) -> xr.Dataset:
    """Anyone's draws of the graph, checked, with its deterministic variables."""
    own = [name for name in (*structure.terms, *structure.scale_names) if name != "departure"]
    names = [name if name in posterior else free_name(name) for name in own]
    free = read_draws(posterior, {name: DIMS.get(name, ()) for name in (*names, *LATENT[:2])}, coords)
    physical = {name: free[free_name(name)] * factor for name, factor in units(structure).items() if name not in free}
    constant = log_constant(free, structure.layout.law.exponent, *log_reference(structure))
    return summarised(completed(posterior, physical, DIMS, coords), {"log_C": constant}, {}, {})


def population_of(tree: xr.DataTree, structure: Structure) -> Population:
    """The parameters, read from their physical variables."""

    def flat(name: str) -> np.ndarray:
        values = tree["posterior"][name].to_numpy()
        return values.reshape(-1, *values.shape[2:]) / units(structure).get(name, 1)

    scales = {name: flat(name) for name in structure.scale_names}
    departure = flat("departure_z") * scales["departure_sd"][:, None]
    return Population(np.column_stack([*map(flat, list(structure.terms)[:-1]), departure]), scales)
