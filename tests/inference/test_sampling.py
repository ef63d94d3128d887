import dataclasses
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.raise_op import Assert
from scipy import optimize, signal, special

import bayes_shm as bs
from bayes_shm.inference._convergence import convergence
from bayes_shm.inference._diagnostics import diagnose
from bayes_shm.inference._hamiltonian import mode
from bayes_shm.inference._hints import long_tailed
from bayes_shm.inference._internals import _density
from bayes_shm.inference._internals._density import Density
from bayes_shm.inference._internals._numba import numba_unwrapped
from bayes_shm.inference._laplace import Whitened, _local_modes
from bayes_shm.inference._sampling import label_draws, sample_on

SHORT = bs.Sampling(draws=200, tune=100, chains=1, random_seed=1, progressbar=False)


def normal_mean(values, prior_sd=1.0):
    with pm.Model(coords={"record": range(len(values))}) as model:
        mean = pm.Normal("mean", 0, prior_sd)
        pm.Deterministic("double", 2 * mean)
        pm.Normal("y", mean, 1, observed=pm.Data("values", values, dims="record"), dims="record")
    return model


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_draws_match_a_closed_form_and_repeat(backend):
    settings = bs.Sampling(draws=500, tune=200, chains=2, random_seed=1, progressbar=False, backend=backend)
    tree = bs.sample(normal_mean(np.full(3, 2.0)), settings)
    mean = tree["posterior"]["mean"]
    assert (float(mean.mean()), float(mean.std())) == pytest.approx((1.5, 0.5), abs=0.07)
    xr.testing.assert_allclose(tree["posterior"]["double"], 2 * mean)
    xr.testing.assert_identical(bs.sample(normal_mean(np.full(3, 2.0)), settings)["posterior"]["mean"], mean)


def test_a_graph_is_shared_by_other_data_but_not_by_other_priors():
    first, other_data = Density(normal_mean(np.zeros(3)), "numpy"), Density(normal_mean(np.ones(5)), "numpy")
    assert first.structure is other_data.structure
    assert (first(np.zeros(1))[1], other_data(np.zeros(1))[1]) == pytest.approx((0, 5))
    assert Density(normal_mean(np.zeros(3), 2.0), "numpy").structure is not first.structure


def test_a_discrete_variable_is_sampled_as_one():
    with pm.Model() as model:
        pm.Binomial("found", pm.Poisson("cracks", 6), 0.5, observed=2)
    cracks = bs.sample(model, SHORT.replace(draws=1500))["posterior"]["cracks"]
    assert cracks.dtype.kind == "i"
    assert (float(cracks.mean()), float(cracks.var())) == pytest.approx((5, 3), rel=0.25)  # 2 + Poisson(3)


def test_a_start_from_the_prior_obeys_the_seed():
    def draws():
        with pm.Model() as model:
            pm.Normal("x", initval="prior")
        return bs.sample(model, SHORT.replace(tune=5, draws=5))["posterior"]["x"]

    xr.testing.assert_identical(draws(), draws())


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_guard_in_the_graph_is_not_stripped(backend):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("guarded", Assert("x is too large")(-x, x < 1))
    density = Density(model, backend)
    assert density(np.zeros(1))[1] == -1
    with pytest.raises(AssertionError, match="too large"):
        density(np.full(1, 2.0))


@pytest.mark.parametrize("fault", ["moved", "changed"])
def test_pymc_takes_over_with_a_warning_when_undocumented_parts_fail(fault, monkeypatch):
    if fault == "moved":
        monkeypatch.delitem(sys.modules, "bayes_shm.inference._internals._nuts", raising=False)
        monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
    else:
        monkeypatch.setattr(_density, "make_initial_point_expression", lambda: None)
    with pytest.warns(RuntimeWarning, match="PyMC's own takes over"):
        tree = bs.sample(normal_mean(np.full(3, 2.0)), SHORT)
    assert set(tree.children) == {"posterior", "sample_stats"}
    assert float(tree["posterior"]["double"].mean()) == pytest.approx(3, abs=0.3)
    assert diagnose(tree).divergences == 0


def test_numba_compiles_without_its_undocumented_options(monkeypatch):
    assert numba_unwrapped()
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    with pytest.warns(RuntimeWarning, match="more slowly"):
        assert numba_unwrapped() == {}


def test_threads_that_prepare_different_models_get_what_one_thread_does():
    def mean(prior_sd):
        return bs.sample(normal_mean(np.ones(3), prior_sd), SHORT.replace(tune=5, draws=5))["posterior"]["mean"]

    priors, usual = np.linspace(3, 4, 8), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning), ThreadPoolExecutor(4) as threads:
            together = list(threads.map(mean, priors))
    finally:
        sys.setswitchinterval(usual)
    for found, prior_sd in zip(together, priors, strict=True):
        xr.testing.assert_identical(found, mean(prior_sd))


def test_whitened_coordinates_keep_the_density_and_shorten_the_tail():
    def log_gamma(x):
        return float((x - np.exp(x)).sum()), 1 - np.exp(x)

    whitened = Whitened.at_modes(log_gamma, np.ones(1), np.array([True]))
    z = np.linspace(-8, 5, 2001)[:, None]
    logp, gradient = (np.ravel(part) for part in zip(*map(whitened, z), strict=True))
    np.testing.assert_allclose(np.gradient(logp, z[:, 0])[1:-1], gradient[1:-1], rtol=1e-3, atol=1e-3)
    points = np.ravel([whitened.point(one, np.random.default_rng(0)) for one in z])
    assert special.softmax(logp) @ np.exp(points) == pytest.approx(1, abs=1e-3)
    assert gradient[0] > 3  # it would tend to the width, under 1
    assert Whitened.at_modes(log_gamma, np.ones(1), np.array([False])) is None


def scripted(*faults):
    """A sampler whose runs have these faults in turn, and the settings that each was given."""
    given = []

    def run(settings):
        fault, shape = faults[len(given)], (settings.chains, settings.draws)
        given.append(settings)
        draws, diverging = np.random.default_rng(settings.random_seed).normal(size=shape), np.zeros(shape, bool)
        draws[0, :500] += {"near": 0.45, "far": 5}.get(fault, 0)
        diverging[0, 2] = fault == "diverges"
        groups = {"posterior": {"x": draws}, "sample_stats": {"diverging": diverging}}
        return xr.DataTree.from_dict({name: label_draws(group, {}, {}) for name, group in groups.items()})

    return run, given


@pytest.mark.parametrize(
    ("faults", "ok", "divergences", "accept"),
    [
        ([None], True, 0, 0.8),
        (["near", None], True, 0, 0.8),
        (["diverges", None], True, 0, 0.9),
        (["far", None, "diverges"], False, 1, 0.8),
    ],
)
def test_sampling_goes_on_for_a_while_and_thinning_hides_no_divergence(faults, ok, divergences, accept, capsys):
    run, given = scripted(*faults)
    tree = sample_on(run, bs.Sampling(draws=1000, chains=2, target_accept=0.8, random_seed=1))
    assert (diagnose(tree).ok, diagnose(tree).divergences, given[-1].target_accept) == (ok, divergences, accept)
    assert len({settings.random_seed for settings in given}) == len(faults)
    assert capsys.readouterr().err.count("Sampling on") == len(faults) - 1
    assert list(tree["posterior"]["draw"]) == list(range(1000))


def test_a_run_that_is_too_short_to_pass_is_not_lengthened():
    run, given = scripted("far")
    assert not diagnose(sample_on(run, SHORT.replace(chains=2))).ok
    assert len(given) == 1


def either_scale(odds, far):
    """Two modes of different widths: one with the first scale large, and one `far` away with the second."""
    with pm.Model() as model:
        logs = pt.log([long_tailed(pm.HalfFlat(name, initval=1.0)) for name in "ab"])
        first = pm.logp(pm.Normal.dist([0, -far], [0.1, 0.3]), logs).sum()
        second = pm.logp(pm.Normal.dist([-far, 0], [0.3, 0.05]), logs).sum()
        pm.Potential("modes", pt.logaddexp(first, second + np.log(odds)) - logs.sum())
    return model


def test_chains_pass_between_two_distant_modes_and_weigh_them_rightly():
    idata = bs.sample(either_scale(1 / 3, 3), SHORT.replace(draws=1000, chains=2))
    logs = np.log(idata["posterior"]["a"].to_numpy())
    second = logs < -1.5
    assert second.mean(axis=1) == pytest.approx([0.25, 0.25], abs=0.05)
    assert (logs[second].std(), logs[~second].std()) == pytest.approx((0.3, 0.1), rel=0.15)


@pytest.mark.parametrize(("odds", "far", "count"), [(1 / 3, 3, 2), (1e-4, 3, 1), (1, 0.4, 1)])
def test_only_distant_modes_that_matter_are_laid_on_each_other(odds, far, count):
    density = Density(either_scale(odds, far), "numpy")
    whitened = Whitened.at_modes(density, density.initial_point, density.long_tailed)
    assert len(whitened.modes) == count


def test_the_gradient_allows_for_the_shares_of_modes_that_overlap():
    def gumbel(x):
        return float((x - np.exp(x)).sum()), 1 - np.exp(x)

    (one,) = (whitened := Whitened.at_modes(gumbel, np.ones(2), np.array([True, False]))).modes
    other = one._replace(origin=one.origin + 1, factor=2 * one.factor, inverse=one.inverse / 2)
    both, z = dataclasses.replace(whitened, modes=[one, other]), np.array([0.3, -0.4])
    np.testing.assert_allclose(both(z)[1], optimize.approx_fprime(z, lambda at: both(at)[0]), rtol=1e-4)
    with warnings.catch_warnings(action="error"):
        assert not both(np.array([1e4, 0]))[0] > -np.inf


def test_a_restart_where_the_density_fails_gives_no_mode():
    def cut_off(x):
        return (-float(x @ x) / 2, -x) if x[0] > -2.5 else (np.nan, np.nan * x)

    (only,) = _local_modes(cut_off, np.zeros(2), np.array([True, False]))
    assert only.origin == pytest.approx([0, 0], abs=1e-4)


def test_the_search_for_a_mode_goes_on_after_a_point_where_the_density_fails():
    def walled(x):
        return (-50 * float((x[0] - 0.2) ** 2), -100 * (x - 0.2)) if x[0] < 0.5 else (-np.inf, 0 * x)

    assert mode(walled, np.zeros(1), np.ones(1), 50) == pytest.approx([0.2], abs=1e-4)


def test_both_backends_give_a_model_one_density():
    model = bs.HitMissPOD().build(bs.simulate.inspection_trials(1, 60, random_seed=1), "size", "hit")
    interpreted, compiled = Density(model, "numpy"), Density(model, "numba")
    rng = np.random.default_rng(0)
    point, direction = compiled.initial_point + rng.normal(0, 0.3, (2, compiled.initial_point.size))
    logp, gradient = compiled(point)
    assert logp == pytest.approx(interpreted(point)[0])
    np.testing.assert_allclose(gradient, interpreted(point)[1], rtol=1e-7, atol=1e-9)
    rise = compiled(point + 1e-6 * direction)[0] - compiled(point - 1e-6 * direction)[0]
    assert gradient @ direction == pytest.approx(rise / 2e-6, rel=1e-5)


def chains(values, divergences=0):
    diverging = np.arange(values.size).reshape(values.shape) < divergences
    groups = {
        "posterior": {"x": values * 1e-20, "fixed": np.ones_like(values)},
        "sample_stats": {"diverging": diverging},
    }
    return xr.DataTree.from_dict({name: label_draws(group, {}, {}) for name, group in groups.items()})


def test_diagnostics_say_what_is_wrong_and_what_to_do():
    good = np.random.default_rng(0).normal(size=(4, 500))
    assert diagnose(chains(good)).ok
    assert "target_accept" in diagnose(chains(good, divergences=2)).problems[0]
    assert "chains=4" in diagnose(chains(good[:1])).problems[0]
    stuck = " ".join(diagnose(chains(good + np.arange(4)[:, None])).problems)
    assert "disagree" in stuck
    assert "effective draws of 'x'" in stuck


def test_slow_tails_and_cut_trajectories_are_reported():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 1000))
    values[:, 100:130] = values[:, 600:630] = -4 + 0.1 * values[:, :30]  # long stays in the lower tail
    found = dataclasses.replace(diagnose(chains(values)), r_hat=1.0, ess_bulk=1000)
    assert ["tail ESS" in problem for problem in found.problems] == [True]
    tree = chains(rng.normal(size=(4, 500)))
    tree["sample_stats"]["reached_max_treedepth"] = tree["posterior"]["x"] > 1.64e-20
    assert ["5% of the draws stopped at the greatest tree depth" in text for text in diagnose(tree).problems] == [True]


@pytest.mark.parametrize("shape", [(4, 300), (2, 401), (1, 200)])
def test_convergence_figures_are_arvizs(shape):
    from arviz_stats.base import array_stats

    noise = np.random.default_rng(1).normal(size=(5, *shape))
    draws = np.array(
        [signal.lfilter([1], [1, -rho], one) for rho, one in zip([0, 0.5, 0.9, -0.4, 0], noise, strict=True)]
    )
    draws[4] = np.round(draws[4] * np.arange(1, shape[0] + 1)[:, None])
    r_hat, bulk, tail = convergence(draws)
    np.testing.assert_allclose(bulk, array_stats.ess(draws, method="bulk"), rtol=0.03)
    np.testing.assert_allclose(tail, array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rtol=0.1)
    if shape[0] > 1:
        np.testing.assert_allclose(r_hat, array_stats.rhat(draws), rtol=1e-3)


def test_a_bad_fit_warns():
    table = bs.simulate.monitoring_table(60, random_seed=1)
    with pytest.warns(bs.SamplingWarning, match="larger draws"):
        bs.Baseline().fit(table, ["f1", "f2", "f3"], ["temp"], draws=10, tune=20, chains=2, progressbar=False)
