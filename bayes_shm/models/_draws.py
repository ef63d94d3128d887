"""Anyone's posterior draws, read and checked for `from_posterior`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import label_draws

FOREIGN = "given_to_from_posterior"  # an attribute of draws whose model may have been extended
_CURE = "Sample the model that build gives for the same data and columns, and keep all its variables."


def foreign_draws(idata: Any) -> xr.DataTree:
    """A copy of the posterior and the sampler's statistics. Without statistics the chains are still diagnosed."""
    if "posterior" not in getattr(idata, "children", ()) or not {"chain", "draw"} <= set(idata["posterior"].dims):
        raise InputError("idata must be a DataTree whose posterior has chains and draws, as pm.sample returns it.")
    posterior = idata["posterior"].to_dataset().transpose("chain", "draw", ...).copy(deep=True)
    posterior.attrs = {"sample_dims": ["chain", "draw"], FOREIGN: 1}
    given = idata["sample_stats"].to_dataset().copy(deep=True) if "sample_stats" in idata else xr.Dataset()
    kept = {name: item for name, item in given.items() if item.dims == ("chain", "draw") and item.dtype.kind in "bif"}
    calm = ("chain", "draw"), np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]), bool)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": xr.Dataset({"diverging": calm} | kept)})


def read_draws(
    posterior: xr.Dataset, dims: Mapping[str, Sequence[str]], coords: Mapping[Any, Any]
) -> dict[str, np.ndarray]:
    """The variables named in `dims` as arrays (chain, draw, ...), checked against the model of the given data."""
    if lacking := [name for name in dims if name not in posterior]:
        raise InputError(f"The posterior lacks {listing(lacking)}. {_CURE}")
    for name, own in dims.items():
        given, shape = posterior[name], tuple(len(coords[dim]) for dim in own)
        labelled = [dim for dim in own if dim in given.indexes and given[dim].dtype.kind in "OU"]
        if given.shape[2:] != shape or any(list(given[dim].to_numpy()) != list(coords[dim]) for dim in labelled):
            raise InputError(
                f"The draws of {name!r}, of shape {given.shape[2:]}, belong to another model: here it has the shape "
                f"{shape}{''.join(f', along {listing(coords[dim], 5)}' for dim in labelled)}. {_CURE}"
            )
        if not np.isfinite(given.to_numpy()).all():
            raise InputError(f"The draws of {name!r} are not all finite. Sample again.")
    return {name: posterior[name].to_numpy() for name in dims}


def completed(
    posterior: xr.Dataset, derived: Mapping[str, np.ndarray], dims: Mapping[str, Any], coords: Mapping[Any, Any]
) -> xr.Dataset:
    """The posterior with those derived variables that it lacks, ahead of its own."""
    group = label_draws({name: values for name, values in derived.items() if name not in posterior}, dims, coords)
    group = group.drop_vars(posterior.coords, errors="ignore").assign_coords(posterior.coords)
    return group.assign(posterior.data_vars).assign_attrs(posterior.attrs)


def summarised(
    posterior: xr.Dataset, summaries: Mapping[str, np.ndarray], dims: Mapping[str, Any], coords: Mapping[Any, Any]
) -> xr.Dataset:
    """As `completed`, for variables that only report on the others, and so cannot be given."""
    altered = [
        name
        for name, values in summaries.items()
        if name in posterior
        and (
            posterior[name].shape != values.shape
            or np.abs(posterior[name] - values).max() > 1e-3 * values.std() + 1e-9 * np.abs(values).max()
        )
    ]
    if altered:
        warn(
            f"The draws of {listing(altered)} do not follow from the model's own variables, on which the answers "
            "rest, and were worked out again. Alter those variables instead, and give yours other names."
        )
    return completed(posterior.drop_vars(summaries, errors="ignore"), summaries, dims, coords)


def warn_of_other_data(idata: xr.DataTree, own: xr.DataTree) -> None:
    """Warn if the draws record observations that are not the fit's."""
    recorded = idata["observed_data"].to_dataset() if "observed_data" in idata else xr.Dataset()
    for name, ours in own["observed_data"].data_vars.items():
        theirs = recorded.get(name, ours)
        if theirs.shape != ours.shape or (np.abs(theirs.to_numpy() - ours.to_numpy()) > 1e-6 * float(ours.std())).any():
            warn(f"The draws were made from other values of {name!r} than these data hold. Pass what build was given.")


def from_prior(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles in random order, for a variable of which the training rows say nothing."""
    return rng.permutation(prior._quantiles(int(np.prod(shape)))).reshape(shape)


def with_prior_only(posterior: xr.Dataset, priors: Mapping[str, Prior], seed: int | None = 0) -> xr.Dataset:
    """The posterior with those of such variables that it lacks."""
    shape, rng = (posterior.sizes["chain"], posterior.sizes["draw"]), np.random.default_rng(seed)
    lacking = {name: prior for name, prior in priors.items() if name not in posterior}
    return posterior.assign(
        {name: (("chain", "draw"), from_prior(prior, shape, rng)) for name, prior in lacking.items()}
    )


def rng_of(values: np.ndarray) -> np.random.Generator:
    """Random numbers that belong to one draw, so that what is drawn given it is the same wherever it is asked for."""
    return np.random.default_rng(np.ascontiguousarray(values, float).ravel().view(np.uint32))
