"""The contract that every model meets. A model's test file subclasses `ModelContract` and describes one small case."""

import dataclasses
import re
import subprocess
import sys
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile import Mode
from pytensor.graph import ancestors

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density

QUICK = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1, "progressbar": False}
UNREWRITTEN = Mode("py", None)
UNCOMPILED = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def observed_log_density(model, at):
    """The model without transforms, and a function that gives its observations' summed log density at a draw."""
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    logp = plain.compile_fn(plain.observedlogp, inputs=plain.value_vars, mode=UNREWRITTEN, on_unused_input="ignore")
    return plain, lambda: float(logp({item.name: at[item.name].to_numpy().copy() for item in plain.value_vars}))


def pymc_log_likelihood(fit, chain, draw):
    """The summed log density of the observations, by the PyMC graph, at one posterior draw."""
    return observed_log_density(fit.model, fit.idata["posterior"].to_dataset().isel(chain=chain, draw=draw))[1]()


def summarised(idata, kind="stats", **options):
    """The variables that `az.summary` has rows for."""
    return {row.partition("[")[0] for row in az.summary(idata, kind=kind, **options).index}


class PyMCContract:
    """What a user of PyMC and ArviZ may count on. It needs the fixtures `data` and `fit`."""

    spec = None
    columns = None  # the arguments of `fit` that name columns
    question = None  # the method of the fit that answers for new rows, with `arguments` as its keywords
    arguments = None
    answer_factors = None  # {variable of the answer: the factor it changes by in other units}
    shown = None  # the variables that ArviZ is shown
    altered = None  # {variable of the posterior: a factor that must change the answer}
    weighted = True  # whether to try the gradient of a weighted likelihood
    replicate_ratio = 1  # of PyMC's replicates' distance from the data to that of `to_arviz`
    sampling = QUICK

    def answer(self, fit, rows, **options):
        return getattr(fit, self.question)(rows, **(self.arguments or {}), **options)

    def change(self, fit, other, data):
        """The largest mean change in a variable of the answer, as a share of its spread."""
        before, after = self.answer(fit, data), self.answer(other, data)
        return max(float(abs(after[name] - before[name]).mean() / before[name].std()) for name in self.answer_factors)

    @pytest.fixture(scope="class")
    @classmethod
    def tree(cls, fit):
        return fit.to_arviz(prior_draws=40)

    @pytest.mark.filterwarnings("ignore::bayes_shm.DataWarning")
    def test_answers_follow_the_posterior_and_nothing_else(self, fit, data):
        assert self.change(fit, self.spec.from_posterior(fit.idata, data, **self.columns), data) < 1e-9
        idata = fit.idata.copy(deep=True)
        for name, factor in self.altered.items():
            idata["posterior"][name].values[...] *= factor
        assert self.change(fit, self.spec.from_posterior(idata, data, **self.columns), data) > 0.1

    def test_the_free_variables_of_an_extended_model_make_a_fit(self, fit, data):
        free = fit.idata["posterior"].to_dataset()[[rv.name for rv in fit.model.free_RVs]]
        free = free.assign(mine=fit.log_likelihood().sum("record"))
        other = self.spec.from_posterior(xr.DataTree.from_dict({"posterior": free}), data, **self.columns)
        assert summarised(other.idata) == {*self.shown, "mine"}
        assert self.change(fit, other, data) < 0.1
        assert not other.diagnostics.exact
        with pytest.raises(bs.InputError, match="lacks"):
            self.spec.from_posterior(xr.DataTree.from_dict({"posterior": free[["mine"]]}), data, **self.columns)

    def test_the_graph_checks_additions_and_follows_its_observed_values(self, fit, data):
        model, at = self.spec.build(data, **self.columns), fit.idata["posterior"].to_dataset().isel(chain=0, draw=3)
        assert model.check_bounds  # test_from_pymc.py shows what that means for an added variable
        plain, logp = observed_log_density(model, at)
        before, observed = logp(), plain.rvs_to_values[plain[model.observed_RVs[0].name]]
        (held,) = (item for item in plain.data_vars if item in ancestors([observed]))
        pm.set_data({held.name: np.flip(held.get_value()).copy()}, model=plain)
        assert logp() != pytest.approx(before)

    def test_a_weighted_likelihood_has_the_right_gradient(self, data):
        if not self.weighted:
            pytest.skip("this graph is slow to differentiate twice over, and has no gradient or guard of its own")
        model, rng = self.spec.build(data, **self.columns), np.random.default_rng(0)
        with model:
            terms = model.logp(model.observed_RVs, sum=False)[0]
            pm.Potential("weights", (pt.cos(pt.arange(terms.size)) * terms.ravel()).sum())
        density = Density(model, "numpy")
        point, direction = (
            density.initial_point + rng.normal(0, 0.1, density.initial_point.size),
            rng.normal(size=density.initial_point.size),
        )
        rise = density(point + 1e-6 * direction)[0] - density(point - 1e-6 * direction)[0]
        assert density(point)[1] @ direction == pytest.approx(rise / 2e-6, rel=1e-3)

    def test_pymc_replicates_the_records_and_gives_each_its_likelihood(self, fit, tree):
        (name,), some = tree["observed_data"].data_vars, fit.idata.sel(draw=slice(19))
        with warnings.catch_warnings(action="error", category=pm.exceptions.ImplicitFreezeWarning):
            again = pm.sample_posterior_predictive(some, fit.predictive_model, random_seed=1, **UNCOMPILED)
        observed = tree["observed_data"][name].to_numpy()
        theirs, ours = (np.nanmean(abs(t["posterior_predictive"][name].to_numpy() - observed)) for t in (again, tree))
        assert theirs / ours == pytest.approx(self.replicate_ratio, abs=0.2)
        found = pm.compute_log_likelihood(some, model=fit.predictive_model, extend_inferencedata=False, **UNCOMPILED)
        theirs = found[name].mean(["chain", "draw"])
        theirs, ours = theirs.sum([dim for dim in theirs.dims if dim != "record"]), tree["log_likelihood"][name]
        assert theirs.shape == (len(fit.data),)
        assert float(theirs.mean()) == pytest.approx(float(ours.mean()), abs=0.35)
        if fit._integrated_given:
            with pytest.warns(bs.DataWarning, match="predictive_model"):
                pm.sample_posterior_predictive(some.isel(draw=[0]), fit.model, **UNCOMPILED)
            with pytest.raises(bs.InputError, match="cannot be sampled"):
                fit.predictive_model.compile_logp(mode="FAST_COMPILE")(fit.predictive_model.initial_point())

    def test_arviz_shows_physical_quantities_with_no_extra_arguments(self, fit, tree):
        assert summarised(fit.idata, kind="all") == set(self.shown)
        assert set(az.plot_trace(fit.idata, backend="none").data) == set(self.shown)
        assert set(az.plot_forest(fit.idata, backend="none").data) == set(self.shown)
        assert set(az.plot_prior_posterior(tree, backend="none").data) == set(self.shown)
        assert set(az.psense(tree)) == set(self.shown)
        (pit,) = az.loo_pit(tree).values()
        assert pit.isnull().equals(tree["observed_data"][pit.name].isnull().transpose(*pit.dims))
        assert tree["log_likelihood"].ds[[pit.name]].identical(tree["log_likelihood"].to_dataset())
        assert float(pit.mean()) == pytest.approx(0.5, abs=0.15)

    def test_the_other_variables_are_read_by_name_as_in_any_tree(self, fit):
        names, posterior = {variable.name for variable in fit.model.free_RVs}, fit.idata["posterior"]
        for name in names:
            np.testing.assert_array_equal(np.concatenate(posterior[name].values), fit.draws(name))
        smallest = min(names - set(self.shown) or names, key=lambda name: posterior[name].size)
        assert summarised(fit.idata, var_names=[smallest]) == {smallest}
        assert set(az.plot_trace(fit.idata, var_names=[smallest], backend="none").data) == {smallest}
        for derived in (
            posterior.mean("draw"),
            fit.idata.sel(chain=[0])["posterior"],
            az.thin(posterior.to_dataset(), factor=2),
            az.thin(posterior.dataset, factor=2),
            az.thin(az.extract(fit.idata), sample_dims="sample", factor=2),
            dict(az.extract(fit.idata, combined=False).sel({"chain": 0}).items()),
        ):
            assert names <= set(getattr(derived, "data_vars", derived))

    def test_notebooks_show_the_priors_and_the_physical_quantities(self, fit):
        assert all(f"<th>{name}</th>" in self.spec._repr_html_() for name in self.spec.default_priors)
        rows = set(re.findall(r"<tr>\s+<th>(\w+)", fit._repr_html_()))
        assert set() < rows <= set(self.shown)


class ModelContract(PyMCContract):
    """The whole contract, for a model of a table. Subclasses also set `rescaled`, and provide `table()`."""

    rescaled = None  # {column: factor}: other units, with factors near 1e-6 and 1e6
    tolerance = 0.15  # of that comparison, as a share of the variable's spread over the rows

    def table(self):
        raise NotImplementedError

    def rescaled_case(self, data):
        """The specification and table in other units; overridden where the specification holds a unit."""
        return self.spec, data.assign(**{name: data[name] * factor for name, factor in self.rescaled.items()})

    @pytest.fixture(scope="class")
    @classmethod
    def data(cls):
        table = cls().table()
        return table.set_axis(pd.date_range("2024-01-01", periods=len(table), freq="h", tz="Europe/Zurich"))

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls, data):
        return cls.spec.fit(data, **cls.columns, **cls.sampling)

    def test_specification_round_trips_through_toml(self, tmp_path):
        (tmp_path / "spec.toml").write_text(self.spec.to_toml())
        assert bs.load_spec(tmp_path / "spec.toml") == self.spec

    def test_unknown_option_and_prior_list_the_valid_ones(self):
        with pytest.raises(bs.InputError, match=r"nonsense.*priors"):
            self.spec.replace(nonsense=1)
        with pytest.raises(bs.InputError, match=next(iter(self.spec.default_priors))):
            self.spec.replace(priors={"nonsense": bs.Prior("Normal", mu=0, sigma=1)})

    def test_specification_and_fit_are_immutable(self, fit):
        with pytest.raises(dataclasses.FrozenInstanceError):
            self.spec.priors = {}
        with pytest.raises(dataclasses.FrozenInstanceError):
            fit.spec = None
        before = repr(fit.columns)
        for value in fit.columns.values():
            if isinstance(value, list | dict):
                value.clear()
        assert repr(fit.columns) == before

    def test_saved_fit_gives_the_same_answers_without_pymc(self, fit, data, tmp_path):
        fit.save(tmp_path / "fit.nc")
        loaded = bs.load(tmp_path / "fit.nc")
        xr.testing.assert_identical(loaded.idata, fit.idata)
        xr.testing.assert_identical(self.answer(loaded, data), self.answer(fit, data))
        assert (loaded.spec, loaded.diagnostics) == (fit.spec, fit.diagnostics)
        code = (
            f"import sys, bayes_shm as bs; fit = bs.load({str(tmp_path / 'fit.nc')!r}); "
            f"fit.{self.question}(fit.data, **{self.arguments or {}!r}); "
            "assert not {'pymc', 'pytensor', 'arviz'} & set(sys.modules)"
        )
        subprocess.run([sys.executable, "-c", code], check=True)

    @pytest.mark.parametrize("rows", [[3], [9, 2, 5]])
    def test_any_rows_get_the_answers_they_get_in_company(self, fit, data, rows):
        part = self.answer(fit, data.iloc[rows])
        assert part.indexes["record"].equals(data.index[rows])
        if self.question == "score":
            np.testing.assert_array_equal(part["alarm"], part["p_value"] < 0.01)
        whole = self.answer(fit, data).isel(record=rows)
        for name in self.answer_factors:
            np.testing.assert_allclose(part[name], whole[name], rtol=1e-5)

    def test_a_dataset_serves_as_well_as_a_frame(self, fit, data):
        frame = data.reset_index(drop=True)
        xr.testing.assert_allclose(self.answer(fit, frame.to_xarray()), self.answer(fit, frame))

    def test_units_do_not_matter_and_a_refit_compiles_nothing(self, fit, data):
        spec, other = self.rescaled_case(data)
        refit = spec.fit(other, **self.columns, **self.sampling)
        before, after = self.answer(fit, data), self.answer(refit, other)
        for name, factor in self.answer_factors.items():
            difference = np.abs(after[name] / factor - before[name]).mean()
            assert float(difference) <= self.tolerance * float(before[name].std()), name
        fewer = self.spec.build(data.iloc[:-2], **self.columns)
        assert Density(fewer, "numpy").structure is Density(fit.model, "numpy").structure

    def test_numpy_and_pymc_agree_on_the_log_likelihood(self, fit):
        ours = float(fit.log_likelihood().isel(chain=1, draw=7).sum())
        assert ours == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-6)

    def test_arviz_and_comparison_work(self, fit, tree):
        assert set(tree["posterior_predictive"].data_vars) == set(tree["observed_data"].data_vars)
        assert bs.compare({"a": fit, "b": fit})["elpd"].to_numpy() == pytest.approx(az.loo(tree).elpd, abs=1)

    def test_priors_can_be_checked(self, data):
        prior = self.spec.prior_predictive(data, draws=5, random_seed=1, **self.columns)
        assert all(np.isfinite(variable).all() for variable in prior["prior_predictive"].data_vars.values())

    def test_bad_tables_are_named(self, data):
        name = next(iter(self.rescaled))
        text, infinite = data.astype({name: object}), data.astype({name: float})
        text.loc[data.index[2], name], infinite.loc[data.index[2], name] = "broken", np.inf
        for bad in (data.drop(columns=name), pd.concat([data, data[[name]]], axis=1), text, infinite):
            with pytest.raises(bs.InputError, match=name):
                self.spec.fit(bad, **self.columns, **self.sampling)
        with pytest.raises(bs.InputError, match="rows"):
            self.spec.fit(data.iloc[:1], **self.columns, **self.sampling)

    def test_no_row_is_dropped_unannounced(self, data, recwarn):
        name = next(iter(self.rescaled))
        gappy = data.astype({name: float})
        gappy.loc[data.index[2], name] = np.nan
        try:
            model = self.spec.build(gappy, **self.columns)
        except bs.InputError as error:
            assert name in str(error)
        else:
            announced = any(issubclass(item.category, bs.DataWarning) for item in recwarn)
            assert announced or len(model.coords["record"]) == len(data)


class GroupedContract(ModelContract):
    """The further promise of a model fitted with `group`."""

    def test_an_unseen_group_needs_to_be_asked_for(self, fit, data):
        stranger = data.iloc[:4].assign(**{self.columns["group"]: "stranger"})
        with pytest.raises(bs.InputError, match=r"stranger.*new_group=True"):
            self.answer(fit, stranger)
        answer = self.answer(fit, stranger, new_group=True)
        assert all(np.isfinite(answer[name]).all() for name in self.answer_factors)
