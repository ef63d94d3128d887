import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs

UNIFORM = dict.fromkeys(["x1", "x2", "x3"], stats.uniform(-np.pi, 2 * np.pi))
NORMAL = dict.fromkeys("abc", stats.norm())
ONE, TWO, PAIR = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225]) / 13.844588
SAMPLED = ("chain", "draw")


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def surrogate(method, size):
    x = np.pi * (2 * stats.qmc.LatinHypercube(3, rng=0).random(size) - 1)
    runs = pd.DataFrame(x, columns=list(UNIFORM)).assign(y=ishigami(x))
    return bs.PCKriging(distributions=UNIFORM, method=method).fit(runs, list(UNIFORM), "y", draws=10, random_seed=1)


def correlated(size, rho):
    return pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], size), columns=["a", "b"]
    )


@pytest.fixture(scope="module")
def chaos():
    return surrogate("chaos", 100)


def test_ishigami_has_its_exact_indices():
    result = bs.analysis.sobol(ishigami, UNIFORM, second_order=True)
    np.testing.assert_allclose(result["first_order"], [ONE, TWO, 0], atol=0.002)
    np.testing.assert_allclose(result["total"], [ONE + PAIR, TWO, PAIR], atol=0.002)
    np.testing.assert_allclose(result["second_order"], [[0, 0, PAIR], [0, 0, 0], [PAIR, 0, 0]], atol=0.002)


def test_the_error_of_integration_is_as_reported():
    a = np.array([0, 1, 4.5])
    parts = 1 / (3 * (1 + a) ** 2)
    exact = parts * np.prod(1 + parts) / (1 + parts) / (np.prod(1 + parts) - 1)
    scores = []
    for seed in range(12):
        unit = dict.fromkeys("abc", stats.uniform())
        result = bs.analysis.sobol(
            lambda x: np.prod(np.abs(4 * x - 2) + a, axis=1), unit, samples=512, random_seed=seed
        )
        scores.append((result["total"] - exact) / result["total_se"])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.7


def test_a_group_holds_its_members_interaction():
    result = bs.analysis.sobol(ishigami, UNIFORM, groups={"ends": ["x1", "x3"]})
    assert result["input"].to_numpy().tolist() == ["ends", "x2"]
    np.testing.assert_allclose([result["first_order"], result["total"]], [[ONE + PAIR, TWO]] * 2, atol=0.002)


def test_several_outputs_in_any_units():
    result = bs.analysis.sobol(lambda x: np.c_[1e6 + x @ [1, 2, 0], 1e-9 * x[:, 0] * x[:, 2]], NORMAL, samples=512)
    assert result["total"].dims == ("output", "input")
    np.testing.assert_allclose(result["total"], [[0.2, 0.8, 0], [1, 0, 1]], atol=1e-6)


def test_plain_chaos_is_analysed_exactly(chaos):
    result = chaos.sobol()
    squares = chaos.idata["posterior"]["coefficient"].drop_sel(term="1") ** 2
    expected = squares.where(squares["term"].str.contains("x3")).sum("term") / squares.sum("term")
    np.testing.assert_allclose(result["total"].sel(input="x3"), expected, atol=1e-10)
    assert float(result["total_se"].max()) < 1e-10
    np.testing.assert_allclose(result["first_order"].mean(SAMPLED), [ONE, TWO, 0], atol=0.001)


def test_a_surrogate_can_be_asked_about_other_distributions(chaos):
    narrow = {"x3": stats.uniform(-1, 2)}
    expected = bs.analysis.sobol(ishigami, UNIFORM | narrow)["total"]
    np.testing.assert_allclose(
        chaos.sobol(distributions=narrow, samples=8192)["total"].mean(SAMPLED), expected, atol=0.005
    )


def test_the_kriging_part_counts_and_is_uncertain():
    total = surrogate("kriging", 150).sobol()["total"]
    np.testing.assert_allclose(total.mean(SAMPLED), [ONE + PAIR, TWO, PAIR], atol=0.1)
    assert float(total.std(SAMPLED).min()) > 0.005


def test_dependence_is_announced_unless_it_lies_within_a_group():
    bowl = correlated(200, 0).assign(b=lambda table: table["a"] ** 2)
    for data in (correlated(200, 0.7), bowl):
        with pytest.warns(bs.DataWarning, match=r"a and b.*shapley"):
            bs.analysis.sobol(lambda x: x.sum(axis=1), data=data, samples=64)
    with warnings.catch_warnings(action="error"):
        bs.analysis.sobol(lambda x: x.sum(axis=1), data=correlated(200, 0), samples=64)
        bs.analysis.sobol(lambda x: x.sum(axis=1), data=bowl, groups={"both": ["a", "b"]}, samples=64)


def test_shapley_effects_of_correlated_normals():
    """The linear case of Iooss and Prieur (2019), with the last two inputs correlated."""
    rho, beta = 0.8, np.array([1.0, 1.0, 2.0])
    shared = rho * beta[1] * beta[2]
    moved = rho**2 / 2 * (beta[2] ** 2 - beta[1] ** 2)
    exact = np.array([1, 1 + shared + moved, 4 + shared - moved])
    result = bs.analysis.shapley(lambda x: x @ beta, NORMAL, correlation=[[1, 0, 0], [0, 1, rho], [0, rho, 1]])
    np.testing.assert_allclose(result["shapley"], exact / exact.sum(), atol=0.015)
    assert float(result["shapley"].sum()) == pytest.approx(1)
    assert 0 < float(result["shapley_se"].max()) < 0.01


def test_shapley_learns_the_dependence_from_data():
    result = bs.analysis.shapley(lambda x: x[:, 0], data=correlated(2000, 0.8))
    np.testing.assert_allclose(result["shapley"], [0.68, 0.32], atol=0.02)


def test_shapley_splits_an_interaction_evenly(chaos):
    result = chaos.shapley(correlation=np.eye(3), samples=16_384, draws=4)
    assert result["shapley"].dims == ("chain", "draw", "input")
    np.testing.assert_allclose(result["shapley"].mean(SAMPLED), [ONE + PAIR / 2, TWO, PAIR / 2], atol=0.025)


def test_a_baseline_shows_which_condition_drives_which_feature():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"temp": rng.normal(10, 5, 400), "state": rng.choice(["idle", "running"], 400)})
    table["when"] = pd.date_range("2024-01-01", periods=400, freq="h")
    trends = np.c_[0.2 * table["temp"], 0.1 * table["temp"] + 2.0 * (table["state"] == "idle")]
    table[["f1", "f2"]] = trends + rng.normal(0, 0.1, (400, 2))
    spec = bs.Baseline(trend="linear", tails="normal")
    fit = spec.fit(
        table, ["f1", "f2"], ["temp", "state"], "when", draws=30, tune=60, chains=1, random_seed=1, progressbar=False
    )
    total = bs.analysis.sobol(fit)["total"]
    assert total.dims == ("chain", "draw", "feature", "input")
    np.testing.assert_allclose(total.mean(SAMPLED), [[1, 0], [0.2, 0.8]], atol=0.03)
    np.testing.assert_allclose(bs.analysis.shapley(fit)["shapley"].mean(SAMPLED), [[1, 0], [0.2, 0.8]], atol=0.04)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("ishigami", {}, "must be a function"),
        (ishigami, {"distributions": None}, "needs its inputs"),
        (ishigami, {"distributions": [stats.norm()]}, "must map"),
        (np.sum, {}, "must return shape"),
        (lambda x: np.where(x[:, 0] > 0, 1, np.nan), {}, "not finite at"),
        (lambda x: np.ones(len(x)), {}, "does not vary"),
        (ishigami, {"groups": {"g": ["a", "z"]}}, "'z'"),
        (ishigami, {"groups": {"g": ["a"], "h": ["a"]}}, "more than once"),
        (ishigami, {"groups": {"a": ["b"]}}, "Rename"),
        (ishigami, {"samples": 3}, "samples"),
    ],
)
def test_bad_arguments_are_explained(target, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.analysis.sobol(target, **{"distributions": NORMAL} | options)


def test_an_impossible_correlation_is_refused():
    with pytest.raises(bs.InputError, match="semi-definite"):
        bs.analysis.shapley(ishigami, NORMAL, correlation=1.9 * np.eye(3) - 0.9)
