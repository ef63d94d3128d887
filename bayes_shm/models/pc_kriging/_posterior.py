"""From scales to the labelled posterior in physical units, and back."""

import functools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from bayes_shm._uq._chaos import Basis
from bayes_shm._uq._kernels import Kernel
from bayes_shm.inference._sampling import label_draws
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._draws import completed, read_draws
from bayes_shm.models.pc_kriging._conditional import Conditional
from bayes_shm.models.pc_kriging._data import Runs
from bayes_shm.models.pc_kriging._design import Anchors, Design
from bayes_shm.models.pc_kriging._shrinkage import NOISE_FLOOR, Effect, count_matrix, effects, term_scale


def conditional(draw: Mapping[str, np.ndarray], design: Design, runs: Runs) -> Conditional:
    """The conditional distribution at one draw."""
    parts, counts = _effects(design, runs)
    scales, unit = term_scale(parts, counts, draw) if "trend_scale" in draw else None, runs.y.std()
    return Conditional(
        design, float(draw["kernel_sd"] / unit), draw["length_scale"], float(draw["noise_sd"] / unit), scales
    )


def conditionals(posterior: xr.Dataset, design: Design, runs: Runs, positions: Iterable[int]) -> Iterator[Conditional]:
    """The same at some draws, counted through the chains in turn."""
    draws = {str(name): item.to_numpy().reshape(-1, *item.shape[2:]) for name, item in posterior.data_vars.items()}
    return (conditional({name: values[k] for name, values in draws.items()}, design, runs) for k in positions)


@functools.lru_cache(maxsize=1)
def _effects(design: Design, runs: Runs) -> tuple[list[Effect], np.ndarray]:
    parts = effects(design.basis.indices, runs.inputs)
    return parts, count_matrix(parts)


def with_scales(posterior: xr.Dataset, design: Design, runs: Runs, isotropic: bool, noisy: bool) -> xr.Dataset:
    """The graph's draws, checked, with the scales in physical units."""
    parts, unit = effects(design.basis.indices, runs.inputs), runs.y.std()
    dims = {part.name: (part.dim,) if part.dim else () for part in parts}
    dims |= {"kernel_length": () if isotropic else ("input",), "kernel_scale": ()} | (
        {"noise_scale": ()} if noisy else {}
    )
    draws = read_draws(posterior, dims, {part.dim: part.labels for part in parts if part.dim})
    amplitude, n_inputs = draws["kernel_scale"], len(runs.inputs)
    scales = {
        "kernel_sd": unit * amplitude,
        "length_scale": draws["kernel_length"].reshape(*amplitude.shape, -1) * np.full(n_inputs, np.sqrt(n_inputs)),
        "noise_sd": unit * np.hypot(draws.get("noise_scale", 0 * amplitude), NOISE_FLOOR),
    }
    return completed(posterior, scales, {"length_scale": ["input"]}, {"input": runs.inputs})


def with_coefficients(posterior: xr.Dataset, design: Design, runs: Runs, rng: np.random.Generator) -> xr.Dataset:
    """The posterior with a draw of the coefficients for each of its draws, unless it has them."""
    if "coefficient" in posterior:
        return posterior
    given = conditionals(posterior, design, runs, range(posterior["noise_sd"].size))
    return labelled(posterior, [item.draw_coefficients(rng) for item in given], design, runs)


def classical_tree(point: Conditional, runs: Runs, settings: Sampling) -> xr.DataTree:
    """Exact draws of the coefficients, beside the point estimates of the scales."""
    shape, unit, rng = (settings.chains, settings.draws), runs.y.std(), np.random.default_rng(settings.random_seed)
    scales = {
        "kernel_sd": np.full(shape, unit * point.amplitude),
        "length_scale": np.tile(point.length_scale, (*shape, 1)),
        "noise_sd": np.full(shape, unit * point.noise),
    }
    posterior = label_draws(scales, {"length_scale": ["input"]}, {"input": runs.inputs})
    coefficients = [point.draw_coefficients(rng) for _ in range(shape[0] * shape[1])]
    return xr.DataTree.from_dict({"posterior": labelled(posterior, coefficients, point.design, runs)})


def labelled(posterior: xr.Dataset, coefficients: list[np.ndarray], design: Design, runs: Runs) -> xr.Dataset:
    """The posterior with standardised coefficients, one array a draw, in the output's units."""
    physical = runs.y.std() * np.reshape(coefficients, (*posterior["noise_sd"].shape, -1))
    physical[..., 0] += runs.y.mean()
    posterior = posterior.assign(coefficient=(("chain", "draw", "term"), physical))
    return posterior.assign_coords(term=design.basis.labels(runs.inputs))


def encode_design(design: Design) -> xr.Dataset:
    """The choices made in a design; the rest follows from the training rows."""
    state = design.basis.to_dataset()
    if design.anchors is None:
        return state
    return state.assign(
        anchor_points=(("anchor", "chaos_input"), design.anchors.points),
        anchor_length_scale=("chaos_input", design.anchors.length_scale),
    )


def decode_design(state: xr.Dataset, kernel: Kernel, runs: Runs) -> Design:
    """The inverse of `encode_design`."""
    anchors = None
    if "anchor_points" in state:
        anchors = Anchors(state["anchor_points"].to_numpy(), state["anchor_length_scale"].to_numpy(), kernel)
    return Design.of(Basis.from_dataset(state), kernel, runs.x, runs.standardised, anchors)
