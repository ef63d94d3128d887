"""The tree that a fit hands out, which ArviZ and PyMC each read as they expect to.

ArviZ works on a group's data variables, so the latent ones are held as coordinates along chain and draw, where
`posterior["name"]` finds them all the same. PyMC would not, and would draw them from their priors without a word. The
two subclasses hand them over when it selects variables by name or lists a group's keys.

A record of several features has one log-likelihood, as `az.loo` needs. `az.loo_pit` needs it beside every feature, and
gets that when it selects the variable by a list of names. The contract test holds all this to the installed libraries.
"""

from collections.abc import Collection, Hashable
from typing import Any

import xarray as xr


def _latent(group: xr.Dataset) -> list[Hashable]:
    return [name for name, item in group.coords.items() if item.dims[:2] == ("chain", "draw")]


def revealed(group: xr.Dataset) -> xr.Dataset:
    """A plain dataset with the latent variables among the others."""
    return xr.Dataset(group.data_vars, group.coords, group.attrs).reset_coords(_latent(group))


def concealed(tree: xr.DataTree, latent: Collection[str]) -> xr.DataTree:
    """The tree with those variables of its posterior and prior as coordinates."""
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    for name in groups.keys() & {"posterior", "prior"}:
        groups[name] = groups[name].set_coords([variable for variable in latent if variable in groups[name]])
    return DataTree.from_dict(groups)


class Dataset(xr.Dataset):
    __slots__ = ("_lists_latent", "_observed")

    def __getitem__(self, key: Any) -> Any:
        chosen = super().__getitem__(key)
        if type(key) is not list:
            return chosen
        if hasattr(self, "_observed"):
            beside = {name: chosen[name] + 0 * self._observed[name] for name in key}
            return chosen.rename({name: f"{name}_by_record" for name in key}).assign_coords(beside)
        return chosen.reset_coords([name for name in _latent(chosen) if name in key])

    def keys(self) -> Any:
        return revealed(self).keys() if hasattr(self, "_lists_latent") else super().keys()

    def items(self) -> Any:
        return revealed(self).items() if hasattr(self, "_lists_latent") else super().items()


class DataTree(xr.DataTree):
    __slots__ = ()

    def to_dataset(self, *args: Any, **options: Any) -> xr.Dataset:
        group = super().to_dataset(*args, **options)
        return Dataset(group.data_vars, group.coords, group.attrs) if _latent(group) else group

    @xr.DataTree.dataset.getter  # type: ignore[attr-defined]
    def dataset(self) -> Any:
        if not _latent(view := super().dataset):
            return view
        group = Dataset(view.data_vars, view.coords, view.attrs)
        group._lists_latent = True  # nothing derived from it does, such as the selection that ArviZ's plots begin with
        return group

    @property
    def ds(self) -> Any:  # type: ignore[override]
        view = super().dataset
        observed = self.siblings.get("observed_data") if self.name == "log_likelihood" else None
        if observed is None or all(item.ndim == 1 for item in observed.data_vars.values()):
            return view
        group = Dataset(view.data_vars, view.coords, view.attrs)
        group._observed = observed.to_dataset()
        return group
