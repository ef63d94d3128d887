"""The tree that a fit hands out, of which ArviZ shows the physical quantities unless it is asked for others by name.

ArviZ has no notion of a default selection, while PyMC and users' programs read every variable of the posterior. So all
are data variables, and a group's attribute `latent` names those to pass over. ArviZ's statistics go through its
accessor `azstats`, and its plots begin with `group.dataset.sel(coords)`; these two leave the latent variables out, and
everything else is xarray's own. If ArviZ comes to read a tree in another way, it shows them all. The contract test
holds this to the installed version.
"""

import contextlib
from collections.abc import Collection
from typing import Any

import xarray as xr
from xarray.core.datatree import DatasetView

_LATENT = "latent"
_ON_ALL_VARIABLES = ("filter_vars", "thin", "ds", "dataset")  # the members of `azstats` that hand the draws back


def for_arviz(tree: xr.DataTree, latent: Collection[str]) -> xr.DataTree:
    """The tree with those variables of its posterior and prior marked as latent."""
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    for name in groups.keys() & {"posterior", "prior"}:
        groups[name] = groups[name].assign_attrs({_LATENT: " ".join(latent)})
    return DataTree.from_dict(groups)


def _recast[T: xr.Dataset](group: xr.Dataset, kind: type[T]) -> T:
    return kind(group.data_vars, group.coords, group.attrs)


def _physical(group: xr.Dataset) -> xr.Dataset:
    return group[[name for name in group.data_vars if name not in group.attrs.get(_LATENT, "").split()]]


class _PhysicalStatistics:
    """ArviZ's accessor for a group, on its physical quantities."""

    def __init__(self, group: xr.Dataset) -> None:
        self._group = group

    def __getattr__(self, name: str) -> Any:
        accessor = xr.Dataset.azstats  # type: ignore[attr-defined]
        return getattr(accessor(self._group if name in _ON_ALL_VARIABLES else _physical(self._group)), name)


class Dataset(xr.Dataset):
    """Draws, some of which are latent."""

    __slots__ = ()
    azstats = property(_PhysicalStatistics)

    def __getitem__(self, key: Any) -> Any:
        """Variables that were chosen by name are all shown."""
        chosen = super().__getitem__(key)
        return _recast(chosen, xr.Dataset) if type(key) is list else chosen

    def sel(self, *coords: Any, **options: Any) -> Any:
        """Two plots join draws first: the prior's to the posterior's, with no chains, or for each power `alpha`."""
        chosen = super().sel(*coords, **options)
        joined = "alpha" in self.dims or ("sample" in self.dims and "chain" not in self.coords)
        return _Listed.of(chosen) if joined and len(coords) == 1 and not options else chosen


class _View(DatasetView):
    """The same as the `dataset` of a tree's group."""

    __slots__ = ()
    azstats = property(_PhysicalStatistics)

    def sel(self, *coords: Any, **options: Any) -> Any:
        """Given only a dictionary, as by ArviZ's plots, this lists the physical quantities alone."""
        chosen = super().sel(*coords, **options)
        return _Listed.of(chosen) if len(coords) == 1 and not options else chosen


class _Listed(xr.Dataset):
    """Physical quantities, beside which the latent variables can still be read by name."""

    __slots__ = ("_whole",)

    @classmethod
    def of(cls, whole: xr.Dataset) -> "_Listed":
        listed = _recast(_physical(whole), cls)
        listed._whole = whole
        return listed

    def __getitem__(self, key: Any) -> Any:
        with contextlib.suppress(AttributeError):  # what xarray derives from this dataset has no `_whole`
            if isinstance(key, str) and key not in self.variables:
                return object.__getattribute__(self, "_whole")[key]
        return super().__getitem__(key)


class _Replicates(xr.Dataset):
    """Replicated observations, of which a record may have several."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        chosen = super().__getitem__(key)
        return DataArray(chosen) if isinstance(key, str) and key in self.data_vars else chosen


class DataArray(xr.DataArray):
    """Replicates of one variable. A record has one log-likelihood, which `az.loo_pit` needs beside each feature."""

    __slots__ = ()

    @property
    def azstats(self) -> Any:
        accessor = xr.DataArray.azstats(self)  # type: ignore[attr-defined]
        plain = accessor.loo_pit

        def loo_pit(y_obs: xr.DataArray, *args: Any, **options: Any) -> Any:
            weights = {name: options.get(name) for name in ("log_ratios", "log_weights")}
            beside = {name: item + 0 * y_obs for name, item in weights.items() if item is not None}
            return plain(y_obs, *args, **options | beside)

        accessor.loo_pit = loo_pit
        return accessor


class DataTree(xr.DataTree):
    __slots__ = ()

    def to_dataset(self, *args: Any, **options: Any) -> xr.Dataset:
        group = super().to_dataset(*args, **options)
        if self.name == "posterior_predictive":
            return _recast(group, _Replicates)
        return _recast(group, Dataset) if _LATENT in self.attrs else group

    @xr.DataTree.dataset.getter  # type: ignore[attr-defined]
    def dataset(self) -> Any:
        view = super().dataset
        if _LATENT in self.attrs:
            view.__class__ = _View
        return view

    @xr.DataTree.dataset.getter  # type: ignore[attr-defined]
    def ds(self) -> Any:
        return super().dataset
