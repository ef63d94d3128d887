"""The contract that every model meets. A model's test file subclasses `ModelContract` and describes one small case."""

import dataclasses
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.inference._density import Density

QUICK = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1, "progressbar": False}


def pymc_log_likelihood(fit, chain, draw):
    """The summed log density of the observations, by the PyMC graph, at one posterior draw."""
    model = fit.model
    groups = [fit.idata[name].to_dataset() for name in ("posterior", "latent") if name in fit.idata.children]
    at = xr.merge(groups, compat="override").isel(chain=chain, draw=draw)
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    logp = plain.compile_fn(plain.observedlogp, inputs=plain.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")
    return float(logp({variable.name: at[variable.name].to_numpy().copy() for variable in plain.value_vars}))


class ModelContract:
    """Subclasses set `spec`, `columns`, `question` and `rescaled`, and provide `table()`."""

    spec = None
    columns = None  # the arguments of `fit` that name columns
    question = None  # the method of the fit that answers for new rows, with `arguments` as its keywords
    arguments = None
    rescaled = None  # {column: factor}: other units, with factors near 1e-6 and 1e6
    answer_factors = None  # {variable of the answer: the factor it changes by in those units}
    tolerance = 0.15  # of that comparison, as a share of the variable's spread over the rows
    sampling = QUICK

    def table(self):
        raise NotImplementedError

    def answer(self, fit, rows, **options):
        return getattr(fit, self.question)(rows, **(self.arguments or {}), **options)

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

    def test_arviz_and_comparison_work(self, fit):
        tree = fit.to_arviz()
        assert len(az.summary(fit.idata, kind="stats"))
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
