"""From scales to the labelled posterior in physical units, and back."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from bayes_shm._uq._chaos import Basis
from bayes_shm.inference._sampling import label_draws
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._kernels import Kernel
from bayes_shm.models.pc_kriging._conditional import Conditional
from bayes_shm.models.pc_kriging._data import Runs
from bayes_shm.models.pc_kriging._design import Anchors, Design
from bayes_shm.models.pc_kriging._shrinkage import NOISE_FLOOR, count_matrix, effects, term_scale


def conditionals(posterior: xr.Dataset, design: Design, runs: Runs, positions: Iterable[int]) -> Iterator[Conditional]:
    """The conditional distribution at some draws, counted through the chains in turn."""
    draws = {str(name): item.to_numpy().reshape(-1, *item.shape[2:]) for name, item in posterior.data_vars.items()}
    parts = effects(design.basis.indices, runs.inputs)
    counts, unit = count_matrix(parts), runs.y.std()
    for k in positions:
        at = {name: values[k] for name, values in draws.items()}
        scales = term_scale(parts, counts, at) if "trend_scale" in at else None
        yield Conditional(
            design, float(at["kernel_sd"] / unit), at["length_scale"], float(at["noise_sd"] / unit), scales
        )


def complete_tree(tree: xr.DataTree, design: Design, runs: Runs, rng: np.random.Generator) -> xr.DataTree:
    """Add the scales in physical units to a sampled posterior, and a draw of the coefficients for each of its draws."""
    posterior, unit = tree["posterior"].to_dataset(), runs.y.std()
    noise = posterior.get("noise_scale", 0 * posterior["kernel_scale"])
    length_unit = xr.full_like(posterior["input"], np.sqrt(len(runs.inputs)), dtype=float)
    posterior = posterior.assign(
        kernel_sd=unit * posterior["kernel_scale"],
        length_scale=posterior["kernel_length"] * length_unit,
        noise_sd=unit * (noise**2 + NOISE_FLOOR**2) ** 0.5,
    )
    given = conditionals(posterior, design, runs, range(noise.size))
    groups = _groups(posterior, [item.draw_coefficients(rng) for item in given], design, runs)
    return xr.DataTree.from_dict(groups | {"sample_stats": tree["sample_stats"].to_dataset()})


def classical_tree(point: Conditional, runs: Runs, settings: Sampling, rng: np.random.Generator) -> xr.DataTree:
    """Exact draws of the coefficients, beside the point estimates of the scales."""
    shape, unit = (settings.chains, settings.draws), runs.y.std()
    scales = {
        "kernel_sd": np.full(shape, unit * point.amplitude),
        "length_scale": np.tile(point.length_scale, (*shape, 1)),
        "noise_sd": np.full(shape, unit * point.noise),
    }
    posterior = label_draws(scales, {"length_scale": ["input"]}, {"input": runs.inputs})
    coefficients = [point.draw_coefficients(rng) for _ in range(shape[0] * shape[1])]
    return xr.DataTree.from_dict(_groups(posterior, coefficients, point.design, runs))


def _groups(posterior: xr.Dataset, coefficients: list[np.ndarray], design: Design, runs: Runs) -> dict[str, xr.Dataset]:
    physical = runs.y.std() * np.reshape(coefficients, (*posterior["noise_sd"].shape, -1))
    physical[..., 0] += runs.y.mean()
    posterior = posterior.assign(coefficient=(("chain", "draw", "term"), physical))
    return {
        "posterior": posterior.assign_coords(term=design.basis.labels(runs.inputs)),
        "observed_data": xr.Dataset({"output": ("record", runs.y.copy())}),
    }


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
