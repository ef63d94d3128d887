"""Features that are weak, saturate or differ between specimens."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.models.severity._data import Training
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._likelihood import log_evidence, training_evidence
from bayes_shm.models.severity._sequence import _smoothed
from tests.models.severity.test_severity import BRIEF, SAVED, coverage, one_feature, width

FEATURES = ["a", "b"]


def rmse(estimate, truth):
    return float(np.sqrt(((estimate["mean"] - np.asarray(truth)) ** 2).mean()))


def unlike(numbers, cracks, seed):
    """Specimens whose offsets are as large as the whole effect of damage."""
    rng = np.random.default_rng(seed)
    specimen, crack = np.repeat(numbers, len(cracks)), np.tile(cracks, len(numbers))
    offsets = np.repeat(rng.normal(0, 6, (len(numbers), 2)), len(cracks), axis=0)
    values = np.outer(crack, [1, -0.5]) + offsets + rng.normal(0, 1, offsets.shape)
    return pd.DataFrame(values, columns=FEATURES).assign(crack=crack, specimen=specimen)


@pytest.fixture(scope="module")
def fleet():
    with pytest.warns(bs.DataWarning, match="tell little: groups.*healthy records as reference"):
        tests = unlike(range(6), np.repeat([0.0, 2, 4, 6, 8, 10], 4), 0)
        return bs.Severity().fit(tests, FEATURES, "crack", group="specimen", **BRIEF)


@pytest.fixture(scope="module")
def newcomers():
    table = unlike(range(10, 22), np.r_[np.zeros(8), np.linspace(1, 9, 30)], 1)
    return table[table["crack"] > 0], table[table["crack"] == 0]


def test_the_check_says_that_unlike_specimens_need_a_reference(fleet, capsys):
    findings = fleet.check()
    errors = findings.table["rmse"]
    assert errors["states"] < errors["groups with a reference"] < 1.3 < 2 < errors["groups"]
    np.testing.assert_allclose(findings.table["rmse of guessing"].iloc[:2], np.std([0, 2, 4, 6, 8, 10]), rtol=0.05)
    assert "tell little" in findings.problems[-1] and findings.problems[-1] in capsys.readouterr().out


def test_a_reference_cancels_a_new_specimens_offset_and_adds_its_own_error(fleet, newcomers):
    new, healthy = newcomers
    blind, referenced = fleet.estimate(new, new_group=True), fleet.estimate(new, reference=healthy)
    assert rmse(referenced, new["crack"]) < 1.1 < 1.8 < rmse(blind, new["crack"])
    assert 0.85 <= coverage(referenced, new["crack"]) <= 0.99
    assert blind["uninformative"].mean() > 0.7 and not referenced["uninformative"].any()
    assert width(fleet.estimate(new, reference=healthy.iloc[::8])) > 1.15 * width(referenced)
    moved = fleet.estimate(new.assign(a=new["a"] + 50), reference=healthy.assign(a=healthy["a"] + 50).iloc[::-1])
    np.testing.assert_allclose(moved["mean"], referenced["mean"], atol=1e-3)
    with pytest.raises(bs.InputError, match=r"no rows with '21'.*every specimen"):
        fleet.estimate(new, reference=healthy[healthy["specimen"] < 21])
    with pytest.raises(bs.InputError, match="one structure at a time"):
        fleet.estimate(new.rename(columns={"specimen": "id"}), reference=healthy, sequence="id")


def test_a_sequence_never_shrinks_and_is_sharper_but_keeps_the_error_its_records_share(fleet, newcomers):
    new, healthy = newcomers
    alone, chained = (fleet.estimate(new, reference=healthy, sequence=on) for on in (False, True))
    for name in ("mean", "lower", "upper"):
        assert (np.diff(chained[name].to_numpy().reshape(12, 30)) > -1e-9).all()
    assert rmse(chained, new["crack"]) < 0.7 * rmse(alone, new["crack"]) and width(chained) < 0.8 * width(alone)
    poor = fleet.estimate(new, reference=healthy.iloc[::8], sequence="specimen")
    assert coverage(chained, new["crack"]) >= 0.9 and coverage(poor, new["crack"]) >= 0.75  # of twelve specimens
    assert width(poor) > 1.2 * width(chained)
    gappy = new[:30].assign(a=new["a"].where(new["crack"] != 1), b=new["b"].where(new["crack"] != 1))
    with pytest.warns(bs.DataWarning, match="1 of 30"):
        assert fleet.estimate(gappy, reference=healthy, sequence=True)["mean"].count() == 29


def test_the_chain_agrees_with_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    evidence, prior, up = rng.random((3, 5)), rng.dirichlet(np.ones(5)), np.arange(5) - np.arange(5)[:, None]
    moves = np.where(up >= 0, 0.6 ** np.abs(up), 0) * np.r_[0, prior[1:]]
    step, joint = 0.3 * np.eye(5) + 0.7 * moves / moves.sum(axis=1, keepdims=True), np.zeros((5, 5, 5))
    for i, j, k in itertools.product(range(5), repeat=3):
        joint[i, j, k] = prior[i] * step[i, j] * step[j, k] * evidence[[0, 1, 2], [i, j, k]].prod()
    masses, height = _smoothed(evidence, prior, 0.3, 0.6)
    np.testing.assert_allclose(masses * np.exp(height), [joint.sum(axis=axes) for axes in [(1, 2), (0, 2), (0, 1)]])


def test_the_default_prior_falls_with_size_except_in_fits_saved_without_it(fleet):
    row = fleet.data.iloc[[10]]
    flat, default = (fleet.density(row, prior=prior, undamaged=0)["density"][0] for prior in ("uniform", None))
    expected = flat / (flat["severity"] + 5)
    np.testing.assert_allclose(default / default.sum(), expected / expected.sum(), atol=1e-6)
    old = bs.load(SAVED / "severity.nc")
    assert old.estimate(old.data).identical(old.estimate(old.data, prior="uniform"))
    assert old.check(quiet=True).table.loc["states", "rmse"] < 0.5


def test_saturation_and_growing_scatter_are_recovered():
    def records(crack, seed):
        return one_feature(lambda s: np.log1p(3 * s), crack, 0.03 * (1 + 0.6 * crack), seed)

    tests, new = records(np.repeat([0.0, 0.4, 1, 3, 6, 10], 25), 0), records(np.repeat([0.2, 8.0], 150), 1)
    fit, plain = (
        bs.Severity(saturating=on, growing_scatter=on).fit(tests, "a", "crack", **BRIEF) for on in (True, False)
    )
    assert fit._design.saturation == 30 and np.exp(fit._design.growth) == pytest.approx(7, rel=0.1)
    band = fit.predict(new.iloc[[0, -1]])
    assert 2.5 < float((band["upper"] - band["lower"])[1, 0] / (band["upper"] - band["lower"])[0, 0]) < 7
    small, large = new[:150], new[150:]
    assert min(coverage(fit.estimate(rows), rows["crack"]) for rows in (small, large)) >= 0.85
    assert width(fit.estimate(small)) < 0.5 * width(plain.estimate(small))
    assert float(fit.log_likelihood(new).mean()) > float(plain.log_likelihood(new).mean()) + 0.2
    scatter = fit.replicate(np.random.default_rng(0))["features"].std(axis=0)
    assert scatter[-1, 0] > 4 * scatter[0, 0]


def test_weighted_rows_have_a_proper_density():
    """Adding a row changes the evidence by a density, which must integrate to one."""
    rows = Training.of(one_feature(np.sqrt, np.arange(12.0), 0.2), "a", "crack", None, None).rows
    design, values = Design.of(rows, bs.Severity()._shape(), 3.0, 2.0), np.linspace(-4, 11, 300)
    at = np.zeros(len(design.scale_names))
    before = log_evidence(training_evidence(design, rows, slice(-1)), at)
    whole = [training_evidence(design, rows._replace(features=np.r_[rows.features[:-1], [[y]]])) for y in values]
    assert np.trapezoid([np.exp(log_evidence(one, at) - before) for one in whole], values) == pytest.approx(1, abs=0.02)


def test_only_states_that_differ_where_repeats_do_not_get_a_floor():
    rng, crack = np.random.default_rng(0), np.repeat(np.arange(8.0), 15)
    repeats = crack[:, None] * 0.3 + rng.normal(size=(120, 1)) + rng.normal(0, 0.03, (120, 4))
    for spread, floored in [(0.0, False), (0.4, True)]:
        table = pd.DataFrame(repeats + np.repeat(rng.normal(0, spread, (8, 4)), 15, axis=0)).add_prefix("x")
        design = bs.Severity()._prepare(table.assign(crack=crack), list(table), "crack")[1]
        assert (design.floor > 0, design.saturation, design.growth) == (floored, 0, 0)


def test_records_without_noise_do_not_fall_between_the_points_of_the_grid():
    tests, new = (
        one_feature(np.sqrt, crack, 0.0).assign(b=2 * crack)
        for crack in (np.linspace(1, 9, 60), np.linspace(1.2, 8.8, 101))
    )
    assert rmse(bs.Severity().fit(tests, FEATURES, "crack", **BRIEF).estimate(new), new["crack"]) < 0.01


def test_a_feature_that_is_mostly_noise_is_announced():
    with pytest.warns(bs.DataWarning, match="tell little: states.*better features"):
        fit = bs.Severity().fit(one_feature(np.log1p, np.repeat(np.arange(6.0), 8), 3.0), "a", "crack", **BRIEF)
    assert fit.estimate(fit.data, prior=stats.uniform(0, 5))["uninformative"].all()


def test_the_undamaged_plate_is_no_longer_sized_large(measured_data):
    table = pd.read_csv(measured_data / "impacts" / "indices.csv")
    healthy, features = table["energy_J"] == 0, list(table)[2:]
    fit = bs.Severity().fit(table[~healthy], features, "energy_J", **BRIEF)
    assert float(fit.estimate(table[healthy], bounds=(0, 40))["mean"].mean()) < 4
