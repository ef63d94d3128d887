"""The tree that a fit hands out, of which ArviZ shows the physical quantities unless it is asked for others by name.

ArviZ has no notion of a default selection, while PyMC and released programs read every variable of the posterior. So
all are data variables, and a group's attribute `latent` names those to pass over. Only ArviZ is handed the datasets
that act on it; every other caller gets xarray's own. If ArviZ comes to read a tree in another way, it shows them all.

A record of several features has one log-likelihood, as `az.loo` needs. `az.loo_pit` needs it beside every feature, and
gets that when it selects the variable by a list of names. The contract test holds all this to the installed libraries.
"""

import sys
from collections.abc import Collection
from typing import Any

import xarray as xr

_LATENT = "latent"


def for_arviz(tree: xr.DataTree, latent: Collection[str]) -> xr.DataTree:
    """The tree with those variables of its posterior and prior marked as latent."""
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    for name in groups.keys() & {"posterior", "prior"}:
        groups[name] = groups[name].assign_attrs({_LATENT: " ".join(latent)})
    return DataTree.from_dict(groups)


def _called_by_arviz() -> bool:
    return sys._getframe(2).f_globals.get("__name__", "").startswith(("arviz_base.", "arviz_stats.", "arviz_plots."))


def _recast[T: xr.Dataset](group: xr.Dataset, kind: type[T]) -> T:
    return kind(group.data_vars, group.coords, group.attrs)


class _Marked(xr.Dataset):
    """Draws with latent variables. A user gets one from `az.extract`, and must find it whole."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        """Variables that were chosen by name are all shown."""
        chosen = super().__getitem__(key)
        return _recast(chosen, xr.Dataset) if type(key) is list else chosen

    def _physical(self) -> xr.Dataset:
        return self[[name for name in self.data_vars if name not in self.attrs.get(_LATENT, "").split()]]

    def items(self) -> Any:
        """ArviZ's summaries begin here."""
        return self._physical().items() if "chain" in self.dims and _called_by_arviz() else super().items()

    def sel(self, *args: Any, **options: Any) -> Any:
        """And its plots here."""
        chosen = super().sel(*args, **options)
        return chosen._physical() if _called_by_arviz() else chosen


class _ByRecord(xr.Dataset):
    """The log-likelihood of records that have several observations each."""

    __slots__ = ("_observed",)

    def __getitem__(self, key: Any) -> Any:
        chosen = super().__getitem__(key)
        if type(key) is not list or not hasattr(self, "_observed"):
            return chosen
        beside = {name: chosen[name] + 0 * self._observed[name] for name in key}
        return chosen.rename({name: f"{name}_by_record" for name in key}).assign_coords(beside)


class DataTree(xr.DataTree):
    __slots__ = ()

    def to_dataset(self, *args: Any, **options: Any) -> xr.Dataset:
        group = super().to_dataset(*args, **options)
        return _recast(group, _Marked) if _LATENT in self.attrs and _called_by_arviz() else group

    @xr.DataTree.dataset.getter  # type: ignore[attr-defined]
    def dataset(self) -> Any:
        view = super().dataset
        return _recast(view, _Marked) if _LATENT in self.attrs and _called_by_arviz() else view

    @xr.DataTree.dataset.getter  # type: ignore[attr-defined]
    def ds(self) -> Any:
        view = super().dataset
        observed = self.siblings.get("observed_data") if self.name == "log_likelihood" and _called_by_arviz() else None
        if observed is None or all(item.ndim == 1 for item in observed.data_vars.values()):
            return view
        group = _recast(view, _ByRecord)
        group._observed = observed.to_dataset()
        return group
