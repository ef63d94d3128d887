from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from sklearn.decomposition import PCA
from statsmodels.stats.multivariate import test_mvmean_2indep as mvmean_2indep

from bayes_shm import DataWarning, InputError, features, simulate
from bayes_shm.features.reduction._hotelling import Contrasts, hotelling_limit


def rows(n, seed, shift=0.0, size=5):
    mixing = np.random.default_rng(0).normal(size=(size, size)) + 2 * np.eye(size)
    table = pd.DataFrame((np.random.default_rng(seed).normal(size=(n, size)) + shift) @ mixing).add_prefix("x")
    table.attrs["features"] = list(table.columns)
    return table


def states(count, size=5):
    shifts = np.random.default_rng(9).normal(size=(count, size))
    return pd.concat([rows(40, 10 + k, shift, size).assign(state=k) for k, shift in enumerate(shifts)])


HEALTHY, DAMAGED = rows(200, 1), states(4)


def objective(matrix, damaged=DAMAGED):
    """The smallest relative distance, by statsmodels or, for one column, SciPy."""
    groups = [group[HEALTHY.columns].to_numpy() @ matrix for _, group in damaged.groupby("state")]
    if matrix.shape[1] == 1:
        tests = [scipy.stats.ttest_ind(HEALTHY.to_numpy() @ matrix[:, 0], group[:, 0]) for group in groups]
        return min(test.statistic**2 / scipy.stats.f.isf(0.05, 1, test.df) for test in tests)
    tests = [mvmean_2indep(HEALTHY.to_numpy() @ matrix, group) for group in groups]
    return min(test.statistic / scipy.stats.f.isf(0.05, *test.df) for test in tests)


def test_hotelling_matches_statsmodels():
    other = rows(30, 2, 0.3)
    ours, theirs = features.hotelling_test(HEALTHY, other), mvmean_2indep(HEALTHY, other)
    relative = theirs.statistic / scipy.stats.f.isf(0.01, *theirs.df)
    assert ours == pytest.approx((theirs.t2, theirs.pvalue, relative))


def test_limits_give_the_published_ratio_of_ellipses():
    assert np.sqrt(hotelling_limit(1, 1e7, 0.05) / hotelling_limit(2, 1e7, 0.05)) == pytest.approx(0.8007, abs=1e-4)


def test_principal_components_match_scikit_learn_and_score_as_hotelling():
    new = rows(3, 2)
    scores = features.principal_components(HEALTHY, 2).transform(new.assign(wind=3))
    assert list(scores.columns) == ["pc1", "pc2", "wind"]
    np.testing.assert_allclose(scores[["pc1", "pc2"]], PCA(2).fit(HEALTHY).transform(new))
    found = features.principal_components(HEALTHY, folds=None).score(new).isel(record=1)
    expected = features.hotelling_test(HEALTHY, new[1:2])
    np.testing.assert_allclose([found[name] for name in expected._fields], expected)


def test_forward_selection_matches_a_plain_greedy_search():
    ranking, best = [], []
    for _ in range(5):
        trials = {j: objective(np.eye(5)[:, [*ranking, j]]) for j in range(5) if j not in ranking}
        ranking.append(max(trials, key=trials.get))
        best.append(trials[ranking[-1]])
    found = features.forward_selection(HEALTHY, DAMAGED, state="state")
    np.testing.assert_array_equal(found.matrix, np.eye(5)[:, ranking[: np.argmax(best) + 1]])
    assert found.objective == pytest.approx(max(best))


def test_pursuit_of_one_state_is_fishers_direction():
    damaged = rows(50, 2, 0.7)
    fisher = np.linalg.solve(199 * HEALTHY.cov() + 49 * damaged.cov(), damaged.mean() - HEALTHY.mean())
    found = features.projection_pursuit(HEALTHY, damaged).matrix
    np.testing.assert_allclose(found["pursued1"], fisher / np.linalg.norm(fisher), atol=1e-4)
    assert found.shape == (5, 1)


@pytest.mark.parametrize("count", [4, 12])
@pytest.mark.parametrize("columns", [1, 2])
def test_no_random_direction_beats_the_pursued_one(count, columns):
    damaged = states(count)
    found = features.projection_pursuit(HEALTHY, damaged, state="state", max_components=columns, folds=None)
    matrix = found.matrix.to_numpy()
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(matrix.shape[1]), atol=1e-12)
    assert found.objective == pytest.approx(objective(matrix, damaged))
    groups = [group[HEALTHY.columns].to_numpy() for _, group in damaged.groupby("state")]
    contrasts, rng = Contrasts.of(HEALTHY.to_numpy(), groups, 0.05, 0), np.random.default_rng(1)
    trials = [*rng.normal(size=(300, 5)), *(matrix[:, -1] + 0.01 * rng.normal(size=(100, 5)))]
    rivals = [contrasts.projected(np.column_stack([matrix[:, : columns - 1], trial])).objective() for trial in trials]
    assert max(rivals) <= found.objective * (1 + 1e-6)


def test_held_out_calibration_restores_the_false_alarm_rate_of_an_overfitted_search():
    rates = []
    for seed in range(6):
        healthy, damaged, new = rows(60, seed, size=30), rows(10, 50 + seed, 0.3, 30), rows(500, 99 + seed, size=30)
        fits = [features.projection_pursuit(healthy, damaged, shrinkage=0, folds=folds) for folds in (None, 10)]
        pairs = [(fits[0], new), (fits[1], new), (fits[1], healthy)]
        rates.append([fit.score(table, false_alarm_rate=0.05)["alarm"].mean() for fit, table in pairs])
    naive, calibrated, training = np.mean(rates, axis=0)
    assert naive > 0.15
    assert [calibrated, training] == pytest.approx([0.05, 0.05], abs=0.03)


def test_more_features_than_rows_are_handled_by_shrinkage():
    found = features.projection_pursuit(rows(25, 1, size=40), rows(10, 2, 2.0, 40))
    assert found.score(rows(50, 3, 2.0, 40))["alarm"].mean() > 0.8


def test_pursuit_beats_selection_on_held_out_blade_records():
    def table(masses, seed):
        records = simulate.Blade(masses=masses).ambient(300, random_seed=seed)
        return features.extract(records, features.FeatureSet([features.Autocorrelation(30)]))

    masses = [(0.723, 0.1), (1.652, 0.1), (2.33, 0.05)]
    healthy, damaged = table([], 0), pd.concat([table([mass], 1).assign(state=str(mass)) for mass in masses])
    new, test = table([], 2), pd.concat([table([mass], 3) for mass in masses])

    def accuracy(projection):
        false, true = (projection.score(part, false_alarm_rate=0.05)["alarm"].to_numpy() for part in (new, test))
        return np.concatenate([~false, true]).mean()

    rivals = [features.principal_components(healthy)] + [
        features.forward_selection(healthy, damaged, state="state", among=among)
        for among in ("features", "principal_components")
    ]
    assert accuracy(features.projection_pursuit(healthy, damaged, state="state")) >= max(map(accuracy, rivals))


def test_saved_projections_score_alike(tmp_path):
    projection, both = features.forward_selection(HEALTHY, DAMAGED, state="state"), pd.concat([HEALTHY, DAMAGED])
    projection.save(tmp_path / "projection.nc")
    for path in (tmp_path / "projection.nc", Path(__file__).parents[2] / "fixtures" / "format1" / "projection.nc"):
        xr.testing.assert_allclose(features.Projection.load(path).score(DAMAGED), projection.score(DAMAGED))
    xr.testing.assert_allclose(features.Projection.load(tmp_path / "projection.nc").score(both), projection.score(both))


def test_a_row_with_a_missing_feature_is_not_tested():
    with pytest.warns(DataWarning, match="1 of 2 rows"):
        scores = features.principal_components(HEALTHY, 2).score(rows(2, 3).assign(x0=[np.nan, 1]))
    assert scores["p_value"].isnull().to_numpy().tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: features.principal_components(HEALTHY, 6), "support 5"),
        (lambda: features.principal_components(HEALTHY[:4]), "too few"),
        (lambda: features.principal_components(pd.DataFrame(HEALTHY.to_dict())), "features="),
        (lambda: features.projection_pursuit(HEALTHY, DAMAGED, state="stat"), "Did you mean 'state'"),
        (lambda: features.hotelling_test(HEALTHY[:3], DAMAGED[:2]), "needs 7 rows"),
    ],
)
def test_misuse_is_explained(call, words):
    with pytest.raises(InputError, match=words):
        call()
