"""The base of every fitted model."""

import dataclasses
import functools
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, record_index
from bayes_shm._errors import InputError, warn
from bayes_shm._options import FrozenMap
from bayes_shm._shared import Observations
from bayes_shm.inference._diagnostics import Diagnostics, announced, diagnose
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.io._frames import decode_frame, encode_frame
from bayes_shm.io._store import write_tree
from bayes_shm.models import _display
from bayes_shm.models._draws import FOREIGN
from bayes_shm.models._spec import Spec
from bayes_shm.models._tree import for_arviz

if TYPE_CHECKING:
    import pymc as pm

_OWN_GROUPS = ("training_data", "model_state")
_SENT = ("spec", "columns", "sampling", "diagnostics", "_data", "_tree", "_state")


class Fit[S: Spec]:
    """A specification, the rows it was fitted to and the posterior draws. It never changes.

    A subclass provides `pointwise_log_likelihood` and `replicate`, in NumPy, and the questions its model answers.

    Parameters
    ----------
    spec
        The specification.
    data
        The rows and columns that were used, in the order of the `record` dimension.
    columns
        The arguments of `spec.build` after the data, as text, numbers, lists and dictionaries.
    idata
        The groups `posterior`, `observed_data` and, unless the draws are exact, `sample_stats`.
    sampling
        The sampler settings.
    state
        Whatever else prediction needs, such as scaling and bases.
    diagnostics
        Those of a saved fit. A new fit computes its own, and warns if they are bad.
    """

    spec: S
    columns: Mapping[str, Any]
    sampling: Sampling
    diagnostics: Diagnostics
    _data: pd.DataFrame
    _tree: xr.DataTree
    _state: xr.Dataset
    _latent: ClassVar[str] = ""  # a pattern for the names of the variables that are not an engineer's quantities
    _integrated_given: ClassVar[tuple[str, ...]] = ()  # the arguments of `_observations`, if the graph integrates

    def __init__(
        self,
        spec: S,
        data: pd.DataFrame,
        columns: Mapping[str, Any],
        idata: xr.DataTree,
        sampling: Sampling,
        state: xr.Dataset | None = None,
        diagnostics: Diagnostics | None = None,
    ) -> None:
        if diagnostics is None:
            diagnostics = announced(diagnose(idata))
        if not spec._has_graph:
            diagnostics = dataclasses.replace(diagnostics, exact=False, point_estimate=True)
        for group in idata.children.values():
            for variable in group.data_vars.values():
                variable.to_numpy().flags.writeable = False
        vars(self).update(
            spec=spec,
            columns=FrozenMap(json.loads(json.dumps(dict(columns)))),
            sampling=sampling,
            diagnostics=diagnostics,
            _data=data.copy(),
            _tree=_with_records(idata, record_index(data)),
            _state=xr.Dataset() if state is None else state,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"A fit cannot be changed, so {name!r} cannot be set. Fit again.")

    def __getstate__(self) -> dict[str, Any]:
        """What goes to a worker process: everything but the caches."""
        return {name: vars(self)[name] for name in _SENT}

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the training rows that were used."""
        return self._data.copy()

    @functools.cached_property
    def idata(self) -> xr.DataTree:
        """The posterior as an ArviZ tree. Groups that you add to it do not affect the fit and are not saved.

        ArviZ shows the physical quantities. The standardised and latent variables are in the same group, and it shows
        them when `var_names` asks for them.
        """
        return for_arviz(self._tree, self._latent_names())

    @functools.cached_property
    def model(self) -> "pm.Model":
        """The PyMC model, as `spec.build` gives it."""
        model = self._graph()
        model._is_fitted = True
        return model

    @functools.cached_property
    def predictive_model(self) -> "pm.Model":
        """The model to give to `pm.sample_posterior_predictive` and `pm.compute_log_likelihood`, with `idata`.

        It is a copy of `model` unless that integrates out a curve, a shape or a covariance. Here such parts are
        conditioned on the training rows, and each record has its own density; it is not for sampling.
        """
        from bayes_shm.models._pymc import predictive_model, with_fixed_priors

        if not self._integrated_given or not self.spec._has_graph:
            return with_fixed_priors(self.model)
        posterior, (observed,) = self._tree["posterior"].to_dataset(), self._tree["observed_data"].data_vars.values()
        names = [name for name in self._integrated_given if name in posterior]
        return predictive_model(
            posterior[names], observed, lambda *draw: self._observations(dict(zip(names, draw, strict=True)))
        )

    def _graph(self) -> "pm.Model":
        return self.spec.build(self._data, **self.columns)

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        """The distribution of the training observations at one draw of the variables `_integrated_given`."""
        raise NotImplementedError

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Draws of the graph from its priors, with the physical quantities that it does not hold itself."""
        return prior

    def _latent_names(self) -> list[str]:
        return [name for name in map(str, self._tree["posterior"].data_vars) if re.fullmatch(self._latent, name)]

    def draws(self, name: str) -> np.ndarray:
        """The draws of one posterior variable.

        Parameters
        ----------
        name
            A physical or a latent variable.

        Returns
        -------
        numpy.ndarray
            The draws (draw, ...), with the chains joined.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> fit.draws("sigma").shape  # four chains of 500 draws, and two features
        (2000, 2)
        """
        values = self._tree["posterior"][name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """For subclasses: the array behind `log_likelihood`.

        Parameters
        ----------
        data
            Other rows, with the training columns; None for the training rows.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        numpy.ndarray
            The log density (draw, record).
        """
        raise NotImplementedError

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """For subclasses: the training observations, simulated again for each draw.

        Parameters
        ----------
        rng
            The source of random numbers.

        Returns
        -------
        dict
            Each variable of `observed_data`, as (draw, ...).
        """
        raise NotImplementedError

    def log_likelihood(self, data: Table | None = None, *, new_group: bool = False) -> xr.DataArray:
        """How probable each record is under each draw.

        Parameters
        ----------
        data
            Other rows, with the training columns; None for the training rows.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.DataArray
            The log density (chain, draw, record), in physical units.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> fit.log_likelihood(table[:10]).sizes["record"]
        10
        """
        frame = None if data is None else as_frame(data)
        values = self._by_chain(self.pointwise_log_likelihood(frame, new_group=new_group), ("record",))
        if frame is None:
            return values.assign_coords(record=self._tree["observed_data"].indexes["record"])
        return values.assign_coords(record=record_index(frame))

    def to_arviz(self, *, random_seed: int | None = 0, prior_draws: int = 400) -> xr.DataTree:
        """`idata` with the groups that `az.loo`, `az.loo_pit`, `az.psense` and the predictive and prior plots need.

        Parameters
        ----------
        random_seed
            Of the replicated observations and the draws from the priors.
        prior_draws
            The size of the group `prior`. With 0 it and `log_prior` are left out, and PyMC is not imported.

        Returns
        -------
        xarray.DataTree
            With `log_likelihood`, `posterior_predictive`, `prior` and `log_prior`. Point estimates have no priors.

        Examples
        --------
        >>> import arviz as az
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(200, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1"], ["temp"], random_seed=1)
        >>> round(float(az.loo(fit.to_arviz()).p))  # a level, a slope and a scatter
        3
        """
        observed = self._tree["observed_data"].to_dataset()
        replicated = self.replicate(np.random.default_rng(random_seed))
        tree = self._tree.copy()
        tree["log_likelihood"] = xr.Dataset({next(iter(observed.data_vars)): self.log_likelihood()})
        tree["posterior_predictive"] = xr.Dataset(
            {name: self._by_chain(values, observed[name].dims) for name, values in replicated.items()},
            coords=observed.coords,
        )
        if check_count(prior_draws, "prior_draws", 0) and self.spec._has_graph:
            try:
                tree.update(self._prior_groups(max(prior_draws, 2), random_seed))
            except NotImplementedError as error:  # a model of one's own, with a flat prior or with no graph
                warn(f"The groups prior and log_prior are left out, since PyMC cannot draw from the priors: {error!r}")
        return for_arviz(tree, self._latent_names())

    def _prior_groups(self, draws: int, random_seed: int | None) -> dict[str, xr.DataTree]:
        from bayes_shm.models._pymc import log_priors, prior_draws

        posterior = self._tree["posterior"].to_dataset()
        if any(rv.name not in posterior for rv in self.model.free_RVs):
            return {}  # as in a fit that was saved when the graph was another
        prior = self._with_physical(prior_draws(self.model, draws, random_seed), np.random.default_rng(random_seed))
        groups = {"prior": prior[[name for name in posterior if name in prior]]}
        groups["log_prior"] = log_priors(self.model, posterior)
        return {name: xr.DataTree(group) for name, group in groups.items()}

    def _by_chain(self, values: np.ndarray, dims: tuple[Any, ...]) -> xr.DataArray:
        posterior = self._tree["posterior"]
        coords = {"chain": posterior["chain"].to_numpy(), "draw": posterior["draw"].to_numpy()}
        shape = (len(coords["chain"]), len(coords["draw"]), *values.shape[1:])
        return xr.DataArray(values.reshape(shape), dims=("chain", "draw", *dims), coords=coords)

    def comparison_caveat(self) -> str | None:
        """Why leaving out single records would mislead for this fit, if it would.

        Returns
        -------
        str or None
            The reason, which `bs.compare` warns of.
        """
        return None

    def _band(self, data: pd.DataFrame) -> tuple[xr.DataArray, xr.DataArray] | None:
        """The errors (record, feature) of predicting other rows, and whether each lies in its 95 % band, if any."""
        return None

    def refit(self, data: Table, **sampling: Unpack[SamplingOptions]) -> Self:
        """Fit the same specification, columns and sampler settings to other rows.

        Parameters
        ----------
        data
            The new training rows.
        **sampling
            Settings that differ from this fit's.

        Returns
        -------
        Fit
            Of the same class.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> len(fit.refit(table[:100]).data)
        100
        """
        self._warn_if_foreign()
        return self.spec.fit(data, **self.columns, **(self.sampling.to_plain() | sampling))  # type: ignore[return-value]

    def _warn_if_foreign(self) -> None:
        if FOREIGN in self._tree["posterior"].attrs:
            warn(
                "This fit was made from draws that were given to it, and is fitted again as the plain model, without "
                "anything that was added to that. To keep an extension, sample it on the new rows yourself."
            )

    def save(self, path: str | Path) -> None:
        """Write one netCDF file that `bs.load` restores. A file already there is replaced only by a whole new one.

        Parameters
        ----------
        path
            The file, whose folder must exist.
        """
        tree = _without_records(self._tree, record_index(self._data))
        tree["training_data"], tree["model_state"] = encode_frame(self._data), self._state
        tree.attrs.update(
            fit_class=type(self).__name__,
            spec=self.spec.to_toml(),
            columns=json.dumps(dict(self.columns)),
            sampling=json.dumps(self.sampling.to_plain()),
            diagnostics=json.dumps(dataclasses.asdict(self.diagnostics)),
        )
        write_tree(tree, path, "fit")

    @classmethod
    def _restore(cls, spec: S, tree: xr.DataTree) -> Self:
        groups = {name: group.to_dataset() for name, group in tree.children.items()}
        data, state = (groups.pop(name) for name in _OWN_GROUPS)
        for needed in ("posterior", "observed_data"):
            if needed not in groups:
                raise InputError(f"it has no {needed} group")
        if "latent" in groups:
            groups["posterior"] = groups["posterior"].assign(groups.pop("latent").data_vars)
        rows, columns = decode_frame(data), json.loads(tree.attrs["columns"])
        groups["posterior"] = cls._upgraded(spec, groups["posterior"], rows, columns)
        return cls(
            spec,
            rows,
            columns,
            xr.DataTree.from_dict(groups),
            Sampling.from_plain(json.loads(tree.attrs["sampling"])),
            state,
            Diagnostics(**json.loads(tree.attrs["diagnostics"])),
        )

    @classmethod
    def _upgraded(cls, spec: S, posterior: xr.Dataset, data: pd.DataFrame, columns: Any) -> xr.Dataset:
        """A saved posterior with the variables that files of an earlier format lack."""
        return posterior

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._data)} rows: {self.diagnostics}>"

    def __str__(self) -> str:
        roles = [f"  {name} = {value!r}" for name, value in self.columns.items() if value]
        fitted = [f"Fitted to {len(self._data)} rows", *roles, f"  {self.diagnostics}"]
        return "\n".join([str(self.spec), *fitted, *self._headlines()])

    def _repr_html_(self) -> str:
        return "".join(
            [
                _display.paragraph(f"{type(self).__name__} of {len(self._data)} rows", "h4"),
                _display.paragraph(f"Sampling: {self.diagnostics}."),
                *(_display.paragraph(problem) for problem in self.diagnostics.problems),
                *map(_display.paragraph, self._headlines()),
                _display.posterior_table(self._tree["posterior"].to_dataset().drop_vars(self._latent_names())),
                _display.listed(
                    "Columns", {name: value for name, value in self.columns.items() if value}, opened=False
                ),
                self.spec._html_tables(opened=False),
            ]
        )

    def _headlines(self) -> list[str]:
        """The answer in a few lines, for a fit that has one without being asked."""
        return []


def _with_records(tree: xr.DataTree, index: pd.Index) -> xr.DataTree:
    """Label each bare `record` dimension with the training rows' index."""

    def label(group: xr.Dataset) -> xr.Dataset:
        bare = "record" in group.dims and "record" not in group.coords
        return group.assign_coords(record=index) if bare else group

    return xr.DataTree.from_dict({name: label(group.to_dataset()) for name, group in tree.children.items()})


def _without_records(tree: xr.DataTree, index: pd.Index) -> xr.DataTree:
    """The inverse of `_with_records`: netCDF cannot hold every pandas index, and the training rows keep it."""

    def strip(group: xr.Dataset) -> xr.Dataset:
        same = "record" in group.indexes and group.indexes["record"].equals(index)
        return group.drop_vars("record") if same else group

    return xr.DataTree.from_dict({name: strip(group.to_dataset()) for name, group in tree.children.items()})
