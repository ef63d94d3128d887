"""Between the sampler's arrays and labelled draws.

The `posterior` group holds the population's parameters in physical units. The `latent` group holds the graph's other
free variables, of which there are about as many as readings.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError, listing
from bayes_shm.inference._sampling import label_draws
from bayes_shm.models._shared import chunks
from bayes_shm.models.degradation._layout import N_DEPARTURES
from bayes_shm.models.degradation._linearised import solve_lower
from bayes_shm.models.degradation._population import Population, Structure

DIMS = {
    "coefficient": ("condition",),
    "coefficient_scaled": ("condition",),
    "departure_z": ("basis",),
    "state_z": ("group", "state"),
}
_UNITLESS = {"reading_sd": "reading_sd_scaled", "coefficient": "coefficient_scaled"}
_LATENT = ("departure_z", "state_z", *_UNITLESS.values())


def free_name(name: str) -> str:
    """The name in the graph of the variable that has this parameter's prior."""
    return _UNITLESS.get(name, name)


def coordinates(structure: Structure, groups: np.ndarray, conditions: Any) -> dict[str, Any]:
    ranges = {"basis": np.arange(N_DEPARTURES), "state": np.arange(structure.n_state)}
    return ranges | {"group": groups.tolist()} | ({"condition": list(conditions)} if conditions else {})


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
    """The variables of the graph."""
    values = {
        name: population.coefficients[:, part if name in ("coefficient", "departure") else part.start]
        for name, part in structure.terms.items()
    } | dict(population.scales)
    values["log_C"] = log_constant(values, structure.layout.law.exponent, *log_reference(structure))
    values["departure_z"] = values.pop("departure") / values["departure_sd"][:, None]
    for name, factor in units(structure).items():
        values[free_name(name)], values[name] = values[name], values[name] * factor
    values["state_z"] = states - structure.mean(population.coefficients)[0][:, None]
    for part in chunks(len(states), structure.n_state**2):
        root = np.linalg.cholesky(structure.covariance({k: v[part] for k, v in population.scales.items()}))
        values["state_z"][part] = solve_lower(root[:, None], values["state_z"][part])
    return label_draws({k: v.reshape(chains, -1, *v.shape[1:]) for k, v in values.items()}, DIMS, coords)


def split(draws: xr.Dataset, structure: Structure, coords: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """Anyone's draws of the graph, checked and parted into the two groups."""
    needed = [name for name in (*structure.terms, *structure.scale_names, *_LATENT[:2]) if name != "departure"]
    if missing := [name for name in needed if name not in draws]:
        raise InputError(
            f"The posterior lacks {listing(missing)}. Sample the model that build gives for these data, and keep all "
            "its variables; for the draws of a fit, pass fit.to_arviz(latent=True)."
        )
    for name in needed:
        dims = DIMS.get(name, ())
        if draws[name].dims[2:] != dims or any(draws[dim].to_numpy().tolist() != list(coords[dim]) for dim in dims):
            raise InputError(f"The draws of {name!r} belong to another model or other specimens. Pass what build got.")
        if not np.isfinite(draws[name]).all():
            raise InputError(f"The draws of {name!r} are not all finite. Sample again.")
    latent = [name for name in _LATENT if name in draws]
    return {"posterior": draws[[name for name in draws.data_vars if name not in latent]], "latent": draws[latent]}


def population_of(tree: xr.DataTree, structure: Structure) -> Population:
    """The parameters, read from their physical variables."""

    def flat(name: str, group: str = "posterior") -> np.ndarray:
        values = tree[group][name].to_numpy()
        return values.reshape(-1, *values.shape[2:]) / units(structure).get(name, 1)

    scales = {name: flat(name) for name in structure.scale_names}
    departure = flat("departure_z", "latent") * scales["departure_sd"][:, None]
    return Population(np.column_stack([*map(flat, list(structure.terms)[:-1]), departure]), scales)
