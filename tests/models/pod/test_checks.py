import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter
from scipy.special import expit

import bayes_shm as bs
from bayes_shm.models.pod._check import hit_miss_tests, judge, signal_tests
from bayes_shm.models.pod._links import LINKS
from bayes_shm.report._sections import detection
from tests.models.contract import QUICK, pymc_log_likelihood

SIGNAL = bs.SignalPOD(decision=1, log_signal=True, varying_slope=False)
SHORT = QUICK | {"tune": 90, "draws": 80, "target_accept": 0.8}


def hits(ceiling, seed, n=400, largest=40):
    rng = np.random.default_rng(seed)
    size = np.exp(rng.uniform(np.log(0.5), np.log(largest), n))
    return pd.DataFrame({"a": size, "y": rng.random(n) < ceiling * expit(6 * np.log(size / 2))})


def signals(errors, bend=0.0, growth=0.0):
    x = np.random.default_rng(99).uniform(-1.4, 1.4, len(errors))
    return pd.DataFrame({"a": np.exp(x), "y": np.exp(x + bend * x**2 + 0.3 * errors * np.exp(growth * x))})


def warnings_of(spec, trials, **columns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spec.handbook(trials, "a", "y", **columns)
    return " ".join(str(item.message) for item in caught if "handbook's" not in str(item.message))


def design_of(spec, trials):
    return spec._design(trials, {"size": "a", "conditions": [], "group": None, "flaw": None})


def test_plateaus_are_flagged_and_true_curves_are_not():
    assert all("levels off" in warnings_of(bs.HitMissPOD(), hits(0.82, seed)) for seed in range(10))
    assert sum(bool(warnings_of(bs.HitMissPOD(), hits(1, seed))) for seed in range(40)) <= 3


def test_a_fit_withdraws_an_a90_95_that_a_plateau_contradicts(capsys):
    with pytest.warns(bs.DataWarning, match=r"levels off near 8\d%.*ceiling=True"):
        fit = bs.HitMissPOD().fit(hits(0.88, 1, 600), "a", "y", **SHORT)
    with pytest.warns(bs.DataWarning, match="contradict a90/95"):
        summary = fit.summary()
    assert summary["a90_95"] < 40 and not summary["a90_95_reached"] and not summary["a90_reached"]
    findings = fit.check(quiet=True)
    assert findings.table.loc["plateau", "failed"] and not capsys.readouterr().out
    assert fit.check().problems == findings.problems and "- Detection levels off" in capsys.readouterr().out
    with pytest.warns(bs.DataWarning):
        labels = bs.plots.pod_curve(fit).get_legend_handles_labels()[1]
    assert {"a90/95 contradicted by the trials", "Share found"} <= set(labels)
    with pytest.warns(bs.DataWarning):
        assert any("levels off" in paragraph for paragraph in detection(fit).text)


@pytest.mark.parametrize(("ceiling", "stands"), [(0.97, True), (0.91, False)])
def test_a_plateau_must_itself_be_surely_above_90_per_cent(ceiling, stands):
    trials = hits(1, 0)
    large = trials.index[trials["a"] > 4]
    trials.loc[large[: round((1 - ceiling) * len(large))], "y"] = False
    design, y = design_of(bs.HitMissPOD(), trials), trials["y"].to_numpy().astype(int)
    tests = hit_miss_tests(design, y, LINKS["logit"])
    assert tests[0].failed and judge(tests, design, y, 8.0, 10.0).bound_stands == stands


def test_too_many_misses_above_the_bound_contradict_it_whatever_the_model():
    trials = hits(0.8, 0)
    verdict = judge([], design_of(bs.HitMissPOD(), trials), trials["y"].to_numpy(), 3.0, 4.0)
    above = trials["y"][trials["a"] >= 4]
    assert verdict.tests[0].p_value == pytest.approx(stats.binom.cdf(above.sum(), len(above), 0.9))
    assert not verdict.bound_stands


def test_curvature_tests_match_statsmodels():
    trials = hits(1, 3, 200, 8)
    design, y = design_of(bs.HitMissPOD(), trials), trials["y"].to_numpy().astype(int)
    line, bent = (sm.Logit(y, np.vander(design.standard_sizes, k)).fit(disp=0).llf for k in (2, 3))
    ours = hit_miss_tests(design, y, LINKS["logit"])[1].p_value
    assert ours == pytest.approx(stats.chi2.sf(2 * (bent - line), 1), rel=0.02)
    trials = signals(np.random.default_rng(0).normal(size=200), bend=0.06)
    design, y = design_of(SIGNAL, trials), np.log(trials["y"].to_numpy())
    ours = signal_tests(design, y, np.zeros(200), 0.0)[1].p_value
    even = sm.OLS(y, np.vander(design.standard_sizes, 3)).fit().pvalues[0]  # ours lets the scatter vary as well
    assert even / 2 < ours < 2 * even < 0.05


NOISE = np.random.default_rng(1).normal(size=150)


@pytest.mark.parametrize(
    ("trials", "words"),
    [
        (signals(NOISE, bend=-0.55), "bends over.*contradict"),
        (signals(NOISE, growth=0.9), "scatter of the signal is .* times"),
        (signals(NOISE - 20 * (np.arange(150) % 5 == 0)), "levels off.*contradict"),
        (signals(lfilter([0.6], [1, -0.8], NOISE)), "neighbouring rows.*order="),
        (signals(NOISE - np.linspace(0, 1.5, 150)), "drifts down.*order="),
    ],
)
def test_each_fault_of_a_signal_is_named(trials, words):
    with pytest.warns(bs.DataWarning, match=words):
        SIGNAL.handbook(trials, "a", "y")


def test_heavy_tails_and_repeated_readings_do_not_pass_for_a_misfit():
    rng = np.random.default_rng(0)
    assert sum("scatter of" in warnings_of(SIGNAL, signals(rng.standard_t(3, 200) / 2)) for _ in range(15)) <= 1
    copies = [pd.concat([signals(rng.normal(size=40))] * 8).rename_axis("id").reset_index() for _ in range(8)]
    assert sum(bool(warnings_of(SIGNAL, trials, flaw="id")) for trials in copies) <= 1
    assert sum(bool(warnings_of(SIGNAL, trials)) for trials in copies) >= 3


def test_the_measured_plateau_is_refused_and_the_handbooks_examples_raise_no_warning(measured_data):
    trials = pd.read_csv(measured_data / "pod" / "ntiac_A9002-3-L.csv").set_axis(["id", "a", "depth", "y"], axis=1)
    assert "contradict a90/95" in warnings_of(bs.HitMissPOD(), trials)
    first = pd.read_csv(measured_data / "pod" / "EXAMPLE 1 a.hat vs a.csv").rename(columns={"size": "a", "Test B": "y"})
    assert not warnings_of(bs.SignalPOD(decision=200, floor=50, ceiling=1375), first)


@pytest.fixture(scope="module")
def timed():
    errors = 0.8 * lfilter([0.45], [1, -0.9], NOISE) + 0.6 * NOISE[::-1] - np.linspace(0, 4, 150)
    trials = signals(errors).assign(when=pd.date_range("2024-01-01", periods=150, freq="D"))
    return SIGNAL.fit(trials.sample(frac=1, random_state=0), "a", "y", order="when", **SHORT)


def test_drift_and_wander_are_recovered_and_the_curve_is_that_of_the_last_reading(timed):
    for name, truth in {"drift": -1.2, "wander_sd": 0.24, "scatter": 0.18}.items():
        assert abs(timed.draws(name).mean() - truth) < 3 * timed.draws(name).std() < 1.5 * abs(truth), name
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        assert timed.summary()["a50"] == pytest.approx(np.exp(1.2), rel=0.3)
    spread = np.log(timed.size_at(0.9) / timed.size_at(0.5)).to_numpy().ravel() * timed.draws("slope")
    np.testing.assert_allclose(spread, 1.2816 * np.hypot(timed.draws("scatter"), timed.draws("wander_sd")), rtol=0.01)
    assert not timed.check(quiet=True).table["failed"].any()


def test_a_timed_fit_agrees_with_its_graph_and_is_saved(timed, tmp_path):
    assert float(timed.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(timed, 1, 7))
    timed.save(tmp_path / "pod.nc")
    assert bs.load(tmp_path / "pod.nc").curve().identical(timed.curve())
    with pytest.warns(bs.DataWarning, match="pool over 'when'"):
        timed.handbook()


def test_wander_has_the_stated_variance_within_each_growing_crack_and_no_drift():
    trials = pd.DataFrame({"a": np.tile(np.arange(1.0, 25), 2), "y": np.arange(48) % 2, "part": np.repeat([0, 1], 24)})
    columns = {"size": "a", "hit": "y", "group": "part", "order": "a"}
    prior = bs.HitMissPOD().prior_predictive(trials, draws=400, random_seed=0, **columns)["prior"]
    errors = (prior["time_effect"] / prior["wander_sd"]).to_numpy()[0]
    assert "drift" not in prior and errors.var() == pytest.approx(1, abs=0.1)
    assert np.mean(errors[:, 10] * errors[:, 11]) > 0.5 > 0.2 > abs(np.mean(errors[:, 23] * errors[:, 24]))


@pytest.mark.parametrize(("when", "words"), [(1.0, "constant"), ("soon", "text"), (pd.NaT, "missing time")])
def test_a_bad_time_is_named(when, words):
    with pytest.raises(bs.InputError, match=f"'when'.*{words}"):
        SIGNAL.build(signals(NOISE).assign(when=when), "a", "y", order="when")
